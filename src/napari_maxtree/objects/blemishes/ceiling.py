"""The level that only a few things far brighter than all the rest exceed, such as beads."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.workers import Workers
from ..seeds import Peaks

CELLS = 1 << 12  # in a tile
GAP = 3.0  # times higher than the next peak
MINOR = 3  # times as many cells must the rest fill
FEW = 0.04  # of all cells; what is larger, such as a lesion, is specimen
CLEAR = 10.0  # deviations of the noise that the rest must reach, to be more than clutter
HEADROOM = 1.5  # times the highest of the rest


class Summits(NamedTuple):
    """Heights above the background of a tile."""

    cells: np.ndarray  # the highest voxel of each
    peaks: np.ndarray  # those of the cells that stand apart
    background: float
    noise: float

    @classmethod
    def of(cls, image: np.ndarray, background: float, noise: float, kind: str) -> "Summits":
        side = max(2, round((image.size / CELLS) ** (1 / image.ndim)))
        extreme = np.fmax if kind == "max" else np.fmin
        for axis in range(image.ndim):
            along = np.moveaxis(image, axis, 0)
            cells = along[::side].copy("K")
            for part in (along[offset::side] for offset in range(1, side)):
                extreme(cells[: len(part)], part, out=cells[: len(part)])
            image = np.moveaxis(cells, 0, axis)
        heights = (image.astype(float) / 2 - background / 2) * (1 if kind == "max" else -1)
        heights = np.where(np.isfinite(heights) & (heights > CLEAR * noise / 4), heights, 0)
        if not heights.any():
            return cls(np.zeros(0), np.zeros(0), background, noise)
        scaled = np.ascontiguousarray((heights / heights.max()) ** 0.25, np.float32)
        peaks = Peaks.of(scaled, 1e-6, Workers(1))
        apart = peaks.voxel[peaks.dynamics > (1 - 0.5**0.25) * peaks.height]  # by half their height
        return cls(2 * heights[heights > 0], 2 * heights.flat[apart], background, noise)


def ceiling_of(tiles: Sequence[Summits], kind: str) -> float | None:
    seen = [tile for tile in tiles if tile.peaks.size]
    if not seen:
        return None
    peaks = np.sort(np.concatenate([tile.peaks for tile in seen]))
    cells = np.sort(np.concatenate([tile.cells for tile in seen]))
    background, noise = np.median([tile[2:] for tile in seen], axis=0)
    for rest in peaks[:-1][(peaks[1:] / GAP > peaks[:-1]) & (peaks[:-1] > CLEAR * noise)]:
        low, high = np.searchsorted(cells, [max(rest / 4, CLEAR * noise / 2), HEADROOM * rest])
        if cells.size - high <= min((high - low) / MINOR, FEW * CELLS * len(tiles)):
            return float(background + math.copysign(HEADROOM * rest, (kind == "max") - 0.5))
    return None
