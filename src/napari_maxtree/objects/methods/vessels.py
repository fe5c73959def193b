"""A clean mask of an enhanced image of vessels, with one object for each network.

Lengths below are shares of a typical vessel's width.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...build import build_tree
from ...operators.selection import Criteria
from ...preparation.boxes import box_extreme
from ...preparation.steps import LevelRange
from ...runtime.workers import Workers
from ..agreement import of_stretches
from ..heights import as_heights, quantiles, sample_rows
from ..levels import Tuning, quiet_deviation
from ..measuring.columns import ColumnChoice
from ..method import Finder, Method, Search
from ..working_grid import WorkingGrid

CREST = 0.5  # the σ of the band-pass that is added
ANTIALIAS = 0.6  # voxels of blur, against the steps between grey levels
NEARBY, EDGE_LEVEL = 0.4, 0.1  # a voxel must reach this share of the brightest one that near
FLOOR, CLUTTER = 0.45, 0.5  # of the level that parts vessels from clutter, and of the clutter's own
TEXTURE = {2: 3.0, 3: 9.0}  # deviations of the background; in 3D it hangs together far sooner
ANCHOR = 1.8  # a network must reach this many floors somewhere,
PRESENT = 4.0  # and this many times the clutter
SMALLEST, PINHOLE = 1.0, 0.5  # the sides of cubes that a network, and a hole, must outweigh


class VesselLevels(NamedTuple):
    """What is learnt from the image before the filter by shape, when clutter can still be seen."""

    span: tuple[float, float]
    floor: float
    anchor: float

    @classmethod
    def of(
        cls, levels: LevelRange, rows: np.ndarray, kind: str, grid: WorkingGrid, size: float
    ) -> "VesselLevels":
        from skimage.filters import threshold_otsu  # slow to import

        if not np.isfinite(levels.ends).all():
            raise ValueError(
                "vessels cannot be levelled beside infinite values. Replace those by NaN."
            )
        root, top = map(float, levels.root_and_top(kind))
        # Rounding alone moves an integer image by a level, unless it is a mask.
        step = 1 / abs(top - root) if rows.dtype.kind != "f" and abs(top - root) > 1 else 0.0
        before = as_heights(rows, kind, Workers(1), (root, top))
        raised = np.sqrt(before[before > 0])
        parting = float(threshold_otsu(raised)) ** 2 if raised.size else 1.0
        clutter, brightest = quantiles(before, 0.5, 0.999)
        texture = quiet_deviation(
            before, max(1, round(size / grid.spacing[-1])), without_edges=False
        )
        floor = max(
            FLOOR * parting + CLUTTER * clutter,
            min(TEXTURE[len(grid.shape)] * texture, brightest / 2),
        )
        # With few grey levels the median can be 0 in an image full of noise.
        quiet = np.sort(before, axis=None)[: 1 + before.size * 9 // 10].mean()
        return cls((root, top), floor, max(PRESENT * max(clutter, quiet), 4.5 * step))


def margin_for(grid: WorkingGrid, size: float) -> list[int]:
    """Return, per axis, how far a voxel's grade depends on others."""
    sigmas = max(1.6 * CREST * size, ANTIALIAS * grid.spacing.min()) / grid.spacing
    return list(map(int, np.ceil(4 * sigmas) + grid.reach(NEARBY * size)))


def network_criteria(grid: WorkingGrid, size: float) -> tuple[Criteria, Criteria]:
    """Return what the gaps between graded voxels must meet, and what their networks must."""
    gap, network = (math.prod(np.minimum(s * size, grid.extent)) for s in (PINHOLE, SMALLEST))
    return {"area": (gap, None)}, {"peak_intensity": (2, None), "area": (network, None)}


class VesselFinder:
    """`enhanced` may be a part of the image that `grid` describes."""

    def __init__(
        self,
        enhanced: np.ndarray,
        levels: VesselLevels,
        grid: WorkingGrid,
        size: float,
        workers: Workers,
    ) -> None:
        self._grid, self._size, self._floor, self._anchor = grid, size, levels.floor, levels.anchor
        # Crests are raised, which lifts faint fine vessels out of the texture around them.
        image = grid.blur(enhanced, CREST * size, workers)
        image -= grid.blur(enhanced, 1.6 * CREST * size, workers)
        np.clip(image, 0, enhanced, out=image)
        image += grid.blur(enhanced, ANTIALIAS * grid.spacing.min(), workers)
        self._image = image
        self._nearby = box_extreme(image, grid.reach(NEARBY * size), np.maximum, workers)

    def grades(self, tuning: Tuning, workers: Workers) -> np.ndarray:
        """Return 1 inside vessels, and 2 where they are clearly bright."""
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
        return grades.reshape(self._image.shape)

    def find(self, tuning: Tuning, workers: Workers) -> np.ndarray:
        spacing = tuple(self._grid.spacing)
        build = partial(build_tree, spacing=spacing, threads=workers.threads, cancel=workers.cancel)
        on_gaps, on_networks = network_criteria(self._grid, self._size)
        gaps = build(self.grades(tuning, workers), kind="min")
        graded = gaps.filter(gaps.select(on_gaps))
        del gaps
        tree = build(graded, connectivity=graded.ndim)
        return tree.labels(tree.select(on_networks))


class Networks(Method):
    """Grades each voxel by its surroundings, and takes its objects from the grades' trees."""

    def finder(self, search: Search, workers: Workers) -> Finder:
        image, unfiltered, kind, grid, size = search
        grid.require_room()
        before = unfiltered()
        levels = VesselLevels.of(LevelRange.of(before), sample_rows(before), kind, grid, size)
        heights = as_heights(image, kind, workers, levels.span)
        return VesselFinder(heights, levels, grid, size, workers)


METHOD = Networks(name="vessels", columns=ColumnChoice(centre_lines=True), scorer=of_stretches)
