"""The best outline around a click, whatever its size: for lesions, organs and lone objects.

The same number of voxels is flooded on each level of a pyramid, so the cost of a click depends
neither on the image's size nor on the object's.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.grid import as_3d
from ...runtime.workers import Workers
from ..heights import sample_rows
from ..levels import Noise
from ..regions import COUNT, diameters, ovalness
from ..working_grid import WorkingGrid
from .flooding import FALL, LEVEL, SURFACE, flood_from
from .patch import Patch

BUDGET = {2: 1500, 3: 3000}  # voxels of a flood
NOWHERE = np.zeros((0, 0, 0), bool)
SMOOTH = 0.7  # voxels of each level
AROUND = 12  # voxels around a click
WINDOW = 2.0  # the multiple of their range that falls count in
VALLEY = 1.5  # slopes by which the way between two clicks in one object may descend
STEP = 1.17  # between the sizes that are scored
SIGNIFICANT = 2.5  # deviations of the smoothed noise that an edge must fall by, per voxel
# An outline's score is the logarithm of its edge's slope, less these times the logarithms of its
# diameter, of its being coarsely resolved or no oval or rough, and times its being off centre.
LARGE, COARSE, TINY, RAGGED, ROUGH, OFF_CENTRE = 1.45, 0.8, 1.7, 0.8, 0.45, 1.4
ORGAN = 3.0  # more, for what spans most of the image


class Limits(NamedTuple):
    box: np.ndarray  # shape (2, ndim): start and stop
    largest: float  # diameter
    compact: bool
    exclude: np.ndarray | None = None  # points that no outline may reach
    avoids_known: bool = False
    window: float = np.inf


class _Level(NamedTuple):
    grid: WorkingGrid
    image: np.ndarray
    side: float
    noise: float
    known: np.ndarray  # where objects have been found already; empty if none


class Outline(NamedTuple):
    score: float
    slope: float  # the fall per voxel of its level
    level: _Level
    voxels: np.ndarray
    threshold: float


class LocalOutlines:
    def __init__(
        self,
        heights: np.ndarray,
        full: WorkingGrid,
        size: float | None,
        known: np.ndarray | None,
        workers: Workers,
    ) -> None:
        self._full, self._size = full, size
        self._levels: list[_Level] = []
        side = float(full.spacing.min())
        self.is_clean = _is_clean(heights)
        while not self._levels or heights.size > BUDGET[heights.ndim]:
            grid = full.coarsened(side)
            heights = grid.shrink(heights, workers)
            sigma = 0 if self.is_clean and not self._levels else SMOOTH * side
            noise = Noise.white(heights).after_blur(sigma / grid.spacing)
            taken = NOWHERE if known is None else as_3d(_nearest(known, grid.shape) > 0)
            self._levels.append(
                _Level(grid, grid.blur(heights, sigma, workers), side, noise, taken)
            )
            side *= 2

    @property
    def image(self) -> np.ndarray:
        return self._levels[0].image

    def best(self, points: np.ndarray, limits: Limits, workers: Workers) -> Outline | None:
        """Return the best outline that holds all points, if they lie in one object."""
        if not self.is_clean:
            reach = np.array(self._full.reach(AROUND * self._levels[0].side))
            around = Patch.of(tuple(points[:1].T)).padded(reach, self._full.shape)
            low, middle, high = np.quantile(self.image[around.box], [0.1, 0.5, 0.9])
            contrast = max(high - low, self.image[tuple(points[0])] - middle)
            window = max(WINDOW * contrast, 25 * self._levels[0].noise, 1e-4)
            limits = limits._replace(window=float(window))
        floods = [(level, climbs) for level in self._levels for climbs in (True, False)]
        found = workers.map(lambda flood: self._best_on(*flood, points, limits), floods)
        return max(filter(None, found), key=lambda outline: outline.score, default=None)

    def _best_on(
        self, level: _Level, climbs: bool, points: np.ndarray, limits: Limits
    ) -> Outline | None:
        grid, ndim = level.grid, len(level.grid.shape)
        zoom = np.divide(grid.shape, self._full.shape)
        clicks = ((points + 0.5) * zoom).astype(int)
        box = np.array([np.floor(limits.box[0] * zoom), np.ceil(limits.box[1] * zoom)], np.int64)
        voxels, totals = _flood(level, clicks[0], box, climbs, limits)
        for point in () if limits.exclude is None else limits.exclude:
            hits = np.flatnonzero((voxels == ((point + 0.5) * zoom).astype(int)).all(axis=1))
            voxels, totals = (each[: hits[0] if hits.size else None] for each in (voxels, totals))
        reached = [np.flatnonzero((voxels == click).all(axis=1)) for click in clicks]
        if not all(each.size for each in reached):
            return None
        joined = max(int(each[0]) for each in reached)
        fewest = max(joined + 1, 20 if level is not self._levels[0] else 1 if self.is_clean else 5)
        counts = np.unique(np.ceil(fewest * STEP ** np.arange(60)).astype(int))
        steps = counts[counts <= len(voxels)] - 1
        exact = self.is_clean and level is self._levels[0]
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
        is_boxed = (np.diff(limits.box, axis=0) < self._full.shape).any()
        valid = (slope > max(SIGNIFICANT * level.noise * (not is_boxed), 1e-5)) & (
            diameter <= limits.largest
        )
        valid &= sums[:, SURFACE] > 1e-6 * grid.spacing.prod() / level.side
        # A coarse level sees an object even where the click is beside it.
        valid &= (self.image[tuple(points[0])] > sums[:, LEVEL] - slope / 2) | (off < 0.3)
        if len(points) > 1:  # a valley between the clicks means two objects
            valid &= level.image[tuple(clicks.T)].min() - totals[joined, LEVEL] < VALLEY * slope
        else:
            valid &= off < (1 if limits.compact else np.inf)
        if not valid.any():
            return None
        score = np.log(np.maximum(slope, 1e-9)) - self._demerits(
            sums, diameter, off, level, limits.compact
        )
        best = int(np.argmax(np.where(valid, score, -np.inf)))
        nearby = slice(max(fewest - 1, int(steps[best] / STEP)), int((steps[best] + 1) * STEP) + 1)
        small_enough = diameters(totals[nearby, COUNT], grid) <= limits.largest
        last = nearby.start + int(np.argmax(slopes[nearby] * small_enough))
        last = int(steps[best]) if exact else last
        taken = voxels[: last + 1]
        return Outline(score[best], slope[best], level, taken, totals[last, LEVEL])

    def _demerits(
        self, sums: np.ndarray, diameter: np.ndarray, off: np.ndarray, level: _Level, compact: bool
    ) -> np.ndarray:
        grid, ndim, count = level.grid, len(level.grid.shape), sums[:, COUNT]
        surface = np.maximum(sums[:, SURFACE], 1e-300)
        demerits = TINY * np.log1p(30 / count) * (not self.is_clean)
        demerits += ORGAN * (diameter > 0.4 * np.sort(grid.extent)[-2])
        if not compact:  # a fibre counts by its thickness, however long it is
            return demerits + 0.5 * np.log(level.side + count * grid.spacing.prod() / surface)
        if self._size is not None:
            demerits += np.log(diameter / self._size) ** 2
        roughness = np.maximum(surface / (np.pi * diameter ** (ndim - 1)), 0.5)
        demerits += LARGE * np.log(diameter) - COARSE * np.log(count) / ndim + OFF_CENTRE * off**2
        return (
            demerits
            + RAGGED * np.log(ovalness(sums, grid.spacing)[0] + 0.05)
            + ROUGH * np.log(roughness)
        )

    def draw(self, outline: Outline, solid: bool = True) -> Patch:
        """Bring an outline to the image's own voxels."""
        grid, image = outline.level[:2]
        coarse = Patch.of(tuple(outline.voxels.T))
        coarse = coarse.filled() if solid else coarse
        if grid.shape == self._full.shape:
            return coarse
        coarse = coarse.padded(1, grid.shape)
        # Clipped, the margin follows the grey levels across the edge and the flood elsewhere.
        margin = np.clip((image[coarse.box] - outline.threshold) / outline.slope, -1, 1)
        margin = np.where(coarse.mask, np.maximum(margin, 0.1), np.minimum(margin, -0.1))
        zoom = np.divide(self._full.shape, grid.shape)
        start, stop = (np.rint(end * zoom).astype(int) for end in (coarse.corner, coarse.stop))
        for axis, (first, last) in enumerate(zip(start, stop, strict=True)):
            places = (np.arange(first, last) + 0.5) / zoom[axis] - 0.5 - coarse.corner[axis]
            places = places.clip(0, margin.shape[axis] - 1)
            low, share = places.astype(int), (places % 1).astype(np.float32)
            share = share.reshape(-1, *[1] * (margin.ndim - 1 - axis))
            before, after = margin.take(low, axis), margin.take(low + 1, axis, mode="clip")
            margin = before + share * (after - before)
        return Patch(start, margin > 0)


def _nearest(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    for axis, count in enumerate(shape):
        if count != image.shape[axis]:
            image = image.take(
                ((np.arange(count) + 0.5) * image.shape[axis] / count).astype(int), axis
            )
    return image


def _is_clean(heights: np.ndarray) -> bool:
    """Say whether an image is made of flat patches, as a mask or a drawing is."""
    return np.unique(sample_rows(heights)).size <= 24 and not Noise.of(heights).deviation


def _flood(
    level: _Level, start: np.ndarray, box: np.ndarray, climbs: bool, limits: Limits
) -> tuple[np.ndarray, np.ndarray]:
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
    return voxels[:count, flat:], totals[:count]
