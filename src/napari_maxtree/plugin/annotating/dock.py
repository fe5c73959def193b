"""The Annotate dock."""

from functools import partial
from typing import Any

from ..controls.dock import Dock
from ..controls.fields import Choice, Form, Item, button, label, row, tick_box
from .canvas_input import GROW_KEY, SHRINK_KEY
from .painter import ADD, ERASE, NEW
from .picker import Picker

MODES: list[Item] = [
    ("Paints a new label", NEW, "Each click makes a new object."),
    (
        "Adds to the current label",
        ADD,
        "Each click extends the label that is selected in the layer.",
    ),
    ("Erases an object", ERASE, "Each click removes the painted object under the cursor."),
]
HELP = (
    f"Hover to outline, click to paint. {GROW_KEY} grows, {SHRINK_KEY} shrinks, as does "
    "Shift + wheel. Ctrl+Z undoes a step."
)


class AnnotateWidget(Dock):
    """Paint whole objects into a Labels layer, one click each."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "annotate")
        picker = self.picker = self.workspace.model(Picker)
        self.lease.on_leaving.append(partial(picker.set_active, False))
        self.active = button("", lambda: picker.set_active(not picker.active))
        self.active.native.setCheckable(True)
        self.target = Choice(partial(self._set, "target"), tooltip="The Labels layer to paint in.")
        self.mode = Choice(partial(self._set, "mode"), MODES)
        self.preserve = tick_box(
            "Don't overwrite other labels",
            partial(self._set, "preserve"),
            "Paint only empty voxels, and erase only the label that is clicked.",
        )
        self.compact = tick_box(
            "Prefer round objects", picker.set_compact, "Good for cells; untick it for vessels."
        )
        self.fill_holes = tick_box(
            "Fill holes", picker.set_fill_holes, "Also paint what the object encloses in a slice."
        )
        self.shrink = button(f"Shrink ({SHRINK_KEY})", partial(picker.resize, -1))
        self.grow = button(f"Grow ({GROW_KEY})", partial(picker.resize, 1))
        self.accept = button(
            "Accept all objects of the filter",
            picker.accept_all,
            "Paint each object that the Filter dock keeps, with a new label.",
        )
        self.hint = label(wrap=True)
        for widget in (
            self.active,
            self.hint,
            Form([("Paint in", self.target), ("A click", self.mode)]),
            self.preserve,
            self.compact,
            self.fill_holes,
            row(self.shrink, self.grow),
            self.accept,
        ):
            self.column.addWidget(getattr(widget, "native", widget))
        self.column.addStretch()
        self.lease.listen(picker.changed, self._refresh)
        self.lease.listen(self.session.changed, self._refresh)
        self._refresh()

    def _set(self, name: str, value: Any) -> None:
        setattr(self.picker.painter, name, value)
        if name == "target" and value is not None:
            self.viewer.layers.selection.active = value  # undo goes to the selected layer
        self._refresh()

    def _refresh(self) -> None:
        picker, painter = self.picker, self.picker.painter
        self.active.text = "Stop picking" if picker.active else "Start picking"
        self.active.native.setChecked(picker.active)
        self.active.enabled = picker.active or self.session.options is not None
        layers: list[Item] = [(layer.name, layer) for layer in painter.candidates()]
        self.target.show_value(painter.target, [("A new layer", None), *layers])
        self.mode.show_value(painter.mode)
        self.preserve.value, self.compact.value = painter.preserve, picker.compact
        self.fill_holes.value = picker.fill_holes
        self.grow.enabled = self.shrink.enabled = picker.focus is not None
        self.accept.enabled = self.session.built is not None
        self.hint.setText("Finding the outlines…" if picker.preparing else HELP)
