"""A clean mask of an enhanced image of vessels, with one object for each network.

Lengths below are shares of a typical vessel's width.
"""

import math
from typing import NamedTuple

import numpy as np

from ...build import build_tree
from ...operators.selection import Criteria
from ...preparation.boxes import box_extreme
from ...runtime.grid import Box, whole
from ...runtime.workers import Workers
from ..agreement import of_stretches
from ..blemishes import Blemishes
from ..heights import as_heights, quantiles, span_of
from ..large.survey import TileSurvey
from ..levels import BAND_RATIO, GLARE, TRUE_SIZE, Tuning, in_tissue, quiet_deviation
from ..measuring.columns import ColumnChoice
from ..method import Finder, Method, Search
from ..orientation import upright_axes
from ..working_grid import WorkingGrid

CREST = 0.5  # the σ of the band-pass that is added, and the reach within which a crest is sought
HALF_HEIGHT = 0.485  # of that crest, which the band-pass has raised
# How far from the floor to that crest a wide outline lies, at an `outline` of 0 and of 1.
WIDE = 0.1, -0.25
SENSITIVITY = 3, 1.5  # what the control does at its end to the floor, and to the anchor
FLOOR = 0.5  # of the level that parts vessels from clutter
TEXTURE = {2: 1.7, 3: 7.5}  # deviations of the background; in 3D it hangs together far sooner
ANCHOR = 1.6  # a network must reach this many floors somewhere,
PRESENT = 3.0  # this many times the clutter,
ROUNDED = 4.5  # and this many levels of an integer image
FRAME = 4  # how far from a picture's edge its frame is looked for


class VesselLevels(NamedTuple):
    """What is learnt from the image before the filter by shape, when clutter can still be seen."""

    span: tuple[float, float]
    floor: float
    anchor: float
    blemishes: Blemishes

    @classmethod
    def of(
        cls, survey: TileSurvey, blemishes: Blemishes, kind: str, grid: WorkingGrid, size: float
    ) -> "VesselLevels":
        if not np.isfinite(survey.levels.ends).all():
            raise ValueError(
                "vessels cannot be levelled beside infinite values. Replace those by NaN."
            )
        span, found = span_of(survey.levels, kind), []
        for box, sample in survey.telling_samples():
            # Rounding alone moves an integer image by a level, unless it is a mask.
            levels, workers = abs(span[1] - span[0]), Workers(1)
            step = 1 / levels if sample.dtype.kind != "f" and levels > 1 else 0.0
            axes = upright_axes(sample, grid.spacing)
            heights = _unframed(as_heights(sample, kind, workers, span), box, grid, size)
            lag = max(1, round(size / grid.spacing[axes[-1]]))
            (rows,) = in_tissue(heights.transpose(axes), lag)
            texture = TEXTURE[sample.ndim] * quiet_deviation(rows, lag, without_edges=False)
            floor = max(FLOOR * _parting(rows), texture)
            found.append((floor, max(PRESENT * quantiles(rows, 0.5)[0], ROUNDED * step)))
        floor, anchor = np.median(found, axis=0).tolist()
        return cls(span, floor, anchor, blemishes)


def _parting(heights: np.ndarray) -> float:
    """Return Otsu's threshold between clutter and vessels, on square roots for the faint ones."""
    from skimage.filters import threshold_otsu  # slow to import

    raised = np.sqrt(np.sort(heights[heights > 0]))
    raised = raised[: math.ceil((1 - GLARE) * raised.size)]
    return float(threshold_otsu(raised)) ** 2 if raised.size else 1.0


def _unframed(heights: np.ndarray, box: Box, grid: WorkingGrid, size: float) -> np.ndarray:
    """Take off, in place, what runs along a picture's edge and only rises towards it.

    That is a sliver of a frame, or of anything else that is wide beyond the edge.
    """
    if heights.ndim != 2:
        return heights
    for axis, part in enumerate(box):
        deep, along = grid.reach(FRAME * size)[axis], grid.reach(size)[1 - axis]
        for way, is_edge in (1, part.start == 0), (-1, part.stop == grid.shape[axis]):
            if is_edge:
                strip = np.moveaxis(heights, axis, 0)[::way][:deep]
                strip -= _sliver(np.ascontiguousarray(strip), along)
    return heights


def _sliver(strip: np.ndarray, along: int) -> np.ndarray:
    """Return the part of a strip that is frame. Its first row is the picture's edge."""
    from scipy import ndimage  # slow to import

    crossing = strip.copy()
    for row in reversed(range(len(strip) - 1)):
        np.minimum(strip[row], ndimage.maximum_filter1d(crossing[row + 1], 5), out=crossing[row])
    rising = np.maximum(np.minimum.accumulate(strip) - crossing, 0)
    long = ndimage.grey_opening(rising, (1, 2 * along + 1), mode="nearest")
    return np.asarray(np.minimum(rising, 2 * long))  # which it is at half its height


def margin_for(grid: WorkingGrid, size: float) -> list[int]:
    """Return, per axis, how far a voxel's grade depends on others."""
    sigmas = BAND_RATIO * CREST * size / grid.spacing
    frame = grid.reach(4 * FRAME * size) if len(grid.shape) == 2 else 0
    return list(map(int, np.ceil(4 * sigmas) + grid.reach(CREST * size) + frame))


def network_criteria(grid: WorkingGrid, size: float) -> Criteria:
    """A network is clearly bright somewhere, and outweighs a cube of the vessels' width."""
    least = np.minimum(size, grid.extent).prod() / grid.spacing.prod()
    return {"peak_intensity": (2, None), "num_pixels": (float(least), None)}


class VesselFinder:
    """Finds vessels in `enhanced`, which is a `box` of the image that `grid` describes."""

    def __init__(
        self,
        enhanced: np.ndarray,
        box: Box,
        levels: VesselLevels,
        grid: WorkingGrid,
        size: float,
        workers: Workers,
    ) -> None:
        _, self._floor, self._anchor, self._blemishes = levels
        self._box, self._criteria = box, network_criteria(grid, size)
        enhanced = _unframed(enhanced, box, grid, size)
        image = self._image = grid.blur(enhanced, CREST * size, workers)
        wider = grid.blur(enhanced, BAND_RATIO * CREST * size, workers)

        def raise_crests(rows: slice) -> None:
            """Add the band-pass, which lifts faint fine vessels out of the texture around them."""
            band = np.subtract(image[rows], wider[rows], out=image[rows])
            np.minimum(np.maximum(band, 0, out=band), enhanced[rows], out=band)
            band += enhanced[rows]

        workers.over_range(raise_crests, len(image), max(1, (1 << 16) // image[0].size))
        self._nearby = box_extreme(image, grid.reach(CREST * size), np.maximum, workers, out=wider)

    def grades(self, tuning: Tuning, workers: Workers) -> np.ndarray:
        """Return 1 inside vessels, and 2 where they are clearly bright."""
        image, nearby = self._image.reshape(-1), self._nearby.reshape(-1)
        edge = float(np.interp(tuning.outline, [0, 1], WIDE))
        tightness = max(0, tuning.outline / TRUE_SIZE)  # 1 at true size
        share = HALF_HEIGHT * math.sqrt(max(1, tightness))
        floor = self._floor / SENSITIVITY[0] ** tuning.sensitivity
        anchor = self._anchor / SENSITIVITY[1] ** tuning.sensitivity
        anchor = max(anchor, ANCHOR * floor)
        grades = np.empty(image.size, np.uint8)

        def grade(span: slice) -> None:
            level = share * nearby[span]
            if tightness < 1:
                wide = np.maximum(floor + edge * (nearby[span] - floor), floor / SENSITIVITY[0])
                level -= (1 - tightness) * np.maximum(level - wide, 0)
            inside = (image[span] > level) & (nearby[span] > floor)
            np.add(inside, inside & (image[span] > anchor), out=grades[span], dtype=np.uint8)

        workers.over_range(grade, image.size, step=1 << 16)
        return self._blemishes.clear(grades.reshape(self._image.shape), self._box)

    def find(self, tuning: Tuning, workers: Workers) -> np.ndarray:
        grades, threads, cancel = self.grades(tuning, workers), workers.threads, workers.cancel
        tree = build_tree(grades, connectivity=grades.ndim, threads=threads, cancel=cancel)
        return tree.labels(tree.select(self._criteria))


class Networks(Method):
    """Grades each voxel by its surroundings, and takes its objects from the grades' trees."""

    def finder(self, search: Search, workers: Workers) -> Finder:
        image, unfiltered, kind, grid, size, blemishes, _ = search
        grid.require_room()
        levels = VesselLevels.of(TileSurvey.in_memory(unfiltered()), blemishes, kind, grid, size)
        heights = as_heights(image, kind, workers, levels.span)
        return VesselFinder(heights, whole(grid.shape), levels, grid, size, workers)


METHOD = Networks(name="vessels", columns=ColumnChoice(centre_lines=True), scorer=of_stretches)
