"""The pattern spectrum as bars or a heat map. Dragging a box in it sets the filter's ranges."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import qtpy  # noqa: F401  # pyqtgraph takes the Qt binding that is already loaded

# isort: split
import pyqtgraph as pg
from qtpy.QtCore import QRectF, Qt
from qtpy.QtWidgets import QGraphicsRectItem

from ...operators.selection import Bounds
from ..controls.attribute_scale import Scale
from ..controls.fields import theme_colour
from .measurements import Measurements


class _BoxView(pg.ViewBox):
    """A fixed view of the unit square."""

    def __init__(self, dragged: Callable[[QRectF], None]) -> None:
        super().__init__(enableMenu=False, enableMouse=False)
        self._dragged = dragged
        self.setRange(xRange=(0, 1), yRange=(0, 1), padding=0)

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            event.accept()
            corners = self.mapToView(event.buttonDownPos()), self.mapToView(event.pos())
            self._dragged(QRectF(*corners).normalized())

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        event.ignore()


class SpectrumPlot(pg.PlotWidget):
    def __init__(self, model: Measurements) -> None:
        super().__init__(viewBox=_BoxView(self._drag))
        self._model = model
        self.bars = pg.BarGraphItem(x0=[0], width=0, height=[0], pen=pg.mkPen(None))
        self.heat = pg.ImageItem(axisOrder="col-major")
        self.heat.setColorMap(pg.colormap.get("viridis"))
        self.box = QGraphicsRectItem()
        for item in self.bars, self.heat, self.box:
            self.addItem(item, ignoreBounds=True)
        self.hideButtons()
        self.setFixedHeight(190)
        self.getPlotItem().layout.setContentsMargins(0, 6, 12, 0)

    def refresh(self) -> None:
        plot, viewer = self._model.plot, self._model.session.viewer
        self.setBackground(theme_colour(viewer, "background"))
        text = theme_colour(viewer, "text")
        self.box.setPen(pg.mkPen(theme_colour(viewer, "warning"), width=2))
        self.bars.setVisible(plot is not None and len(plot.names) == 1)
        self.heat.setVisible(plot is not None and len(plot.names) == 2)
        built = self._model.session.built
        for index, side in enumerate(("bottom", "left")):
            axis = self.getAxis(side)
            axis.setPen(text)
            axis.setTextPen(text)
            title, ticks = "grey volume" if plot else "", []
            if plot and built and index < len(plot.names):
                name, unit = plot.names[index], built.source.unit_of(plot.names[index])
                title, ticks = f"{name} ({unit})" if unit else name, _ticks(plot.scales[index])
            axis.setTicks([ticks])
            axis.setLabel(title.replace("_", " "))
        if plot:
            share = plot.volume / (plot.volume.max() or 1)
            # The background holds most of the volume, and would dwarf the rest on a linear scale.
            height = np.log1p(1000 * share) / np.log1p(1000)
            if height.ndim == 2:
                self.heat.setImage(height, levels=(0, 1), rect=QRectF(0, 0, 1, 1))
            else:
                starts, brush = (
                    np.arange(height.size) / height.size,
                    theme_colour(viewer, "current"),
                )
                self.bars.setOpts(x0=starts, width=0.9 / height.size, height=height, brush=brush)
        self.show_ranges()

    def show_ranges(self) -> None:
        plot, criteria = self._model.plot, self._model.live.settings.criteria
        spans, bounded = [[0.0, 1.0], [0.0, 1.0]], False
        for span, name, scale in zip(spans, plot.names, plot.scales, strict=False) if plot else ():
            for side, bound in enumerate(criteria.get(name, (None, None))):
                if bound is not None:
                    span[side], bounded = float(scale.position(float(bound))), True
        (left, right), (bottom, top) = spans
        self.box.setRect(QRectF(left, bottom, right - left, top - bottom))
        self.box.setVisible(bounded)

    def _drag(self, box: QRectF) -> None:
        if plot := self._model.plot:
            spans = (box.left(), box.right()), (box.top(), box.bottom())
            bounds: dict[str, Bounds] = {
                name: (
                    None if low <= 0 else scale.value(min(low, 1)),
                    None if high >= 1 else scale.value(max(high, 0)),
                )
                for name, scale, (low, high) in zip(plot.names, plot.scales, spans, strict=False)
            }
            self._model.live.set_bounds(bounds)


def _ticks(scale: Scale) -> list[tuple[float, str]]:
    values = [scale.value(position) for position in (0, 0.5, 1)]
    if scale.logarithmic:
        powers = range(math.ceil(math.log10(scale.low)), math.floor(math.log10(scale.high)) + 1)
        if len(powers) >= 2:
            values = [10.0**power for power in powers[:: 1 + len(powers) // 5]]
    return [(float(scale.position(value)), f"{value:.4g}".replace("e+0", "e")) for value in values]
