"""Totals that take a pass over the voxels: boxes, first voxels and touching pairs."""

import numpy as np

from ...engine.accumulate import Table, accumulate, fetch_rows, row_of
from ...engine.arrays import TreeArrays
from ...runtime.cpu.prefetch import box_row
from ...runtime.jit import at, kernel
from ...runtime.workers import Workers
from .context import TreeContext


def bounding_boxes(c: TreeContext) -> np.ndarray:
    dtype = np.int32 if max(c.shape) < 2**31 else np.int64
    # The start is the largest distance from the far end, so that one maximum serves both.
    box = c.gather(
        "box",
        lambda nodes, box, table: _add_extremes(nodes, box, table, c.origin, c.shape),
        columns=6,
        dtype=dtype,
        maximum=True,
    )
    c.workers.over_range(lambda s: np.subtract(c.shape, box[s, :3], out=box[s, :3]), len(box))
    return box.reshape(-1, 2, 3)


def distances_from_end(c: TreeContext) -> np.ndarray:
    """Count the voxels from each node's first to the end of the image, in scan order."""
    return c.gather(
        "first",
        lambda nodes, box, table: _add_distance_from_end(nodes, box, table, c.origin, c.shape),
        maximum=True,
    )[:, 0]


def adjacent_pairs(tree: TreeArrays, count: np.ndarray, workers: Workers) -> np.ndarray:
    """Count, per node and axis, the pairs of its voxels that share a face."""
    # Of two neighbours' nodes one holds the other, unless a mask has left a voxel on its own.
    holder = np.arange(count.size, dtype=np.uint32)
    workers.over_range(
        lambda s: np.copyto(holder[s], np.where(count[s] == 1, tree.parent[s], holder[s])),
        count.size,
    )
    return accumulate(
        tree, workers, lambda nodes, box, table: _add_pairs(nodes, box, table, holder), columns=3
    )


@kernel
def _add_extremes(
    node_map: np.ndarray,
    box: np.ndarray,
    table: Table,
    origin: tuple[int, ...],
    shape: tuple[int, ...],
) -> None:
    rows = table.rows
    for i in range(box[0, 0], box[0, 1]):
        for j in range(box[1, 0], box[1, 1]):
            nodes = box_row(node_map, box, i, j)
            for k in range(nodes.size):
                row = row_of(table, nodes[k])
                z, y, x = origin[0] + i, origin[1] + j, origin[2] + box[2, 0] + k
                reach = shape[0] - z, shape[1] - y, shape[2] - x, z + 1, y + 1, x + 1
                for column in range(6):
                    rows[row, column] = max(rows[row, column], reach[column])


@kernel
def _add_distance_from_end(
    node_map: np.ndarray,
    box: np.ndarray,
    table: Table,
    origin: tuple[int, ...],
    shape: tuple[int, ...],
) -> None:
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            rows = (shape[0] - origin[0] - z) * shape[1] - origin[1] - y
            remaining = rows * shape[2] - origin[2]
            nodes = box_row(node_map, box, z, y)
            for x in range(nodes.size):
                row = row_of(table, nodes[x])
                table.rows[row, 0] = max(table.rows[row, 0], remaining - box[2, 0] - x)


@kernel
def _add_pairs(node_map: np.ndarray, box: np.ndarray, table: Table, holder: np.ndarray) -> None:
    """Each voxel's holder is looked up once, and kept for the row and the plane that follow."""
    top, left = max(box[1, 0] - 1, 0), max(box[2, 0] - 1, 0)
    plane, sums = np.empty((box[1, 1] - top, box[2, 1] - left), np.uint32), table.rows.reshape(-1)
    own = np.empty(plane.shape[1], np.uint32)
    for z in range(max(box[0, 0] - 1, 0), box[0, 1]):
        for y in range(top, box[1, 1]):
            box_row(node_map, box, z, y)
            nodes, front, up = node_map[z, y, left:], plane[y - top], plane[max(y - top - 1, 0)]
            for x in range(own.size):
                own[x] = holder[nodes[x]]
            if z >= box[0, 0] and y >= box[1, 0]:
                fetch_rows(table, own)
                for x in range(box[2, 0] - left, own.size):
                    node = own[at(x)]
                    if z:
                        sums[row_of(table, min(node, front[at(x)])) * at(3)] += 1
                    if y:
                        sums[row_of(table, min(node, up[at(x)])) * at(3) + at(1)] += 1
                    if x:
                        sums[row_of(table, min(node, own[at(x - 1)])) * at(3) + at(2)] += 1
            for x in range(own.size):
                front[x] = own[x]
