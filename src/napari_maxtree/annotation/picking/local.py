"""The best outline around a click, whatever its size: for lesions, organs and lone objects.

The same number of voxels is flooded on each level of a pyramid, so the cost of a click depends
neither on the image's size nor on the object's.
"""

import numpy as np

from ...objects.patch import Patch
from ...objects.regions import COUNT, diameters
from ...runtime.grid import as_3d
from ...runtime.workers import Workers
from .flooding import FALL, LEVEL, SURFACE, flood_from
from .pyramid import BUDGET, NOWHERE, Level, Pyramid, ScoredOutline
from .scoring import Limits, demerits_of

AROUND = 12  # voxels around a click
WINDOW = 2.0  # the multiple of their range that falls count in
VALLEY = 1.5  # slopes by which the way between two clicks in one object may descend
STEP = 1.17  # between the sizes that are scored
SIGNIFICANT = 2.5  # deviations of the smoothed noise that an edge must fall by, per voxel


def best_outline(
    pyramid: Pyramid, size: float | None, points: np.ndarray, limits: Limits, workers: Workers
) -> ScoredOutline | None:
    """Return the best outline that holds all points, if they lie in one object."""
    full, finest = pyramid.full, pyramid.levels[0]
    if not pyramid.is_clean:
        reach = np.array(full.reach(AROUND * finest.side))
        around = Patch.of_points(points[0]).padded(reach, full.shape)
        low, middle, high = np.quantile(finest.image[around.box], [0.1, 0.5, 0.9])
        contrast = max(high - low, finest.image[tuple(points[0])] - middle)
        limits = limits._replace(window=float(max(WINDOW * contrast, 25 * finest.noise, 1e-4)))
    floods = [(level, climbs) for level in pyramid.levels for climbs in (True, False)]
    found = workers.map(lambda flood: _best_on(pyramid, size, *flood, points, limits), floods)
    return max(filter(None, found), key=lambda outline: outline.score, default=None)


def _flood(
    level: Level, zoom: np.ndarray, start: np.ndarray, climbs: bool, limits: Limits
) -> tuple[np.ndarray, np.ndarray]:
    """Return voxels in the order taken, up to the first that is excluded, and their totals."""
    box = np.array([np.floor(limits.box[0] * zoom), np.ceil(limits.box[1] * zoom)], np.int64)
    image, spacing, flat = as_3d(level.image), level.grid.spacing, 3 - len(start)
    voxels = np.empty((BUDGET[len(start)], 3), np.int64)
    totals = np.empty((len(voxels), LEVEL + 1))
    count = flood_from(
        image,
        (0,) * flat + tuple(start.tolist()),
        np.hstack([[[0] * flat, [1] * flat], box]).astype(np.int64),
        np.concatenate([np.zeros(flat), spacing.prod() / spacing]),
        limits.window,
        climbs,
        level.known if limits.avoids_known else NOWHERE,
        np.zeros(image.shape, np.uint8),  # NumPy's zeros cost only the pages that are touched
        voxels,
        totals,
    )
    voxels = voxels[:count, flat:]
    for point in () if limits.exclude is None else limits.exclude:
        hits = np.flatnonzero((voxels == ((point + 0.5) * zoom).astype(int)).all(axis=1))
        voxels = voxels[: hits[0] if hits.size else None]
    return voxels, totals[: len(voxels)]


def _best_on(
    pyramid: Pyramid,
    size: float | None,
    level: Level,
    climbs: bool,
    points: np.ndarray,
    limits: Limits,
) -> ScoredOutline | None:
    grid, ndim, is_finest = level.grid, len(level.grid.shape), level is pyramid.levels[0]
    zoom = np.divide(grid.shape, pyramid.full.shape)
    clicks = ((points + 0.5) * zoom).astype(int)
    voxels, totals = _flood(level, zoom, clicks[0], climbs, limits)
    reached = [np.flatnonzero((voxels == click).all(axis=1)) for click in clicks]
    if not all(each.size for each in reached):
        return None
    joined = max(int(each[0]) for each in reached)
    fewest = max(joined + 1, (1 if pyramid.is_clean else 5) if is_finest else 20)
    counts = np.unique(np.ceil(fewest * STEP ** np.arange(60)).astype(int))
    steps = counts[counts <= len(voxels)] - 1
    exact = pyramid.is_clean and is_finest
    if exact:  # part of a flat patch is no outline
        steps = np.flatnonzero(np.diff(totals[:, LEVEL]))
        steps = steps[steps >= joined]
    slopes = totals[:, FALL] / np.maximum(totals[:, SURFACE], 1e-300)
    slopes *= level.side / grid.spacing.prod()
    sums, slope = totals[steps], slopes[steps]
    diameter = diameters(sums[:, COUNT], grid)
    aim = (clicks - clicks[0]).mean(axis=0)
    off = np.linalg.norm((sums[:, 4 - ndim : 4] / sums[:, :1] - aim) * grid.spacing, axis=1)
    off /= diameter
    # Whoever draws a box has seen an object in it, however faint.
    is_boxed = (np.diff(limits.box, axis=0) < pyramid.full.shape).any()
    faintest = 0.0 if is_boxed else SIGNIFICANT * level.noise
    valid = (slope > max(faintest, 1e-5)) & (diameter <= limits.largest)
    valid &= sums[:, SURFACE] > 1e-6 * grid.spacing.prod() / level.side
    # A coarse level sees an object even where the click is beside it.
    valid &= (pyramid.image[tuple(points[0])] > sums[:, LEVEL] - slope / 2) | (off < 0.3)
    if len(points) > 1:  # a valley between the clicks means two objects
        valid &= level.image[tuple(clicks.T)].min() - totals[joined, LEVEL] < VALLEY * slope
    else:
        valid &= off < (1 if limits.compact else np.inf)
    if not valid.any():
        return None
    demerits = demerits_of(sums, diameter, off, level, limits.compact, size, pyramid.is_clean)
    score = np.log(np.maximum(slope, 1e-9)) - demerits
    best = int(np.argmax(np.where(valid, score, -np.inf)))
    nearby = slice(max(fewest - 1, int(steps[best] / STEP)), int((steps[best] + 1) * STEP) + 1)
    small_enough = diameters(totals[nearby, COUNT], grid) <= limits.largest
    last = nearby.start + int(np.argmax(slopes[nearby] * small_enough))
    last = int(steps[best]) if exact else last
    taken = voxels[: last + 1]
    return ScoredOutline(score[best], slope[best], level, taken, totals[last, LEVEL])
