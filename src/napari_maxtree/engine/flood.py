"""Salembier's flooding with hierarchical queues, without recursion.

One word per voxel holds its rank (positive), then, negated, the next voxel in its queue, and at
last its negated node. The queues are thus linked lists inside the tile, and take no other memory.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .bits import highest_bit, lowest_bit
from .grid import Shape
from .jit import at, inline, kernel
from .ranked_tile import RankedTile, TileTree
from .workers import Workers

# With more neighbours than this, they are tested three at a time.
FEW_NEIGHBOURS = 8


class Queues(NamedTuple):
    """A stack of voxels per rank, and a two-level bitset of the ranks that hold any."""

    heads: np.ndarray
    words: np.ndarray
    groups: np.ndarray


class Probe(NamedTuple):
    """How to collect a voxel's unseen neighbours as bits."""

    loads: tuple[int, ...]  # a tuple, so that the loop over it is unrolled
    wanted: int
    offset_of_bit: np.ndarray


def flood_tile(tile: RankedTile, steps: list[Shape], workers: Workers) -> TileTree:
    cells = tile.cells.reshape(-1)
    ranks = tile.keys.size
    queues = Queues(
        np.zeros(ranks, np.int32),
        np.zeros(ranks // 64 + 1, np.uint64),
        np.zeros(ranks // 4096 + 1, np.uint64),
    )
    trios = None
    if len(steps) <= FEW_NEIGHBOURS:
        probe = Probe(tile.offsets(steps), -1, np.array(tile.offsets(steps)))
    else:
        rows, trio_steps, wanted = _rows_of_three(tuple(steps))
        probe = Probe(tile.offsets(rows), wanted, np.array(tile.offsets(trio_steps)))
        trios = workers.scratch("trios", cells.size, np.uint8)
        _fill_trios(cells, trios)
    # A rank has no more nodes than voxels, so numbers from below[rank] on are free and sorted.
    open_node = tile.below[:-1].copy()
    parent = workers.scratch("parent", cells.size, np.uint32)
    _flood(cells, trios, probe, queues, open_node, parent)
    return TileTree(*_close_gaps(cells, parent, tile.below, open_node, tile.keys))


@cache
def _rows_of_three(steps: tuple[Shape, ...]) -> tuple[list[Shape], list[Shape], int]:
    rows: list[Shape] = sorted({(z, y, 0) for z, y, _ in steps})
    trio_steps: list[Shape] = [(z, y, x) for z, y, _ in rows for x in (-1, 0, 1)]
    return rows, trio_steps, sum(1 << bit for bit, step in enumerate(trio_steps) if step in steps)


@kernel
def _fill_trios(cells: np.ndarray, trios: np.ndarray) -> None:
    """Give each voxel three bits: whether its left neighbour, it and its right one are unseen."""
    for i in range(cells.size - 2):
        trios[at(i + 1)] = (cells[i] > 0) + 2 * (cells[at(i + 1)] > 0) + 4 * (cells[at(i + 2)] > 0)


@inline
def _unseen_neighbours(cells: np.ndarray, trios: Any, probe: Probe, voxel: int) -> int:
    bits = 0
    if trios is None:
        for k in range(len(probe.loads)):
            bits |= int(cells[at(voxel + probe.loads[k])] > 0) << k
        return bits
    for k in range(len(probe.loads)):
        bits |= int(trios[at(voxel + probe.loads[k])]) << (3 * k)
    return bits & probe.wanted


@inline
def _take_rank(cells: np.ndarray, trios: Any, voxel: int) -> int:
    """Mark a voxel as seen and return its rank."""
    rank = int(cells[at(voxel)])
    cells[at(voxel)] = 0
    if trios is not None:
        trios[at(voxel - 1)] &= 0b011
        trios[at(voxel)] &= 0b101
        trios[at(voxel + 1)] &= 0b110
    return rank


@inline
def _bit(position: int) -> np.uint64:
    return np.uint64(1) << np.uint64(position & 63)


@inline
def _push(cells: np.ndarray, queues: Queues, voxel: int, rank: int) -> None:
    cells[at(voxel)] = queues.heads[at(rank)]
    queues.heads[at(rank)] = -voxel
    queues.words[at(rank >> 6)] |= _bit(rank)
    queues.groups[at(rank >> 12)] |= _bit(rank >> 6)


@inline
def _leave_rank(queues: Queues, rank: int) -> int:
    """Mark the highest rank as empty, and return the next one that holds a voxel."""
    word = rank >> 6
    queues.words[at(word)] &= ~_bit(rank)
    if not queues.words[at(word)]:
        group = word >> 6
        queues.groups[at(group)] &= ~_bit(word)
        while not queues.groups[at(group)]:
            group -= 1
        word = 64 * group + highest_bit(queues.groups[at(group)])
    return 64 * word + highest_bit(queues.words[at(word)])


@kernel
def _flood(
    cells: np.ndarray,
    trios: Any,
    probe: Probe,
    queues: Queues,
    open_node: np.ndarray,
    parent: np.ndarray,
) -> None:
    queues.words[0] = queues.groups[0] = 1  # every flood drains to rank 0
    for seed in range(cells.size):
        if cells[seed] <= 0:
            continue
        voxel, rank = seed, _take_rank(cells, trios, seed)
        while True:
            unseen = _unseen_neighbours(cells, trios, probe, voxel)
            while unseen:
                neighbour = voxel + probe.offset_of_bit[at(lowest_bit(unseen))]
                neighbour_rank = _take_rank(cells, trios, neighbour)
                if neighbour_rank > rank:  # climb at once, and come back to this voxel later
                    _push(cells, queues, voxel, rank)
                    voxel, rank = neighbour, neighbour_rank
                    unseen = _unseen_neighbours(cells, trios, probe, voxel)
                else:
                    _push(cells, queues, neighbour, neighbour_rank)
                    unseen &= unseen - 1
            node = open_node[at(rank)]
            cells[at(voxel)] = -np.int64(node)
            if not queues.heads[at(rank)]:
                open_node[at(rank)] = node + 1
                rank = _leave_rank(queues, rank)
                parent[node] = open_node[at(rank)]
                if rank == 0:
                    break
            voxel = -int(queues.heads[at(rank)])
            queues.heads[at(rank)] = cells[at(voxel)]


@kernel
def _close_gaps(
    cells: np.ndarray, spaced: np.ndarray, starts: np.ndarray, stops: np.ndarray, keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Number the nodes consecutively. `spaced` holds their parents, then their new numbers."""
    count = 1
    for rank in range(keys.size):
        count += int(stops[rank] - starts[rank])
    parent, key = np.empty(count, np.uint32), np.empty(count, np.uint32)
    spaced[0], parent[0], key[0], count = 0, 0, keys[0], 1
    for rank in range(1, keys.size):
        for node in range(starts[rank], stops[rank]):
            parent[at(count)], key[at(count)] = spaced[spaced[node]], keys[rank]
            spaced[node] = count
            count += 1
    for i in range(cells.size):
        cells[i] = spaced[at(-cells[i])]
    return parent, key
