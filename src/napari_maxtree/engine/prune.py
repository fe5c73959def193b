"""Finish a dual-input tree: drop the mask's idle nodes, and add the voxels above the mask."""

import numpy as np

from ..runtime.jit import at, kernel
from ..runtime.workers import Workers
from .accumulate import count_voxels
from .arrays import Layout, TreeArrays, relabel_box, require_countable, require_unchanged
from .levels import KeyedImages
from .ranked_tile import TileTree


def prune(tree: TreeArrays, source: KeyedImages, workers: Workers) -> TreeArrays:
    """Drop nodes with no voxel, or the same voxels as a child. Make nodes of lone voxels."""
    bounds, starts = tree.layout
    boxes = [tuple(slice(*ends) for ends in box) for box in bounds.tolist()]
    count, old = count_voxels(tree, workers), TileTree(tree.parent, tree.level)
    needed = count > 0
    workers.over_range(
        lambda span: _drop_repeats(tree.parent, count, needed, max(1, span.start), span.stop),
        count.size,
    )
    needed[0] = True  # in a chunk, the mask may lie below all of the image

    def count_box(i: int) -> tuple[int, int]:
        keys = source.image(boxes[i])
        lone = _count_lone_voxels(tree.node_map, bounds[i], keys, tree.level, count)
        return int(np.count_nonzero(needed[starts[i] : starts[i + 1]])), lone

    sizes = workers.map(count_box, range(len(boxes)))
    new_starts = np.cumsum([np.count_nonzero(needed[: starts[0]]), *map(sum, sizes)])
    require_countable(size := int(new_starts[-1]))
    new = TileTree(np.empty(size, np.uint32), np.empty(size, tree.level.dtype))
    number = np.zeros(count.size, np.uint32)
    _compact(old, needed, 0, int(starts[0]), 0, new, number)

    def prune_box(i: int) -> None:
        first, (kept, lone) = int(new_starts[i]), sizes[i]
        _compact(old, needed, int(starts[i]), int(starts[i + 1]), first, new, number)
        if lone:
            keys, end = source.image(boxes[i]), first + kept + lone
            free = _add_lone_voxels(tree.node_map, bounds[i], keys, number, first + kept, end, new)
            require_unchanged(free == end)
        else:
            _relabel(tree.node_map, bounds[i], number)

    workers.map(prune_box, range(len(boxes)))
    return TreeArrays(*new, tree.node_map, Layout(bounds, new_starts))


@kernel
def _count_lone_voxels(
    node_map: np.ndarray, box: np.ndarray, keys: np.ndarray, key: np.ndarray, count: np.ndarray
) -> int:
    """Count the voxels above their node. One that is all of its node just raises it."""
    lone = 0
    for z in range(keys.shape[0]):
        for y in range(keys.shape[1]):
            nodes, own = node_map[z + box[0, 0], y + box[1, 0], box[2, 0] :], keys[z, y]
            for x in range(own.size):
                if count[nodes[x]] == 1:
                    key[nodes[x]] = own[x]
                lone += own[x] > key[nodes[x]]
    return lone


@kernel
def _add_lone_voxels(
    node_map: np.ndarray,
    box: np.ndarray,
    keys: np.ndarray,
    number: np.ndarray,
    free: int,
    end: int,
    tree: TileTree,
) -> int:
    """Relabel a box, giving the voxels above their node the numbers from `free` up to `end`."""
    for z in range(keys.shape[0]):
        for y in range(keys.shape[1]):
            nodes, own = node_map[z + box[0, 0], y + box[1, 0], box[2, 0] :], keys[z, y]
            for x in range(own.size):
                node = number[nodes[x]]
                is_lone = own[x] > tree.key[node]
                if free < end:  # writing for every voxel is faster than a branch on `is_lone`
                    tree.parent[at(free)], tree.key[at(free)] = node, own[x]
                nodes[x] = free if is_lone else node
                free += is_lone
    return free


@kernel
def _drop_repeats(
    parent: np.ndarray, count: np.ndarray, needed: np.ndarray, start: int, stop: int
) -> None:
    for node in range(start, stop):
        if count[at(node)] == count[parent[at(node)]]:
            needed[parent[at(node)]] = False  # threads that meet here write the same value


@kernel
def _compact(
    old: TileTree,
    needed: np.ndarray,
    start: int,
    stop: int,
    first: int,
    new: TileTree,
    number: np.ndarray,
) -> None:
    (parent, key), (new_parent, new_key) = old, new
    for i in range(start, stop):
        node = at(i)
        number[node] = number[parent[node]]
        if needed[node]:
            new_parent[at(first)], new_key[at(first)], number[node] = number[node], key[node], first
            first += 1


@kernel
def _relabel(node_map: np.ndarray, box: np.ndarray, number: np.ndarray) -> None:
    relabel_box(node_map, box, number)
