"""The objects as a histogram or a scatter plot, and the tree's spectrum as bars or a heat map."""

from typing import Any

import numpy as np
from qtpy.QtCore import QRectF

from ...attributes import ATTRIBUTES
from ..controls.attribute_scale import Histogram, Scale
from ..controls.range_plot import RangePlot, pg
from .measurements import Measurements
from .selection import Selection
from .spectrum import SpectrumModel

MOST_DOTS = 3000  # drawn; all can be clicked
CLICK_REACH = 0.06  # of the plot's side


def _bars() -> pg.BarGraphItem:
    return pg.BarGraphItem(x0=[0], width=0, height=[0], pen=pg.mkPen(None))


def _set_bars(bars: pg.BarGraphItem, heights: np.ndarray, colour: object) -> None:
    starts = np.arange(heights.size) / heights.size
    bars.setOpts(x0=starts, width=0.9 / heights.size, height=heights, brush=colour)


class ObjectPlot(RangePlot):
    """Dropped objects are pale. A click selects the nearest kept one."""

    def __init__(self, model: Measurements, selection: Selection) -> None:
        super().__init__(
            model.session,
            lambda new: model.keep(
                object_criteria={**(model.keeping.object_criteria or {}), **new}
            ),
        )
        self._model, self._selection = model, selection
        self.plotted: tuple[str, ...] = ("area",)
        self.places = np.zeros((0, 1))
        self.bars = {kept: _bars() for kept in (False, True)}
        self.dots = {kept: pg.ScatterPlotItem(pen=None, size=6) for kept in (False, True)}
        self.marker = pg.ScatterPlotItem(size=13, brush=None, pen=pg.mkPen("orange", width=2))
        for item in *self.bars.values(), *self.dots.values(), self.marker:
            self.addItem(item, ignoreBounds=True)
        self.scene().sigMouseClicked.connect(self._click)

    def set_plotted(self, *names: str | None) -> None:
        self.plotted = tuple(dict.fromkeys(filter(None, names)))
        self.refresh()

    def refresh(self) -> None:
        table = self._model.table
        names = ([n for n in self.plotted if n in table.values] or ["area"]) if table else []
        for item in *self.bars.values(), *self.dots.values():
            item.setVisible(len(names) == (1 if item in self.bars.values() else 2))
        values = {name: table.values[name].to_numpy() for name in names} if table else {}
        scales = {name: Scale.of_values(column) for name, column in values.items()}
        self.show_axes(scales, [*map(table.header, names), "objects"] if table else [])
        if table:
            self.places = np.column_stack(
                [scales[n].position(v.astype(float)) for n, v in values.items()]
            )
            if len(names) == 1:
                self._show_histogram(scales[names[0]], values[names[0]], table.kept)
            for kept, dots in self.dots.items() if len(names) == 2 else ():
                own = self.places[(table.kept == kept) & np.isfinite(self.places).all(axis=1)]
                shown = own[:: 1 + len(own) // MOST_DOTS]
                dots.setData(*shown.T, brush=self.colour("current" if kept else "primary"))
        self.show_ranges(self._model.keeping.bounds)
        self.show_selection()

    def _show_histogram(self, scale: Scale, values: np.ndarray, kept: np.ndarray) -> None:
        bins = int(np.clip(2 * np.sqrt(values.size), 8, 40))
        everything, own = (
            Histogram.of(scale, each, bins).counts for each in (values, values[kept])
        )
        most = max(1, everything.max())
        _set_bars(self.bars[False], everything / most, self.colour("primary"))
        _set_bars(self.bars[True], own / most, self.colour("current"))
        self.getAxis("left").setTicks([[(0, "0"), (1, f"{most:,}")]])

    def show_selection(self) -> None:
        row = self._selection.row
        is_shown = (
            row is not None and row < len(self.places) and np.isfinite(self.places[row]).all()
        )
        x, y = (*self.places[row], 0)[:2] if is_shown else (0, 0)
        self.marker.setData([x], [y])
        self.marker.setVisible(bool(is_shown))

    def _click(self, event: Any) -> None:
        place = self.getViewBox().mapSceneToView(event.scenePos())
        if (table := self._model.table) and table.kept.any():
            offsets = self.places - (place.x(), place.y())[: self.places.shape[1]]
            distances = np.nan_to_num(np.linalg.norm(offsets, axis=1), nan=np.inf)
            row = int(np.where(table.kept, distances, np.inf).argmin())
            if table.kept[row] and distances[row] < CLICK_REACH:
                self._selection.select(row)


class SpectrumPlot(RangePlot):
    def __init__(self, model: SpectrumModel) -> None:
        super().__init__(model.session, model.live.set_bounds)
        self._model = model
        self.bars, self.heat = _bars(), pg.ImageItem(axisOrder="col-major")
        self.heat.setColorMap(pg.colormap.get("viridis"))
        for item in self.bars, self.heat:
            self.addItem(item, ignoreBounds=True)

    def refresh(self) -> None:
        plot, built = self._model.plot, self._model.session.built
        self.bars.setVisible(plot is not None and len(plot.names) == 1)
        self.heat.setVisible(plot is not None and len(plot.names) == 2)
        if not (plot and built):
            self.show_axes({}, [])
        else:
            units = {
                ATTRIBUTES[name].plain_name(len(built.source.axes)): built.source.unit_of(name)
                for name in plot.names
            }
            titles = [f"{name} ({unit})" if unit else name for name, unit in units.items()]
            self.show_axes(
                dict(zip(plot.names, plot.scales, strict=True)), [*titles, "summed contrast"]
            )
            share = plot.volume / (plot.volume.max() or 1)
            # The background holds most of the volume, and would dwarf the rest on a linear scale.
            height = np.log1p(1000 * share) / np.log1p(1000)
            if height.ndim == 2:
                self.heat.setImage(height, levels=(0, 1), rect=QRectF(0, 0, 1, 1))
            else:
                _set_bars(self.bars, height, self.colour("current"))
        self.show_criteria()

    def show_criteria(self) -> None:
        self.show_ranges(self._model.live.settings.criteria)
