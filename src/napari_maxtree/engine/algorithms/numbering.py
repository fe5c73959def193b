"""Node numbers that come out sorted by level, in whatever order the nodes are found.

A rank has no more nodes than voxels, so the numbers from ``below[rank]`` on are its own.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.jit import at, int64, kernel
from ...runtime.workers import Workers
from ..ranked_tile import RankedTile, TileTree


class SpacedNodes(NamedTuple):
    next_number: np.ndarray  # per rank
    parent: np.ndarray  # per number

    @classmethod
    def of(cls, tile: RankedTile, workers: Workers) -> "SpacedNodes":
        return cls(tile.below[:-1].copy(), workers.scratch("spaced", tile.cells.size, np.uint32))


def close_gaps(tile: RankedTile, nodes: SpacedNodes) -> TileTree:
    """Number the nodes consecutively. The cells go from negated spaced numbers to these."""
    return TileTree(*_close_gaps(tile.cells.reshape(-1), tile.below, tile.keys, *nodes))


@kernel
def _close_gaps(
    cells: np.ndarray, below: np.ndarray, keys: np.ndarray, ends: np.ndarray, spaced: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An entry of `spaced`, a parent, turns into the node's new number once it is read."""
    count = 1
    for rank in range(1, keys.size):
        count += int64(ends[rank]) - int64(below[rank])
    parent, key = np.empty(count, np.uint32), np.empty(count, np.uint32)
    spaced[0], parent[0], key[0], count = 0, 0, keys[0], 1
    for rank in range(1, keys.size):
        for node in range(below[rank], ends[rank]):
            parent[at(count)], key[at(count)] = spaced[spaced[node]], keys[rank]
            spaced[node] = count
            count += 1
    for i in range(cells.size):
        cells[i] = spaced[at(-cells[i])]
    return parent, key
