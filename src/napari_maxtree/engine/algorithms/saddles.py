"""Union-find on sorted voxels that looks at more than one neighbour only where peaks may meet.

Of a voxel's higher neighbours, those that touch each other are one component before its turn
comes, so one stands for all. A vector pass finds them. In a smooth image nine voxels in ten are
left with one neighbour, and the sets are numbered by peaks, so they stay in the cache.

Of equal voxels, the later in scan order counts as higher.
"""

from functools import cache

import numpy as np

from ...runtime.cpu.bits import lowest_bit
from ...runtime.cpu.prefetch import prefetch
from ...runtime.cpu.radix import HALF, LOWER, sorted_by_high_half
from ...runtime.grid import Shape
from ...runtime.jit import at, inline, int64, kernel
from ...runtime.workers import Workers
from ..merging.sorted_union_find import find_root
from ..ranked_tile import TileTree, empty_tree, framed_cells

STRETCH = 1024  # cells, which stay in the first cache for all their neighbours
AHEAD = 6


def saddles_tile(
    keys: np.ndarray, frame: Shape, steps: list[Shape], workers: Workers
) -> tuple[np.ndarray, TileTree]:
    cells = framed_cells(keys.shape, frame, workers)
    heights = workers.scratch("heights", cells.size, np.uint32)
    packed, spare = (workers.scratch(name, keys.size, np.uint64) for name in ("packed", "spare"))
    lowest, flat = keys.min(), cells.reshape(-1).view(np.uint32)
    heights.fill(0)
    count = _list_voxels(keys, lowest, frame, heights.reshape(cells.shape), packed)
    order = sorted_by_high_half(packed[:count], spare[:count])
    compared, rules = _link_rules(tuple(steps))
    offsets = compared @ cells.strides // cells.itemsize
    flat.fill(0)
    if count:
        _mark_neighbours(heights, offsets, rules, len(steps), flat)
    above, sets, newest = workers.scratch("sets", 3 * (count + 1), np.uint32).reshape(3, -1)
    _unite(order, offsets, flat, above, sets, newest)
    tree = empty_tree(count + 1)
    nodes = _number_nodes(order, lowest, above, flat, *tree)
    return cells, TileTree(tree.parent[:nodes], tree.key[:nodes])


@cache
def _link_rules(steps: tuple[Shape, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps to compare, neighbours first, and the rules that drop a neighbour.

    A rule has three sets of bits: if one of the first and all of the second are higher, the third
    is dropped. Only an earlier neighbour can stand for another, so one is always left.
    """
    compared = sorted(steps, key=np.count_nonzero)
    rules = []
    for j, step in enumerate(neighbours := compared.copy()):
        apart = [tuple(np.subtract(step, other).tolist()) for other in neighbours[:j]]
        if touching := sum(1 << k for k, gap in enumerate(apart) if gap in steps):
            rules.append((touching, 0, 1 << j))
            continue
        for k, other in enumerate(neighbours[:j]):  # faces touch through a square's far corner
            if any(corner := tuple(np.add(step, other).tolist())):
                compared += [corner] * (corner not in compared)
                rules.append((1 << k, 1 << compared.index(corner), 1 << j))
    return np.array(compared, np.int64).reshape(-1, 3), np.array(rules, np.uint32).reshape(-1, 3)


@kernel
def _list_voxels(
    keys: np.ndarray, lowest: int, frame: Shape, heights: np.ndarray, packed: np.ndarray
) -> int:
    """Those at the lowest level belong to the root anyway, and have the frame's height of 0."""
    count = 0
    for z in range(keys.shape[0]):
        for y in range(keys.shape[1]):
            source, row = keys[z, y], heights[z + frame[0], y + frame[1], frame[2] :]
            first = ((z + frame[0]) * heights.shape[1] + y + frame[1]) * heights.shape[2] + frame[2]
            for x in range(source.size):
                height = row[x] = source[x] - lowest
                packed[at(count)] = np.uint64(height) << HALF | at(first + x)
                count += height > 0
    return count


@kernel
def _mark_neighbours(
    heights: np.ndarray, offsets: np.ndarray, rules: np.ndarray, neighbours: int, out: np.ndarray
) -> None:
    """Give each voxel a bit for each higher neighbour that no other stands for."""
    reach, higher = 0, np.empty(STRETCH, np.uint32)
    for k in range(offsets.size):
        reach = max(reach, offsets[k])
    every, none = np.uint32((1 << neighbours) - 1), np.uint32(0)
    for start in range(reach, heights.size - reach, STRETCH):
        size, own, marks = min(STRETCH, heights.size - reach - start), heights[start:], out[start:]
        for i in range(size):
            higher[i] = 0
        for k in range(offsets.size):
            other, bit, is_later = heights[start + offsets[k] :], np.uint32(1 << k), offsets[k] > 0
            for i in range(size):
                is_higher = other[i] >= own[i] if is_later else other[i] > own[i]
                higher[i] |= bit if is_higher else none
        for i in range(size):
            marks[i] = np.uint32(higher[i] & every) if own[i] else none
        for r in range(len(rules)):
            some, each, rest = rules[r, 0], rules[r, 1], np.uint32(every - rules[r, 2])
            for i in range(size):
                holds = (np.uint32(higher[i] & some) != 0) & (np.uint32(higher[i] & each) == each)
                marks[i] &= rest if holds else every


@inline
def _set_of(sets: np.ndarray, peak: int) -> int:
    """Two steps without a branch nearly always reach the root."""
    root = sets[peak] = find_root(sets, sets[sets[peak]])
    return root


@kernel
def _unite(
    order: np.ndarray,
    offsets: np.ndarray,
    cells: np.ndarray,
    above: np.ndarray,
    sets: np.ndarray,
    newest: np.ndarray,
) -> None:
    """A cell trades its marks for a peak. Voxels are named by their place in `order`, from 1."""
    peaks, some_neighbour = 0, np.uint64(1 << max(0, offsets.size - 1))
    for i in range(order.size, 0, -1):
        prefetch(cells, int64(order[at(max(0, i - 1 - 2 * AHEAD))] & LOWER))
        if i > AHEAD:
            soon = order[at(i - 1 - AHEAD)] & LOWER
            step = offsets[at(lowest_bit(np.uint64(cells[soon]) | some_neighbour))]
            prefetch(cells, int64(soon) + step)
        voxel = int64(order[at(i - 1)] & LOWER)
        marks = int64(cells[at(voxel)])
        if marks:
            own = _set_of(sets, cells[at(voxel + offsets[at(lowest_bit(marks))])])
            above[newest[own]] = i
            marks &= marks - 1
        else:
            own = sets[at(peaks)] = np.uint32(peaks)  # type: ignore[assignment]
            peaks += 1
        while marks:
            other = _set_of(sets, cells[at(voxel + offsets[at(lowest_bit(marks))])])
            above[newest[other]] = i
            sets[max(own, other)] = min(own, other)
            own, marks = min(own, other), marks & marks - 1
        newest[own], above[at(i)], cells[at(voxel)] = i, 0, own


@kernel
def _number_nodes(
    order: np.ndarray,
    lowest: int,
    above: np.ndarray,
    cells: np.ndarray,
    parent: np.ndarray,
    key: np.ndarray,
) -> int:
    """A voxel as high as the one above it shares its node. `above` takes the nodes."""
    above[0], parent[0], key[0], nodes, last = 0, 0, lowest, 1, np.uint32(lowest)
    for i in range(order.size):
        node, own = above[above[at(i + 1)]], np.uint32((order[i] >> HALF) + np.uint64(lowest))
        if own != last or key[node] != own:  # the first test need not wait for a load
            parent[at(nodes)], key[at(nodes)] = node, own
            node, nodes = np.uint32(nodes), nodes + 1
        above[at(i + 1)], cells[order[i] & LOWER], last = node, node, own
    return nodes
