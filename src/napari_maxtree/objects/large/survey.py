"""One look at all of an image, tile by tile: its levels, and the samples that set estimates."""

import itertools
import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...preparation.steps import LevelRange
from ...runtime.grid import Box, Shape, Tiling
from ..heights import sample_rows

TILE_VOXELS = 1 << 24
SAMPLES = 3  # so that one tile with debris in it is outvoted
ALIKE = 0.6  # of the best tile's variety
PROBES = {1: 16, 2: 6, 3: 4}  # along each axis


def survey_boxes(shape: Shape) -> list[Box]:
    return Tiling.of_at_most(shape, TILE_VOXELS).boxes


def variety(image: np.ndarray) -> float:
    """Return the standard deviation of a sample of the finite levels, or 0."""
    rows = sample_rows(image).astype(float)
    with np.errstate(all="ignore"):
        deviation = float(rows[np.isfinite(rows)].std()) if np.isfinite(rows).any() else 0.0
    return deviation if math.isfinite(deviation) else 0.0


def sample_of(image: Any, voxels: int) -> np.ndarray:
    """Return the image, or if it has more than `voxels`, the box of that size that varies most.

    It reads a small probe at a few places along each axis, and then that box.
    """
    shape = tuple(image.shape)
    if math.prod(shape) <= voxels:
        return np.asarray(image)

    def box_at(centre: Sequence[float], size: float) -> np.ndarray:
        sides = _sides_of_box(shape, size)
        starts = np.rint(np.subtract(centre, np.divide(sides, 2))).astype(int)
        starts = starts.clip(0, np.subtract(shape, sides))
        return np.asarray(image[tuple(map(slice, starts.tolist(), (starts + sides).tolist()))])

    counts = np.minimum(np.ceil(np.divide(shape, _sides_of_box(shape, voxels))), PROBES[len(shape)])
    places = ((np.arange(count) + 0.5) * n / count for count, n in zip(counts, shape, strict=True))
    best = max(
        itertools.product(*places),
        key=lambda centre: variety(np.atleast_2d(box_at(centre, voxels / 32))),
    )
    return box_at(best, voxels)


def _sides_of_box(shape: Shape, voxels: float) -> list[int]:
    """Return the sides of a box of about `voxels`, as near to a cube as `shape` allows."""
    sides = list(shape)
    for left, axis in zip(range(len(shape), 0, -1), np.argsort(shape), strict=True):
        sides[axis] = max(1, min(shape[axis], int(voxels ** (1 / left) + 1e-6)))
        voxels /= sides[axis]
    return sides


class TileSurvey(NamedTuple):
    levels: LevelRange
    samples: list[tuple[float, Box, np.ndarray]]  # variety, place and tile; the best first

    @classmethod
    def of(cls, box: Box, sampling: bool, tile: np.ndarray) -> "TileSurvey":
        tile = np.ascontiguousarray(tile, tile.dtype.newbyteorder("="))
        return cls(LevelRange.of(tile), [(variety(tile), box, tile)] if sampling else [])

    @classmethod
    def in_memory(cls, image: np.ndarray) -> "TileSurvey":
        boxes = survey_boxes(image.shape)
        if len(boxes) == 1:
            return cls(LevelRange.of(image), [(0.0, boxes[0], image)])
        return reduce(lambda *two: cls.join(two), (cls.of(box, True, image[box]) for box in boxes))

    @classmethod
    def join(cls, surveys: Sequence["TileSurvey"]) -> "TileSurvey":
        samples = [sample for each in surveys for sample in each.samples]
        samples.sort(key=lambda sample: (-sample[0], [part.start for part in sample[1]]))
        return cls(LevelRange.join([each.levels for each in surveys]), samples[:SAMPLES])

    def telling_samples(self) -> list[tuple[Box, np.ndarray]]:
        """Return the samples that vary nearly as much as the best, so background has no vote."""
        return [sample[1:] for sample in self.samples if sample[0] >= ALIKE * self.samples[0][0]]
