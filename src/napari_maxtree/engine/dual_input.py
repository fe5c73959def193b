"""Dual-input trees (Ouzounis and Wilkinson 2007): the mask's tree, with image voxels hung on it.

Each tile hangs its own voxels before the join. Afterwards `prune` drops the mask's nodes that
add no voxel of the image.
"""

import numpy as np

from .accumulate import count_voxels
from .arrays import Layout, TreeArrays, relabel_box
from .grid import Shape
from .jit import at, kernel
from .ranked_tile import TileTree
from .workers import Workers


def hang_voxels(
    mask_tree: TileTree, cells: np.ndarray, frame: Shape, image: np.ndarray, workers: Workers
) -> tuple[TileTree, np.ndarray]:
    """Move each cell from its mask node to a node at its image key.

    Return the grown tree, and the new number of each mask node.
    """
    room = mask_tree.key.size + image.size
    loose = workers.scratch("packed", image.size, np.uint64)
    loose = loose[: _list_loose_voxels(image, cells, frame, mask_tree.key, loose)]
    loose.sort()
    grown = TileTree(*(workers.scratch(name, room, np.uint32) for name in ("parent", "key")))
    size = mask_tree.key.size
    grown.parent[:size], grown.key[:size] = mask_tree
    tails = np.arange(size, dtype=np.uint32)
    total = _hang(loose, cells.reshape(-1), mask_tree.parent, tails, grown)
    ordered, number = TileTree(*np.empty((2, total), np.uint32)), np.empty(total, np.uint32)
    _sort_by_key(grown, size, cells.reshape(-1), ordered, number)
    return ordered, number


def prune(tree: TreeArrays, workers: Workers) -> TreeArrays:
    """Drop the nodes that hold no voxel, or the same voxels as a child."""
    bounds, starts = tree.layout
    count = count_voxels(tree, workers)
    needed = np.empty(count.size, bool)
    workers.over_range(lambda span: np.greater(count[span], 0, out=needed[span]), count.size)
    workers.over_range(
        lambda span: _drop_repeats(tree.parent, count, needed, max(1, span.start), span.stop),
        count.size,
    )
    count = np.empty(0)
    ends = [0, *starts.tolist()]
    sizes = workers.map(
        lambda i: np.count_nonzero(needed[ends[i] : ends[i + 1]]), range(len(starts))
    )
    new_starts = np.cumsum(sizes)
    pruned = tree._replace(
        parent=np.empty(new_starts[-1], np.uint32),
        level=np.empty(new_starts[-1], tree.level.dtype),
        layout=Layout(bounds, new_starts),
    )
    number = np.zeros(needed.size, np.uint32)
    old, new = (tree.parent, tree.level), (pruned.parent, pruned.level)
    _compact(old, needed, 0, ends[1], 0, new, number)

    def prune_box(i: int) -> None:
        _compact(old, needed, ends[i + 1], ends[i + 2], int(new_starts[i]), new, number)
        _relabel(tree.node_map, bounds[i], number)

    workers.map(prune_box, range(len(bounds)))
    return pruned


@kernel
def _list_loose_voxels(
    image: np.ndarray, cells: np.ndarray, frame: Shape, mask_key: np.ndarray, out: np.ndarray
) -> int:
    """Pack key and cell of the voxels where image and mask differ, and count them."""
    count = 0
    for z in range(image.shape[0]):
        for y in range(image.shape[1]):
            row = cells[z + frame[0], y + frame[1], frame[2] :]
            first = ((z + frame[0]) * cells.shape[1] + y + frame[1]) * cells.shape[2] + frame[2]
            for x in range(image.shape[2]):
                out[at(count)] = np.uint64(image[z, y, x]) << np.uint64(32) | at(first + x)
                count += int(image[z, y, x] != mask_key[at(row[x])])
    return count


@kernel
def _hang(
    loose: np.ndarray, cells: np.ndarray, up: np.ndarray, tails: np.ndarray, tree: TileTree
) -> int:
    """Hang voxels from the highest down. `up` begins as the parents and gathers short cuts.

    `tails` holds, per mask node, the lowest node yet made between it and its parent.
    """
    parent, key = tree
    total = up.size
    for i in range(loose.size - 1, -1, -1):
        level, cell = loose[at(i)] >> np.uint64(32), loose[at(i)] & np.uint64(0xFFFFFFFF)
        start = node = np.uint32(cells[cell])
        if level > key[node]:  # above the mask, the voxel is a component on its own
            parent[at(total)], key[at(total)], cells[cell] = node, level, total
            total += 1
            continue
        while node and key[up[node]] >= level:
            node = up[node]
        while start != node:
            up[start], start = node, up[start]
        tail = tails[node]
        if key[tail] != level:
            parent[at(total)] = parent[tail] if node else total
            key[at(total)], parent[tail], tails[node] = level, total, total
            total += 1
        cells[cell] = tails[node]
    return total


@kernel
def _sort_by_key(
    tree: TileTree, mask_nodes: int, cells: np.ndarray, out: TileTree, number: np.ndarray
) -> None:
    """Merge the mask's nodes, which ascend, with the new ones, which descend."""
    old, new = 0, number.size - 1
    for i in range(number.size):
        if new < mask_nodes or (old < mask_nodes and tree.key[at(old)] <= tree.key[at(new)]):
            node, old = at(old), old + 1
        else:
            node, new = at(new), new - 1
        number[node] = i
        out.parent[i], out.key[i] = number[tree.parent[node]], tree.key[node]
    for i in range(cells.size):
        cells[i] = number[at(cells[i])]


@kernel
def _drop_repeats(
    parent: np.ndarray, count: np.ndarray, needed: np.ndarray, start: int, stop: int
) -> None:
    for node in range(start, stop):
        if count[at(node)] == count[parent[at(node)]]:
            needed[parent[at(node)]] = False  # threads that meet here write the same value


@kernel
def _compact(
    old: tuple[np.ndarray, np.ndarray],
    needed: np.ndarray,
    start: int,
    stop: int,
    first: int,
    new: tuple[np.ndarray, np.ndarray],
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
