"""Solid, roughly oval objects of about one size, which may touch.

Each peak of a band-pass is a seed, and grows within its basin to half of its own height. Touching
pieces are merged where that gives better ovals, and faint or ragged objects are dropped. Lengths
below are shares of the objects' diameter.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...preparation.boxes import box_extreme
from ...runtime.workers import Workers
from ..heights import Heights
from ..holes import fill_holes, round_holes
from ..large.blocks import InBlocks, LocalFinder
from ..levels import (
    TRUE_SIZE,
    Estimates,
    Noise,
    Tuning,
    capped_outliers,
    weighted_quantile,
)
from ..merging import merge_pieces
from ..regions import COUNT, GREY, Contacts, diameters, ovalness, region_sums
from ..seeds import UNDER_NOISE, Peaks, grow_seeds
from ..working_grid import Outlines, WorkingGrid

VOXELS_ACROSS = {2: 32, 3: 16}
DENOISE = {2: 0.03, 3: 0.05}  # the σ against noise, by the number of dimensions
BAND, ROUNDING = 0.16, 0.08  # the σ that finds seeds, and the one that rounds outlines
BACKGROUND = 0.68  # the reach of the opening that gives it
SIGNIFICANT = 7.5  # deviations of the noise
QUIETEST = 1e-3  # of the image's range: what is significant without any noise
LOWEST_SEED = 0.08  # what the band-pass leaves of that, under a fourth root
SHALLOWEST_SEED = 0.07  # of its own height
SENSITIVITY, SPLITTING, OUTLINE = 5, 0.6, 2.5  # what each control does at its end
WIDENING = 0.2  # what `outline` takes off the share of its surroundings that an object must cover
CORE = 0.7  # of its seed's height in the band-pass: the part whose mean is an object's height
HALF_HEIGHT = 0.46  # of that; blur leaves a round edge a little below a half
NEAR = 0.1  # the share that the body must cover around a voxel of its glow
LEAST_QUALITY = 0.12
TYPICAL_RANK = 0.4  # among the objects' contrasts; bright ones are more often odd than faint ones
SIZE_POWER, ROUGH = 0.7, 0.02  # how quality follows size, and the excess that any outline has


class Candidates(NamedTuple):
    """The chosen objects before they are drawn."""

    labels: np.ndarray  # on the working grid
    diameter: np.ndarray
    quality: np.ndarray  # 1 for a typical object


class NucleusFinder(LocalFinder):
    is_solid, reach = True, 2.0

    @staticmethod
    def grid_for(full: WorkingGrid, size: float) -> WorkingGrid:
        return full.coarsened(size / VOXELS_ACROSS[len(full.shape)])

    def __init__(
        self, heights: Heights, grid: WorkingGrid, size: float, workers: Workers, known: Estimates
    ) -> None:
        self._grid, self._size, self._estimates = grid, size, known
        image = heights()
        denoise = DENOISE[image.ndim] * size
        background, tissue, own = grid.together(
            workers,
            partial(self._background, image),
            partial(self._opened, image, DENOISE[image.ndim], 2 * BACKGROUND),
            lambda _: Noise.of(image),
        )
        # Blurring leaves a tissue's edge as a rim. This keeps it, and is too wide for any object.
        np.maximum(background, tissue, out=background)
        del tissue
        noise = Noise(
            known.get("noise", lambda: own.deviation), known.get("grain", lambda: own.grain)
        )
        image = np.subtract(image, background, out=background)
        del background
        smoothed = grid.blur(image, denoise, workers)
        seeds = self._seeds(smoothed, noise.after_blur(BAND * size / grid.spacing), workers)
        self._seed_voxels, self._strength = seeds.voxel, np.append(0, seeds.height)
        if not seeds.voxel.size:
            return
        self._basins, halo = grid.together(
            workers,
            partial(seeds.basins, smoothed > 0),
            partial(grid.blur, smoothed, 2 * BAND * size),
        )
        self._top = self._tops(smoothed, seeds)
        del seeds
        self._relative = self._as_shares(smoothed, workers)
        # Without the halo that joins it to its neighbours, a body ends at half its height.
        sharpened = 2 * self._relative.astype(np.int16) - self._as_shares(halo, workers)
        self._body = sharpened > 100 * HALF_HEIGHT

    def _tops(self, image: np.ndarray, seeds: Peaks) -> np.ndarray:
        """Average each basin's core: where the band-pass is near its seed's height."""
        least = np.append(np.inf, CORE * seeds.height).astype(np.float32)
        basins, band, levels = (each.reshape(-1) for each in (self._basins, seeds.image, image))
        sums = np.zeros((2, least.size))
        for start in range(0, basins.size, 1 << 20):
            span = slice(start, start + (1 << 20))
            core = band[span] > least[basins[span]]
            owners = basins[span][core]
            sums[0] += np.bincount(owners, levels[span][core], least.size)
            sums[1] += np.bincount(owners, minlength=least.size)
        return np.maximum(sums[0] / np.maximum(sums[1], 1), 1e-9)

    def _as_shares(self, image: np.ndarray, workers: Workers) -> np.ndarray:
        """Return percentages of each basin's top."""
        scale = np.where(self._top > 1e-9, 100 / self._top, 0).astype(np.float32)
        basins, levels = self._basins.reshape(-1), image.reshape(-1)
        shares = np.empty(levels.size, np.int8)

        def convert(span: slice) -> None:
            part = levels[span] * scale[basins[span]]
            shares[span] = np.rint(part.clip(-100, 127))

        workers.over_range(convert, shares.size, step=1 << 16)
        return shares.reshape(image.shape)

    def _background(self, image: np.ndarray, workers: Workers) -> np.ndarray:
        opened = self._opened(image, BAND, BACKGROUND, workers)
        return self._grid.blur(opened, 2 * BAND * self._size, workers)

    def _opened(
        self, image: np.ndarray, sigma: float, radius: float, workers: Workers
    ) -> np.ndarray:
        blurred = self._grid.blur(image, sigma * self._size, workers)
        reach = [max(1, steps) for steps in self._grid.reach(radius * self._size)]
        for extreme in np.minimum, np.maximum:
            box_extreme(blurred, reach, extreme, workers, out=blurred)
        return blurred

    def _band_pass(self, image: np.ndarray, workers: Workers) -> np.ndarray:
        band = self._grid.blur(image, BAND * self._size, workers)
        band -= self._grid.blur(image, 2 * BAND * self._size, workers)
        return band

    def _seeds(self, image: np.ndarray, noise: float, workers: Workers) -> Peaks:
        """Find the peaks of a band-pass of the fourth root, in which dim objects keep theirs."""
        rooted = np.maximum(image, 0)
        rooted *= np.float32(1 / max(SIGNIFICANT * noise, QUIETEST))
        rooted += 1
        np.sqrt(np.sqrt(rooted, out=rooted), out=rooted)
        peaks = Peaks.of(self._band_pass(rooted, workers), UNDER_NOISE / 2 / SIGNIFICANT, workers)
        return peaks.take(
            (peaks.height > LOWEST_SEED) & (peaks.dynamics > SHALLOWEST_SEED * peaks.height)
        )

    def candidates(self, tuning: Tuning, workers: Workers) -> Candidates | None:
        grid, size = self._grid, self._size
        if not self._seed_voxels.size:
            return None
        inside = self._body | round_holes(self._body, grid.spacing, size, workers)
        pieces = grow_seeds(self._basins, inside, self._seed_voxels, workers)
        sums = region_sums(pieces, self._seed_voxels.size)
        sums[:, GREY] = sums[:, COUNT] * self._top
        contacts = Contacts.of(pieces, grid.spacing)
        owner = merge_pieces(sums, contacts, grid, SPLITTING * tuning.splitting)
        totals, strength = np.zeros_like(sums), np.zeros(len(sums))
        np.add.at(totals, owner, sums)
        np.maximum.at(strength, owner, self._strength)
        objects = np.flatnonzero(totals[:, COUNT])
        if not objects.size:
            return None
        diameter = diameters(totals[objects, COUNT], grid)
        quality = _quality(
            totals[objects], strength[objects], diameter / size, grid, self._estimates
        )
        kept = quality > LEAST_QUALITY / SENSITIVITY**tuning.sensitivity
        if not kept.any():
            return None
        label = np.zeros(len(sums), np.uint32)
        label[objects[kept]] = np.arange(1, kept.sum() + 1)
        return Candidates(label[owner][pieces], diameter[kept], quality[kept])

    def learn(self, tuning: Tuning, workers: Workers) -> None:
        self.candidates(tuning, workers)

    def outlines(self, tuning: Tuning, workers: Workers) -> Outlines | None:
        found, grid = self.candidates(tuning, workers), self._grid
        if found is None:
            return None
        labels = fill_holes(found.labels, workers)
        margin = self._margin(labels, tuning.outline, workers)
        seeds = self._seed_voxels[labels.flat[self._seed_voxels] > 0]
        grid.spread(labels, max(grid.reach(3 * ROUNDING * self._size)), workers)
        islands = (margin > 0) & (grow_seeds(labels, margin > 0, seeds, workers) == 0)
        margin[islands] *= -1
        return Outlines(labels, margin)

    def _margin(self, labels: np.ndarray, outline: float, workers: Workers) -> np.ndarray:
        """Add to the bodies as much of their glow as `outline` asks for, and round them."""
        wider, rounding = outline - TRUE_SIZE, ROUNDING * self._size
        near = self._grid.blur((labels > 0).astype(np.float32), rounding, workers)
        inside = self._relative > 100 * HALF_HEIGHT / OUTLINE**wider
        inside &= near > NEAR
        inside |= near > 1 - NEAR
        cover = self._grid.blur(inside.astype(np.float32), rounding, workers)
        curvature = ROUNDING * (labels.ndim - 1) / math.sqrt(2 * math.pi)  # which a ball would lose
        cover -= 0.5 - curvature - WIDENING * wider
        return cover


def _quality(
    sums: np.ndarray,
    strength: np.ndarray,
    relative_size: np.ndarray,
    grid: WorkingGrid,
    estimates: Estimates,
) -> np.ndarray:
    """Rate objects by their contrast beside the typical one's, less if small or ragged."""
    solidity = np.sqrt(ROUGH / (ovalness(sums, grid.spacing)[0] + ROUGH))
    fullness, contrast = np.minimum(relative_size, 1), sums[:, GREY] / sums[:, COUNT]
    weights = (capped_outliers(strength) * fullness) ** 2 * solidity
    typical = estimates.get(
        "contrast", lambda: weighted_quantile(contrast, weights, TYPICAL_RANK), 1e-9
    )
    return np.asarray(contrast / typical * fullness**SIZE_POWER * solidity)


METHOD = InBlocks(name="nuclei", local=NucleusFinder, size_from_examples=True)
