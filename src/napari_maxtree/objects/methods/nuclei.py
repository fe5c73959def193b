"""Solid, roughly oval objects of about one size, which may touch.

Each peak of a band-pass is a seed, and grows within its basin to half of its own height. Touching
pieces are merged where that gives better ovals, and faint or ragged objects are dropped. Lengths
below are shares of the objects' diameter.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...preparation.boxes import box_extreme
from ...runtime.workers import Workers
from ..heights import Heights
from ..holes import fill_holes, round_holes
from ..large.blocks import InBlocks, LocalFinder
from ..levels import NOISELESS, Estimates, Noise, Tuning, capped_outliers, weighted_quantile
from ..merging import merge_pieces
from ..regions import COUNT, GREY, Contacts, diameters, ovalness, region_sums
from ..seeds import UNDER_NOISE, Peaks, grow_seeds
from ..working_grid import Outlines, WorkingGrid

VOXELS_ACROSS = {2: 32, 3: 16}
DENOISE = {2: 0.03, 3: 0.05}  # the σ against noise, by the number of dimensions
BAND, ROUNDING = 0.16, 0.08  # the σ that finds seeds, and the one that rounds outlines
BACKGROUND, AROUND_IT = 0.68, (0.15, 0.3)  # the reach of an opening, and the σ before and after it
LARGEST_HOLE = 0.8  # that may be a nucleolus
SIGNIFICANT = 7.5  # deviations of the noise
QUIETEST = 1e-3  # of the image's range: what is significant without any noise
FAINTEST_SEED, SHALLOWEST_SEED = 0.12, 0.07  # of the typical seed's height, and of its own
HALO = 0.85  # how much of the blurred surroundings is taken off the edges
EDGE_LEVEL, SKIRT_LEVEL = 0.51, 0.22  # of an object's height: where its body ends, and its glow
# The share of its surroundings that the body must cover, for an `outline` of -1, 0 and 1: of a
# voxel in the glow, and of any other.
SKIRT_COVER, PLAIN_COVER = (0.65, 0.27, 0.06), (0.65, 0.5, 0.15)
SENSITIVITY, SPLITTING, OUTLINE = 5, 0.6, 0.2  # what each control does at its end
SKIRT_NOISE = 0.03  # of the typical object's height
SPREAD = {2: 7, 3: 5}  # steps between neighbours that the widest outline can lie beyond its piece
LEAST_QUALITY = 0.12
TYPICAL_RANK = 0.4  # among the objects' contrasts; bright ones are more often odd than faint ones
SIZE_POWER, ROUGH = 0.7, 0.02  # how quality follows size, and the excess that any outline has
GLARING, GLARING_SIZE = (
    2.5,
    0.7,
)  # what is so much brighter than is typical, and yet small, is debris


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
        background, own = grid.together(
            workers, partial(self._background, image), lambda _: Noise.of(image)
        )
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
        self._relative = self._as_shares(smoothed, halo, workers)
        del smoothed
        # The outline is finished on an image that is blurred no more than its noise demands.
        weights = capped_outliers(self._strength[1:]) ** 2
        tolerable = SKIRT_NOISE * known.get(
            "top", lambda: weighted_quantile(self._top[1:], weights)
        )
        sigmas = np.linspace(0, denoise, 9)
        calm = [noise.after_blur(sigma / grid.spacing) < tolerable for sigma in sigmas[:-1]]
        image = grid.blur(image, sigmas[[*calm, True].index(True)], workers)
        self._crisp = self._as_shares(image, halo, workers)

    def _tops(self, image: np.ndarray, seeds: Peaks) -> np.ndarray:
        """Average each basin's core: where the band-pass has at least half its seed's height."""
        least = np.append(np.inf, seeds.height / 2).astype(np.float32)
        basins, band, levels = (each.reshape(-1) for each in (self._basins, seeds.image, image))
        sums = np.zeros((2, least.size))
        for start in range(0, basins.size, 1 << 20):
            span = slice(start, start + (1 << 20))
            core = band[span] > least[basins[span]]
            sums += [
                np.bincount(basins[span][core], w, least.size) for w in (levels[span][core], None)
            ]
        return np.maximum(sums[0] / np.maximum(sums[1], 1), 1e-9)

    def _as_shares(self, image: np.ndarray, halo: np.ndarray, workers: Workers) -> np.ndarray:
        """Return percentages of each basin's top, without the halo that joins neighbours."""
        scale = np.where(self._top > 1e-9, 100 / self._top, 0).astype(np.float32)
        basins, levels, halo = (each.reshape(-1) for each in (self._basins, image, halo))
        shares = np.empty(levels.size, np.int8)

        def convert(span: slice) -> None:
            part = (levels[span] + HALO * (levels[span] - halo[span])) * scale[basins[span]]
            shares[span] = np.rint(part.clip(-100, 127))

        workers.over_range(convert, shares.size, step=1 << 16)
        return shares.reshape(image.shape)

    def _background(self, image: np.ndarray, workers: Workers) -> np.ndarray:
        grid, size = self._grid, self._size
        reach = [max(1, steps) for steps in grid.reach(BACKGROUND * size)]
        background = grid.blur(image, AROUND_IT[0] * size, workers)
        for extreme in np.minimum, np.maximum:
            box_extreme(background, reach, extreme, workers, out=background)
        return grid.blur(background, AROUND_IT[1] * size, workers)

    def _band_pass(self, image: np.ndarray, workers: Workers) -> np.ndarray:
        band = self._grid.blur(image, BAND * self._size, workers)
        band -= self._grid.blur(image, 2 * BAND * self._size, workers)
        return band

    def _seeds(self, image: np.ndarray, noise: float, workers: Workers) -> Peaks:
        def significance(workers: Workers) -> np.ndarray:
            return self._band_pass(image, workers) > max(SIGNIFICANT * noise, NOISELESS)

        offset = max(SIGNIFICANT * noise, QUIETEST)

        def rooted_band() -> np.ndarray:
            """Under a square root, a dim object keeps its peak beside a bright one."""
            rooted = np.maximum(image, 0)
            rooted += offset
            return self._band_pass(np.sqrt(rooted, out=rooted), workers)

        find_peaks = partial(Peaks.of, rooted_band(), UNDER_NOISE * offset**0.5 / SIGNIFICANT)
        peaks, significant = self._grid.together(workers, find_peaks, significance)
        distinct = peaks.dynamics > SHALLOWEST_SEED * peaks.height
        peaks = peaks.take(significant.flat[peaks.voxel] & distinct)
        if peaks.voxel.size:
            own = weighted_quantile(peaks.height, capped_outliers(peaks.height) ** 2)
            typical = self._estimates.get("seed", lambda: own)
            peaks = peaks.take(peaks.height > FAINTEST_SEED * typical)
        return peaks

    def candidates(self, tuning: Tuning, workers: Workers) -> Candidates | None:
        grid, size = self._grid, self._size
        if not self._seed_voxels.size:
            return None
        inside = self._relative > round(100 * (EDGE_LEVEL - OUTLINE * tuning.outline))
        inside |= round_holes(inside, grid.spacing, LARGEST_HOLE * size, workers)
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
        margin = self._margin(labels > 0, tuning.outline, workers)
        seeds = self._seed_voxels[labels.flat[self._seed_voxels] > 0]
        grid.spread(labels, SPREAD[labels.ndim], workers)
        islands = (margin > 0) & (grow_seeds(labels, margin > 0, seeds, workers) == 0)
        margin[islands] *= -1
        return Outlines(labels, margin)

    def _margin(self, inside: np.ndarray, outline: float, workers: Workers) -> np.ndarray:
        """Round the outlines. A blurred object gains some of its skirt; a sharp one has none."""
        cover = self._grid.blur(inside.astype(np.float32), ROUNDING * self._size, workers)
        widest, narrowest = (
            float(np.interp(outline, [-1, 0, 1], ends)) for ends in (SKIRT_COVER, PLAIN_COVER)
        )
        margin = self._crisp * np.float32(0.01)
        margin -= SKIRT_LEVEL
        cover -= narrowest
        np.maximum(margin, cover, out=margin)
        cover += narrowest - widest
        return np.minimum(margin, cover, out=margin)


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
    is_debris = (contrast > GLARING * typical) & (relative_size < GLARING_SIZE)
    return np.where(
        is_debris, LEAST_QUALITY / 2, contrast / typical * fullness**SIZE_POWER * solidity
    )


METHOD = InBlocks(name="nuclei", local=NucleusFinder, size_from_examples=True)
