"""The accumulators that attributes share, each computed on first use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...engine.accumulate import add_counts
from ...engine.ancestry import jump_pointers
from . import moments, scans
from .boundaries import boundary_sizes, smooth_crossings
from .branches import branch_heads
from .context import TreeContext
from .eigenvalues import principal_variances


def accumulator(compute: Callable[["Components"], np.ndarray]) -> Any:
    """Like `functools.cached_property`, but into the tree's store."""
    return property(lambda self: self.cached(compute.__name__, compute), doc=compute.__doc__)


def passing(compute: Callable[["Components"], np.ndarray]) -> Any:
    """For sums that are quickly made again. In a tree of floats each weighs twice the image."""

    def get(self: "Components") -> np.ndarray:
        if compute.__name__ not in self.passing:
            self.passing[compute.__name__] = compute(self)
        return self.passing[compute.__name__]

    return property(get, doc=compute.__doc__)


class Components(TreeContext):
    """Totals over each node's whole component. Positions are (z, y, x) in voxels."""

    def above_level(self, name: str, totals: np.ndarray) -> np.ndarray:
        """Turn sums that are measured from the parent's level into those from the node's own."""
        sums = np.bincount(self.tree.parent[1:], totals[1:], minlength=totals.size)
        return sums.astype(float, copy=False)

    def distance(self, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        """Return how far levels `upper` lie beyond `lower`, exactly for integers."""
        if upper.dtype.kind == "f":
            with np.errstate(invalid="ignore", over="ignore"):
                return np.where(upper == lower, 0.0, np.abs(upper.astype(float) - lower))
        steps: np.ndarray = self.encoding.encode(upper) - self.encoding.encode(lower)
        return steps if steps.dtype == np.uint64 else steps.astype(float)

    @passing
    def count(self) -> np.ndarray:
        kept = self.store.arrays.get("count")
        return self.gather("count", add_counts)[:, 0] if kept is None else kept

    @property
    def kept_count(self) -> np.ndarray:
        """`count`, for work that is asked for again and again."""
        return self.cached("count", lambda c: c.count)

    def of_squares(self, formula: Callable[..., np.ndarray]) -> np.ndarray:
        """Apply ``formula(count, squares)``: a row per axis, of summed squared distances."""
        return moments.of_central_moments(self, lambda: self.count, formula, moments.SQUARES)

    def of_variances(self, formula: Callable[..., np.ndarray], *columns: np.ndarray) -> np.ndarray:
        """Apply ``formula(count, variances, *columns)``.

        The rows are the eigenvalues of the covariance of solid voxels, largest first, in voxel
        sizes.
        """
        sides = np.concatenate([np.zeros(3 - self.ndim), self.relative_spacing])

        def of_moments(count: np.ndarray, central: np.ndarray, *more: np.ndarray) -> np.ndarray:
            return formula(count, principal_variances(count, central, sides)[: self.ndim], *more)

        return moments.of_central_moments(
            self, lambda: self.count, of_moments, moments.ALL, *columns
        )

    @passing
    def peak(self) -> np.ndarray:
        """The level furthest from the root."""
        keys = self.per_node(self.encoding.encode, self.tree.level)
        highest = self.gather("peak", keys, maximum=True)[:, 0]
        return self.per_node(self.encoding.decode, highest)

    @accumulator
    def centroid(self) -> np.ndarray:
        return moments.centroids(self, self.count)

    @accumulator
    def box(self) -> np.ndarray:
        """Shape (nodes, 2, 3): where the bounding box starts and stops."""
        return scans.bounding_boxes(self)

    @accumulator
    def first_voxel(self) -> np.ndarray:
        """The flat index of the first voxel in scan order: an order that no tiling changes."""
        from_end = scans.distances_from_end(self)
        return np.subtract(self.tree.node_map.size, from_end, out=from_end)

    @passing
    def surface(self) -> np.ndarray:
        return boundary_sizes(self, self.count, smooth_crossings(tuple(self.spacing.tolist())))

    @passing
    def step(self) -> np.ndarray:
        """The distance from the parent's level."""
        level = self.tree.level
        return self.per_node(
            lambda own, parent: self.distance(own, level[parent]).astype(float, copy=False),
            level,
            self.tree.parent,
        )

    @passing
    def volume(self) -> np.ndarray:
        """The summed distance of all voxels from the parent's level."""
        return self.gather("volume", self.per_node(np.multiply, self.count, self.step))[:, 0]

    @passing
    def rise(self) -> np.ndarray:
        """The summed distance of all voxels from the node's own level."""
        return self.above_level("volume", self.volume)

    @accumulator
    def contrast(self) -> np.ndarray:
        level = self.tree.level
        return self.per_node(
            lambda peak, parent: self.distance(peak, level[parent]), self.peak, self.tree.parent
        )

    @accumulator
    def branch(self) -> np.ndarray:
        """The largest component in which the node's peak is the highest."""
        return branch_heads(self.tree, self.peak, self.first_voxel, self.workers)

    @accumulator
    def jump(self) -> np.ndarray:
        return jump_pointers(self.tree.parent)
