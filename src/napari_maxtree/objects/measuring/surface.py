"""Each object's smooth surface, from how often lines of the grid cross its boundary."""

import math

import numpy as np

from ...attributes.accumulators.boundaries import smooth_crossings
from ...attributes.shape import sphericity
from ...runtime.jit import at, inline, kernel
from ...runtime.workers import Workers
from .geometry import Columns
from .runs import START, STOP, ObjectRuns, Y, Z


def surface(
    objects: ObjectRuns, spacing: tuple[float, ...], count: np.ndarray, workers: Workers
) -> Columns:
    steps = smooth_crossings(spacing).steps
    pairs = np.zeros((objects.labels.size, len(steps)), np.int64)
    objects.visit(_count_pairs, workers, steps, pairs)
    return surface_of_pairs(pairs, spacing, count)


def surface_of_pairs(pairs: np.ndarray, spacing: tuple[float, ...], count: np.ndarray) -> Columns:
    """Return the columns of surface, from each object's `pairs` of neighbours per direction."""
    _, weights, unit = smooth_crossings(spacing)
    area = unit * (2 * (count[:, None] - pairs) * weights).sum(axis=1)
    size = count * math.prod(spacing)
    return {"surface_area": area, "sphericity": sphericity(size, area, len(spacing))}


@kernel
def _count_pairs(
    runs: np.ndarray, first: np.ndarray, begin: int, end: int, steps: np.ndarray, pairs: np.ndarray
) -> None:
    """Count the voxels whose neighbour a step away is of the same object, by merging its runs.

    The first step stays in its row. The others come in threes, which lead to one other row.
    """
    for index in range(begin, end):
        last = first[index + 1]
        for i in range(first[index], last):
            pairs[index, 0] += runs[i, STOP] - runs[i, START] - 1
        for k in range(1, len(steps), 3):
            i = j = first[index]
            before = straight = after = 0
            while i < last and j < last:
                own, other = runs[at(i)], runs[at(j)]
                ahead = own[Z] + steps[k, Z] - other[Z]
                if ahead == 0:
                    ahead = own[Y] + steps[k, Y] - other[Y]
                if ahead == 0:
                    before += _overlap(own, other, -1)
                    straight += _overlap(own, other, 0)
                    after += _overlap(own, other, 1)
                    ahead = own[STOP] - other[STOP]
                j += ahead >= 0
                i += ahead <= 0
            pairs[index, k], pairs[index, k + 1], pairs[index, k + 2] = before, straight, after


@inline
def _overlap(own: np.ndarray, other: np.ndarray, shift: int) -> int:
    return max(0, min(own[STOP] + shift, other[STOP]) - max(own[START] + shift, other[START]))
