"""The accumulators that attributes share, each computed on first use."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine.accumulate import VoxelKernel, accumulate, add_counts
from ..engine.ancestry import jump_pointers
from ..engine.arrays import TreeArrays
from ..engine.levels import Encoding
from ..engine.workers import Workers
from . import moments, scans
from .branches import branch_heads
from .eigenvalues import principal_variances


class Store:
    """Arrays that were computed for one tree. Threads that want the same one wait for the first."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.locks: dict[str, threading.Lock] = {}


def accumulator(compute: Callable[["Components"], np.ndarray]) -> Any:
    """Like `functools.cached_property`, but into the tree's store."""
    return property(lambda self: self.cached(compute.__name__, compute), doc=compute.__doc__)


class Components:
    """Totals over each node's whole component. Positions are (z, y, x) in voxels."""

    def __init__(
        self,
        tree: TreeArrays,
        kind: str,
        spacing: tuple[float, ...],
        store: Store,
        workers: Workers,
    ) -> None:
        self.tree, self.store, self.workers = tree, store, workers
        # Where this tree's voxels lie in the whole image, which differs only for a chunk.
        self.shape: tuple[int, ...] = tree.node_map.shape
        self.origin: tuple[int, ...] = (0, 0, 0)
        self.encoding = Encoding(tree.level.dtype, kind)
        self.ndim = len(spacing)
        self.spacing = np.array(spacing)
        self.voxel_size = math.prod(spacing)
        self.relative_spacing = self.spacing / self.voxel_size ** (1 / self.ndim)
        self.axes = slice(3 - self.ndim, 3)  # the image's own among (z, y, x)

    def cached(self, name: str, compute: Callable[["Components"], np.ndarray]) -> np.ndarray:
        with self.store.locks.setdefault(name, threading.Lock()):
            if name not in self.store.arrays:
                self.store.arrays[name] = compute(self)
        return self.store.arrays[name]

    def per_node(self, formula: Callable[..., np.ndarray], *columns: np.ndarray) -> np.ndarray:
        """Apply a NumPy formula to pieces of the columns: in parallel, and within the cache."""
        first = formula(*(column[:0] for column in columns))
        result = np.empty((len(columns[0]), *first.shape[1:]), first.dtype)

        def apply(span: slice) -> None:
            with np.errstate(all="ignore"):  # infinite levels are levels too
                result[span] = formula(*(column[span] for column in columns))

        self.workers.over_range(apply, len(result), step=1 << 16)
        return result

    def gather(self, name: str, own: VoxelKernel | np.ndarray, **options: Any) -> np.ndarray:
        """`accumulate`, under the name by which chunks hand the sums on."""
        return accumulate(self.tree, self.workers, own, **options)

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
        return moments.central_moments(self, moments.SQUARES)

    @accumulator
    def peak(self) -> np.ndarray:
        """The level furthest from the root."""
        keys = self.per_node(self.encoding.encode, self.tree.level)
        highest = self.gather("peak", keys, maximum=True)[:, 0]
        return self.per_node(self.encoding.decode, highest)

    @accumulator
    def centroid(self) -> np.ndarray:
        return moments.centroids(self)

    @accumulator
    def variances(self) -> np.ndarray:
        """Eigenvalues of the covariance of solid voxels, largest first, in voxel sizes."""
        cross = moments.central_moments(self, moments.CROSS_PRODUCTS)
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
