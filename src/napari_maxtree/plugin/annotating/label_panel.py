"""The top of the Annotate dock: which annotation, saving it, and the list of its labels."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QSizePolicy, QWidget

from ..controls.fields import (
    HEADING,
    Choice,
    Item,
    Listen,
    button,
    explained,
    label,
    offer,
    pack,
    row,
    tip,
)
from ..document.keeping.offers import Offer
from .annotator import Annotator
from .label_actions import LabelActions
from .label_table import NAME, LabelTable


class LabelPanel(QWidget):
    def __init__(self, model: Annotator, listen: Listen) -> None:
        super().__init__()
        self._model, self._targets = model, model.targets
        self._tools = model.proposing
        self._actions = actions = LabelActions(model.session, model.targets)
        self.offer = button("", self._take_offer, "Open it on this image, and start picking.")
        self.offer.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.offer.native.setStyleSheet("font-weight: bold;")
        self.target = Choice(self._choose, tooltip="The Labels layer to paint in.")
        self.save = button("Save", partial(self._save, False))
        self.save_as = button(
            "Save as…", partial(self._save, True), "Save under another name or format."
        )
        self.state = label(wrap=True)
        self.table = LabelTable(actions.jump)
        self.add = button("New label", self._add, "Name a label first. The next click paints it.")
        self.merge = button(
            "Merge",
            lambda: actions.merge(self.table.selected),
            "Join the labels that are selected with Ctrl + click. Ctrl+Z undoes it.",
        )
        self.delete = button(
            "Delete",
            lambda: actions.delete(self.table.selected),
            "Ctrl+Z brings its voxels back, with its name.",
        )
        self.separate = button(
            "Separate",
            lambda: actions.separate(self.table.selected[0]),
            "Make each of its pieces a label, to count them. The largest keeps the number.",
        )
        top = row(self.target, self.save, self.save_as)
        pack(
            self,
            self.offer,
            top,
            self.state,
            self.table,
            row(self.add, self.delete, self.merge, self.separate),
        )
        self.merge.native.setMinimumWidth(self.separate.native.sizeHint().width())
        self.table.selectionModel().selectionChanged.connect(self._show_buttons)
        self.table.rows.modelReset.connect(self._show_current)
        for each in model.targets, model.earlier, model.session, *self._tools:
            listen(each.changed, self._refresh)
        listen(model.targets.selected, self._show_current)
        self._refresh()

    def _choose(self, value: Any) -> None:
        if isinstance(value, Offer):
            self._model.go_on(value)
        else:
            self._targets.choose(value)

    def _take_offer(self) -> None:
        if best := self._model.earlier.best_offer:
            self._model.go_on(best)

    def _save(self, ask: bool) -> None:
        if annotation := self._targets.current:
            annotation.settle(partial(explained, self._model.session.keeper.save, annotation, ask))

    def _add(self) -> None:
        rows, number = self.table.rows, self._actions.add()
        self.table.setFocus()
        self.table.edit(rows.index(rows.numbers.index(number), NAME))

    def _refresh(self) -> None:
        targets, annotation, source = self._targets, self._targets.current, self._targets.source()
        items: list[Item] = [("A new annotation", None)]
        items += [(layer.name, layer) for layer in targets.candidates()]
        items += [
            ("Earlier work", HEADING),
            *((each.text, each) for each in self._model.earlier.offers),
        ]
        self.target.show_value(annotation and annotation.layer, items)
        best = self._model.earlier.best_offer
        offer(self.offer, best)
        self.offer.text = best.text if best else ""
        for each in self.save, self.save_as:
            offer(each, annotation and not annotation.is_saving, keeps_room=True)
        offer(self.add, source)
        path = annotation and annotation.saved and annotation.saved.path
        self.save.text = "Save •" if annotation and annotation.is_unsaved else "Save"
        self.save.native.setToolTip(
            tip(str(path or "Save the labels with their names and colours."))
        )
        self.state.setText(self._state())
        size = source.voxel_size if source else (1, "")
        self.table.rows.show(annotation, *size)
        self.table.viewport().update()
        self._show_buttons()

    def _state(self) -> str:
        annotation = self._targets.current
        if annotation is None or annotation.is_saving:
            return "Saving…" if annotation else ""
        path = annotation.saved and annotation.saved.path
        if path and annotation.has_lost_its_file:
            return f"{path.name} has been changed or deleted, so this is not saved."
        if annotation.is_unsaved:
            return annotation.problem or "There are unsaved changes."
        if any(tool.pending for tool in self._tools):
            return "The proposal is not saved until you accept it."
        if not (path and annotation.saved and annotation.saved.stamp):
            return "There are no changes to save."
        return f"All is saved in {'the study' if annotation.in_study else path.name}."

    def _show_current(self) -> None:
        if annotation := self._targets.current:
            self.table.show_current(int(annotation.layer.selected_label))

    def _show_buttons(self) -> None:
        count = len(self.table.selected)
        offer(self.delete, count, keeps_room=True)
        offer(self.merge, count > 1)  # these two take turns in one place
        offer(self.separate, count == 1, keeps_room=count < 2)
