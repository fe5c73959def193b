"""Flooding with a priority queue and a stack of open nodes (Carlinet and Géraud 2014, Fig. 8).

It only compares levels, so it needs no memory for each of them.
"""

from typing import Any

import numpy as np

from ...runtime.grid import Shape
from ...runtime.jit import at, inline, kernel
from ...runtime.workers import Workers
from ..ranked_tile import RankedTile, TileTree
from .neighbours import Probe, first_neighbour, make_probe, marked_neighbours, take_rank
from .numbering import SpacedNodes, close_gaps


def heap_flood_tile(tile: RankedTile, steps: list[Shape], workers: Workers) -> TileTree:
    cells, nodes = tile.cells.reshape(-1), SpacedNodes.of(tile, workers)
    probe, trios = make_probe(tile, steps, cells, workers)
    heap = workers.scratch("heap", cells.size + 2, np.int64)
    _flood(cells, trios, probe, heap, np.zeros((tile.keys.size, 2), np.int64), nodes)
    return close_gaps(tile, nodes)


@inline
def _push(heap: np.ndarray, size: int, item: int) -> None:
    """Add to a binary max-heap that starts at index 1 and has grown to `size`."""
    hole = size
    while heap[at(hole >> 1)] < item:
        heap[at(hole)] = heap[at(hole >> 1)]
        hole >>= 1
    heap[at(hole)] = item


@inline
def _pop(heap: np.ndarray, size: int) -> None:
    """Drop the top of a heap that has shrunk to `size`. The hole sinks with no branch to miss."""
    hole, last = 1, heap[at(size + 1)]
    while 2 * hole <= size:
        child = 2 * hole + (heap[at(2 * hole + 1)] > heap[at(2 * hole)])
        heap[at(hole)] = heap[at(child)]
        hole = child
    _push(heap, hole, last)


@inline
def _open_node(nodes: SpacedNodes, stack: np.ndarray, depth: int, rank: int) -> None:
    stack[at(depth), 0], stack[at(depth), 1] = rank, nodes.next_number[at(rank)]
    nodes.next_number[at(rank)] += 1


@kernel
def _flood(
    cells: np.ndarray,
    trios: Any,
    probe: Probe,
    heap: np.ndarray,
    stack: np.ndarray,
    nodes: SpacedNodes,
) -> None:
    heap[0], heap[1], size = 2**63 - 1, 0, 1  # a ceiling, and rank 0, which ends every flood
    for seed in range(cells.size):
        if cells[seed] <= 0:
            continue
        voxel, rank, depth = seed, take_rank(cells, trios, seed), 1
        _open_node(nodes, stack, depth, rank)
        while True:
            unseen = marked_neighbours(cells, trios, probe, voxel)
            while unseen:
                neighbour = first_neighbour(probe, voxel, unseen)
                neighbour_rank, size = take_rank(cells, trios, neighbour), size + 1
                if neighbour_rank > rank:
                    _push(heap, size, rank << 32 | voxel)
                    voxel, rank, depth = neighbour, neighbour_rank, depth + 1
                    _open_node(nodes, stack, depth, rank)
                    unseen = marked_neighbours(cells, trios, probe, voxel)
                else:
                    _push(heap, size, neighbour_rank << 32 | neighbour)
                    unseen &= unseen - 1
            node = stack[at(depth), 1]
            cells[at(voxel)] = -node
            voxel, next_rank = heap[1] & 0xFFFFFFFF, heap[1] >> 32
            if next_rank != rank:
                if stack[at(depth - 1), 0] == next_rank:
                    depth -= 1
                else:
                    _open_node(nodes, stack, depth, next_rank)
                nodes.parent[at(node)], rank = stack[at(depth), 1], next_rank
                if rank == 0:
                    break
            size -= 1
            _pop(heap, size)
