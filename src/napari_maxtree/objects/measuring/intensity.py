"""The grey levels within each object."""

import numpy as np

from ...runtime.grid import as_3d
from ...runtime.jit import at, kernel
from ...runtime.workers import Workers
from .geometry import Columns
from .runs import START, STOP, ObjectRuns, Y, Z


def _for_kernels(image: np.ndarray) -> np.ndarray:
    native = image.dtype.newbyteorder("=")
    return as_3d(np.ascontiguousarray(image, {"?": "u1", "e": "f4"}.get(native.char, native)))


def intensities(objects: ObjectRuns, image: np.ndarray, workers: Workers) -> Columns:
    pixels, number = _for_kernels(image), objects.labels.size
    ends, sums = np.empty((2, number), pixels.dtype), np.empty((3, number))
    objects.visit(_add_levels, workers, pixels, ends, sums)
    ends = ends.astype(np.float16) if image.dtype.char == "e" else ends
    return {
        "mean_intensity": sums[1],
        "sum_intensity": sums[0],
        "min_intensity": ends[0],
        "max_intensity": ends[1],
        "std_intensity": sums[2],
    }


def centre_weights(
    objects: ObjectRuns, image: np.ndarray, faintest: np.ndarray, workers: Workers
) -> np.ndarray:
    """Weigh voxels by their rise over the object's faintest, so that no background pulls.

    The columns are the weighted sums of z, y and x, and the sum of the weights.
    """
    pixels, sums, base = _for_kernels(image), np.zeros((faintest.size, 4)), faintest.astype(float)
    objects.visit(_add_weights, workers, pixels, base, sums)
    return sums


def centres(sums: np.ndarray, centroids: np.ndarray, spacing: tuple[float, ...]) -> Columns:
    with np.errstate(invalid="ignore"):
        weighted = sums[:, 3 - len(spacing) : 3] / sums[:, 3:] * spacing
    found = np.where(np.isfinite(weighted), weighted, centroids)
    return {f"centre-{axis}": column for axis, column in enumerate(found.T)}


@kernel
def _add_levels(
    runs: np.ndarray,
    first: np.ndarray,
    begin: int,
    end: int,
    image: np.ndarray,
    ends: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Deviations are taken from the mean in a second pass, so that no offset costs accuracy."""
    for index in range(begin, end):
        i = first[index]
        low = high = image[runs[i, Z], runs[i, Y], runs[i, START]]
        total, squares, count = 0.0, 0.0, 0
        for i in range(first[index], first[index + 1]):
            row = image[runs[i, Z], runs[i, Y]]
            count += runs[i, STOP] - runs[i, START]
            for x in range(runs[i, START], runs[i, STOP]):
                level = row[at(x)]
                total += np.float64(level)
                low = level if level < low or level != level else low
                high = level if level > high or level != level else high
        mean = np.float64(low) if low == high else total / count  # a flat object deviates by 0
        for i in range(first[index], first[index + 1]):
            row = image[runs[i, Z], runs[i, Y]]
            for x in range(runs[i, START], runs[i, STOP]):
                squares += (np.float64(row[at(x)]) - mean) ** 2
        ends[0, index], ends[1, index] = low, high
        sums[0, index], sums[1, index], sums[2, index] = total, mean, np.sqrt(squares / count)


@kernel
def _add_weights(
    runs: np.ndarray,
    first: np.ndarray,
    begin: int,
    end: int,
    image: np.ndarray,
    base: np.ndarray,
    sums: np.ndarray,
) -> None:
    for index in range(begin, end):
        for i in range(first[index], first[index + 1]):
            row, weights, moment = image[runs[i, Z], runs[i, Y]], 0.0, 0.0
            for x in range(runs[i, START], runs[i, STOP]):
                weight = abs(np.float64(row[at(x)]) - base[index])
                weights += weight
                moment += weight * x
            sums[index, 0] += weights * runs[i, Z]
            sums[index, 1] += weights * runs[i, Y]
            sums[index, 2] += moment
            sums[index, 3] += weights
