"""NaN and -0.0: voxels whose bits are not those of their node's level."""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.grid import Box, Tiling
from ..runtime.workers import Workers


class Oddities(NamedTuple):
    """Per voxel, 0 or the position in `palette` of the bits that it held."""

    codes: np.ndarray
    palette: np.ndarray

    def restore(self, out: np.ndarray, region: Any) -> None:
        """Put NaN back, and -0.0 where the level is still zero, in a region of a result."""
        codes = self.codes[region]
        odd = codes > 0
        original, current = self.palette[codes[odd]], out[odd]
        out[odd] = np.where(np.isnan(original) | (current == 0), original, current)


class Survey(NamedTuple):
    """The range of an image's levels, NaN apart, and its odd voxels if it has any."""

    lowest: Any
    highest: Any
    has_nan: bool
    oddities: Oddities | None


def survey(image: np.ndarray, workers: Workers) -> Survey:
    dtype = image.dtype.newbyteorder("=")
    bits = np.dtype(f"u{dtype.itemsize}")
    boxes = Tiling.cubes(image.shape).boxes

    def odd_voxels(box: Box) -> tuple[np.ndarray, np.ndarray]:
        block = image[box].astype(dtype)
        return block, np.isnan(block) | (block.view(bits) == np.array(-0.0, dtype).view(bits))

    def survey_box(box: Box) -> tuple[Any, Any, np.ndarray]:
        if dtype.kind != "f":
            return image[box].min(), image[box].max(), np.empty(0, bits)
        block, odd = odd_voxels(box)
        patterns = np.unique(block.view(bits)[odd])
        numbers = block[~np.isnan(block)] if patterns.size else block
        return (
            (numbers.min(), numbers.max(), patterns) if numbers.size else (np.nan, np.nan, patterns)
        )

    lows, highs, patterns = zip(*workers.map(survey_box, boxes), strict=True)
    lowest, highest = np.fmin.reduce(np.array(lows, dtype)), np.fmax.reduce(np.array(highs, dtype))
    if np.isnan(lowest):
        lowest = highest = dtype.type(0)
    found = np.unique(np.concatenate(patterns))
    if not found.size:
        return Survey(lowest, highest, False, None)

    palette = np.concatenate([np.zeros(1, bits), found])
    codes = np.zeros(image.shape, np.min_scalar_type(found.size))

    def code_box(box: Box) -> None:
        block, odd = odd_voxels(box)
        codes[box][odd] = np.searchsorted(palette, block.view(bits)[odd])

    workers.map(code_box, [box for box, own in zip(boxes, patterns, strict=True) if own.size])
    has_nan = bool(np.isnan(found.view(dtype)).any())
    return Survey(lowest, highest, has_nan, Oddities(codes, palette.view(dtype)))
