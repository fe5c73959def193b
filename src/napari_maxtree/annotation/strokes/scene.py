"""All that is learnt of an image before any stroke: its regions, and what each looks like."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...build import build_tree
from ...objects.heights import map_voxels
from ...objects.working_grid import WorkingGrid
from ...preparation.gaussian import blur
from ...runtime.jit import kernel
from ...runtime.workers import Workers
from .regions import Regions, fine_axes, region_side

SAMPLE_VOXELS = 1 << 18
GRAIN = 2  # the feature that says how rough a region of the first channel is
OUTLIERS = 0.001  # the share at either end that has no say in the range
# In finest sides: the σ of the filters, and the diameters that the area profiles remove.
SCALES, DIAMETERS = (1.5, 3, 6, 12), (6, 16, 40, 100)
# Of `noncompactness`, by the number of axes: at most a stout oval's, and at least a rod's.
COMPACT, THIN = 0.35, {2: 1.0, 3: 1.5}


class Scene(NamedTuple):
    """An image's regions and their features. Lengths are in units of the finest voxel side."""

    smoothed: np.ndarray  # the channels, each from about 0 to 1
    spacing: np.ndarray
    regions: Regions
    features: np.ndarray  # a row for each region
    levels: np.ndarray  # likewise: the channels' means
    steps: np.ndarray  # in those, across each contact

    @classmethod
    def of(cls, channels: list[np.ndarray], spacing: np.ndarray, workers: Workers) -> "Scene":
        shape = channels[0].shape
        side, is_fine = region_side(shape, spacing), fine_axes(shape, spacing)
        sigmas = (np.clip(side / 4, 0.7, 1.5) / spacing).tolist()
        smoothed = np.empty((len(channels), *shape), np.float32)
        for own, channel in zip(smoothed, channels, strict=True):
            own[...] = blur(_normalised(channel, workers), sigmas, workers)
        usual = np.mean(np.abs(np.diff(_sample(smoothed[0]))))
        workers.report(0.1)
        regions = Regions.of(smoothed, spacing, (0.01 * side * usual) ** 2 + 1e-12, workers)
        columns, levels = [], []
        for own, channel in zip(smoothed, channels, strict=True):
            filters = [
                *_filters(_normalised(channel, workers), own, regions, spacing, is_fine, workers)
            ]
            columns += [*filters, *_profiles(own, regions, spacing, is_fine, workers)]
            levels.append(filters[0])
            workers.report(0.3 + 0.7 * len(levels) / len(channels))
        one, other = regions.ends
        steps = np.sqrt(sum(np.square(level[one] - level[other]) for level in levels))
        features = np.column_stack([(each - each.mean()) / (each.std() or 1) for each in columns])
        return cls(
            smoothed, spacing, regions, features.astype(np.float32), np.column_stack(levels), steps
        )


def _sample(volume: np.ndarray) -> np.ndarray:
    places = np.random.default_rng(0).integers(0, volume.size, min(volume.size, SAMPLE_VOXELS))
    return np.append(volume.flat[np.sort(places)], volume.flat[0])


def _normalised(channel: np.ndarray, workers: Workers) -> np.ndarray:
    """Scale the levels to about 0 to 1, and NaN to 0. They are halved so as not to overflow."""
    sample = _sample(channel).astype(float) / 2
    sample = sample[np.isfinite(sample)]
    low, high = np.quantile(sample, [OUTLIERS, 1 - OUTLIERS]) if sample.size else (0, 0)
    if low == high:  # an image that is nearly empty
        low, high = np.array([channel.min(), channel.max()], float) / 2
    if not 0 < high - low < np.inf:
        return np.zeros(channel.shape, np.float32)

    def scaled(part: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.nan_to_num((part / np.float64(2) - low) / (high - low)).clip(-0.5, 1.5)

    return map_voxels(scaled, channel, np.float32, workers)


def _slope(
    volume: np.ndarray, spacing: np.ndarray, is_fine: np.ndarray, workers: Workers
) -> np.ndarray:
    out, (depth, height, width) = np.empty_like(volume), volume.shape
    workers.over_range(
        lambda rows: _slope_rows(volume, is_fine / (2 * spacing), rows.start, rows.stop, out),
        depth * height,
        max(1, (1 << 17) // width),
    )
    return out


@kernel
def _slope_rows(
    volume: np.ndarray, factors: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    depth, height, width = volume.shape
    for row in range(start, stop):
        z, y = divmod(row, height)
        front, back = volume[max(z - 1, 0), y], volume[min(z + 1, depth - 1), y]
        up, down, own = volume[z, max(y - 1, 0)], volume[z, min(y + 1, height - 1)], volume[z, y]
        for x in range(width):
            across = (own[min(x + 1, width - 1)] - own[max(x - 1, 0)]) * factors[2]
            out[z, y, x] = np.sqrt(
                ((back[x] - front[x]) * factors[0]) ** 2
                + ((down[x] - up[x]) * factors[1]) ** 2
                + across**2
            )


def _filters(
    image: np.ndarray,
    smoothed: np.ndarray,
    regions: Regions,
    spacing: np.ndarray,
    is_fine: np.ndarray,
    workers: Workers,
) -> Iterator[np.ndarray]:
    """Yield the mean level first; then the texture, and level and slope at each scale."""
    full = WorkingGrid(image.shape, spacing)
    coarse, last = full.coarsened(SCALES[0] * 1.33), regions.mean_of(image)
    yield last
    yield np.sqrt(np.maximum(regions.mean_of(np.square(image)) - last**2, 0))
    shrunk = coarse.shrink(image, workers)
    grain = image - smoothed
    del image
    yield np.sqrt(regions.mean_of(np.square(grain, out=grain)))
    del grain
    slope = _slope(smoothed, spacing, is_fine, workers)
    yield regions.mean_of(slope)
    slope = coarse.shrink(slope, workers)
    places = ((regions.centres + spacing / 2) / coarse.spacing - 0.5).T

    def at_centres(volume: np.ndarray) -> np.ndarray:
        return np.asarray(ndimage.map_coordinates(volume, places, order=1, mode="nearest"))

    for sigma in SCALES:
        blurred = coarse.blur(shrunk, sigma, workers)
        volumes = [
            blurred,
            _slope(blurred, coarse.spacing, is_fine, workers),
            coarse.blur(slope, sigma, workers),
        ]
        level, *slopes = workers.map(at_centres, volumes if sigma > SCALES[0] else volumes[:1])
        yield from (level, level - last, *slopes)
        last = level


def _profiles(
    smoothed: np.ndarray,
    regions: Regions,
    spacing: np.ndarray,
    is_fine: np.ndarray,
    workers: Workers,
) -> Iterator[np.ndarray]:
    """Yield how much of each region is in small, thin and compact structures, bright and dark."""
    # Half of the levels go by rank, so that soft tissue has some beside air and bone.
    grey = np.linspace(0, 1, 4096)
    ranks = np.searchsorted(np.sort(sample := _sample(smoothed)), grey) / sample.size
    table = (127.5 * (grey + ranks)).astype(np.uint8)
    levels = map_voxels(
        lambda part: table[(4095 * part.clip(0, 1)).astype(np.intp)], smoothed, np.uint8, workers
    )
    ndim, order = max(2, int(is_fine.sum())), np.argsort(is_fine, kind="stable")
    stacked = levels.transpose(order)
    # Thick planes are laid end to end, so that nothing joins through their depth.
    image = stacked if ndim == 3 else stacked.reshape(-1, smoothed.shape[order[-1]])
    sides, own = spacing[order][-ndim:], regions.mean_of(levels)
    for kind in "max", "min":
        tree = build_tree(
            image, kind=kind, spacing=sides.tolist(), threads=workers.threads, cancel=workers.cancel
        )
        by_size = [({"area": (d**ndim / (ndim - 1), None)}, "direct") for d in DIAMETERS]
        by_shape = [
            ({"noncompactness": ends}, "subtractive")
            for ends in ((THIN[ndim], None), (None, COMPACT))
        ]
        for criteria, rule in by_size + by_shape:
            workers.check_cancelled()
            filtered = tree.filter(tree.select(criteria), rule).reshape(stacked.shape)
            mean = regions.mean_of(filtered.transpose(np.argsort(order)))
            yield own - mean if rule == "direct" else mean
