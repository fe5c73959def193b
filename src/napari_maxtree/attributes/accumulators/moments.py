"""Central second moments from exact integer sums, so that no position costs accuracy."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...engine.accumulate import Totals, fetch_rows, row_of
from ...engine.scattered import Grouped, sums_in_batches, voxel_and_row
from ...runtime.cpu.prefetch import box_row
from ...runtime.jit import at, inline, int64, kernel
from .context import TreeContext

# How many columns are summed: z, y and x; then zz, yy and xx; then zy, yx and xz.
POSITIONS, SQUARES, ALL = 3, 6, 9
COARSE_SHIFT = 20  # with 10^12 voxels, coarse sums neither wrap around nor err by 2^63


def _sums(c: TreeContext, columns: int, shift: int) -> np.ndarray:
    return c.gather(
        f"moments {columns} {shift}",
        lambda nodes, box, table: _add_moments(nodes, box, table, c.origin, shift),
        columns=columns,
    )


def centroids(c: TreeContext, count: np.ndarray) -> np.ndarray:
    return c.per_node(lambda sums, n: sums / n[:, None], _sums(c, POSITIONS, 0), count)


def of_central_moments(
    c: TreeContext,
    count: Callable[[], np.ndarray],
    formula: Callable[..., np.ndarray],
    columns: int,
    *others: np.ndarray,
) -> np.ndarray:
    """Apply ``formula(count, moments, *others)``, with a row for each product about the centroid.

    The moments exist only piece by piece, since for all nodes they would outweigh the tree.
    """
    # Sums of products wrap around on very long axes; coarse sums then say how many times.
    may_wrap = math.prod(c.shape) * max(c.shape) ** 2 >= 2**63

    def apply(
        n: np.ndarray, exact: np.ndarray, coarse: np.ndarray, *more: np.ndarray
    ) -> np.ndarray:
        n, moments = np.ascontiguousarray(n), np.empty((columns - 3, n.size))
        _centre(n, exact.view(np.uint64), moments)
        if may_wrap:
            first = exact[:, :3].T.astype(float)
            centred = np.concatenate([first * first, first * np.roll(first, -1, axis=0)]) / n
            roughly = coarse[:, 3:].T * 2.0**COARSE_SHIFT - centred[: len(moments)]
            moments += np.rint((roughly - moments) / 2.0**64) * 2.0**64
        return formula(n, moments, *more)

    if may_wrap or not c.is_scattered:
        sizes, exact = count(), _sums(c, columns, 0)
        coarse = _sums(c, columns, COARSE_SHIFT) if may_wrap else exact
        return c.per_node(apply, sizes, exact, coarse, *others)
    result, add = None, partial(_add_group, c.tree.node_map.shape)
    for nodes, sums in sums_in_batches(c.tree, c.workers, add, columns + 1):
        part = c.per_node(apply, sums[:, -1], sums, sums, *(other[nodes] for other in others))
        result = np.empty(c.tree.parent.size, part.dtype) if result is None else result
        result[nodes] = part
    assert result is not None
    return result


@inline
def _add_voxel(
    sums: np.ndarray, first: np.uintp, columns: int, z: int, y: int, x: int, shift: int
) -> None:
    half = (1 << shift) >> 1
    sums[first] += z
    sums[first + at(1)] += y
    sums[first + at(2)] += x
    if columns >= SQUARES:
        sums[first + at(3)] += (z * z + half) >> shift
        sums[first + at(4)] += (y * y + half) >> shift
        sums[first + at(5)] += (x * x + half) >> shift
    if columns >= ALL:
        sums[first + at(6)] += (z * y + half) >> shift
        sums[first + at(7)] += (y * x + half) >> shift
        sums[first + at(8)] += (x * z + half) >> shift


@kernel
def _add_moments(
    node_map: np.ndarray, box: np.ndarray, table: Totals, origin: tuple[int, ...], shift: int
) -> None:
    sums, columns = table.rows.reshape(-1), table.rows.shape[1]
    for i in range(box[0, 0], box[0, 1]):
        for j in range(box[1, 0], box[1, 1]):
            nodes, z, y = box_row(node_map, box, i, j), origin[0] + i, origin[1] + j
            fetch_rows(table, nodes)
            for k in range(nodes.size):
                first, x = row_of(table, nodes[k]) * at(columns), origin[2] + box[2, 0] + k
                _add_voxel(sums, first, columns, z, y, x, shift)


@kernel
def _add_group(shape: tuple[int, ...], grouped: Grouped, group: int, rows: np.ndarray) -> None:
    """The last column counts the voxels."""
    sums, columns = rows.reshape(-1), rows.shape[1]
    for span in range(len(grouped.starts)):
        for i in range(grouped.starts[span, group], grouped.starts[span, group + 1]):
            voxel, row = voxel_and_row(grouped, span, i)
            line = int64(at(voxel) // at(shape[2]))
            z = int64(at(line) // at(shape[1]))
            y, x = line - z * shape[1], voxel - line * shape[2]
            _add_voxel(sums, row * at(columns), columns, z, y, x, 0)
            sums[row * at(columns) + at(columns - 1)] += 1


@inline
def _central(total: np.uint64, n: int, a: tuple[Any, ...], b: tuple[Any, ...]) -> float:
    (sum_a, near_a, rest_a), (sum_b, near_b, rest_b) = a, b
    moved = total - near_a * sum_b - near_b * sum_a + np.uint64(n) * near_a * near_b
    return float(np.int64(moved) - rest_a * rest_b / n)


@inline
def _near_centroid(total: np.uint64, n: int) -> tuple[Any, ...]:
    near = np.uint64(total * (1.0 / n))
    return total, near, float(np.int64(total - np.uint64(n) * near))


@kernel
def _centre(count: np.ndarray, sums: np.ndarray, moments: np.ndarray) -> None:
    """Move the origin to a voxel near the centroid in integers, then the rest in floats."""
    for node in range(count.size):
        n = count[node]
        z, y = _near_centroid(sums[node, 0], n), _near_centroid(sums[node, 1], n)
        x = _near_centroid(sums[node, 2], n)
        moments[0, node] = _central(sums[node, 3], n, z, z)
        moments[1, node] = _central(sums[node, 4], n, y, y)
        moments[2, node] = _central(sums[node, 5], n, x, x)
        if len(moments) > 3:
            moments[3, node] = _central(sums[node, 6], n, z, y)
            moments[4, node] = _central(sums[node, 7], n, y, x)
            moments[5, node] = _central(sums[node, 8], n, x, z)
