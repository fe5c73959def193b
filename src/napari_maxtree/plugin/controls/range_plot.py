"""A plot on the unit square, along one or two scales. Dragging a box in it chooses ranges."""

import html
from collections.abc import Callable, Mapping
from typing import Any

import qtpy  # noqa: F401  # pyqtgraph takes the Qt binding that is already loaded

# isort: split
import pyqtgraph as pg
from qtpy.QtCore import QRectF, Qt
from qtpy.QtWidgets import QGraphicsRectItem

from ...operators.selection import Bounds, Criteria
from ..document.drag import Drag
from ..document.session import Session
from .attribute_scale import Scale, ticks_of
from .fields import theme_colour

__all__ = ["RangePlot", "pg"]
MARGIN = 0.03


class _BoxView(pg.ViewBox):
    def __init__(self, dragged: Callable[[QRectF], None], drag: Drag) -> None:
        super().__init__(enableMenu=False, enableMouse=False)
        self._dragged, self._drag = dragged, drag
        self.setRange(xRange=(0, 1), yRange=(0, 1), padding=MARGIN)

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            event.accept()
            self._drag.set_held(not event.isFinish())
            corners = self.mapToView(event.buttonDownPos()), self.mapToView(event.pos())
            self._dragged(QRectF(*corners).normalized())

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        event.ignore()


class RangePlot(pg.PlotWidget):
    def __init__(self, session: Session, set_bounds: Callable[[dict[str, Bounds]], object]) -> None:
        super().__init__(viewBox=_BoxView(self._drag, session.drag))
        self._viewer, self._set_bounds = session.viewer, set_bounds
        self.scales: dict[str, Scale] = {}
        self.box = QGraphicsRectItem()
        self.box.setZValue(1)
        self.addItem(self.box, ignoreBounds=True)
        self.hideButtons()
        self.setFixedHeight(150)
        self.getPlotItem().layout.setContentsMargins(0, 6, 12, 0)

    def colour(self, name: str) -> Any:
        return theme_colour(self._viewer, name)

    def show_axes(self, scales: Mapping[str, Scale], titles: list[str]) -> None:
        self.scales, text = dict(scales), self.colour("text")
        self.setBackground(self.colour("background"))
        self.box.setPen(pg.mkPen(self.colour("warning"), width=2))
        ticks = [*map(ticks_of, scales.values()), [], []]
        for side, marks, title in zip(("bottom", "left"), ticks, [*titles, "", ""], strict=False):
            axis = self.getAxis(side)
            axis.setPen(text)
            axis.setTextPen(text)
            axis.setTicks([marks])
            axis.setLabel(html.escape(title))

    def show_ranges(self, criteria: Criteria) -> None:
        spans, bounded = [[-MARGIN, 1 + MARGIN], [-MARGIN, 1 + MARGIN]], False
        for span, (name, scale) in zip(spans, self.scales.items(), strict=False):
            for side, bound in enumerate(criteria.get(name, (None, None))):
                if bound is not None:
                    span[side], bounded = float(scale.position(float(bound))), True
        (left, right), (bottom, top) = spans
        self.box.setRect(QRectF(left, bottom, right - left, top - bottom))
        self.box.setVisible(bounded)

    def _drag(self, box: QRectF) -> None:
        spans = (box.left(), box.right()), (box.top(), box.bottom())
        bounds: dict[str, Bounds] = {
            name: (
                None if low <= 0 else scale.value(min(low, 1)),
                None if high >= 1 else scale.value(max(high, 0)),
            )
            for (name, scale), (low, high) in zip(self.scales.items(), spans, strict=False)
        }
        if bounds:
            self._set_bounds(bounds)
