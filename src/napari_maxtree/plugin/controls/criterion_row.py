"""One criterion: an attribute, and a range slider under its histogram."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QWidget
from superqt import QRangeSlider
from superqt.utils import signals_blocked

from ...operators.selection import Bounds, Criteria
from ..document.results.marks import COLOURS
from ..document.session import Session
from .attribute_scale import Histogram, Scale, ticks_of
from .fields import Choice, Item, NumberField, button, column, label, pack, row, theme_colour

SLIDER_STEPS = 1000
BARS_HEIGHT, AXIS_HEIGHT = 22, 13
HANDLE_MARGIN = 8  # pixels from the slider's end to its handle's centre


class HistogramBars(QWidget):
    """Counts on a logarithmic scale; those in the chosen range stand out. Examples are dots."""

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self.histogram: Histogram | None = None
        self.chosen, self.marks = (0.0, 1.0), list[tuple[float, bool]]()
        self.setFixedHeight(BARS_HEIGHT + AXIS_HEIGHT)

    def _x(self, position: float) -> float:
        return float(HANDLE_MARGIN + position * (self.width() - 2 * HANDLE_MARGIN))

    def paintEvent(self, _: object) -> None:
        if not (self.histogram and self.histogram.counts.any()):
            return
        with QPainter(self) as painter:
            self._paint_bars(painter, self.histogram.counts)
            self._paint_axis(painter, self.histogram.scale)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor("black"))
            for value, is_kept in self.marks:
                painter.setBrush(QColor(COLOURS[is_kept]))
                x = self._x(float(self.histogram.scale.position(float(value))))
                painter.drawEllipse(QPointF(x, BARS_HEIGHT * (0.25 if is_kept else 0.7)), 4, 4)

    def _paint_bars(self, painter: QPainter, counts: np.ndarray) -> None:
        heights = np.log1p(counts) / np.log1p(counts.max()) * BARS_HEIGHT
        width = self._x(1 / counts.size) - self._x(0)
        colours = theme_colour(self._viewer, "primary"), theme_colour(self._viewer, "current")
        for i, height in enumerate(heights.tolist()):
            inside = self.chosen[0] * counts.size - 1 < i < self.chosen[1] * counts.size
            bar = QRectF(self._x(i / counts.size), BARS_HEIGHT - height, width - 1, height)
            painter.fillRect(bar, colours[inside])

    def _paint_axis(self, painter: QPainter, scale: Scale) -> None:
        font = painter.font()
        font.setPixelSize(AXIS_HEIGHT - 3)
        painter.setFont(font)
        painter.setPen(theme_colour(self._viewer, "text"))
        for position, text in ticks_of(scale):
            x, width = self._x(position), painter.fontMetrics().horizontalAdvance(text)
            painter.drawLine(QPointF(x, BARS_HEIGHT), QPointF(x, BARS_HEIGHT + 2))
            left = min(max(0, x - width / 2), self.width() - width)
            painter.drawText(QPointF(left, self.height() - 1), text)


class _Slider(QRangeSlider):
    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # the wheel scrolls the dock


class CriterionRow(QWidget):
    def __init__(
        self,
        session: Session,
        criteria: Callable[[], Criteria],
        change: Callable[[Criteria], object],
    ) -> None:
        super().__init__()
        self._criteria, self._change = criteria, change
        self.name = ""
        self._histogram: Histogram | None = None
        self._handles = (0, SLIDER_STEPS)
        self._dragged_to: Bounds | None = None
        self.attribute = Choice(self._rename)
        self.remove = button("×", lambda: self._rename(None), "Remove this criterion.")
        self.remove.native.setFixedWidth(24)
        self.bars = HistogramBars(session.viewer)
        self.slider = _Slider(Qt.Orientation.Horizontal)
        self.slider.setRange(0, SLIDER_STEPS)
        self.slider.valueChanged.connect(self._drag)
        session.drag.follow(self.slider)
        self.minimum = NumberField(
            lambda v: self._type(0, v), "no minimum", "Keep only what has this value or more."
        )
        self.maximum = NumberField(
            lambda v: self._type(1, v), "no maximum", "Keep only what has this value or less."
        )
        self.unit = label()
        for field in self.minimum, self.maximum:
            field.setFixedWidth(79)
            field.setStyleSheet("font-size: 11px; padding: 2px 0;")  # to leave the name room
        self.attribute.setMinimumWidth(70)
        head = row(self.attribute, self.minimum, self.maximum, self.unit, self.remove)
        pack(self, head, self.bars, self.slider).setSpacing(1)

    @property
    def _bounds(self) -> Bounds:
        return self._criteria()[self.name]

    def refresh(
        self, name: str, offered: list[Item], histogram: Histogram | None, unit: str
    ) -> None:
        same_scale = name == self.name and (histogram and histogram.scale) == (
            self._histogram and self._histogram.scale
        )
        self.name, self._histogram = name, histogram
        self.attribute.show_value(name, offered)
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
        self.bars.histogram = histogram
        self.bars.chosen = self._handles[0] / SLIDER_STEPS, self._handles[1] / SLIDER_STEPS
        self.bars.update()

    def _drag(self, handles: tuple[int, int]) -> None:
        if self._histogram is None or tuple(handles) == self._handles:
            return
        # A handle at its end leaves that side open; one that did not move keeps its typed value.
        bounds = list(self._bounds)
        for side, (new, end) in enumerate(zip(handles, (0, SLIDER_STEPS), strict=True)):
            if new != self._handles[side]:
                value = self._histogram.scale.value(new / SLIDER_STEPS)
                bounds[side] = None if new == end else value
        lower, upper = bounds
        if lower is not None and upper is not None and lower > upper:
            lower = upper = upper if handles[1] == self._handles[1] else lower
        self._handles, self._dragged_to = (handles[0], handles[1]), (lower, upper)
        self._change({**self._criteria(), self.name: (lower, upper)})

    def _type(self, side: int, value: float | None) -> None:
        lower, upper = self._bounds
        self._dragged_to = None
        self._change({**self._criteria(), self.name: (lower, value) if side else (value, upper)})

    def _rename(self, name: str | None) -> None:
        criteria: dict[str, Bounds] = {}
        for other, bounds in self._criteria().items():
            if other != self.name or name == other:
                criteria[other] = bounds
            elif name is not None:
                criteria[name] = (None, None)
        self._change(criteria)


class CriteriaList(QWidget):
    """A row for each criterion, and the means to add one."""

    def __init__(
        self,
        session: Session,
        criteria: Callable[[], Criteria],
        change: Callable[[Criteria], object],
    ) -> None:
        super().__init__()
        self._session, self._criteria, self._change = session, criteria, change
        self.rows: list[CriterionRow] = []
        self.add = Choice(lambda name: change({**criteria(), name: (None, None)}))
        self.add.setPlaceholderText("Add a criterion…")
        self._holder = column()
        pack(self, self._holder, self.add)

    def refresh(
        self,
        offered: list[Item],
        histograms: Mapping[str, Histogram],
        unit_of: Callable[[str], str],
        marks_on: Callable[[str], list[tuple[float, bool]]],
    ) -> None:
        criteria = self._criteria()
        while len(self.rows) < len(criteria):
            self.rows.append(CriterionRow(self._session, self._criteria, self._change))
            self._holder.layout().addWidget(self.rows[-1])
        while len(self.rows) > len(criteria):
            spare = self.rows.pop()
            spare.hide()
            spare.deleteLater()
        for widget, name in zip(self.rows, criteria, strict=True):
            choices = [item for item in offered if item[1] == name or item[1] not in criteria]
            widget.bars.marks = marks_on(name) if name in histograms else []
            widget.refresh(name, choices, histograms.get(name), unit_of(name))
        self.add.show_value(None, [item for item in offered if item[1] not in criteria])
