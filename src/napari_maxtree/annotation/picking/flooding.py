"""Grow an outline from one voxel, highest neighbour first, with running totals to judge it by."""

import heapq

import numpy as np

from ...objects.regions import GREY
from ...runtime.jit import inline, kernel

# The columns after those of `region_sums`: the boundary's size, the fall across it times a voxel's
# size, and the lowest level taken.
SURFACE, FALL, LEVEL = GREY + 1, GREY + 2, GREY + 3
WAITING, TAKEN = 1, 2
CLIMB = 0.25  # of the descent so far; what lies higher than that belongs to another peak


@inline
def _softened(difference: float, window: float) -> float:
    return difference / (1 + abs(difference) / window)


@kernel
def flood_from(
    image: np.ndarray,
    start: tuple[int, ...],
    box: np.ndarray,
    faces: np.ndarray,
    window: float,
    climbs: bool,
    closed: np.ndarray,
    state: np.ndarray,
    voxels: np.ndarray,
    totals: np.ndarray,
) -> int:
    """Fill `voxels` in the order taken and `totals` after each, and return how many were taken.

    `faces` has the size of a voxel's face towards each axis, `closed` marks voxels to stay out of
    unless it is empty, and `state` must be zeros. Falls count only within about `window` of the
    first level, as on a display: bone beside a faint cavity would outweigh all else.
    """
    queue = [(-image[start], start[0], start[1], start[2])]
    sums = np.zeros(LEVEL + 1)
    top = level = middle = image[start]
    count, state[start] = 0, WAITING
    while queue and count < len(voxels):
        depth, z, y, x = heapq.heappop(queue)
        value, descending = -depth, count > 8 and level < image[start]
        if descending and not climbs and value > level + CLIMB * (top - level):
            continue
        top, level, state[z, y, x] = max(top, value), min(level, value), TAKEN
        own = _softened(value - middle, window)
        for axis in range(3):
            for side in -1, 1:
                near = z + side * (axis == 0), y + side * (axis == 1), x + side * (axis == 2)
                if not 0 <= near[axis] < image.shape[axis]:
                    continue
                sums[SURFACE] += faces[axis] * (-1 if state[near] == TAKEN else 1)
                sums[FALL] += faces[axis] ** 2 * (
                    own - _softened(image[near] - middle, window)
                )  # inner faces cancel
                is_open = not state[near] and not (closed.size and closed[near])
                if is_open and box[0, axis] <= near[axis] < box[1, axis]:
                    state[near] = WAITING
                    heapq.heappush(queue, (-image[near], near[0], near[1], near[2]))
        a, b, c = z - start[0], y - start[1], x - start[2]
        terms = 1, a, b, c, a * a, b * b, c * c, a * b, a * c, b * c
        for column in range(GREY):
            sums[column] += terms[column]
        sums[LEVEL] = level
        for column in range(sums.size):
            totals[count, column] = sums[column]
        voxels[count, 0], voxels[count, 1], voxels[count, 2] = z, y, x
        count += 1
    return count
