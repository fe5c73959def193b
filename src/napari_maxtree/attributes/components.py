"""The accumulators that attributes share, each computed on first use."""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from ..engine.accumulate import accumulate, count_voxels
from ..engine.arrays import TreeArrays
from ..engine.levels import Encoding
from ..engine.workers import Workers
from .moments import SQUARES, central_moments


def accumulator(compute: Callable[["Components"], np.ndarray]) -> Any:
    """Like `functools.cached_property`, but into a store that outlives the object."""

    @wraps(compute)
    def cached(self: "Components") -> np.ndarray:
        if compute.__name__ not in self.store:
            self.store[compute.__name__] = compute(self)
        return self.store[compute.__name__]

    return property(cached)


class Components:
    """Totals over each node's whole component. Positions are (z, y, x) in voxels."""

    def __init__(
        self,
        tree: TreeArrays,
        kind: str,
        spacing: tuple[float, ...],
        store: dict[str, np.ndarray],
        workers: Workers,
    ) -> None:
        self.tree, self.store, self.workers = tree, store, workers
        self.encoding = Encoding(tree.level.dtype, kind)
        self.ndim = len(spacing)
        self.spacing = np.array(spacing)
        self.voxel_size = math.prod(spacing)
        self.axes = slice(3 - self.ndim, 3)  # the image's own among (z, y, x)

    def per_node(self, formula: Callable[..., np.ndarray], *columns: np.ndarray) -> np.ndarray:
        """Apply a NumPy formula to pieces of the columns: in parallel, and within the cache."""
        first = formula(*(column[:1] for column in columns))
        result = np.empty((len(columns[0]), *first.shape[1:]), first.dtype)

        def apply(span: slice) -> None:
            result[span] = formula(*(column[span] for column in columns))

        self.workers.over_range(apply, len(result), step=1 << 16)
        return result

    def distance(self, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        """Return how far levels `upper` lie beyond `lower`, exactly for integers."""
        if upper.dtype.kind == "f":
            with np.errstate(invalid="ignore", over="ignore"):
                return np.where(upper == lower, 0.0, np.abs(upper.astype(float) - lower))
        steps: np.ndarray = self.encoding.encode(upper) - self.encoding.encode(lower)
        return steps if steps.dtype == np.uint64 else steps.astype(float)

    @accumulator
    def count(self) -> np.ndarray:
        return count_voxels(self.tree, self.workers)

    @accumulator
    def squares(self) -> np.ndarray:
        """Per axis, the summed squared distance from the centroid."""
        return central_moments(self.tree, self.count, SQUARES, self.workers)

    @accumulator
    def peak(self) -> np.ndarray:
        """The level furthest from the root."""
        keys = self.per_node(self.encoding.encode, self.tree.level)
        highest = accumulate(self.tree, self.workers, keys, maximum=True)[:, 0]
        return self.per_node(self.encoding.decode, highest)
