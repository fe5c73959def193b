"""Surface area by Crofton's formula: from how often lines of the grid cross an object's boundary.

Counting voxel faces gives a ball half as much surface again as it has, at any resolution.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from ...attributes.shape import UNIT_BALL
from ...runtime.jit import at, inline, kernel
from ...runtime.workers import Workers
from .geometry import Columns
from .runs import START, STOP, ObjectRuns, Y, Z

NORMALS = 720


def surface(
    objects: ObjectRuns, spacing: tuple[float, ...], count: np.ndarray, workers: Workers
) -> Columns:
    return surface_of_pairs(count_pairs(objects, spacing, workers), spacing, count)


def count_pairs(objects: ObjectRuns, spacing: tuple[float, ...], workers: Workers) -> np.ndarray:
    steps = directions(spacing)[0]
    pairs = np.zeros((objects.labels.size, len(steps)), np.int64)
    workers.map(
        lambda share: _count_pairs(objects.runs, objects.first, *share, steps, pairs),
        objects.shares(),
    )
    return pairs


def surface_of_pairs(pairs: np.ndarray, spacing: tuple[float, ...], count: np.ndarray) -> Columns:
    """`pairs` counts, per object and direction, the voxels whose neighbour is of the same."""
    ndim, weights = len(spacing), directions(spacing)[1]
    area, size = (2 * (count[:, None] - pairs) * weights).sum(axis=1), count * math.prod(spacing)
    of_ball = ndim * size / (size / UNIT_BALL[ndim]) ** (1 / ndim)
    # The estimate falls short for objects of a few voxels, but nothing is rounder than a ball.
    return {"surface_area": area, "sphericity": np.minimum(of_ball / area, 1)}


@lru_cache(maxsize=16)
def directions(spacing: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps to half of a voxel's neighbours, and the surface that a crossing stands for.

    The directions' shares are those with which flat patches of all tilts come out most alike.
    """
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
    weights = shares / shares.sum() / mean_slant * math.prod(spacing) / lengths
    return np.pad(steps, ((0, 0), (3 - ndim, 0))), weights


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
