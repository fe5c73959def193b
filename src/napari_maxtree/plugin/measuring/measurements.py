"""The table of the filter's objects, and the tree's pattern spectrum."""

import math
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from napari.layers import Labels
from napari.utils.notifications import show_info
from psygnal import Signal

from ...attributes import attributes_for
from ...attributes.units import column_header
from ...io.tables import write_objects
from ...tree import Tree
from ..controls.attribute_scale import Scale
from ..session.results.live_filter import LiveFilter
from ..session.results.object_table import FLOOD_ADVICE, measure, set_features
from ..session.results.outline import Outline, Shape
from ..session.results.slider_steps import Result

SPECTRUM_BINS = 40
LARGEST_OUTLINE = 1 << 22  # voxels, at 50 bytes each; a larger object needs no pointing out


class Plot(NamedTuple):
    names: tuple[str, ...]
    scales: tuple[Scale, ...]
    volume: np.ndarray


class Measurements:
    table_changed = Signal()
    plot_changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self.live, self.session = live, live.session
        self.table: pd.DataFrame | None = None
        self.plot: Plot | None = None
        self.all_columns = False
        self.plotted: tuple[str, ...] = ("area",)
        self._active = False
        self._result: Result | None = None  # what the table is of
        self._queue, self._export_queue = (live.session.background.new_queue() for _ in range(2))
        self._outline = Outline(live.session)
        self._outline_queue = live.session.background.new_queue()
        live.session.layers.moved.connect(self.drop_outline)
        live.settled.connect(self._measure)
        live.shown.connect(self._drop_features)
        live.session.trees.tree_changed.connect(self._restart)

    def set_active(self, active: bool) -> None:
        """Measuring costs time and memory, so it runs only while the dock is open."""
        self._active = active
        dims = self.session.viewer.dims
        for event in dims.events.ndisplay, dims.events.order:
            (event.connect if active else event.disconnect)(self.drop_outline)
        self._restart()

    def set_all_columns(self, all_columns: bool) -> None:
        self.all_columns = all_columns
        self._measure()

    def set_plotted(self, *names: str) -> None:
        self.plotted = names
        built = self.session.built
        if built and self._active:
            offered = attributes_for(built.tree.ndim)
            self.plotted = tuple(dict.fromkeys(n for n in names if n in offered)) or ("area",)
            self._queue.submit(partial(_plot, built.tree, self.plotted), self._set_plot, key="plot")

    def _restart(self) -> None:
        self._queue.cancel()
        self._set_table((None, None))
        self._set_plot(None)
        self.set_plotted(*self.plotted)
        self._measure()

    def _set_plot(self, plot: Plot | None) -> None:
        self.plot = plot
        self.plot_changed.emit()

    def _measure(self) -> None:
        result, everything = self.live.result, self.all_columns
        if result and self._active:
            self._queue.submit(
                lambda _: (result, measure(result.built, result.settings, everything)),
                self._set_table,
            )

    def _set_table(self, measured: tuple[Result | None, pd.DataFrame | None]) -> None:
        self._result, self.table = measured
        self.drop_outline()
        layer = self.live.output
        if isinstance(layer, Labels) and self._result and self._result is self.live.result:
            set_features(layer, self.table)
        self.table_changed.emit()

    def _drop_features(self) -> None:
        """Labels are numbered anew at every change, so old rows would describe other objects."""
        layer = self.live.output
        if isinstance(layer, Labels) and len(layer.features.columns):
            layer.features = None

    def header(self, column: str) -> str:
        """Return a column's name with its unit."""
        assert self._result
        source = self._result.built.source
        return column_header(column, source.unit, len(source.axes))

    def notes(self) -> list[str]:
        """Say what a reader of the table might not expect."""
        if self._result is None:
            return []
        built, notes = self._result.built, [FLOOD_ADVICE] * self.live.floods
        if built.frame and math.prod(built.source.frame_shape) > 1:
            notes.append("These are the objects of the frame in view.")
        if built.inputs.settings.image_steps():
            notes.append("Intensities are of the smoothed or flattened image.")
        return notes

    def go_to(self, label: int) -> None:
        """Centre the view on an object, in the slice through its centroid, and outline it."""
        if self._result is None or self.table is None:
            return
        built, viewer = self._result.built, self.session.viewer
        source = self.session.placed(built.source)
        centroid = (
            self.table.filter(like="centroid-").iloc[label - 1].to_numpy() / built.tree.spacing
        )
        voxel = source.index(built.frame, np.rint(centroid).tolist())
        point = list(viewer.dims.point)
        point[-len(voxel) :] = source.to_viewer(viewer, voxel)
        viewer.dims.point = point
        viewer.scene.camera.center = [point[axis] for axis in viewer.dims.displayed]
        if isinstance(self.live.output, Labels):
            self.live.output.selected_label = label
        job = partial(_shape_of, self._result, label, source.shown_axes(viewer))
        self._outline_queue.submit(
            job, lambda shape: self._outline.draw(built, shape) if shape else self._outline.hide()
        )

    def drop_outline(self) -> None:
        self._outline_queue.cancel()
        self._outline.remove()

    def export(self, path: Path) -> None:
        if self._result is None or self.table is None:
            return
        built = self._result.built
        source = self.session.placed(built.source)
        position = zip(source.frame_axes, built.frame, strict=True)
        table = self.table.assign(**{f"frame-{axis}": i for axis, i in position})
        self._export_queue.submit(
            lambda _: write_objects(
                [table], source.name, built.source.unit, len(source.axes), path
            ),
            lambda _: show_info(" ".join([f"Saved {len(table):,} objects.", *self.notes()])),
            key=path,
        )


def _shape_of(result: Result, label: int, shown_axes: list[int], _: object) -> Shape | None:
    found = result.built.find(result.settings)
    tree, node = found.tree, found.nodes()[label - 1]
    if tree.attribute("num_pixels")[node] > LARGEST_OUTLINE:
        return None
    return Shape.of(tree.component(node), shown_axes)


def _plot(tree: Tree, names: tuple[str, ...], _: object) -> Plot:
    scales = tuple(Scale.of(tree, name) for name in names)
    positions = np.linspace(0, 1, SPECTRUM_BINS + 1)
    edges = [[scale.exact(position) for position in positions] for scale in scales]
    volume = tree.spectrum(names, bins=edges if len(names) == 2 else edges[0]).volume
    return Plot(names, scales, np.nan_to_num(volume, posinf=0))
