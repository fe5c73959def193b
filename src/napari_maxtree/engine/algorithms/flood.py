"""Salembier's flooding with hierarchical queues, without recursion.

One word per voxel holds its rank (positive), then, negated, the next voxel in its queue, and at
last its negated node. The queues are thus linked lists inside the tile, and take no other memory.
"""

from typing import Any, NamedTuple

import numpy as np

from ...runtime.cpu.bits import highest_bit
from ...runtime.grid import Shape
from ...runtime.jit import at, inline, int64, kernel
from ...runtime.workers import Workers
from ..ranked_tile import RankedTile, TileTree
from .neighbours import (
    Probe,
    first_neighbour,
    make_probe,
    marked_neighbours,
    prefetch_neighbours,
    take_rank,
)
from .numbering import SpacedNodes, close_gaps


class Queues(NamedTuple):
    """A stack of voxels per rank, and a two-level bitset of the ranks that hold any."""

    heads: np.ndarray
    words: np.ndarray
    groups: np.ndarray


def flood_tile(tile: RankedTile, steps: list[Shape], workers: Workers) -> TileTree:
    cells = tile.cells.reshape(-1)
    probe, trios = make_probe(tile, steps, cells, workers)
    nodes = SpacedNodes.of(tile, workers)
    ranks = tile.keys.size
    words, groups = np.zeros(ranks // 64 + 1, np.uint64), np.zeros(ranks // 4096 + 1, np.uint64)
    _flood(cells, trios, *probe, np.zeros(ranks, np.int32), words, groups, *nodes)
    return close_gaps(tile, nodes)


@inline
def _bit(position: int) -> np.uint64:
    return np.uint64(1) << np.uint64(position & 63)


@inline
def _push(cells: np.ndarray, queues: Queues, voxel: int, rank: int) -> None:
    cells[at(voxel)] = queues.heads[at(rank)]
    queues.heads[at(rank)] = -voxel
    if not queues.words[at(rank >> 6)]:
        queues.groups[at(rank >> 12)] |= _bit(rank >> 6)
    queues.words[at(rank >> 6)] |= _bit(rank)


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


@inline
def _queue_until_higher(
    cells: np.ndarray, trios: Any, probe: Probe, queues: Queues, voxel: int, rank: int
) -> int:
    """Queue a voxel's unseen neighbours, but stop at one above `rank`. Return that one, or 0."""
    if len(probe.loads) <= 4:  # so few that a branch for each is quicker than a bit mask
        for k in range(len(probe.loads)):
            neighbour = voxel + probe.loads[k]
            if cells[at(neighbour)] > 0:
                prefetch_neighbours(cells, trios, probe, neighbour)
                if cells[at(neighbour)] > rank:
                    return neighbour
                _push(cells, queues, neighbour, int64(cells[at(neighbour)]))
        return 0
    unseen = marked_neighbours(cells, trios, probe, voxel)
    while unseen:
        neighbour = first_neighbour(probe, voxel, unseen)
        prefetch_neighbours(cells, trios, probe, neighbour)
        if cells[at(neighbour)] > rank:
            return neighbour
        _push(cells, queues, neighbour, take_rank(cells, trios, neighbour))
        unseen &= unseen - 1
    return 0


@kernel
def _flood(
    cells: np.ndarray,
    trios: Any,
    loads: tuple[int, ...],
    wanted: int,
    offset_of_bit: np.ndarray,
    heads: np.ndarray,
    words: np.ndarray,
    groups: np.ndarray,
    open_node: np.ndarray,
    parent: np.ndarray,
) -> None:
    probe, queues = Probe(loads, wanted, offset_of_bit), Queues(heads, words, groups)
    queues.words[0] = queues.groups[0] = 1  # every flood drains to rank 0
    for seed in range(cells.size):
        if cells[seed] <= 0:
            continue
        voxel, rank = seed, take_rank(cells, trios, seed)
        while True:
            higher = _queue_until_higher(cells, trios, probe, queues, voxel, rank)
            if higher:  # climb at once, and come back to this voxel later
                _push(cells, queues, voxel, rank)
                voxel, rank = higher, take_rank(cells, trios, higher)
                continue
            node = open_node[at(rank)]
            cells[at(voxel)] = -int64(node)
            if not queues.heads[at(rank)]:
                open_node[at(rank)] = node + 1
                rank = _leave_rank(queues, rank)
                parent[node] = open_node[at(rank)]
                if rank == 0:
                    break
            voxel = -int64(queues.heads[at(rank)])
            queues.heads[at(rank)] = cells[at(voxel)]
