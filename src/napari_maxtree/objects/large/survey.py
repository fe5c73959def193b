"""One look at all of an image, tile by tile: its levels, and the samples that set estimates."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...preparation.steps import LevelRange
from ...runtime.grid import Box, Shape, Tiling, grown
from ..heights import paired_levels, row_step, sample_rows, span_of_content

TILE_VOXELS = 1 << 24
SAMPLES = 3  # so that one tile with debris in it is outvoted
ALIKE = 0.6  # of the best tile's variety
PROBES = {1: 16, 2: 6, 3: 4}  # along each axis


def survey_boxes(shape: Shape) -> list[Box]:
    """Tiles overlap along their rows, so that each pair of neighbours there lies in one."""
    margin = [0] * (len(shape) - 1) + [1]
    return [grown(box, margin, shape) for box in Tiling.of_at_most(shape, TILE_VOXELS).boxes]


def variety(image: np.ndarray) -> float:
    """Rate how much there is to see."""
    rows = sample_rows(image).astype(float)
    with np.errstate(all="ignore"):
        deviation = float(rows[np.isfinite(rows)].std()) if np.isfinite(rows).any() else 0.0
    return deviation if math.isfinite(deviation) else 0.0


def sample_of(image: Any, voxels: int) -> np.ndarray:
    """Return the image if it has no more voxels, or else such a box of it where much is to be seen.

    It reads a small probe at a few places along each axis, and then that box.
    """
    shape = tuple(image.shape)
    if math.prod(shape) <= voxels:
        return np.asarray(image)

    def box_at(centre: Sequence[float], size: float) -> np.ndarray:
        sides = _sides_of_box(shape, size)
        starts = np.clip(
            np.rint(np.subtract(centre, np.divide(sides, 2))), 0, np.subtract(shape, sides)
        )
        return np.asarray(
            image[tuple(slice(int(a), int(a) + n) for a, n in zip(starts, sides, strict=True))]
        )

    counts = np.minimum(np.ceil(np.divide(shape, _sides_of_box(shape, voxels))), PROBES[len(shape)])
    places = ((np.arange(count) + 0.5) * n / count for count, n in zip(counts, shape, strict=True))
    best = max(
        itertools.product(*places),
        key=lambda centre: variety(np.atleast_2d(box_at(centre, voxels / 32))),
    )
    return box_at(best, voxels)


def _sides_of_box(shape: Shape, voxels: float) -> list[int]:
    """A cube, but what a short axis cannot hold goes to the others."""
    sides = list(shape)
    for left, axis in zip(range(len(shape), 0, -1), np.argsort(shape), strict=True):
        sides[axis] = max(1, min(shape[axis], int(voxels ** (1 / left) + 1e-6)))
        voxels /= sides[axis]
    return sides


class Survey(NamedTuple):
    levels: LevelRange
    paired: LevelRange | None
    stretches: list[tuple[np.ndarray, slice, np.ndarray]]  # of `sample_rows`: which, where, what
    samples: list[tuple[float, Shape, np.ndarray]]  # negated variety, corner, tile; the best first

    @classmethod
    def of(cls, box: Box, shape: Shape, kind: str, sampling: bool, tile: np.ndarray) -> "Survey":
        tile = np.ascontiguousarray(tile, tile.dtype.newbyteorder("="))
        numbers = np.ravel_multi_index(np.ogrid[box[:-1]], shape[:-1]).reshape(-1)
        which, rest = np.divmod(numbers, row_step(shape))
        stretch = which[rest == 0], box[-1], tile.reshape(numbers.size, -1)[rest == 0]
        samples = [(-variety(tile), tuple(part.start for part in box), tile)] if sampling else []
        return cls(LevelRange.of(tile), paired_levels(tile, kind), [stretch], samples)

    @classmethod
    def join(cls, surveys: Sequence["Survey"]) -> "Survey":
        paired = [each.paired for each in surveys if each.paired]
        samples = sorted((s for each in surveys for s in each.samples), key=lambda s: s[:2])
        return cls(
            LevelRange.join([each.levels for each in surveys]),
            LevelRange.join(paired) if paired else None,
            [stretch for each in surveys for stretch in each.stretches],
            samples[:SAMPLES],
        )

    def telling_samples(self) -> list[np.ndarray]:
        """Tiles of mere background must not outvote a specimen that fills only one."""
        return [tile for rank, _, tile in self.samples if rank <= ALIKE * self.samples[0][0]]

    def rows(self, shape: Shape) -> np.ndarray:
        """Return what `sample_rows` gives for the whole image."""
        count = -(-math.prod(shape[:-1]) // row_step(shape))
        rows = np.empty((count, shape[-1]), self.levels.ends.dtype)
        for which, where, values in self.stretches:
            rows[which, where] = values
        return rows

    def span(self, shape: Shape, kind: str) -> tuple[float, float]:
        return span_of_content(self.levels, self.rows(shape), self.paired, kind)
