"""The tree's attributes of size and shape for any labelled objects, from their runs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...attributes import Components, Store
from ...attributes.shape import SHAPE
from ...attributes.size import SIZE
from ...engine.arrays import Layout, TreeArrays
from ...operators.objects import tabulate
from ...runtime.workers import Workers
from .measured import Measured
from .runs import START, STOP, ObjectRuns, Y, Z
from .surface import surface

if TYPE_CHECKING:
    import pandas as pd


def node_attributes(measured: Measured) -> "pd.DataFrame":
    """Return what `Tree.measure` would, if each object were a node."""
    with Workers(measured.threads) as workers:
        c = _RunComponents(measured.objects, measured.spacing, workers)
        values = {
            each.name: each.values(c) for each in (*SIZE, *SHAPE) if c.ndim in each.dimensions
        }
        return tabulate(c, np.arange(len(measured)), values)


class _RunComponents(Components):
    is_scattered = False

    def __init__(self, objects: ObjectRuns, spacing: tuple[float, ...], workers: Workers) -> None:
        nodes = np.zeros(objects.labels.size, np.uint32)
        no_voxels = np.broadcast_to(np.uint32(0), (1, 1, *objects.shape)[-3:])
        arrays = TreeArrays(nodes, nodes, no_voxels, Layout(np.empty(0), np.zeros(1)))
        super().__init__(arrays, "max", spacing, Store(), workers)
        self._objects = objects

    def gather(self, name: str, own: Any, **options: Any) -> np.ndarray:
        runs = self._objects.runs
        kind, *parameters = name.split()
        z, y, start, stop = (runs[:, column] for column in (Z, Y, START, STOP))
        if kind == "box":  # as distances from the far end, and stops
            reach = [*np.subtract(self.shape, runs[:, :STOP]).T, z + 1, y + 1, stop]
            return self._per_object(np.maximum, reach).astype(options["dtype"])
        n = stop - start
        if kind == "count":
            return self._per_object(np.add, [n])
        columns, shift = map(int, parameters)
        if shift:  # coarse sums say only how often the exact ones have wrapped around
            z, y, start, n = (each.astype(float) for each in (z, y, start, n))
        steps = n * (n - 1) // 2
        x, xx = n * start + steps, start * (n * start + 2 * steps) + steps * (2 * n - 1) // 3
        terms = [n * z, n * y, x, n * z * z, n * y * y, xx, n * z * y, y * x, x * z][:columns]
        sums = self._per_object(np.add, terms)
        return (sums / 2**shift).astype(np.int64) if shift else sums

    def _per_object(self, combine: np.ufunc, columns: list[np.ndarray]) -> np.ndarray:
        return np.column_stack([combine.reduceat(c, self._objects.first[:-1]) for c in columns])

    @property
    def surface(self) -> np.ndarray:
        spacing = tuple(self.spacing.tolist())
        return surface(self._objects, spacing, self.count, self.workers)["surface_area"]
