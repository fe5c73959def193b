"""The Annotate dock."""

from functools import partial
from typing import Any

from napari.layers import Image, Points

from ...annotation.edits import ADD, ERASE, MERGE, NEW, SPLIT
from ..controls.dock import Dock
from ..controls.fields import (
    Choice,
    Form,
    Item,
    NumberField,
    button,
    column,
    count_field,
    label,
    offer,
    row,
    tick_box,
)
from ..files.offers import Offer
from ..session.belonging import origin_of
from .annotator import Annotator
from .canvas_input import GROW_KEY, SHRINK_KEY
from .filling import FillTool
from .label_panel import LabelPanel
from .many_objects import accept_all, pick_points
from .settings import CLICKS, FILL, STROKES
from .strokes import StrokeTool
from .tool_panels import FILL_HELP, StrokePanel, ToolPanel

MODES: list[Item] = [
    ("Paints a new label", NEW, "Each click makes a new object."),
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
TOOLS = {
    CLICKS: "One click for each bright or dark object.",
    STROKES: "Scribble on any structure, and on what it is not.",
    FILL: "Paint a few planes, and fill between them.",
}
MISSED_HELP = (
    "That click painted nothing. For a faint object, Shift + drag a box around it, and click again."
)
HELP = {  # before and after the first of two clicks
    ERASE: ("Click in a painted object.",) * 2,
    SPLIT: ("Click in one part of a label.", "Now click in its other part."),
    MERGE: ("Click in the label that is to stay.", "Now click in the one that is to join it."),
}


class AnnotateWidget(Dock):
    """Make named labels with clicks, with strokes, and by filling between planes."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "annotate")
        model = self.model = self.workspace.model(Annotator)
        model.targets.set_active(True)
        self.lease.on_leaving += (
            partial(each.set_active, False) for each in (model, model.targets)
        )
        strokes, filling = StrokeTool(model), FillTool(model)
        self.labels = LabelPanel(model, (strokes, filling), self.lease.listen)
        self.active = button("", lambda: model.set_active(not model.active))
        self.active.native.setCheckable(True)
        self.target = self.labels.target
        self.mode = Choice(self._set_mode, MODES)
        self.largest = NumberField(
            self._set_largest, "any", "The largest diameter that a click takes."
        )
        self.preserve = tick_box(
            "Don't overwrite other labels",
            lambda ticked: model.configure(preserve=ticked),
            "Paint only empty voxels.",
        )
        self.compact = tick_box(
            "Prefer round objects",
            lambda ticked: model.configure(compact=ticked),
            "Good for cells and lesions; untick it for vessels.",
        )
        self.shrink = button(f"Shrink ({SHRINK_KEY})", partial(model.resize, -1))
        self.grow = button(f"Grow ({GROW_KEY})", partial(model.resize, 1))
        self.clear_box = button("Clear box", model.clear_box)
        self.accept = button(
            "Accept all objects of the filter",
            partial(accept_all, model),
            "Paint each object that the Filter dock keeps, with a new label.",
        )
        self.points = Choice(lambda _: None, tooltip="A Points layer with a point in each object.")
        self.from_points = button(
            "Pick at its points", lambda: pick_points(model, self.points.value)
        )
        self._points_row = row(self.points, self.from_points)
        self.hint, self.outcome, self._unit = label(wrap=True), label(), label()
        self.box_depth = count_field(
            model.set_box_depth, "The box's planes, around the one in which it was drawn."
        )
        self._box_row = row(label("Box depth"), self.box_depth, self.clear_box)
        self.use_strokes = button("Undo it, and use strokes", self._use_strokes)
        form = Form([("A click", self.mode), ("Largest", row(self.largest, self._unit))])
        clicking = [self.active, self.hint, self.use_strokes, self.outcome, form, self.compact]
        clicking += row(self.shrink, self.grow), self.accept, self._points_row
        self._tools = {STROKES: strokes, FILL: filling}
        self.strokes = StrokePanel(strokes, self.lease.listen)
        self.filling = ToolPanel(filling, self.lease.listen, FILL_HELP)
        self._panels = {CLICKS: column(*clicking), STROKES: self.strokes, FILL: self.filling}
        self.tools = {
            name: button(name, partial(self._use, name), text) for name, text in TOOLS.items()
        }
        self._tool, self._is_in_front = CLICKS, True
        model.tool = CLICKS
        self.lease.on_leaving[:0] = (
            partial(each.set_active, False) for each in self._tools.values()
        )
        self.stack(self.labels, stretch=1)
        self.stack(row(*self.tools.values()), *self._panels.values(), self._box_row, self.preserve)
        self.lease.listen(model.changed, self._refresh)
        self.lease.listen(model.changed, self._follow_tool)
        self.lease.listen(self.session.changed, self._refresh)
        self.lease.listen(model.live.settings_changed, self._refresh)
        self.lease.listen(model.targets.switched, self._refresh)
        self._refresh()

    def set_in_front(self, is_in_front: bool) -> None:
        self._is_in_front = is_in_front
        self.model.set_paused(not is_in_front or self._tool != CLICKS)

    def _use(self, tool: str) -> None:
        try:
            for name in sorted(self._tools, key=tool.__eq__):
                self._tools[name].set_active(name == tool)
            self._tool = tool
            self.build_panel.set_needs_tree(tool == CLICKS)
            if tool == CLICKS and (layer := self.model.painter.target) is not None:
                layer.mode, self.viewer.layers.selection.active = "pan_zoom", layer
        finally:
            self.model.configure(tool=self._tool)
            self.set_in_front(self._is_in_front)
            self._refresh()

    def _follow_tool(self) -> None:
        """An annotation opens with the tool that it was saved with."""
        if self.model.tool != self._tool:
            tool, self.model.tool = self.model.tool, self._tool
            self._use(tool)

    def _use_strokes(self) -> None:
        painter, built = self.model.painter, self.session.built
        is_last = built and painter.drafts and painter.drafts[-1].stands_in(painter.frame(built))
        if is_last and painter.target is not None:
            painter.target.undo()
        self.model.flooded = False
        self._use(STROKES)

    def _set_mode(self, mode: str) -> None:
        self.model.configure(mode=mode)
        if not self.model.active and self.session.options:
            self.model.set_active(True)

    def go_on(self, origin: tuple[str, str], work: Offer) -> None:
        """Take up the offer that was made when an image was opened."""
        images = [each for each in self.session.layers.users(Image) if origin_of(each) == origin]
        if images and self.session.options and self.session.options.layer not in images:
            self.session.choose_layer(images[0])
        if images:
            self.model.go_on(work)

    def _set_largest(self, diameter: float | None) -> None:
        if diameter is not None and diameter <= 0:
            raise ValueError("A size must be above 0. Leave the field empty for no limit.")
        self.model.configure(largest=diameter)

    def _refresh(self) -> None:
        model, painter, built = self.model, self.model.painter, self.session.built
        self.active.text = "Stop picking" if model.active else "Start picking"
        self.active.native.setChecked(model.active)
        offer(self.active, model.active or self.session.options)
        self.mode.show_value(model.mode)
        self.largest.show_value(model.largest)
        self._unit.setText(built.source.shown_unit if built else "")
        self.preserve.value, self.compact.value = painter.preserve, model.compact
        for each in self.grow, self.shrink:
            offer(each, model.ready and (model.preview or painter.target), keeps_room=model.active)
        self._box_row.setVisible(model.box is not None)
        self.box_depth.show_value(model.box_depth)
        self.box_depth.setEnabled(len(model.box or ()) == 3)
        self.use_strokes.native.setVisible(model.flooded)
        for name, each in self.tools.items():
            each.native.setCheckable(True)
            each.native.setChecked(name == self._tool)
            offer(each, self.session.options)
            offer(self._panels[name], name == self._tool and self.session.options)
        settings = model.live.settings
        offer(self.accept, built and (settings.objects or settings.bounds))
        points = [layer for layer in self.viewer.layers if isinstance(layer, Points)]
        chosen = self.points.value if self.points.value in points else next(reversed(points), None)
        self.points.show_value(chosen, [(layer.name, layer) for layer in points])
        offer(self._points_row, points and model.ready)
        self.hint.setText(self._hint())
        self.outcome.setText(self._outcome())

    def _hint(self) -> str:
        model = self.model
        if not model.active:
            return "Press Start picking, and click in the image."
        if not model.ready:
            is_at_work = model.is_preparing or self.session.trees.building
            if is_at_work or self.session.options is None:
                return "Looking at the image…" if is_at_work else "Open an image."
            return "Press Build, under Image, to go on."
        painting = MISSED_HELP if model.missed else FLOODED_HELP if model.flooded else PAINTING_HELP
        return HELP.get(model.mode, (painting,) * 2)[model.marked is not None]

    def _outcome(self) -> str:
        preview, built = self.model.preview, self.session.built
        if not (preview and built):
            return " "  # which keeps the controls below from jumping
        if preview.edit.only_selects and (annotation := self.model.targets.current):
            return f"Selects {annotation.names.title_of(preview.edit.label or 0)[:40]}"
        return f"{preview.edit.verb} {built.source.size_text(preview.edit.voxels[0].size)}"
