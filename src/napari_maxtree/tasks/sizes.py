"""How large an image's blobs are, and how wide its vessels, from a ladder of scales."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..objects.heights import quantiles, sample_rows
from ..objects.levels import BAND_RATIO, GRAIN, NOISELESS, RARE, Noise, capped_outliers, spread
from ..objects.working_grid import WorkingGrid
from ..preparation.boxes import box_extreme
from ..runtime.jit import at, inline, kernel
from ..runtime.workers import Workers

T = TypeVar("T")

RUNG = math.sqrt(2)
PER_SIGMA = 1.5  # voxels of a rung's grid
WIDEST_BLOB, WIDEST_RIDGE = 1 / 6, 1 / 12  # of the image's width, for σ
FEW = 4  # blobs, which count for half as much each as many do
DEEPER = 1.5  # times further than to its sides, a tube has ended above and below
FINE, WIDE = 0.4, 0.9  # shares of the best scale's ridges that the outermost scales still have
VALLEY = 0.9  # of the hill before it
NOISE_MARGIN = 3.0  # deviations that a response must exceed to count
TASK_VOXELS, NOISE_VOXELS = 1 << 17, 1 << 16


class Rung(NamedTuple):
    sigma: float
    grid: WorkingGrid
    image: np.ndarray
    is_fine: bool  # so that the grain of noise may pass for blobs


def ladder(
    image: np.ndarray, grid: WorkingGrid, first: float, share: float, workers: Workers
) -> Iterator[Rung]:
    """Yield ever coarser copies, from σ of `first` voxels up to a `share` of the image's width."""
    sigma, full = first * float(grid.spacing.min()), grid
    last = max(sigma, share * float(np.sort(grid.extent)[-2]))
    while sigma <= last:
        grid = full.coarsened(sigma / PER_SIGMA)
        image = grid.shrink(image, workers)
        yield Rung(sigma, grid, image, sigma <= GRAIN * full.spacing.min())
        sigma *= RUNG


def at_each(
    measure: Callable[[Rung, Workers], T], scales: Iterator[Rung], voxels: int, workers: Workers
) -> list[tuple[float, T]]:
    """Scales of far fewer `voxels` are too small to share out, so they run side by side."""
    found, coarse = [], []
    for scale in scales:
        if 8 * scale.image.size > voxels:
            found.append((scale.sigma, measure(scale, workers)))
        else:
            coarse.append(scale)
    return found + workers.map(lambda scale: (scale.sigma, measure(scale, workers)), coarse)


class BlobScales(NamedTuple):
    best: float  # the σ at which round peaks stand out most, or the first if there are none
    widest: float  # the σ beyond that at which they stand out half as much


def blob_scales(
    heights: np.ndarray, grid: WorkingGrid, first: float, size_weight: float, workers: Workers
) -> BlobScales:
    """Weigh the round peaks at each scale, from σ of `first` voxels.

    Each peak counts by its squared height times σ to the power `size_weight`. Where size counts
    for nothing, a few beads could outweigh all else, so they are capped.
    """
    sigmas, scores = [], []
    scales = ladder(heights, grid, first, WIDEST_BLOB, workers)
    for sigma, peaks in at_each(_round_peaks, scales, heights.size, workers):
        weights = (capped_outliers(peaks) if peaks.size and not size_weight else peaks) ** 2
        # One bright thing, such as a bead or the whole specimen, counts for less than many alike.
        count = weights.sum() ** 2 / max(np.square(weights).sum(), 1e-300)
        sigmas.append(sigma)
        scores.append(weights.sum() * (sigma / sigmas[0]) ** size_weight * count / (count + FEW))
    return BlobScales(_summit(sigmas, scores), _half_way_down(sigmas, scores))


def _summit(sigmas: list[float], scores: list[float]) -> float:
    best = int(np.argmax(scores))
    if not 0 < best < len(scores) - 1:
        return sigmas[best]
    before, top, after = scores[best - 1 : best + 2]
    return float(sigmas[best] * RUNG ** ((after - before) / (2 * (2 * top - before - after))))


def _half_way_down(sigmas: list[float], scores: list[float]) -> float:
    best = int(np.argmax(scores))
    for low in range(best + 1, len(scores)):
        if scores[low] < scores[best] / 2:
            return _crossing(np.array(sigmas[low::-1]), np.array(scores[low::-1]), 0.5)
    return sigmas[-1 if scores[best] else best]


def _round_peaks(scale: Rung, workers: Workers) -> np.ndarray:
    """Return how far each peak of a band-pass exceeds the noise, less for those on a ridge."""
    sigma, grid, image, _ = scale
    smoothed, band = grid.blur(image, sigma, workers), grid.blur(image, BAND_RATIO * sigma, workers)
    noise = Noise.white(image, NOISE_VOXELS)
    np.subtract(smoothed, band, out=band)
    deviation = max(noise.after_blur(sigma / grid.spacing), scale.is_fine and spread(band))
    floor = max(NOISE_MARGIN * deviation, NOISELESS)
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


def round_evidence(scale: Rung, workers: Workers, size_weight: float = 0.0) -> float:
    return float(np.square(_round_peaks(scale, workers)).sum() * scale.sigma**size_weight)


def ridge_evidence(scale: Rung, workers: Workers) -> float:
    """Fine ridges weigh most, since the gaps between vessels are wide ones."""
    return _ridge_strength(scale, workers)[0] / scale.sigma**2


def ridge_scales(
    heights: np.ndarray, grid: WorkingGrid, workers: Workers
) -> tuple[float, float] | None:
    """Return the σ of the finest and of the widest ridges that matter, or None without any."""
    scales = ladder(heights, grid, 1, WIDEST_RIDGE, workers)
    found = at_each(_ridge_strength, scales, heights.size, workers)
    sigmas, strengths, contrasts = np.array([(sigma, *norms) for sigma, norms in found]).T
    if not strengths.any():
        return None
    # Beyond a valley lies something else, such as the organ that the vessels run through.
    even = np.convolve(np.pad(strengths, 1, "edge"), [1, 2, 1], "valid")  # rungs differ by turns
    valleys = np.flatnonzero(even < VALLEY * np.maximum.accumulate(even))
    hill = slice(valleys[0] + 1 if valleys.size else None)
    finest = _crossing(sigmas[hill], contrasts[hill], FINE)
    return finest, _crossing(sigmas[hill][::-1], strengths[hill][::-1], WIDE)


def _crossing(sigmas: np.ndarray, strengths: np.ndarray, level: float) -> float:
    strengths = strengths / strengths.max()
    first = int(np.argmax(strengths >= level))
    around = slice(max(0, first - 1), first + 1)
    return math.exp(np.interp(level, strengths[around], np.log(sigmas[around])))


def _ridge_strength(scale: Rung, workers: Workers) -> tuple[float, float]:
    """Measure how far voxels stand above both sides of a line, along which they do not fall.

    Edges have only one low side and blobs fall every way, so neither counts. Of the two norms,
    the first follows how much there is of such ridges, and the second how clear they are.
    """
    sigma, grid, image, _ = scale
    noise, image = Noise.white(image, NOISE_VOXELS), grid.blur(image, sigma / PER_SIGMA, workers)
    image = image.reshape(-1, *image.shape[-2:])
    far = 3 if sigma > 1.4 * grid.spacing[-1] else 2
    slant = round(far / RUNG)
    deep = max(1, round(DEEPER * far * grid.spacing[-1] / grid.spacing[0]))
    floor = NOISE_MARGIN * noise.after_blur(sigma / PER_SIGMA / grid.spacing)
    depth, height, width = image.shape
    if min(height, width) <= 2 * far:
        return 0.0, 0.0

    strides = np.array([far, slant * (width + 1), far * width, slant * (width - 1)])
    deep *= depth > 4 * deep  # a tube, unlike a sheet, also ends above and below
    rows, inner = height - 2 * far, width - 2 * far

    def powers(span: slice) -> tuple[float, float]:
        line = workers.scratch("ridge", inner, np.float32)
        given = image.reshape(-1), image.shape, strides, deep, np.float32(floor), line
        return _sum_ridges(*given, span.start, span.stop)

    sums = workers.over_range(powers, depth * rows, max(1, TASK_VOXELS // width))
    second, sixth = np.sum(sums, axis=0) / (depth * rows * inner)
    return second ** (1 / 2), sixth ** (1 / 6)


@inline
def _across_and_along(image: np.ndarray, voxel: np.uintp, stride: np.uintp) -> tuple[Any, Any]:
    centre, one, other = image[voxel], image[voxel + stride], image[voxel - stride]
    return centre - max(one, other), max(centre - (one + other) * np.float32(0.5), np.float32(0))


@kernel
def _sum_ridges(
    image: np.ndarray,
    shape: tuple[int, ...],
    strides: np.ndarray,
    deep: int,
    floor: np.float32,
    line: np.ndarray,
    start: int,
    stop: int,
) -> tuple[float, float]:
    """Sum the second and sixth powers above `floor`, in rows that keep off the planes' edges."""
    (depth, height, width), far, second, sixth = shape, strides[0], 0.0, 0.0
    for row in range(start, stop):
        z, y = row // (height - 2 * far), far + row % (height - 2 * far)
        first = at((z * height + y) * width + far)
        for x in range(line.size):
            line[x] = -np.inf
        for k in range(2):  # each direction with the one at right angles
            one, other = at(strides[k]), at(strides[k + 2])
            for x in range(line.size):
                across, along = _across_and_along(image, first + at(x), one)
                turned_across, turned_along = _across_and_along(image, first + at(x), other)
                line[x] = max(line[x], max(across - turned_along, turned_across - along))
        for side in range(-deep, deep + 1, 2 * deep) if deep else range(0):
            beside = at((min(max(z + side, 0), depth - 1) * height + y) * width + far)
            for x in range(line.size):
                line[x] = min(line[x], image[first + at(x)] - image[beside + at(x)])
        for x in range(line.size):
            square = np.float64(max(line[x] - floor, np.float32(0))) ** 2
            second, sixth = second + square, sixth + square * square * square
    return second, sixth


def compressed(heights: np.ndarray, workers: Workers) -> np.ndarray:
    """Take the square root above the darkest hundredth, so that bright debris weighs less."""
    darkest, flat = np.float32(*quantiles(sample_rows(heights), RARE)), heights.reshape(-1)
    result = np.empty(flat.size, np.float32)

    def compress(span: slice) -> None:
        part = np.subtract(flat[span], darkest, out=result[span])
        np.sqrt(part.clip(0, 1, part), out=part)

    workers.over_range(compress, flat.size)
    return result.reshape(heights.shape)
