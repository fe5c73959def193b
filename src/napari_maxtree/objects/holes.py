"""Holes in objects. They are found plane by plane, since in 3D nearly every hole leaks."""

import numpy as np

from ..engine.merging.sorted_union_find import find_root
from ..runtime.grid import as_3d
from ..runtime.jit import inline, int64, kernel
from ..runtime.workers import Workers
from .regions import COUNT, ovalness, region_sums

ROUND = 0.05  # of excess; the gaps between touching objects are concave, and have more
OPEN = -1  # the owner of background that touches the plane's edge, or two objects


def fill_holes(labels: np.ndarray, workers: Workers) -> np.ndarray:
    """Give each hole that one object encloses to that object, in place."""
    planes = as_3d(labels)
    step = workers.step(len(planes), planes[0].size)
    workers.over_range(lambda span: _fill_planes(planes[span]), len(planes), step)
    return labels


def round_holes(
    inside: np.ndarray, spacing: np.ndarray, widest: float, workers: Workers
) -> np.ndarray:
    """Mark the holes in a mask that look like nucleoli, and not like the gaps in a clump."""
    from scipy import ndimage  # slow to import

    holes = fill_holes(inside.astype(np.uint32), workers) > inside
    if not holes.any():
        return holes
    neighbours = np.zeros((3,) * inside.ndim, bool)
    neighbours[(1,) * (inside.ndim - 2)] = ndimage.generate_binary_structure(2, 1)
    parts, count = ndimage.label(holes, neighbours, np.uint32)
    sums = region_sums(parts, count)
    small = sums[:, COUNT] * spacing[-2:].prod() < np.pi / 4 * widest**2
    holes[holes] = (small & (ovalness(sums, spacing[-2:])[0] < ROUND))[parts[holes]]
    return holes


def fill_planes(labels: np.ndarray, axes: list[int], workers: Workers) -> np.ndarray:
    """Fill holes in the planes of the last two of these axes."""
    if len(axes) == 2 or axes[0] == 0:
        return fill_holes(labels, workers)
    turned = fill_holes(np.ascontiguousarray(np.moveaxis(labels, axes[0], 0)), workers)
    return np.ascontiguousarray(np.moveaxis(turned, 0, axes[0]))


@inline
def _joined(owner: int, other: int) -> int:
    if owner == 0 or owner == other:
        return other
    return owner if other == 0 else OPEN


@kernel
def _fill_planes(planes: np.ndarray) -> None:
    """Join the runs of background that touch, noting which labels lie around each set."""
    _, height, width = planes.shape
    most = height * (width // 2 + 1)
    runs, sets = np.empty((most, 3), np.int64), np.empty(most, np.int64)  # row, start, stop
    owner = np.empty(most, np.int64)
    for z in range(planes.shape[0]):
        plane, count, above = planes[z], 0, 0
        for y in range(height):
            x, row_start = 0, count
            while x < width:
                if plane[y, x]:
                    x += 1
                    continue
                start = x
                while x < width and not plane[y, x]:
                    x += 1
                around = OPEN
                if 0 < y < height - 1 and start > 0 and x < width:
                    around = _joined(int64(plane[y, start - 1]), int64(plane[y, x]))
                for between in range(start, x if around != OPEN else start):
                    around = _joined(around, int64(plane[y - 1, between]))
                    around = _joined(around, int64(plane[y + 1, between]))
                runs[count, 0], runs[count, 1], runs[count, 2] = y, start, x
                sets[count] = count
                while above < row_start and runs[above, 1] < x:
                    if runs[above, 2] > start:
                        root = find_root(sets, above)
                        if root != count:
                            sets[root], around = count, _joined(around, owner[root])
                    if runs[above, 2] > x:  # it may touch the next run too
                        break
                    above += 1
                owner[count] = around
                count += 1
            above = row_start
        for run in range(count):
            around = owner[find_root(sets, run)]
            if around != OPEN:
                plane[runs[run, 0], runs[run, 1] : runs[run, 2]] = around
