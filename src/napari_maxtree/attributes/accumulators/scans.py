"""Totals that take a pass over the voxels: boxes and first voxels."""

import numpy as np

from ...engine.accumulate import Totals, row_of
from ...runtime.cpu.prefetch import box_row
from ...runtime.jit import kernel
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


@kernel
def _add_extremes(
    node_map: np.ndarray,
    box: np.ndarray,
    table: Totals,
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
    table: Totals,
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
