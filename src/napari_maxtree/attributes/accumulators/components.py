"""The accumulators that attributes share, each computed on first use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...engine.accumulate import add_counts
from ...engine.ancestry import jump_pointers
from . import moments, scans
from .branches import branch_heads
from .context import TreeContext
from .eigenvalues import principal_variances


def accumulator(compute: Callable[["Components"], np.ndarray]) -> Any:
    """Like `functools.cached_property`, but into the tree's store."""
    return property(lambda self: self.cached(compute.__name__, compute), doc=compute.__doc__)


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

    @accumulator
    def count(self) -> np.ndarray:
        return self.gather("count", add_counts)[:, 0]

    @accumulator
    def squares(self) -> np.ndarray:
        """Per axis, the summed squared distance from the centroid."""
        return moments.central_moments(self, self.count, moments.SQUARES)

    @accumulator
    def peak(self) -> np.ndarray:
        """The level furthest from the root."""
        keys = self.per_node(self.encoding.encode, self.tree.level)
        highest = self.gather("peak", keys, maximum=True)[:, 0]
        return self.per_node(self.encoding.decode, highest)

    @accumulator
    def centroid(self) -> np.ndarray:
        return moments.centroids(self, self.count)

    @accumulator
    def variances(self) -> np.ndarray:
        """Eigenvalues of the covariance of solid voxels, largest first, in voxel sizes."""
        cross = moments.central_moments(self, self.count, moments.CROSS_PRODUCTS)
        sides = np.concatenate([np.zeros(3 - self.ndim), self.relative_spacing])
        columns = self.count, self.squares, cross
        return self.per_node(
            lambda n, s, x: principal_variances(n, s, x, sides)[:, : self.ndim], *columns
        )

    @accumulator
    def box(self) -> np.ndarray:
        """Shape (nodes, 2, 3): where the bounding box starts and stops."""
        return scans.bounding_boxes(self)

    @accumulator
    def first_voxel(self) -> np.ndarray:
        """The flat index of the first voxel in scan order: an order that no tiling changes."""
        return scans.first_voxels(self.tree, self.workers)

    @accumulator
    def surface(self) -> np.ndarray:
        faces = self.voxel_size / self.spacing
        pairs = scans.adjacent_pairs(self.tree, self.count, self.workers)[:, self.axes]
        return self.per_node(
            lambda count, pairs: (2 * (count[:, None] - pairs) * faces).sum(axis=1),
            self.count,
            pairs,
        )

    @accumulator
    def step(self) -> np.ndarray:
        """The distance from the parent's level."""
        level = self.tree.level
        return self.per_node(
            lambda own, parent: self.distance(own, level[parent]).astype(float, copy=False),
            level,
            self.tree.parent,
        )

    @accumulator
    def volume(self) -> np.ndarray:
        """The summed distance of all voxels from the parent's level."""
        return self.gather("volume", self.per_node(np.multiply, self.count, self.step))[:, 0]

    @accumulator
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
