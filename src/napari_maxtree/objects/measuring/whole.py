"""The columns that take one whole object at a time."""

import numpy as np

from ...runtime.workers import Workers
from .diameters import lines_in_plane, longest_line
from .geometry import Columns
from .runs import ObjectRuns

PERCENTS = {"median": 50, "p10": 10, "p25": 25, "p75": 75, "p90": 90}


def percentiles(objects: ObjectRuns, image: np.ndarray, workers: Workers) -> Columns:
    def of_one(index: int) -> np.ndarray:
        patch = objects.patch(index)
        with np.errstate(invalid="ignore"):  # between infinite values
            return np.percentile(image[patch.box][patch.mask].astype(float), [*PERCENTS.values()])

    rows = np.reshape(workers.map(of_one, range(objects.labels.size)), (-1, len(PERCENTS)))
    return {f"{name}_intensity": column for name, column in zip(PERCENTS, rows.T, strict=True)}


def longest_diameters(objects: ObjectRuns, spacing: np.ndarray, workers: Workers) -> Columns:
    lengths = workers.map(
        lambda index: longest_line(objects.patch(index), spacing).length, range(objects.labels.size)
    )
    return {"longest_diameter": np.array(lengths, float)}


def axial_diameters(
    objects: ObjectRuns, spacing: np.ndarray, axis: int, workers: Workers
) -> Columns:
    def of_one(index: int) -> list[float]:
        return [line.length for line in lines_in_plane(objects.patch(index), spacing, axis)]

    long, short = np.reshape(workers.map(of_one, range(objects.labels.size)), (-1, 2)).T
    return {"axial_diameter": long, "cross_diameter": short}
