"""The basins of an image, one for each leaf of its min-tree, and the walls between them."""

from typing import NamedTuple

import numpy as np

from ..runtime.grid import as_3d
from ..runtime.jit import at, kernel
from ..runtime.workers import Workers

TASK_VOXELS, RECENT = 1 << 18, 1 << 14


def basins_of(image: np.ndarray, spacing: np.ndarray, workers: Workers) -> np.ndarray:
    """Label each voxel, from 1, by the minimum to which its steepest descent leads."""
    volume, labels = as_3d(image), np.empty(image.size, np.int32)
    slopes, rows = np.r_[0, 1 / spacing][-3:].astype(np.float32), image.size // image.shape[-1]
    workers.over_range(
        lambda span: _point_downhill(volume, slopes, span.start, span.stop, labels),
        rows,
        max(1, TASK_VOXELS // image.shape[-1]),
    )
    _number_by_minima(labels)
    return labels.view(np.uint32).reshape(image.shape)


class Walls(NamedTuple):
    """The pairs of regions that touch. One that is listed twice has the sum of its rows."""

    first: np.ndarray
    second: np.ndarray
    area: np.ndarray
    height: np.ndarray  # summed over the area

    @classmethod
    def of(
        cls, labels: np.ndarray, image: np.ndarray, spacing: np.ndarray, workers: Workers
    ) -> "Walls":
        """List the walls between labels. A face is as high as the higher voxel beside it."""
        volumes, width = (as_3d(labels), as_3d(image)), labels.shape[-1]
        faces = np.r_[0, spacing.prod() / spacing][-3:]

        def gather(span: slice) -> Walls:
            room = 3 * width * (span.stop - span.start) + 1
            pairs, sums = np.empty((room, 2), np.int64), np.empty((room, 2))
            recent = np.zeros(RECENT, np.int64)
            end = _add_faces(*volumes, faces, span.start, span.stop, recent, pairs, sums)
            return cls(*pairs[1:end].T.copy(), *sums[1:end].T.copy())

        parts = workers.over_range(gather, labels.size // width, max(1, TASK_VOXELS // width))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def _point_downhill(
    image: np.ndarray, slopes: np.ndarray, start: int, stop: int, below: np.ndarray
) -> None:
    """Store ``-1 - i`` for the steepest way down, to voxel i. Plateaus drain in scan order."""
    depth, height, width = image.shape
    levels, plane = image.reshape(-1), height * width
    for row in range(start, stop):
        z, y = divmod(row, height)
        for x in range(width):
            voxel = best = row * width + x
            level, steepest = levels[at(voxel)], np.float32(0)
            before = (plane * (z > 0), width * (y > 0), 1 * (x > 0))
            after = (plane * (z < depth - 1), width * (y < height - 1), 1 * (x < width - 1))
            for axis in range(3):
                slope = (level - levels[at(voxel - before[axis])]) * slopes[axis]
                is_first_flat = (slope == 0) & (best == voxel)
                if (slope > steepest) | is_first_flat:
                    best, steepest = voxel - before[axis], slope
                slope = (level - levels[at(voxel + after[axis])]) * slopes[axis]
                if slope > steepest:
                    best, steepest = voxel + after[axis], slope
            below[at(voxel)] = -1 - best


@kernel
def _number_by_minima(labels: np.ndarray) -> None:
    count = 0
    for first in range(labels.size):
        voxel = first
        while labels[at(voxel)] < 0:
            if labels[at(voxel)] == -1 - voxel:
                count += 1
                labels[at(voxel)] = count
            else:
                voxel = -1 - int(labels[at(voxel)])
        label, voxel = labels[at(voxel)], first
        while labels[at(voxel)] < 0:
            following = -1 - int(labels[at(voxel)])
            labels[at(voxel)] = label
            voxel = following


@kernel
def _add_faces(
    labels: np.ndarray,
    image: np.ndarray,
    faces: np.ndarray,
    start: int,
    stop: int,
    recent: np.ndarray,
    pairs: np.ndarray,
    sums: np.ndarray,
) -> int:
    """List walls from row 1 on. One that has dropped out of `recent` is listed again."""
    (depth, height, width), end = labels.shape, 1
    owners, levels = labels.reshape(-1), image.reshape(-1)
    pairs[0, 0] = pairs[0, 1] = 0
    for row in range(start, stop):
        z, y = divmod(row, height)
        steps = height * width * (z < depth - 1), width * (y < height - 1), 1
        for axis in range(3):
            for voxel in range(row * width, (row + 1) * width - (axis == 2)):
                beside = voxel + steps[axis]
                one, other = np.int64(owners[at(voxel)]), np.int64(owners[at(beside)])
                if one == other:
                    continue
                low, high = min(one, other), max(one, other)
                slot = (low * 61 + high) & (recent.size - 1)
                wall = recent[slot]
                if pairs[wall, 0] != low or pairs[wall, 1] != high:
                    wall = recent[slot] = end
                    pairs[wall, 0], pairs[wall, 1], end = low, high, end + 1
                    sums[wall, 0] = sums[wall, 1] = 0
                sums[wall, 0] += faces[axis]
                sums[wall, 1] += faces[axis] * max(levels[at(voxel)], levels[at(beside)])
    return end
