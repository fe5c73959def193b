"""A tile's keys as dense ranks in a padded buffer: what the per-tile algorithms work on."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..runtime.cpu.radix import sort_by_high_half
from ..runtime.grid import Shape
from ..runtime.jit import at, inline, kernel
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


@inline
def empty_tree(nodes: int) -> TileTree:
    return TileTree(np.empty(nodes, np.uint32), np.empty(nodes, np.uint32))


# Builds the tree of a tile with at least two ranks, and leaves each voxel's node in its cell.
TileAlgorithm = Callable[[RankedTile, list[Shape], Workers], TileTree]


def rank_tile(keys: np.ndarray, frame: Shape, workers: Workers) -> RankedTile:
    shape = [length + 2 * margin for length, margin in zip(keys.shape, frame, strict=True)]
    if math.prod(shape) >= 2**31:
        raise ValueError("a slab of this image is too large for merge='connect'; use 'stitch'.")
    cells = workers.scratch("cells", math.prod(shape), np.int32).reshape(shape)
    lowest, highest = _clear_and_find_range(cells.reshape(-1), keys.reshape(-1))
    if highest - lowest < COUNTING_RANGE:
        distinct, below = _rank_by_counting(keys, lowest, highest, frame, cells)
    else:
        packed = workers.scratch("packed", keys.size, np.uint64)
        _pack(keys, frame, cells.shape, packed)
        sort_by_high_half(packed, workers.scratch("spare", keys.size, np.uint64))
        distinct, below = _rank_sorted(packed, cells.reshape(-1))
    return RankedTile(cells, frame, distinct, below)


@kernel
def _clear_and_find_range(cells: np.ndarray, keys: np.ndarray) -> tuple[int, int]:
    for i in range(cells.size):
        cells[i] = 0
    lowest = highest = keys[0]
    for i in range(keys.size):
        lowest = keys[i] if keys[i] < lowest else lowest
        highest = keys[i] if keys[i] > highest else highest
    return np.int64(lowest), np.int64(highest)  # type: ignore[return-value]


def _rank_by_counting(
    keys: np.ndarray, lowest: int, highest: int, frame: Shape, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    span = highest - lowest + 1
    counts, (rank_of, distinct, below) = (
        np.zeros(2 * span, np.uint32),
        np.empty((3, span + 1), np.uint32),
    )
    ranks = _count_keys(keys.reshape(-1), lowest, counts, rank_of, distinct, below)
    _store_ranks(keys, lowest, rank_of, frame, cells)
    return distinct[:ranks], below[: ranks + 1]


@kernel
def _count_keys(
    keys: np.ndarray,
    lowest: int,
    counts: np.ndarray,
    rank_of: np.ndarray,
    distinct: np.ndarray,
    below: np.ndarray,
) -> int:
    # Two counters a key: in flat regions one would wait for its own last store.
    for i in range(keys.size):
        counts[at(2 * (np.int64(keys[i]) - lowest) + (i & 1))] += 1
    ranks = below[0] = 0
    for key in range(counts.size // 2):
        count = counts[2 * key] + counts[2 * key + 1]
        rank_of[key], distinct[ranks], below[ranks + 1] = ranks, lowest + key, below[ranks] + count
        ranks += count > 0
    return ranks


@kernel
def _store_ranks(
    keys: np.ndarray, lowest: int, rank_of: np.ndarray, frame: Shape, cells: np.ndarray
) -> None:
    for z in range(keys.shape[0]):
        for y in range(keys.shape[1]):
            source, row = keys[z, y], cells[z + frame[0], y + frame[1], frame[2] :]
            for x in range(source.size):
                row[x] = rank_of[at(np.int64(source[x]) - lowest)]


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
