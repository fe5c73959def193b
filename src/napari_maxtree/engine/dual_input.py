"""Dual-input trees (Ouzounis and Wilkinson 2007): the mask's tree, with image voxels hung on it.

Before the join, each tile moves the voxels that lie below the mask down to their own level.
Those above it wait in their mask node until `prune` makes each a component of its own.
"""

import numpy as np

from ..runtime.cpu.prefetch import prefetch
from ..runtime.cpu.radix import LOWER, sorted_by_high_half
from ..runtime.grid import Shape
from ..runtime.jit import at, int64, kernel
from ..runtime.workers import Workers
from .ranked_tile import TileTree, empty_tree

AHEAD = 8


def hang_voxels(
    mask_tree: TileTree, cells: np.ndarray, frame: Shape, image: np.ndarray, workers: Workers
) -> tuple[TileTree, np.ndarray]:
    """Move each cell from its mask node down to a node at its image key.

    Return the grown tree, and the new number of each mask node.
    """
    room = mask_tree.key.size + image.size
    loose = workers.scratch("packed", image.size, np.uint64)
    loose = loose[: _list_loose_voxels(image, cells, frame, mask_tree.key, loose)]
    loose = sorted_by_high_half(loose, workers.scratch("spare", loose.size, np.uint64))
    grown = TileTree(*(workers.scratch(name, room, np.uint32) for name in ("grown", "grown key")))
    size = mask_tree.key.size
    grown.parent[:size], grown.key[:size] = mask_tree
    tails = np.arange(size, dtype=np.uint32)
    total = _hang(loose, cells.reshape(-1), mask_tree.parent, tails, grown)
    ordered, number = empty_tree(total), np.empty(total, np.uint32)
    _sort_by_key(grown, size, cells.reshape(-1), ordered, number)
    return ordered, number


@kernel
def _list_loose_voxels(
    image: np.ndarray, cells: np.ndarray, frame: Shape, mask_key: np.ndarray, out: np.ndarray
) -> int:
    """Pack key and cell of the voxels that lie below the mask, and count them."""
    count = 0
    for z in range(image.shape[0]):
        for y in range(image.shape[1]):
            row = cells[z + frame[0], y + frame[1], frame[2] :]
            first = ((z + frame[0]) * cells.shape[1] + y + frame[1]) * cells.shape[2] + frame[2]
            keys = image[z, y]
            for x in range(keys.size):
                key = keys[x]
                out[at(count)] = np.uint64(key) << np.uint64(32) | at(first + x)
                count += key < mask_key[at(row[x])]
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
        prefetch(cells, int64(loose[at(max(0, i - 2 * AHEAD))] & LOWER))
        prefetch(up, int64(cells[loose[at(max(0, i - AHEAD))] & LOWER]))
        level, cell = loose[at(i)] >> np.uint64(32), loose[at(i)] & LOWER
        start = node = np.uint32(cells[cell])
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
