"""A clean mask of an enhanced image of vessels, with one object for each network.

Lengths below are shares of a typical vessel's width.
"""

import math
from functools import partial

import numpy as np

from ..build import build_tree
from ..preparation.boxes import box_extreme
from ..preparation.gaussian import blur
from ..runtime.workers import Workers
from .heights import quiet_deviation
from .tuning import Tuning
from .working_grid import WorkingGrid

CREST, CREST_WEIGHT = 0.5, 1.0  # the band-pass's σ, and how much of it is added
ANTIALIAS = 0.6  # voxels of blur, against the steps between grey levels
NEARBY, EDGE_LEVEL = 0.4, 0.1  # a voxel must reach this share of the brightest one that near
FLOOR, CLUTTER = 0.45, 0.5  # of the level that parts vessels from clutter, and of the clutter's own
TEXTURE = {2: 3.0, 3: 9.0}  # deviations of the background; in 3D it hangs together far sooner
ANCHOR = 1.8  # a network must reach this many floors somewhere,
PRESENT = 4.0  # and this many times the clutter
SMALLEST, PINHOLE = 1.0, 0.5  # the sides of cubes that a network, and a hole, must outweigh


class VesselFinder:
    """`before` samples the heights before the filter by shape, when clutter could still be seen.

    `step` is the height of one grey level.
    """

    def __init__(
        self,
        enhanced: np.ndarray,
        before: np.ndarray,
        step: float,
        grid: WorkingGrid,
        size: float,
        workers: Workers,
    ) -> None:
        from skimage.filters import threshold_otsu  # slow to import

        grid.require_room()
        self._grid, self._size = grid, size
        raised = np.sqrt(before[before > 0])
        parting = float(threshold_otsu(raised)) ** 2 if raised.size else 1.0
        clutter, brightest = np.quantile(before, [0.5, 0.999])
        texture = quiet_deviation(
            before, max(1, round(size / grid.spacing[-1])), without_edges=False
        )
        self._floor = max(
            FLOOR * parting + CLUTTER * clutter,
            min(TEXTURE[enhanced.ndim] * texture, brightest / 2),
        )
        # With few grey levels the median can be 0 in an image full of noise.
        quiet = np.sort(before, axis=None)[: 1 + before.size * 9 // 10].mean()
        self._anchor = max(PRESENT * max(clutter, quiet), 4.5 * step)
        # Crests are raised, which lifts faint fine vessels out of the texture around them.
        image = grid.blur(enhanced, CREST * size, workers)
        image -= grid.blur(enhanced, 1.6 * CREST * size, workers)
        np.clip(image, 0, enhanced, out=image)
        image *= np.float32(CREST_WEIGHT)
        image += blur(
            enhanced, [ANTIALIAS * grid.spacing.min() / side for side in grid.spacing], workers
        )
        self._image = image
        self._nearby = box_extreme(image, grid.reach(NEARBY * size), np.maximum, workers)

    def find(self, tuning: Tuning, workers: Workers) -> np.ndarray:
        image, nearby = self._image.reshape(-1), self._nearby.reshape(-1)
        edge = float(np.interp(tuning.outline, [-1, 0, 1], [0.65, EDGE_LEVEL, -0.25]))
        floor = self._floor / 3**tuning.sensitivity
        anchor = max(ANCHOR * floor, self._anchor / 1.5**tuning.sensitivity)
        grades = np.empty(image.size, np.uint8)

        def grade(span: slice) -> None:
            level = np.maximum(floor + edge * (nearby[span] - floor), floor / 3)
            inside = (image[span] > level) & (nearby[span] > floor)
            np.add(inside, inside & (image[span] > anchor), out=grades[span], dtype=np.uint8)

        workers.over_range(grade, image.size, step=1 << 16)
        spacing, ndim = tuple(self._grid.spacing), self._image.ndim
        build = partial(build_tree, spacing=spacing, threads=workers.threads)
        gaps = build(grades.reshape(self._image.shape), kind="min")
        graded = gaps.filter(gaps.select({"area": (self._cube(PINHOLE), None)}))
        del gaps
        tree = build(graded, connectivity=ndim)
        networks = {"peak_intensity": (2, None), "area": (self._cube(SMALLEST), None)}
        return tree.labels(tree.select(networks))

    def _cube(self, side: float) -> float:
        return math.prod(np.minimum(side * self._size, self._grid.extent))
