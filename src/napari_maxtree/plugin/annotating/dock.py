"""The Annotate dock."""

from functools import partial
from typing import Any

from napari.layers import Image, Points
from qtpy.QtWidgets import QStackedWidget

from ...annotation.edits import ADD, ERASE, MERGE, NEW, SPLIT
from ..controls.dock import Dock
from ..controls.fields import (
    Choice,
    Fold,
    Form,
    Item,
    NumberField,
    button,
    column,
    control_for,
    count_field,
    label,
    offer,
    point_out,
    row,
)
from ..document.keeping.offers import Offer
from ..layers.belonging import origin_of
from .annotator import Annotator
from .canvas_input import GROW_KEY, SHRINK_KEY
from .label_panel import LabelPanel
from .many_objects import accept_all, pick_points
from .settings import CLEAN, CLICKS, FILL, STROKES
from .tool_panels import FILL_HELP, CleanPanel, StrokePanel, ToolPanel
from .view_panel import ViewPanel

MODES: list[Item] = [
    ("Paints an object", NEW, "It gets a new label, unless the current label has its own name."),
    ("Adds to the current label", ADD, "Each click extends the label selected in the layer."),
    ("Erases an object", ERASE, "Each click removes the painted object under the cursor."),
    ("Splits a label", SPLIT, "Click in each of its two parts."),
    ("Merges two labels", MERGE, "Click in one, and then in the one that is to join it."),
]
PAINTING_HELP = (
    "Click to paint an object or to select a label. Shift + click adds to it, Ctrl + click cuts "
    f"from it, Shift + drag boxes it in. {GROW_KEY} grows, {SHRINK_KEY} shrinks, Ctrl+Z undoes."
)
FLOODED_HELP = "That click took much of the image. Strokes can tell a structure from its like."
MISSED_HELP = (
    "That click painted nothing. For a faint object, Shift + drag a box around it, and click again."
)
HELP = {  # before and after the first of two clicks
    ERASE: ("Click in a painted object.",) * 2,
    SPLIT: ("Click in one part of a label.", "Now click in its other part."),
    MERGE: ("Click in the label that is to stay.", "Now click in the one that is to join it."),
}


class AnnotateWidget(Dock):
    """Make and correct named labels: with clicks, with strokes, by filling and by cleaning."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "annotate")
        model = self.model = self.workspace.model(Annotator)
        clicks, listen = model.clicks, self.lease.listen
        model.set_open(True)
        self.lease.on_leaving.append(partial(model.set_open, False))
        self.labels = LabelPanel(model, listen)
        self.active = button("", lambda: clicks.set_active(not clicks.active))
        self.active.native.setCheckable(True)
        self.target = self.labels.target
        self.mode = Choice(self._set_mode, MODES)
        self.largest = NumberField(
            self._set_largest, "any", "The largest diameter that a click takes."
        )
        self.preserve = control_for(model.settings, "preserve", listen)
        self.compact = control_for(model.settings, "compact", listen)
        self.everywhere = control_for(model.settings, "everywhere", listen)
        self.clear_box = button("Clear box", model.box.clear)
        self.accept = button(
            "Accept all objects of the filter",
            partial(accept_all, clicks),
            "Paint each object that the Filter dock keeps, with a new label.",
        )
        self.points = Choice(lambda _: None, tooltip="A Points layer with a point in each object.")
        self.from_points = button(
            "Pick at its points", lambda: pick_points(clicks, self.points.value)
        )
        self._points_row = row(self.points, self.from_points)
        self.hint, self.outcome, self._unit = label(wrap=True), label(), label()
        self.box_depth = count_field(
            model.box.set_depth, "The box's planes, around the one in which it was drawn."
        )
        self._box_row = row(label("Box depth"), self.box_depth, self.clear_box)
        self.use_strokes = button("Undo it, and use strokes", self._use_strokes)
        clicking = [self.active, self.hint, self.use_strokes, self.outcome]
        clicking += Form([("A click", self.mode)]), self.accept, self._points_row
        self._limit_row = row(label("Diameter at most"), self.largest, self._unit)
        self.more = Fold(
            "More", column(self._limit_row, self.compact, self.everywhere, self.preserve)
        )
        self.strokes = StrokePanel(model.strokes, listen)
        self.filling = ToolPanel(model.filling, listen, FILL_HELP)
        self.cleaning = CleanPanel(model.cleaning, listen)
        self._panels = {CLICKS: column(*clicking), STROKES: self.strokes, FILL: self.filling}
        self._panels[CLEAN] = self.cleaning
        self._panels[CLICKS].layout().addStretch()
        self._stack = QStackedWidget()  # as high as the highest, so that nothing around it moves
        for panel in self._panels.values():
            self._stack.addWidget(panel)
        self.tools = {
            name: button(name, partial(model.use, name), tool.description)
            for name, tool in model.tools.items()
        }
        self.view = ViewPanel(self.session, model.targets, listen)
        self.stack(self.view)
        self.stack(self.labels, stretch=1)
        self.stack(row(*self.tools.values()), self._stack, self._box_row, self.more)
        for each in model, clicks, self.session:
            listen(each.changed, self._refresh)
        listen(model.live.settings_changed, self._refresh)
        self._refresh()

    def set_in_front(self, is_in_front: bool) -> None:
        self.model.clicks.set_in_front(is_in_front)

    def _use_strokes(self) -> None:
        painter, built = self.model.clicks.painter, self.session.built
        is_last = built and painter.drafts and painter.drafts[-1].stands_in(painter.frame(built))
        if is_last and painter.target is not None:
            painter.target.undo()
        self.model.clicks.flooded = False
        self.model.use(STROKES)

    def _set_mode(self, mode: str) -> None:
        self.model.settings.update({"mode": mode})
        if not self.model.clicks.active and self.session.document:
            self.model.clicks.set_active(True)

    def go_on(self, origin: tuple[str, str], work: Offer) -> None:
        """Take up the offer that was made when an image was opened."""
        images = [each for each in self.session.layers.users(Image) if origin_of(each) == origin]
        if images and self.session.document and self.session.document.layer not in images:
            self.session.choose_layer(images[0])
        if images:
            self.model.go_on(work)

    def _set_largest(self, diameter: float | None) -> None:
        if diameter is not None and diameter <= 0:
            raise ValueError("A size must be above 0. Leave the field empty for no limit.")
        self.model.settings.largest = diameter

    def _waits_for_settings(self) -> bool:
        """Say whether picking waits for something under Image. Otherwise that stays folded."""
        session, clicks = self.session, self.model.clicks
        is_at_work = clicks.is_preparing or session.trees.building
        return session.source() is None or bool(clicks.active and not (clicks.ready or is_at_work))

    def _refresh(self) -> None:
        clicks, settings, built = self.model.clicks, self.model.settings, self.session.built
        self.build_panel.set_needs_tree(settings.tool == CLICKS and self._waits_for_settings())
        self.active.text = "Stop picking" if clicks.active else "Start picking"
        self.active.native.setChecked(clicks.active)
        point_out(None if clicks.active else self.active, self.active)
        offer(self.active, clicks.active or self.session.document)
        self.mode.show_value(settings.mode)
        self.largest.show_value(settings.largest)
        self._unit.setText(built.source.shown_unit if built else "")
        offer(self.more, self.session.document)
        for each in self._limit_row, self.compact:
            offer(each, settings.tool == CLICKS)
        offer(self.everywhere, settings.tool == STROKES)
        self._box_row.setVisible(clicks.box.bounds is not None)
        self.box_depth.show_value(clicks.box.depth)
        self.box_depth.setEnabled(len(clicks.box.bounds or ()) == 3)
        self.use_strokes.native.setVisible(clicks.flooded)
        for name, each in self.tools.items():
            each.native.setCheckable(True)
            each.native.setChecked(name == settings.tool)
            offer(each, self.session.document)
        self._stack.setCurrentWidget(self._panels[settings.tool])
        offer(self._stack, self.session.document)
        filtering = clicks.live.settings
        offer(self.accept, built and (filtering.objects or filtering.bounds))
        points = self.session.others.of_type(Points)
        chosen = self.points.value if self.points.value in points else next(reversed(points), None)
        self.points.show_value(chosen, [(layer.name, layer) for layer in points])
        offer(self._points_row, points and clicks.ready)
        self.hint.setText(self._hint())
        self.outcome.setText(self._outcome())

    def _hint(self) -> str:
        clicks = self.model.clicks
        if not clicks.active:
            return "Press Start picking, and click in the image."
        if not clicks.ready:
            is_at_work = clicks.is_preparing or self.session.trees.building
            if is_at_work or self.session.document is None:
                return "Looking at the image…" if is_at_work else "Open an image."
            return "Press Build, under Image, to go on."
        if clicks.settings.mode in HELP:
            before, after = HELP[clicks.settings.mode]
            return before if clicks.marked is None else after
        if clicks.missed:
            return MISSED_HELP
        return FLOODED_HELP if clicks.flooded else PAINTING_HELP

    def _outcome(self) -> str:
        preview, built = self.model.clicks.preview, self.session.built
        if not (preview and built):
            return " "  # which keeps the controls below from jumping
        edit, annotation = preview.edit, self.model.targets.current
        text = f"{edit.verb} {built.source.size_text(edit.voxels[0].size)}"
        if annotation is None:
            return text
        names, current = annotation.names, int(annotation.layer.selected_label)
        if edit.only_selects:
            return f"Selects {names.title_of(edit.label or 0)[:40]}"
        is_classed = edit.is_preview and names.is_class(current)
        return f"{text} as {names.title_of(current)[:25]}" if is_classed else text
