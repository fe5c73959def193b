"""Finish a dual-input tree: drop the mask's idle nodes, and add the voxels above the mask."""

import numpy as np

from ..runtime.cpu.atomics import compare_and_swap
from ..runtime.cpu.bits import count_bits
from ..runtime.cpu.prefetch import box_row, prefetch
from ..runtime.cpu.radix import HALF
from ..runtime.jit import at, inline, int64, kernel
from ..runtime.workers import Workers
from .arrays import Layout, TreeArrays, require_countable, require_unchanged
from .levels import KeyedImages
from .ranked_tile import TileTree

# A node's weight counts the children that hold a voxel, up to this. A voxel of its own is as much.
NEEDED = 2

Numbers = tuple[np.ndarray, int, int]  # ranks, the count of shared nodes, and the others' shift


def prune(tree: TreeArrays, source: KeyedImages, workers: Workers) -> TreeArrays:
    """Drop nodes with no voxel, or the same voxels as a child. Make nodes of lone voxels."""
    bounds, starts = tree.layout
    boxes = [tuple(slice(*ends) for ends in box) for box in bounds.tolist()]
    weight = np.zeros(tree.parent.size, np.uint8)

    def read(i: int) -> tuple[np.ndarray, np.ndarray]:
        keys = source.image(boxes[i])
        return keys, keys > source.connecting(boxes[i])

    def weigh(i: int) -> int:
        is_lone = read(i)[1]
        _weigh_voxels(tree.node_map, bounds[i], is_lone, weight)
        return int(np.count_nonzero(is_lone))

    lone = workers.map(weigh, range(len(boxes)))
    tree.layout.bottom_up(lambda a, b: _weigh_children(tree.parent, weight, a, b), workers)
    weight[0] = NEEDED  # in a chunk, the mask may lie below all of the image

    ranks = _rank_needed(weight)
    kept = np.array([_rank(ranks, int(start)) for start in starts])
    shifts = np.cumsum([0, *lone])  # each box's lone voxels follow its nodes
    require_countable(size := int(kept[-1] + shifts[-1]))
    old, shared = TileTree(tree.parent, tree.level), tree.layout.shared
    new = TileTree(np.empty(size, np.uint32), np.empty(size, tree.level.dtype))
    workers.over_range(
        lambda span: _compact(old, weight, (ranks, shared, 0), span.start, span.stop, new), shared
    )

    def prune_box(i: int) -> None:
        numbers, end = (ranks, shared, int(shifts[i])), int(kept[i + 1] + shifts[i + 1])
        _compact(old, weight, numbers, int(starts[i]), int(starts[i + 1]), new)
        if lone[i]:
            voxels = *read(i), tree.node_map, bounds[i]
            free = _add_lone_voxels(*voxels, tree.parent, weight, numbers, end - lone[i], end, new)
            require_unchanged(free == end)
        else:
            _relabel(tree.node_map, bounds[i], numbers)

    workers.map(prune_box, range(len(boxes)))
    return TreeArrays(*new, tree.node_map, Layout(bounds, kept + shifts))


def _rank_needed(weight: np.ndarray) -> np.ndarray:
    """Give 32 nodes a word: a bit for each that is needed, below the count of those before.

    A number per node would be sixteen times as large, and a look-up would miss the cache.
    """
    bits = np.zeros(weight.size // 32 + 1, "<u4")
    bits.view(np.uint8)[: -(-weight.size // 8)] = np.packbits(weight >> 1, bitorder="little")
    counts = np.bitwise_count(bits)
    return (np.cumsum(counts, dtype=np.uint64) - counts) << HALF | bits


@kernel
def _rank(ranks: np.ndarray, node: int) -> int:
    return _number((ranks, 0, 0), node)


@inline
def _number(numbers: Numbers, node: int) -> int:
    ranks, shared, shift = numbers
    word, below = ranks[at(node >> 5)], np.uint64((1 << (int64(node) & 31)) - 1)
    return int64(word >> HALF) + count_bits(word & below) + shift * (node >= shared)


@inline
def _add_child(weight: np.ndarray, node: int) -> None:
    """Threads may meet at a shared node. Only one of them can be the first."""
    if weight[node] == 1 or (not weight[node] and compare_and_swap(weight, node, 0, 1)):
        weight[node] = NEEDED


@kernel
def _weigh_voxels(
    node_map: np.ndarray, box: np.ndarray, is_lone: np.ndarray, weight: np.ndarray
) -> None:
    newest = np.uint32(0)
    for z in range(is_lone.shape[0]):
        for y in range(is_lone.shape[1]):
            nodes, lone = box_row(node_map, box, z + box[0, 0], y + box[1, 0]), is_lone[z, y]
            for x in range(nodes.size):
                prefetch(weight, int64(nodes[x]))
            for x in range(nodes.size):
                if lone[x]:
                    _add_child(weight, nodes[x])
                else:  # storing what is there already would take the line from other threads
                    newest = newest if weight[nodes[x]] == NEEDED else nodes[x]
                    weight[newest] = NEEDED


@kernel
def _weigh_children(parent: np.ndarray, weight: np.ndarray, start: int, stop: int) -> None:
    for node in range(stop - 1, start - 1, -1):
        if weight[at(node)]:
            _add_child(weight, parent[at(node)])


@inline
def _needed_from(parent: np.ndarray, weight: np.ndarray, node: int) -> int:
    """An idle node has one child, so all these walks together pass it once."""
    while weight[node] != NEEDED:
        node = parent[node]
    return node


@kernel
def _compact(
    old: TileTree, weight: np.ndarray, numbers: Numbers, start: int, stop: int, new: TileTree
) -> None:
    (parent, key), (new_parent, new_key) = old, new
    place = _number(numbers, start)
    for node in range(start, stop):
        if weight[at(node)] == NEEDED:
            above = _number(numbers, _needed_from(parent, weight, parent[at(node)]))
            new_parent[at(place)], new_key[at(place)] = above, key[at(node)]
            place += 1


@kernel
def _add_lone_voxels(
    keys: np.ndarray,
    is_lone: np.ndarray,
    node_map: np.ndarray,
    box: np.ndarray,
    parent: np.ndarray,
    weight: np.ndarray,
    numbers: Numbers,
    free: int,
    end: int,
    tree: TileTree,
) -> int:
    """Relabel a box, giving the voxels above the mask the numbers from `free` up to `end`."""
    for z in range(keys.shape[0]):
        for y in range(keys.shape[1]):
            nodes, own = box_row(node_map, box, z + box[0, 0], y + box[1, 0]), keys[z, y]
            for x in range(own.size):
                node = _number(numbers, _needed_from(parent, weight, nodes[x]))
                if free < end:  # writing for every voxel is faster than a branch on `is_lone`
                    tree.parent[at(free)], tree.key[at(free)] = node, own[x]
                nodes[x] = free if is_lone[z, y, x] else node
                free += is_lone[z, y, x]
    return free


@kernel
def _relabel(node_map: np.ndarray, box: np.ndarray, numbers: Numbers) -> None:
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            row = box_row(node_map, box, z, y)
            for x in range(row.size):
                row[x] = _number(numbers, row[x])
