"""Small peaks of about one width: one object each, drawn at about half of its own height."""

import numpy as np

from ...runtime.workers import Workers
from ..heights import Heights
from ..large.blocks import InBlocks, LocalFinder
from ..levels import (
    BAND_RATIO,
    NOISELESS,
    Estimates,
    Noise,
    Tuning,
    capped_outliers,
    in_tissue,
    quiet_deviation,
    spread,
    weighted_quantile,
)
from ..measuring.columns import ColumnChoice
from ..seeds import UNDER_NOISE, Peaks, grow_seeds
from ..working_grid import Outlines, WorkingGrid

VOXELS_ACROSS = 10
BAND = 0.32  # of the width: the band-pass's σ
# The band-pass's share of its peak where a Gaussian spot has fallen to half.
HALF_HEIGHT = {2: 0.43, 3: 0.5}
# In deviations of the band-pass's noise: what may be a spot, what is one unless the others are far
# brighter, what the typical one must reach if the image is not to be empty, and what is always one.
POSSIBLE, LIKELY, PRESENT, CERTAIN = 2.5, 4.3, 6.5, 35.0
ALL_ROUND = 0.5  # the least prominence, over the band-pass's height; a lone spot has about 2.4
MOST_TEXTURE = 2.5  # times the noise that smoothing leaves
DIP = 0.05, 0.9  # of its height: the least and the most that a peak must descend to be parted
NEIGHBOUR = 4  # of the 16 points of the ring around a spot, which another spot may lift
SENSITIVITY, SPLITTING, OUTLINE = 4, 10, 0.38  # what each control does at its end
FAINTEST = 0.35  # of the typical spot's height


class SpotFinder(LocalFinder):
    is_solid, reach = False, 3.0

    @staticmethod
    def grid_for(full: WorkingGrid, size: float) -> WorkingGrid:
        return full.coarsened(size / VOXELS_ACROSS)

    def __init__(
        self, heights: Heights, grid: WorkingGrid, size: float, workers: Workers, known: Estimates
    ) -> None:
        sigma = BAND * size
        image = heights()
        smoothed = grid.blur(image, sigma, workers)
        self._band = grid.blur(image, BAND_RATIO * sigma, workers)
        np.subtract(smoothed, self._band, out=self._band)
        # The spread also sees texture, but is 0 in a mostly empty image, and sees dense spots too.
        band, rows = in_tissue(self._band, max(1, size / grid.spacing[-1]), image)
        deviation = quiet_deviation(rows, 1, without_edges=False)
        white = Noise(deviation, grain=1).after_blur(sigma / grid.spacing)
        texture = max(spread(band), white / 2, NOISELESS)
        most = MOST_TEXTURE * max(white, Noise.of(rows).after_blur(sigma / grid.spacing))
        noise = self._noise = known.get("noise", lambda: max(min(texture, most), NOISELESS))
        del image, rows
        peaks = Peaks.of(self._band, UNDER_NOISE * noise, workers)
        self._peaks = peaks.take(peaks.height > POSSIBLE * noise)
        # The rim of a bright cell has peaks too, and so has a fibre.
        prominence = _prominence(smoothed, self._peaks.voxel, size / grid.spacing)
        self._is_spot = prominence > ALL_ROUND * self._peaks.height
        spots = self._peaks.take(self._is_spot)
        self._least = known.get(
            "least", lambda: _least_height(spots, noise, texture), PRESENT * noise
        )

    def outlines(self, tuning: Tuning, workers: Workers) -> Outlines | None:
        peaks = self._peaks
        dip = np.maximum(DIP[0] * peaks.height, self._noise) / SPLITTING**tuning.splitting
        distinct = peaks.dynamics >= np.minimum(dip, DIP[1] * peaks.height)
        peaks = peaks.take(distinct)
        least = self._least / SENSITIVITY**tuning.sensitivity
        kept = self._is_spot[distinct] & (peaks.height > least)
        if not kept.any():
            return None
        # Spots that are dropped keep their basins, so sensitivity moves no outline.
        basins = peaks.basins(self._band > 0, workers)
        margin = np.append(0, 1 / peaks.height).astype(np.float32)[basins]
        margin *= self._band
        margin -= np.float32(HALF_HEIGHT[margin.ndim] - OUTLINE * tuning.outline)
        labels = grow_seeds(basins, margin > 0, peaks.voxel[kept], workers)
        del basins
        np.negative(margin, out=margin, where=(labels == 0) & (margin > 0))
        return Outlines(labels, margin)


def _prominence(image: np.ndarray, voxels: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return how far voxels stand above a ring around them in their plane."""
    *planes, ys, xs = np.unravel_index(voxels, image.shape)

    def side(angle: float) -> np.ndarray:
        y = np.rint(ys + reach[-2] * np.sin(angle)).astype(int).clip(0, image.shape[-2] - 1)
        x = np.rint(xs + reach[-1] * np.cos(angle)).astype(int).clip(0, image.shape[-1] - 1)
        return image[(*planes, y, x)]

    ring = np.array([side(angle) for angle in np.arange(16) * np.pi / 8])
    along_a_fibre = (ring[:8] + ring[8:]).max(axis=0) / 2
    inside_an_edge = np.sort(ring, axis=0)[-1 - NEIGHBOUR]
    return image.flat[voxels] - np.maximum(along_a_fibre, inside_an_edge)


def _least_height(peaks: Peaks, noise: float, texture: float) -> float:
    likely = peaks.height[(peaks.height > LIKELY * noise) & (peaks.dynamics > noise)]
    if not likely.size or weighted_quantile(likely, (likely / noise) ** 4) < PRESENT * noise:
        return np.inf
    typical = weighted_quantile(likely, capped_outliers(likely) ** 2)
    least = min(FAINTEST * typical, CERTAIN * texture)
    return float(max(least, LIKELY * noise))


METHOD = InBlocks(name="spots", local=SpotFinder, true_size=0.0, columns=ColumnChoice(centres=True))
