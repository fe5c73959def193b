"""Size, position and axes of each object."""

import math
from typing import NamedTuple

import numpy as np

from ...attributes.accumulators.eigenvalues import principal_variances
from ...attributes.shape import UNIT_BALL
from ...runtime.jit import kernel
from ...runtime.workers import Workers
from .runs import START, STOP, ObjectRuns, Y, Z

Columns = dict[str, np.ndarray]


class ShapeSums(NamedTuple):
    size: np.ndarray  # in voxels
    box: np.ndarray  # (objects, 2, 3)
    moments: np.ndarray  # (3, objects, 3): centroids, and about them zz, yy, xx and zy, yx, xz

    @classmethod
    def of(cls, objects: ObjectRuns, workers: Workers) -> "ShapeSums":
        number = objects.labels.size
        sums = cls(
            np.zeros(number, np.int64), np.empty((number, 2, 3), np.int64), np.zeros((3, number, 3))
        )
        objects.visit(_add_moments, workers, *sums)
        return sums


def geometry(sums: ShapeSums, shape: tuple[int, ...], spacing: tuple[float, ...]) -> Columns:
    (count, box, moments), ndim = sums, len(spacing)
    centroid, box = moments[0, :, -ndim:] * spacing, box[:, :, -ndim:]
    area, sides = count * math.prod(spacing), np.array((0, 0, *spacing)[-3:], float)
    # As in scikit-image, axes take voxels as points. Ratios take them as boxes, and stay finite.
    central = np.hstack([moments[1], moments[2]]).T.copy()
    solid = principal_variances(count, central, sides).T
    central[:3] -= count / 12
    points = principal_variances(count, central, sides).T
    lengths = 2 * np.sqrt((ndim + 2) * np.maximum(points, 0))
    touches = ((box[:, 0] == 0) | (box[:, 1] == shape)) & (np.array(shape) > 1)
    columns = {
        "area": area,
        "num_pixels": count,
        "equivalent_diameter": 2 * (area / UNIT_BALL.get(ndim, 2)) ** (1 / ndim),
        "axis_major_length": lengths[:, 0],
        "axis_middle_length": lengths[:, 1],
        "axis_minor_length": lengths[:, ndim - 1],
        "extent": count / np.prod(box[:, 1] - box[:, 0], axis=1, dtype=float),
        "touches_border": touches.any(axis=1).astype(np.uint8),
        "touches_side": touches[:, -2:].any(axis=1).astype(np.uint8),
    }
    for longer, name in enumerate(("elongation", "flatness")[: ndim - 1]):
        columns[name] = np.sqrt(solid[:, longer] / solid[:, longer + 1])
    columns |= {f"centroid-{axis}": centroid[:, axis] for axis in range(ndim)}
    return columns | {f"bbox-{i}": box[:, i // ndim, i % ndim] for i in range(2 * ndim)}


@kernel
def _add_moments(
    runs: np.ndarray,
    first: np.ndarray,
    begin: int,
    end: int,
    count: np.ndarray,
    box: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Fill in the centroids, and about them the sums of zz, yy, xx and of zy, yx, xz."""
    for index in range(begin, end):
        centre, squares, cross = moments[0, index], moments[1, index], moments[2, index]
        low, high = box[index, 0], box[index, 1]
        for axis in range(3):
            low[axis], high[axis] = runs[first[index], axis], 0
        for i in range(first[index], first[index + 1]):
            length = runs[i, STOP] - runs[i, START]
            count[index] += length
            for axis in range(3):
                along = length if axis == 2 else 1
                low[axis] = min(low[axis], runs[i, axis])
                high[axis] = max(high[axis], runs[i, axis] + along)
                centre[axis] += length * (runs[i, axis] + (along - 1) / 2)
        for axis in range(3):
            centre[axis] /= count[index]
        for i in range(first[index], first[index + 1]):
            n = float(runs[i, STOP] - runs[i, START])
            z, y = runs[i, Z] - centre[0], runs[i, Y] - centre[1]
            x = runs[i, START] + (n - 1) / 2 - centre[2]
            squares[0] += n * z * z
            squares[1] += n * y * y
            squares[2] += n * (x * x + (n * n - 1) / 12)
            cross[0] += n * z * y
            cross[1] += n * y * x
            cross[2] += n * x * z
