"""From a value per node to voxels: one table look-up each."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..engine.jit import kernel
from ..engine.oddities import Oddities
from ..engine.workers import Workers

# A task takes one strip of many planes. These share their nodes, which then stay in the cache.
TASK_VOXELS, STRIP_VOXELS = 1 << 20, 20_000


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
    ) -> None:
        self.shape, self.ndim, self.size = node_map.shape, node_map.ndim, node_map.size
        self.dtype = values.dtype
        self._node_map, self._values = node_map, values
        self._threads, self.oddities = threads, oddities

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, region: Any) -> Any:
        nodes = np.asarray(self._node_map[region], order="C")
        return self._paint(nodes, region, np.empty(nodes.shape, self.dtype))[()]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("this image is computed on demand, so it cannot be had without a copy")
        return np.asarray(self.compute(), dtype)

    def compute(self, out: np.ndarray | None = None) -> np.ndarray:
        """Return the whole image, in `out` if that is given."""
        if out is None:
            return self._paint(self._node_map, ..., np.empty(self.shape, self.dtype))
        self._check_out(out)
        if out.flags.c_contiguous and out.flags.aligned and out.dtype.isnative:
            self._paint(self._node_map, ..., np.asarray(out))
        else:
            out[...] = self.compute()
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

    def _paint(self, nodes: np.ndarray, region: Any, out: np.ndarray) -> np.ndarray:
        shape = (len(nodes), nodes[0].size) if nodes.ndim == 3 and nodes.size else (1, nodes.size)
        source, target = nodes.reshape(shape), as_bits(out.reshape(-1)).reshape(shape)
        depth = min(shape[0], TASK_VOXELS // STRIP_VOXELS)
        width, table = TASK_VOXELS // depth, as_bits(self._values)
        corners = list(itertools.product(range(0, shape[1], width), range(0, shape[0], depth)))
        with Workers(self._threads) as workers:
            workers.map(
                lambda at: _look_up(source[at[1] :][:depth], at[0], width, table, target[at[1] :]),
                corners,
            )
        if self.oddities is not None:
            self.oddities.restore(out, region)
        return out


@kernel
def _look_up(nodes: np.ndarray, start: int, width: int, table: np.ndarray, out: np.ndarray) -> None:
    for plane in range(nodes.shape[0]):
        source, target = nodes[plane, start : start + width], out[plane, start : start + width]
        for i in range(source.size):
            target[i] = table[source[i]]
