"""Central second moments from exact integer sums, so that no position costs accuracy."""

import math

import numpy as np

from ...engine.accumulate import Table, row_of
from ...runtime.cpu.prefetch import box_row
from ...runtime.jit import kernel
from .context import TreeContext

# Columns 0 to 2 sum z, y and x. Column 3 + a sums the product of axes a and (a + turn) % 3.
SQUARES, CROSS_PRODUCTS = 0, 1
COARSE_SHIFT = 20  # with 10^12 voxels, coarse sums neither wrap around nor err by 2^63


def _sums(c: TreeContext, turn: int, shift: int) -> np.ndarray:
    return c.gather(
        f"moments {turn} {shift}",
        lambda nodes, box, table: _add_moments(nodes, box, table, c.origin, turn, shift),
        columns=6,
    )


def centroids(c: TreeContext, count: np.ndarray) -> np.ndarray:
    return _sums(c, SQUARES, 0)[:, :3] / count[:, None]


def central_moments(c: TreeContext, count: np.ndarray, turn: int) -> np.ndarray:
    """Return, per node and axis a, the sum of (x_a - c_a)(x_b - c_b) with b = (a + turn) % 3."""
    exact = _sums(c, turn, 0)
    # Sums of products wrap around on very long axes; coarse sums then say how many times.
    may_wrap = math.prod(c.shape) * max(c.shape) ** 2 >= 2**63
    coarse = _sums(c, turn, COARSE_SHIFT) if may_wrap else None
    moments = np.empty((count.size, 3))

    def centre(span: slice) -> None:
        _centre(count[span], exact[span].view(np.uint64), turn, moments[span])
        if coarse is not None:
            first = exact[span, :3].astype(float)
            centred = first * np.roll(first, -turn, axis=1) / count[span, None]
            roughly = coarse[span, 3:] * 2.0**COARSE_SHIFT - centred
            moments[span] += np.rint((roughly - moments[span]) / 2.0**64) * 2.0**64

    c.workers.over_range(centre, count.size)
    return moments


@kernel
def _add_moments(
    node_map: np.ndarray,
    box: np.ndarray,
    table: Table,
    origin: tuple[int, ...],
    turn: int,
    shift: int,
) -> None:
    rows, half = table.rows, (1 << shift) >> 1
    for i in range(box[0, 0], box[0, 1]):
        for j in range(box[1, 0], box[1, 1]):
            nodes = box_row(node_map, box, i, j)
            for k in range(nodes.size):
                row = row_of(table, nodes[k])
                z, y, x = origin[0] + i, origin[1] + j, origin[2] + box[2, 0] + k
                rows[row, 0] += z
                rows[row, 1] += y
                rows[row, 2] += x
                rows[row, 3] += (z * (y if turn else z) + half) >> shift
                rows[row, 4] += (y * (x if turn else y) + half) >> shift
                rows[row, 5] += (x * (z if turn else x) + half) >> shift


@kernel
def _centre(count: np.ndarray, sums: np.ndarray, turn: int, moments: np.ndarray) -> None:
    """Move the origin to a voxel near the centroid in integers, then the rest in floats."""
    for node in range(count.size):
        n, inverse = np.uint64(count[node]), 1.0 / count[node]
        for a in range(3):
            b = a + turn if a + turn < 3 else 0
            sum_a, sum_b = sums[node, a], sums[node, b]
            near_a, near_b = np.uint64(sum_a * inverse), np.uint64(sum_b * inverse)
            rest_a, rest_b = np.int64(sum_a - n * near_a), np.int64(sum_b - n * near_b)
            moved = sums[node, 3 + a] - near_a * sum_b - near_b * sum_a + n * near_a * near_b
            moments[node, a] = np.int64(moved) - float(rest_a) * float(rest_b) / count[node]
