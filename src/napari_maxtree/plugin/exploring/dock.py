"""The Explore dock."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSlider

from ...attributes import ATTRIBUTES
from ..controls.attribute_scale import number_text
from ..controls.dock import CallbackList, Dock
from ..controls.fields import (
    Choice,
    Form,
    Item,
    attribute_items,
    button,
    label,
    offer,
    point_out,
    row,
    tip,
)
from ..controls.legend import Legend
from ..document.results.clicks import on_click
from ..document.results.live_filter import LiveFilter
from ..viewing.view import View
from . import hues
from .explorer import COLOUR, COLOUR_ALL, HIDE, ISOLATE, MOST_BRANCHES, PLAIN, Explorer
from .layers import Canvas
from .pointer import Pointer
from .tree_plot import TreePlot

STEPS = 100
COUNTS = sorted({round(MOST_BRANCHES ** (step / STEPS)) for step in range(STEPS + 1)} | {30})
MEASURES: list[Item] = [
    ("main ones", "both", "The largest in size times contrast."),
    ("most contrast", "contrast", "Those that stand out most, even if they are small."),
    ("largest", "size", "The largest, even if they are faint."),
]
VIEWS: list[Item] = [
    ("The image, with outlines", PLAIN),
    ("Only the chosen", ISOLATE, "Isolate the chosen structures."),
    ("All but the chosen", HIDE, "Hide the chosen structures."),
    ("The chosen in colour", COLOUR),
    ("Colour all", COLOUR_ALL, "Give each branch a hue, over the image's own brightness."),
]
HELP = (
    "Each branch is a structure, and its width shows its size. It joins another at the level where "
    "they touch. Click to choose one; drag to set its threshold."
)
MORE_HELP = (
    "Right-click drops one. The wheel zooms, and a double click beside the branches shows all."
)
PALE_HELP = "Pale parts do not meet the Filter dock's criteria."


class _Models:
    def __init__(self, live: LiveFilter) -> None:
        self.explorer = Explorer(live)
        self.canvas = Canvas(self.explorer)
        self.pointer = Pointer(self.explorer, self.canvas)


class ExploreWidget(Dock):
    """See how an image's structures nest, and isolate, hide or colour them."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "explore")
        View.of(self.viewer)
        models = self.workspace.model(_Models)
        model, canvas = self.model, self.canvas = models.explorer, models.canvas
        self.pointer = models.pointer
        self.slider, self.count = QSlider(Qt.Orientation.Horizontal), label()
        self.slider.setRange(0, len(COUNTS) - 1)
        self.slider.setValue(COUNTS.index(model.count))
        self.slider.setToolTip(tip("How many branches are drawn."))
        self.slider.valueChanged.connect(lambda position: model.set_count(COUNTS[position]))
        self.session.drag.follow(self.slider)
        self.count.setFixedWidth(34)
        self.by = Choice(model.set_by, MEASURES)
        self.plot = TreePlot(model, self.pointer.bring_into_view)
        self.status = label(wrap=True)
        self.status.setToolTip(tip(MORE_HELP))
        self.status.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.view = Choice(model.set_view, VIEWS)
        self.attribute = Choice(model.set_attribute, tooltip="See where a criterion would cut.")
        self.legend = Legend(hues.ORDERED[1:])
        self.clear = button("Choose none", model.drop)
        self.to_labels = button(
            "To labels", canvas.add_labels, "Add the chosen structures as a Labels layer."
        )
        point_out(self.to_labels)
        self.keep = button(
            "Keep picture", canvas.keep_picture, "Add what is shown as an ordinary layer."
        )
        self.stack(row(label("Branches"), self.slider, self.count, self.by))
        self.stack(self.plot, stretch=1)
        self.stack(self.status, Form([("Show", self.view), ("Colour by", self.attribute)]))
        self.stack(self.legend, row(self.clear, self.to_labels, self.keep))
        listen = self.lease.listen
        for signal in model.tree_changed, self.viewer.events.theme, self.session.changed:
            listen(signal, self._refresh)
        for signal in model.choice_changed, model.pointed:
            listen(signal, self._show_choice)
        listen(self.viewer.dims.events.ndisplay, canvas.refresh)
        listen(CallbackList(self.viewer.mouse_move_callbacks), self._on_move)
        listen(CallbackList(self.viewer.mouse_drag_callbacks), self._on_press)
        self.lease.on_leaving.append(partial(model.set_active, False))
        model.set_active(True)

    def _on_move(self, _: Any, event: Any) -> None:
        if not self.visibleRegion().isEmpty():  # behind another tab, the canvas is that dock's
            self.pointer.hover(event)

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        if not self.visibleRegion().isEmpty():
            yield from on_click(viewer, event, self.pointer.click)

    def enterEvent(self, event: Any) -> None:
        self.model.point_at(None)  # the cursor has left the canvas
        super().enterEvent(event)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._refresh()  # the theme has set the font by now

    def _refresh(self) -> None:
        model = self.model
        self.count.setText(str(model.drawing.count if model.drawing else model.count))
        self.by.show_value(model.by)
        self.view.show_value(model.view)
        items = attribute_items(model.built.tree.ndim if model.built else 3)
        self.attribute.show_value(model.attribute, [("nothing", None), *items])
        self.legend.show_scale(model.values and model.values.scale)
        self.status.setFixedHeight(4 * self.status.fontMetrics().lineSpacing() + 6)  # for any text
        self.plot.refresh()
        self._show_status()

    def _show_choice(self) -> None:
        self.plot.paint_tree()
        self._show_status()

    def _show_status(self) -> None:
        model = self.model
        for each in self.clear, self.to_labels:
            offer(each, model.chosen, keeps_room=True)
        offer(self.keep, model.drawing and self.canvas.picture_kind != PLAIN, keeps_room=True)
        if not (model.built and model.drawing):
            self.status.setText("Finding the main structures…" if model.built else "")
        elif model.hovered is not None:
            self.status.setText(self._describe(model.hovered))
        else:
            parts = [f"{len(model.chosen)} chosen. {MORE_HELP}"] if model.chosen else []
            if model.kept is not None:
                parts.append(PALE_HELP)
            self.status.setText(" ".join(parts) or HELP)

    def _describe(self, place: int) -> str:
        model = self.model
        assert model.built
        assert model.drawing
        spine, source = model.drawing.figure.branches.spine, model.built.source
        size = number_text(float(spine.size[place]) * math.prod(source.spacing))
        beyond = "brighter" if model.built.tree.kind == "max" else "darker"
        level, extent = number_text(spine.level[place].item()), f"{size} {source.unit_of('area')}"
        text = f"This structure is {level} or {beyond}, and measures {extent}."
        if values := model.values:
            name = ATTRIBUTES[values.name].plain_name(len(source.axes))
            text += f" Its {name} is {number_text(float(values.values[place]))}."
        return text
