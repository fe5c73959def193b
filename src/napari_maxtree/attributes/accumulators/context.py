"""A tree with its geometry, its stored arrays and threads to compute more."""

import itertools
import math
import threading
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from ...engine.accumulate import VoxelKernel, accumulate
from ...engine.arrays import TreeArrays
from ...engine.levels import Encoding
from ...runtime.workers import Workers

SCATTERED_FROM = 1 << 20  # nodes that several tiles share


class Store:
    """Arrays that were computed for one tree. Threads that want the same one wait for the first."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.locks: dict[str, threading.Lock] = {}
        self.scans = itertools.count()  # for single components


class TreeContext:
    def __init__(
        self,
        tree: TreeArrays,
        kind: str,
        spacing: tuple[float, ...],
        store: Store,
        workers: Workers,
    ) -> None:
        self.tree, self.store, self.workers = tree, store, workers
        self.passing: dict[str, np.ndarray] = {}  # sums that go when this piece of work ends
        # Where this tree's voxels lie in the whole image, which differs only for a chunk.
        self.shape: tuple[int, ...] = tree.node_map.shape
        self.origin: tuple[int, ...] = (0, 0, 0)
        self.encoding = Encoding(tree.level.dtype, kind)
        self.ndim = len(spacing)
        self.spacing = np.array(spacing)
        self.voxel_size = math.prod(spacing)
        self.relative_spacing = self.spacing / self.voxel_size ** (1 / self.ndim)
        self.axes = slice(3 - self.ndim, 3)  # the image's own among (z, y, x)

    @property
    def is_scattered(self) -> bool:
        """Say whether a whole image's tree is best summed by `engine.scattered`."""
        return self.tree.layout.shared > max(SCATTERED_FROM, self.tree.parent.size / 2)

    def cached(self, name: str, compute: Callable[[Self], np.ndarray]) -> np.ndarray:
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
