"""One criterion: an attribute, and a range slider under its histogram."""

from typing import Any

import numpy as np
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QPainter
from qtpy.QtWidgets import QVBoxLayout, QWidget
from superqt import QRangeSlider
from superqt.utils import signals_blocked

from ...operators.selection import Bounds
from ..controls.fields import (
    Choice,
    NumberField,
    attribute_items,
    button,
    label,
    row,
    theme_colour,
)
from ..session.results.live_filter import LiveFilter
from .histograms import Histogram

SLIDER_STEPS = 1000
HANDLE_MARGIN = 8  # pixels from the slider's end to its handle's centre


class HistogramBars(QWidget):
    """Node counts on a logarithmic scale; those in the chosen range stand out."""

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self.counts, self.chosen = np.zeros(0), (0.0, 1.0)
        self.setFixedHeight(26)

    def paintEvent(self, _: object) -> None:
        if not self.counts.any():
            return
        heights = np.log1p(self.counts) / np.log1p(self.counts.max()) * self.height()
        width = (self.width() - 2 * HANDLE_MARGIN) / heights.size
        colours = theme_colour(self._viewer, "primary"), theme_colour(self._viewer, "current")
        with QPainter(self) as painter:
            for i, height in enumerate(heights.tolist()):
                inside = self.chosen[0] * heights.size - 1 < i < self.chosen[1] * heights.size
                bar = QRectF(HANDLE_MARGIN + i * width, self.height() - height, width - 1, height)
                painter.fillRect(bar, colours[inside])


class _Slider(QRangeSlider):
    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # the wheel scrolls the dock


class CriterionRow(QWidget):
    def __init__(self, live: LiveFilter) -> None:
        super().__init__()
        self._live = live
        self.name = ""
        self._histogram: Histogram | None = None
        self._handles = (0, SLIDER_STEPS)
        self._dragged_to: Bounds | None = None
        self.attribute = Choice(self._rename)
        self.remove = button("×", lambda: self._rename(None), "Remove this criterion.")
        self.remove.native.setFixedWidth(24)
        self.bars = HistogramBars(live.session.viewer)
        self.slider = _Slider(Qt.Orientation.Horizontal)
        self.slider.setRange(0, SLIDER_STEPS)
        self.slider.valueChanged.connect(self._drag)
        self.minimum = NumberField(lambda v: self._type(0, v), "no minimum", "The least to keep.")
        self.maximum = NumberField(lambda v: self._type(1, v), "no maximum", "The most to keep.")
        self.unit = label()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 2, 0, 2)
        layout.setSpacing(1)
        for widget in (
            row(self.attribute, self.remove),
            self.bars,
            self.slider,
            row(self.minimum, label("to"), self.maximum, self.unit),
        ):
            layout.addWidget(widget)

    @property
    def _bounds(self) -> Bounds:
        return self._live.settings.criteria[self.name]

    def refresh(
        self, name: str, offered: list[str], histogram: Histogram | None, unit: str
    ) -> None:
        same_scale = (name, histogram) == (self.name, self._histogram)
        self.name, self._histogram = name, histogram
        self.attribute.show_value(name, attribute_items(offered))
        self.unit.setText(unit)
        lower, upper = self._bounds
        self.minimum.show_value(lower)
        self.maximum.show_value(upper)
        self.slider.setEnabled(histogram is not None)
        if not (same_scale and self._bounds == self._dragged_to):  # rounding must not move a handle
            ends = [
                end
                if bound is None or not histogram
                else float(histogram.scale.position(float(bound)))
                for end, bound in ((0, lower), (1, upper))
            ]
            first = min(round(ends[0] * SLIDER_STEPS), SLIDER_STEPS - 1)
            self._handles = first, max(first + 1, round(ends[1] * SLIDER_STEPS))
            with signals_blocked(self.slider):
                self.slider.setValue(self._handles)
        self.bars.counts = histogram.counts if histogram else np.zeros(0)
        self.bars.chosen = self._handles[0] / SLIDER_STEPS, self._handles[1] / SLIDER_STEPS
        self.bars.update()

    def _drag(self, handles: tuple[int, int]) -> None:
        if self._histogram is None or tuple(handles) == self._handles:
            return
        # A handle at its end leaves that side open; one that did not move keeps its typed value.
        lower, upper = (
            bound
            if new == old
            else None
            if new == end
            else self._histogram.scale.value(new / SLIDER_STEPS)
            for bound, new, old, end in zip(
                self._bounds, handles, self._handles, (0, SLIDER_STEPS), strict=True
            )
        )
        if lower is not None and upper is not None and lower > upper:
            lower = upper = upper if handles[1] == self._handles[1] else lower
        self._handles, self._dragged_to = (handles[0], handles[1]), (lower, upper)
        self._live.set_bounds({self.name: (lower, upper)})

    def _type(self, side: int, value: float | None) -> None:
        lower, upper = self._bounds
        self._dragged_to = None
        self._live.set_bounds({self.name: (lower, value) if side else (value, upper)})

    def _rename(self, name: str | None) -> None:
        criteria: dict[str, Bounds] = {}
        for other, bounds in self._live.settings.criteria.items():
            if other != self.name or name == other:
                criteria[other] = bounds
            elif name is not None:
                criteria[name] = (None, None)
        self._live.update(criteria=criteria)
