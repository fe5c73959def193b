"""A tile's keys as dense ranks in a padded buffer: what the per-tile algorithms work on."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..runtime.cpu.radix import sort_by_high_half
from ..runtime.grid import Shape
from ..runtime.jit import at, int64, kernel
from ..runtime.workers import Workers

# Keys that span less are ranked by counting, others by sorting.
COUNTING_RANGE = 1 << 16


class RankedTile(NamedTuple):
    """Ranks in a frame of zeros, so that no loop tests bounds.

    Rank 0 is the tile's lowest level. Voxels there belong to the root whatever their neighbours
    are, so algorithms skip them and the frame alike.
    """

    cells: np.ndarray  # int32, 3D with the frame
    frame: Shape  # the frame's thickness along each axis: 1, or 0 where the image is flat
    keys: np.ndarray  # uint32: the key of each rank
    below: np.ndarray  # per rank, how many voxels are lower; then the total


class TileTree(NamedTuple):
    """Nodes by ascending key. Node 0 is the root and its own parent."""

    parent: np.ndarray  # uint32
    key: np.ndarray  # uint32


def empty_tree(nodes: int) -> TileTree:
    return TileTree(np.empty(nodes, np.uint32), np.empty(nodes, np.uint32))


# Returns the node of each voxel in a frame, as `framed_cells`, and the tree.
TileAlgorithm = Callable[[np.ndarray, Shape, list[Shape], Workers], tuple[np.ndarray, TileTree]]


def on_ranks(algorithm: Callable[[RankedTile, list[Shape], Workers], TileTree]) -> TileAlgorithm:
    """`algorithm` is given at least two ranks, and leaves each voxel's node in its cell."""

    def build(
        keys: np.ndarray, frame: Shape, steps: list[Shape], workers: Workers
    ) -> tuple[np.ndarray, TileTree]:
        ranked = _rank_tile(keys, frame, workers)
        if ranked.keys.size == 1:
            return ranked.cells, TileTree(np.zeros(1, np.uint32), ranked.keys)
        return ranked.cells, algorithm(ranked, steps, workers)

    return build


def framed_cells(inside: Shape, frame: Shape, workers: Workers) -> np.ndarray:
    shape = [length + 2 * margin for length, margin in zip(inside, frame, strict=True)]
    if math.prod(shape) >= 2**31:
        raise ValueError("a slab of this image is too large for merge='connect'; use 'stitch'.")
    return workers.scratch("cells", math.prod(shape), np.int32).reshape(shape)


def _rank_tile(keys: np.ndarray, frame: Shape, workers: Workers) -> RankedTile:
    cells = framed_cells(keys.shape, frame, workers)
    distinct, below = _rank_by_counting(keys, COUNTING_RANGE, frame, cells)
    if not distinct.size:
        packed = workers.scratch("packed", keys.size, np.uint64)
        _pack(keys, frame, cells.shape, packed)
        sort_by_high_half(packed, workers.scratch("spare", keys.size, np.uint64))
        distinct, below = _rank_sorted(packed, cells.reshape(-1))
    return RankedTile(cells, frame, distinct, below)


@kernel
def _rank_by_counting(
    keys: np.ndarray, widest: int, frame: Shape, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Clear the cells. Then rank the keys, unless they span `widest` or more."""
    flat, all_cells = keys.reshape(keys.size), cells.reshape(cells.size)
    for i in range(all_cells.size):
        all_cells[i] = 0
    least = most = flat[0]
    for i in range(flat.size):
        least = flat[i] if flat[i] < least else least
        most = flat[i] if flat[i] > most else most
    lowest, span = int64(least), int64(most) - int64(least) + 1
    if span > widest:
        return np.empty(0, np.uint32), np.empty(0, np.uint32)
    # Two counters a key: in flat regions one would wait for its own last store.
    counts, rank_of = np.empty(2 * span, np.uint32), np.empty(span, np.uint32)
    for i in range(counts.size):
        counts[i] = 0
    for i in range(flat.size):
        counts[at(2 * (int64(flat[i]) - lowest) + (i & 1))] += 1
    distinct, below = np.empty(span + 1, np.uint32), np.empty(span + 1, np.uint32)
    ranks = below[0] = 0
    for key in range(span):
        count = counts[2 * key] + counts[2 * key + 1]
        rank_of[key], distinct[ranks], below[ranks + 1] = ranks, lowest + key, below[ranks] + count
        ranks += count > 0
    for z in range(keys.shape[0]):
        for y in range(keys.shape[1]):
            source, row = keys[z, y], cells[z + frame[0], y + frame[1]]
            for x in range(source.size):
                row[at(x + frame[2])] = rank_of[at(int64(source[x]) - lowest)]
    return distinct[:ranks], below[: ranks + 1]


@kernel
def _pack(keys: np.ndarray, frame: Shape, shape: Shape, packed: np.ndarray) -> None:
    """Put each key above its cell's index, so that one sort moves both."""
    count = 0
    for z in range(keys.shape[0]):
        for y in range(keys.shape[1]):
            first = ((z + frame[0]) * shape[1] + y + frame[1]) * shape[2] + frame[2]
            for x in range(keys.shape[2]):
                packed[at(count + x)] = np.uint64(keys[z, y, x]) << np.uint64(32) | at(first + x)
            count += keys.shape[2]


@kernel
def _rank_sorted(packed: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct = np.empty(packed.size, np.uint32)
    below = np.zeros(packed.size + 1, np.uint32)
    rank, previous = 0, packed[0] >> np.uint64(32)
    for i in range(packed.size):
        key = packed[i] >> np.uint64(32)
        rank += key != previous
        distinct[at(rank)], below[at(rank + 1)], previous = key, i + 1, key
        cells[packed[i] & np.uint64(0xFFFFFFFF)] = rank
    return distinct[: rank + 1], below[: rank + 2]
