"""How large an image's blobs are, and how wide its vessels, from a ladder of scales."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..objects.heights import sample_rows
from ..objects.levels import Noise, spread
from ..objects.working_grid import WorkingGrid
from ..preparation.boxes import box_extreme
from ..runtime.workers import Workers

RUNG = math.sqrt(2)
FINE, WIDE = 0.4, 0.9  # shares of the best scale's ridges that the outermost scales still have
GRAIN = 3.0  # voxels
NOISE_MARGIN = 3.0  # deviations that a response must exceed to count


class Scale(NamedTuple):
    sigma: float
    grid: WorkingGrid
    image: np.ndarray
    noise: Noise
    is_fine: bool  # so that the grain of noise may pass for blobs


def _ladder(
    image: np.ndarray, grid: WorkingGrid, first: float, share: float, workers: Workers
) -> Iterator[Scale]:
    """Yield ever coarser copies, from σ of `first` voxels up to a `share` of the image's width."""
    sigma, full = first * float(grid.spacing.min()), grid
    last = max(sigma, share * float(np.sort(grid.extent)[-2]))
    while sigma <= last:
        grid = full.coarsened(sigma / 1.5)
        image = grid.shrink(image, workers)
        yield Scale(sigma, grid, image, Noise.white(image), sigma <= GRAIN * full.spacing.min())
        sigma *= RUNG


def blob_scale(
    heights: np.ndarray, grid: WorkingGrid, first: float, size_weight: float, workers: Workers
) -> float | None:
    """Return the σ at which round peaks stand out most, or None if there are none.

    Each peak counts by its squared height times σ to the power `size_weight`.
    """
    sigmas, scores = [], []
    for scale in _ladder(heights, grid, first, 1 / 6, workers):
        weights = _round_peaks(scale, workers) ** 2
        # One bright thing, such as the whole specimen, counts for less than many alike.
        count = weights.sum() ** 2 / max(np.square(weights).sum(), 1e-300)
        sigmas.append(scale.sigma)
        scores.append(
            weights.sum() * (scale.sigma / sigmas[0]) ** size_weight * count / (count + 4)
        )
    best = int(np.argmax(scores))
    if not scores[best]:
        return None
    if not 0 < best < len(scores) - 1:
        return sigmas[best]
    before, top, after = scores[best - 1 : best + 2]
    return float(sigmas[best] * RUNG ** ((after - before) / (2 * (2 * top - before - after))))


def _round_peaks(scale: Scale, workers: Workers) -> np.ndarray:
    """Return how far each peak of a band-pass exceeds the noise, less for those on a ridge."""
    sigma, grid, image, noise, _ = scale
    smoothed, band = grid.blur(image, sigma, workers), grid.blur(image, 1.6 * sigma, workers)
    np.subtract(smoothed, band, out=band)
    deviation = max(noise.after_blur(sigma / grid.spacing), scale.is_fine and spread(band))
    floor = max(NOISE_MARGIN * deviation, 1e-5)
    is_peak = band == box_extreme(band, [1] * band.ndim, np.maximum, workers)
    for axis in range(band.ndim):  # a plateau counts once
        along = np.moveaxis(is_peak, axis, 0)
        along[1:] &= ~along[:-1]
    *planes, ys, xs = peaks = np.unravel_index(np.flatnonzero(is_peak & (band > floor)), band.shape)

    def beside(down: int, right: int) -> np.ndarray:
        y, x = (ys + down).clip(0, band.shape[-2] - 1), (xs + right).clip(0, band.shape[-1] - 1)
        return smoothed[(*planes, y, x)].astype(float)

    high, wide = grid.spacing[-2:] / sigma
    yy = (beside(1, 0) + beside(-1, 0) - 2 * beside(0, 0)) / high**2
    xx = (beside(0, 1) + beside(0, -1) - 2 * beside(0, 0)) / wide**2
    xy = (beside(1, 1) + beside(-1, -1) - beside(1, -1) - beside(-1, 1)) / (4 * high * wide)
    roundness = 1 - np.hypot(yy - xx, 2 * xy) / np.maximum(-(yy + xx), 1e-12)
    return (band[peaks] - floor) * roundness.clip(0, 1) ** 2


def ridge_scales(
    heights: np.ndarray, grid: WorkingGrid, workers: Workers
) -> tuple[float, float] | None:
    """Return the σ of the finest and of the widest ridges that matter, or None without any."""
    found = [
        (s.sigma, *_ridge_strength(s, workers)) for s in _ladder(heights, grid, 1, 1 / 12, workers)
    ]
    sigmas, strengths, contrasts = np.array(found).T
    if not strengths.any():
        return None
    # Beyond a valley lies something else, such as the organ that the vessels run through.
    highest = np.maximum.accumulate(strengths)
    valleys = np.flatnonzero((strengths < 0.6 * highest) & (highest > 0.25 * highest[-1]))
    hill = slice(valleys[0] + 1 if valleys.size else None)
    finest = _crossing(sigmas[hill], contrasts[hill], FINE)
    return finest, _crossing(sigmas[hill][::-1], strengths[hill][::-1], WIDE)


def _crossing(sigmas: np.ndarray, strengths: np.ndarray, level: float) -> float:
    strengths = strengths / strengths.max()
    first = int(np.argmax(strengths >= level))
    around = slice(max(0, first - 1), first + 1)
    return math.exp(np.interp(level, strengths[around], np.log(sigmas[around])))


def _ridge_strength(scale: Scale, workers: Workers) -> tuple[float, float]:
    """Measure how far voxels stand above both sides of a line, along which they do not fall.

    Edges have only one low side and blobs fall every way, so neither counts. Of the two norms,
    the first follows how much there is of such ridges, and the second how clear they are.
    """
    sigma, grid, image, noise, _ = scale
    image = grid.blur(image, sigma / 1.5, workers)
    image = image.reshape(-1, *image.shape[-2:])
    far = 3 if sigma > 1.4 * grid.spacing[-1] else 2
    slant = round(far / RUNG)
    deep = max(1, round(1.5 * far * grid.spacing[-1] / grid.spacing[0]))
    floor = NOISE_MARGIN * noise.after_blur(sigma / 1.5 / grid.spacing)
    depth, height, width = image.shape
    if min(height, width) <= 2 * far:
        return 0.0, 0.0

    def powers(z: int) -> tuple[float, float]:
        def shifted(down: int, right: int, plane: int = z) -> np.ndarray:
            return image[plane, far + down : height - far + down, far + right : width - far + right]

        centre = shifted(0, 0)
        steps = (0, far), (slant, slant), (far, 0), (slant, -slant)
        sides = [(shifted(y, x), shifted(-y, -x)) for y, x in steps]
        across = [centre - np.maximum(*pair) for pair in sides]
        along = [np.maximum(centre - (one + other) / 2, 0) for one, other in sides]
        ridge = np.max([across[i] - along[i - 2] for i in range(4)], axis=0)
        if depth > 4 * deep:  # a tube, unlike a sheet, also ends above and below
            for plane in max(z - deep, 0), min(z + deep, depth - 1):
                np.minimum(ridge, centre - shifted(0, 0, plane), out=ridge)
        squares = np.square(ridge[ridge > floor] - floor, dtype=float)
        return squares.sum() / ridge.size, (squares**3).sum() / ridge.size

    second, sixth = np.mean(workers.map(powers, range(depth)), axis=0)
    return second ** (1 / 2), sixth ** (1 / 6)


def compressed(heights: np.ndarray) -> np.ndarray:
    """Take the square root above the darkest hundredth, so that bright debris weighs less."""
    result = heights - np.percentile(sample_rows(heights), 1).astype(np.float32)
    return np.sqrt(np.maximum(result, 0, out=result), out=result)
