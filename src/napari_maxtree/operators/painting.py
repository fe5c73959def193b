"""From a value per node to voxels: one table look-up each."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..engine.oddities import Oddities
from ..runtime.cpu.gather import gather
from ..runtime.grid import as_3d
from ..runtime.jit import kernel
from ..runtime.workers import Workers

TASK_VOXELS = 1 << 20


def as_bits(values: np.ndarray) -> np.ndarray:
    """View as unsigned integers, so that a kernel that only copies is compiled once per size."""
    return values.view(f"u{values.itemsize}")


class NodeImage:
    """A read-only image that looks up its voxels only when, and where, it is indexed."""

    def __init__(
        self,
        node_map: np.ndarray,
        values: np.ndarray,
        threads: int,
        oddities: Oddities | None = None,
        boxes: np.ndarray | None = None,
    ) -> None:
        self.shape, self.ndim, self.size = node_map.shape, node_map.ndim, node_map.size
        self.dtype = values.dtype
        self._node_map, self._values = node_map, values
        self._threads, self.oddities, self._boxes = threads, oddities, boxes

    def with_values(self, values: np.ndarray) -> "NodeImage":
        return NodeImage(self._node_map, values, self._threads, self.oddities, self._boxes)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, region: Any) -> Any:
        nodes = np.asarray(self._node_map[region], order="C")
        with Workers(self._threads) as workers:
            return self._paint(nodes, region, np.empty(nodes.shape, self.dtype), workers)[()]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("this image is computed on demand, so it cannot be had without a copy")
        return np.asarray(self.compute(), dtype)

    def compute(self, out: np.ndarray | None = None) -> np.ndarray:
        """Look up all voxels.

        Returns
        -------
        numpy.ndarray
            The whole image, in `out` if that is given.
        """
        with Workers(self._threads) as workers:
            return self.compute_on(workers, out)

    def compute_on(self, workers: Workers, out: np.ndarray | None) -> np.ndarray:
        out = np.empty(self.shape, self.dtype) if out is None else out
        self._check_out(out)
        if out.flags.c_contiguous and out.flags.aligned and out.dtype.isnative:
            self._paint(self._node_map, ..., np.asarray(out), workers)
        else:
            out[...] = self.compute_on(workers, None)
        return out

    def _check_out(self, out: object) -> None:
        if not isinstance(out, np.ndarray):
            raise TypeError(f"out must be a NumPy array; got {type(out).__name__}.")
        if out.dtype.newbyteorder("=") != self.dtype:
            raise TypeError(f"out must have dtype {self.dtype}; got {out.dtype}.")
        if out.shape != self.shape:
            raise ValueError(f"out must have the image's shape {self.shape}; got {out.shape}.")
        if not out.flags.writeable:
            raise ValueError("out must be writable; got a read-only array.")

    def _paint(
        self, nodes: np.ndarray, region: Any, out: np.ndarray, workers: Workers
    ) -> np.ndarray:
        if nodes.size:
            self._look_up(nodes, region, out, workers)
        if self.oddities is not None:
            self.oddities.restore(out, region)
        return out

    def _look_up(self, nodes: np.ndarray, region: Any, out: np.ndarray, workers: Workers) -> None:
        volume = as_3d(nodes if nodes.ndim <= 3 else nodes.reshape(-1))
        source = np.ascontiguousarray(volume).reshape(len(volume), -1)
        table = as_bits(np.ascontiguousarray(self._values))
        target = as_bits(out.reshape(source.shape))
        strips = _strips(volume.shape, self._boxes if region is ... else None)
        workers.map(lambda s: _look_up(source[s[0]], *s[1:], table, target[s[0]]), strips)


def _strips(shape: tuple[int, ...], boxes: np.ndarray | None) -> list[tuple[slice, int, int]]:
    """Cut a volume into tasks: some planes, and the same flat stretch of each.

    A strip stays within one row of the tree's boxes, whose nodes then stay in the cache.
    """
    planes, rows = (
        [0, shape[axis]] if boxes is None else sorted({*boxes[:, axis].ravel().tolist()})
        for axis in (0, 1)
    )
    stretches = [
        (start, min(start + TASK_VOXELS, bottom * shape[2]))
        for top, bottom in pairwise(rows)
        for start in range(top * shape[2], bottom * shape[2], TASK_VOXELS)
    ]
    return [
        (slice(plane, min(plane + depth, last)), start, stop)
        for first, last in pairwise(planes)
        for start, stop in stretches
        for depth in [TASK_VOXELS // (stop - start)]
        for plane in range(first, last, depth)
    ]


@kernel
def _look_up(nodes: np.ndarray, start: int, stop: int, table: np.ndarray, out: np.ndarray) -> None:
    for plane in range(nodes.shape[0]):
        gather(nodes[plane, start:stop], table, out[plane, start:stop])
