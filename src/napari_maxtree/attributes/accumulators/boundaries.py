"""The size of each component's boundary, from how often lines of the grid cross it."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...engine.accumulate import Totals, VoxelKernel, accumulate, fetch_rows, row_of
from ...runtime.cpu.bits import lowest_bit
from ...runtime.cpu.prefetch import box_row
from ...runtime.jit import at, inline, int64, kernel
from .context import TreeContext

NORMALS = 720  # tilts of a flat patch, to which the directions' shares are fitted
# Weights are whole numbers, so that the order of adding cannot matter. Twice this fits in int32.
TOTAL_WEIGHT = 2**29


class Crossings(NamedTuple):
    """A boundary's size is `unit` times the weights of all steps that cross it, either way."""

    steps: np.ndarray  # (z, y, x) to a neighbour; of two opposite steps, only one
    weights: np.ndarray
    unit: float

    @classmethod
    def of(cls, steps: np.ndarray, areas: np.ndarray) -> "Crossings":
        unit = float(areas.sum()) / TOTAL_WEIGHT
        in_3d = np.pad(steps, ((0, 0), (3 - steps.shape[1], 0)))
        return cls(np.ascontiguousarray(in_3d, np.int64), np.rint(areas / unit).astype("i4"), unit)


@lru_cache
def smooth_crossings(spacing: tuple[float, ...]) -> Crossings:
    """Crofton's formula, with the shares that make flat patches of all tilts most alike."""
    from scipy.optimize import nnls  # slow to import

    ndim = len(spacing)
    steps = np.array([s for s in itertools.product((-1, 0, 1), repeat=ndim) if s > (0,) * ndim])
    lengths = np.linalg.norm(steps * spacing, axis=1)
    middles = (np.arange(NORMALS) + 0.5) / NORMALS
    if ndim == 2:
        normals = np.column_stack([np.cos(np.pi * middles), np.sin(np.pi * middles)])
    else:  # a spiral, with its mirror images and turns, so that no axis is favoured
        turn, ring = np.pi * (3 - math.sqrt(5)) * np.arange(NORMALS), np.sqrt(1 - middles**2)
        spiral = np.column_stack([middles, ring * np.cos(turn), ring * np.sin(turn)])
        normals = np.vstack(
            [
                spiral[:, order] * (1, *signs)
                for order in itertools.permutations(range(3))
                for signs in itertools.product((1, -1), repeat=2)
            ]
        )
    slants = np.abs(np.einsum("na,sa->ns", normals, steps * spacing / lengths[:, None]))
    shares = nnls(slants, np.ones(len(normals)))[0]
    mean_slant = 2 / np.pi if ndim == 2 else 0.5
    return Crossings.of(steps, shares / shares.sum() / mean_slant * math.prod(spacing) / lengths)


def boundary_sizes(c: TreeContext, count: np.ndarray, crossings: Crossings) -> np.ndarray:
    """A step between two voxels crosses the nodes that hold one of them and not the other."""
    steps, weights = np.vstack([crossings.steps, -crossings.steps]), np.tile(crossings.weights, 2)
    parent, frame = c.tree.parent, steps.max(axis=0)
    framed = _holders(c, count, frame)
    head = np.zeros(parent.size, np.uint32)
    c.tree.layout.top_down(lambda a, b: _mark_heads(parent, count, head, a, b), c.workers)

    def add(_: np.ndarray, box: np.ndarray, table: Totals) -> None:
        _add_crossings(framed, box + frame[:, None], table, steps, weights, parent, head)

    return _sizes(c, count, crossings, add)


def face_areas(c: TreeContext, count: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Count voxel faces. That gives a ball half as much surface again as it has."""
    crossings = Crossings.of(np.eye(c.ndim, dtype=int), math.prod(spacing) / spacing)
    frame, weights = crossings.steps.max(axis=0), crossings.weights @ crossings.steps
    framed = _holders(c, count, frame)

    def add(_: np.ndarray, box: np.ndarray, table: Totals) -> None:
        _add_faces(framed, box + frame[:, None], table, frame, weights.astype(np.int32))

    return _sizes(c, count, crossings, add)


def _sizes(c: TreeContext, count: np.ndarray, crossings: Crossings, add: VoxelKernel) -> np.ndarray:
    alone = 2 * crossings.weights.sum(dtype=np.int64)
    totals = accumulate(c.tree, c.workers, add)[:, 0]
    return c.per_node(
        lambda n, total: crossings.unit * np.where(n == 1, alone, total), count, totals
    )


def _holders(c: TreeContext, count: np.ndarray, frame: np.ndarray) -> np.ndarray:
    parent, node_map = c.tree.parent, c.tree.node_map
    framed = np.zeros(node_map.shape + 2 * frame, np.uint32)
    is_single = c.per_node(lambda n: n == 1, count)  # small enough for the cache
    c.workers.map(
        lambda box: _enter_holders(node_map, box, parent, is_single, frame, framed),
        list(c.tree.layout.bounds),
    )
    return framed


@kernel
def _enter_holders(
    node_map: np.ndarray,
    box: np.ndarray,
    parent: np.ndarray,
    is_single: np.ndarray,
    frame: np.ndarray,
    framed: np.ndarray,
) -> None:
    """Give each voxel 1 + its smallest node of several voxels; 0 is outside the image.

    Of two such nodes that share a face one holds the other, even in a tree with a mask.
    """
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            nodes = box_row(node_map, box, z, y)
            row = framed[z + frame[0], y + frame[1], box[2, 0] + frame[2] :]
            for x in range(nodes.size):
                row[x] = 1 + (parent[nodes[x]] if is_single[nodes[x]] else nodes[x])


@inline
def _sides(own: int, before: int, after: int) -> np.int32:
    """A face begins in the later of two nodes, and ends in the earlier, which holds both."""
    later = np.int32(own > before) + np.int32(own > after)
    return np.int32(later - np.int32(own < before) - np.int32(own < after))


@kernel
def _add_faces(
    framed: np.ndarray, box: np.ndarray, table: Totals, frame: np.ndarray, weights: np.ndarray
) -> None:
    left, width = box[2, 0], box[2, 1] - box[2, 0]
    sums, nodes = np.empty(width, np.int32), np.empty(width, np.uint32)
    along_z, along_y, along_x = weights[0], weights[1], weights[2]
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            front, back = framed[z - frame[0], y, left:], box_row(framed, box, z + frame[0], y)
            up, down = framed[z, y - frame[1], left:], framed[z, y + frame[1], left:]
            west, own, east = (
                framed[z, y, left - 1 :],
                framed[z, y, left:],
                framed[z, y, left + 1 :],
            )
            for x in range(width):
                nodes[x] = own[x] - 1
                sums[x] = (
                    along_z * _sides(own[x], front[x], back[x])
                    + along_y * _sides(own[x], up[x], down[x])
                    + along_x * _sides(own[x], west[x], east[x])
                )
            fetch_rows(table, nodes)
            for x in range(width):
                table.rows[row_of(table, nodes[x]), 0] += sums[x]


@kernel
def _mark_heads(
    parent: np.ndarray, count: np.ndarray, head: np.ndarray, start: int, stop: int
) -> None:
    """Part the tree into heavy paths (Sleator and Tarjan 1983), named by their largest nodes."""
    for node in range(start, stop):
        above = parent[at(node)]
        head[at(node)] = head[above] if 2 * count[at(node)] > count[above] else node


@inline
def _common_ancestor(parent: np.ndarray, head: np.ndarray, a: int, b: int) -> int:
    while head[at(a)] != head[at(b)]:
        if head[at(a)] > head[at(b)]:
            a = int64(parent[head[at(a)]])
        else:
            b = int64(parent[head[at(b)]])
    return min(a, b)


@kernel
def _add_crossings(
    framed: np.ndarray,
    box: np.ndarray,
    table: Totals,
    steps: np.ndarray,
    weights: np.ndarray,
    parent: np.ndarray,
    head: np.ndarray,
) -> None:
    """A step counts from its own voxel's node on, and ends in the node that holds both voxels."""
    left, width = box[2, 0], box[2, 1] - box[2, 0]
    sums, apart = np.empty(width, np.int32), np.empty(width, np.uint32)
    nodes = np.empty(width, np.uint32)
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            own = framed[z, y, left:]
            for x in range(width):
                sums[x], apart[x], nodes[x] = 0, 0, own[x] - 1
            fetch_rows(table, nodes)
            for k in range(len(steps)):
                _add_step(framed, z, y, left, steps[k], weights[k], np.uint32(1 << k), sums, apart)
            for x in range(width):
                table.rows[row_of(table, nodes[x]), 0] += sums[x]
                remaining = np.uint64(apart[x])
                while remaining:
                    k = lowest_bit(remaining)
                    remaining &= remaining - np.uint64(1)
                    other = framed[z + steps[k, 0], y + steps[k, 1], left + x + steps[k, 2]]
                    both = _common_ancestor(parent, head, int64(nodes[x]), int64(other) - 1)
                    table.rows[row_of(table, both), 0] -= 2 * weights[k]


@inline
def _add_step(
    framed: np.ndarray,
    z: int,
    y: int,
    left: int,
    step: np.ndarray,
    weight: int,
    bit: np.uint32,
    sums: np.ndarray,
    apart: np.ndarray,
) -> None:
    """Settle the steps that end in their own node, and mark those whose end must be searched.

    A node holds a later one if their voxels are joined, face to face, through no earlier node.
    """
    to_z, to_y, to_x = z + step[0], y + step[1], left + step[2]
    own, far = framed[z, y, left:], framed[to_z, to_y, to_x:]
    by_z, by_y, by_x = framed[to_z, y, left:], framed[z, to_y, left:], framed[z, y, to_x:]
    by_zy, by_zx, by_yx = framed[to_z, to_y, left:], framed[to_z, y, to_x:], framed[z, to_y, to_x:]
    for x in range(sums.size):
        best_path = max(
            min(by_z[x], max(by_zy[x], by_zx[x])),
            min(by_y[x], max(by_zy[x], by_yx[x])),
            min(by_x[x], max(by_zx[x], by_yx[x])),
        )
        is_later, is_joined = far[x] > own[x], best_path >= own[x]
        sums[x] += weight * ((far[x] != own[x]) - 2 * (is_later & is_joined))
        apart[x] |= bit * (is_later > is_joined)
