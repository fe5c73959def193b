"""A clean mask of an enhanced image of vessels, with one object for each network.

Lengths below are shares of a typical vessel's width.
"""

from typing import NamedTuple

import numpy as np

from ...build import build_tree
from ...operators.selection import Criteria
from ...preparation.boxes import box_extreme
from ...runtime.grid import Box
from ...runtime.workers import Workers
from ..agreement import of_stretches
from ..blemishes import Blemishes
from ..heights import as_heights, quantiles, sample_rows, span_of
from ..large.survey import Survey
from ..levels import BAND_RATIO, TRUE_SIZE, Tuning, quiet_deviation
from ..measuring.columns import ColumnChoice
from ..method import Finder, Method, Search
from ..orientation import upright_axes
from ..working_grid import WorkingGrid

CREST = 0.5  # the σ of the band-pass that is added
ANTIALIAS = 0.6  # voxels of blur, against the steps between grey levels
# A voxel must come this far from the floor to the brightest one nearby, at `outline` -1, 0 and 1.
NEARBY, EDGE_LEVELS = 0.4, (0.65, 0.1, -0.25)
SENSITIVITY = 3, 1.5  # what the control does at its end to the floor, and to the anchor
HALF_HEIGHT = 0.48  # of that voxel, at true size, however low the floor is
FLOOR, CLUTTER = 0.45, 0.5  # of the level that parts vessels from clutter, and of the clutter's own
TEXTURE = {2: 2.0, 3: 9.0}  # deviations of the background; in 3D it hangs together far sooner
ANCHOR = {2: 1.5, 3: 1.8}  # a network must reach this many floors somewhere,
PRESENT = 3.0  # this many times the clutter,
ROUNDED = 4.5  # and this many levels of an integer image


class VesselLevels(NamedTuple):
    """What is learnt from the image before the filter by shape, when clutter can still be seen."""

    span: tuple[float, float]
    floor: float
    anchor: float
    blemishes: Blemishes

    @classmethod
    def of(
        cls, survey: Survey, blemishes: Blemishes, kind: str, grid: WorkingGrid, size: float
    ) -> "VesselLevels":
        if not np.isfinite(survey.levels.ends).all():
            raise ValueError(
                "vessels cannot be levelled beside infinite values. Replace those by NaN."
            )
        span, found = span_of(survey.levels, kind), []
        for box, sample in survey.telling_samples():
            axes = upright_axes(sample, grid.spacing)
            lag = max(1, round(size / grid.spacing[axes[-1]]))
            found.append(
                _floor_and_anchor(sample.transpose(axes), span, kind, lag, blemishes.share(box))
            )
        floor, anchor = np.median(found, axis=0).tolist()
        return cls(span, floor, anchor, blemishes)


def _floor_and_anchor(
    sample: np.ndarray, span: tuple[float, float], kind: str, lag: int, foreign: float
) -> tuple[float, float]:
    from skimage.filters import threshold_otsu  # slow to import

    # Rounding alone moves an integer image by a level, unless it is a mask.
    levels = abs(span[1] - span[0])
    step = 1 / levels if sample.dtype.kind != "f" and levels > 1 else 0.0
    rows = as_heights(sample_rows(sample), kind, Workers(1), span)
    texture = quiet_deviation(rows, lag, without_edges=False)
    rising = np.sort(rows, axis=None)[min(int(foreign * rows.size), rows.size - 1) :]
    raised = np.sqrt(rising[rising > 0])
    parting = float(threshold_otsu(raised)) ** 2 if raised.size else 1.0
    clutter = quantiles(rising, 0.5)[0]
    floor = max(FLOOR * parting + CLUTTER * clutter, TEXTURE[sample.ndim] * texture)
    return floor, max(PRESENT * clutter, ROUNDED * step)


def margin_for(grid: WorkingGrid, size: float) -> list[int]:
    """Return, per axis, how far a voxel's grade depends on others."""
    sigmas = max(BAND_RATIO * CREST * size, ANTIALIAS * grid.spacing.min()) / grid.spacing
    return list(map(int, np.ceil(4 * sigmas) + grid.reach(NEARBY * size)))


def network_criteria(grid: WorkingGrid, size: float) -> Criteria:
    """A network is clearly bright somewhere, and outweighs a cube of the vessels' width."""
    least = np.minimum(size, grid.extent).prod() / grid.spacing.prod()
    return {"peak_intensity": (2, None), "num_pixels": (float(least), None)}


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
        _, self._floor, self._anchor, self._blemishes = levels
        self._criteria = network_criteria(grid, size)
        # Crests are raised, which lifts faint fine vessels out of the texture around them.
        image = grid.blur(enhanced, CREST * size, workers)
        image -= grid.blur(enhanced, BAND_RATIO * CREST * size, workers)
        np.clip(image, 0, enhanced, out=image)
        image += grid.blur(enhanced, ANTIALIAS * grid.spacing.min(), workers)
        self._image = image
        self._nearby = box_extreme(image, grid.reach(NEARBY * size), np.maximum, workers)

    def grades(self, tuning: Tuning, workers: Workers, box: Box | None = None) -> np.ndarray:
        """Return 1 inside vessels, and 2 where they are clearly bright."""
        image, nearby = self._image.reshape(-1), self._nearby.reshape(-1)
        edge = float(np.interp(tuning.outline, [-1, 0, 1], EDGE_LEVELS))
        least = HALF_HEIGHT * min(1, max(0, tuning.outline / TRUE_SIZE))
        floor = self._floor / SENSITIVITY[0] ** tuning.sensitivity
        anchor = self._anchor / SENSITIVITY[1] ** tuning.sensitivity
        anchor = max(anchor, ANCHOR[self._image.ndim] * floor)
        grades = np.empty(image.size, np.uint8)

        def grade(span: slice) -> None:
            level = np.maximum(floor + edge * (nearby[span] - floor), floor / SENSITIVITY[0])
            level = np.maximum(level, least * nearby[span], out=level) if least else level
            inside = (image[span] > level) & (nearby[span] > floor)
            np.add(inside, inside & (image[span] > anchor), out=grades[span], dtype=np.uint8)

        workers.over_range(grade, image.size, step=1 << 16)
        return self._blemishes.clear(grades.reshape(self._image.shape), box)

    def find(self, tuning: Tuning, workers: Workers) -> np.ndarray:
        grades, threads, cancel = self.grades(tuning, workers), workers.threads, workers.cancel
        tree = build_tree(grades, connectivity=grades.ndim, threads=threads, cancel=cancel)
        return tree.labels(tree.select(self._criteria))


class Networks(Method):
    """Grades each voxel by its surroundings, and takes its objects from the grades' trees."""

    def finder(self, search: Search, workers: Workers) -> Finder:
        image, unfiltered, kind, grid, size, blemishes = search
        grid.require_room()
        levels = VesselLevels.of(Survey.in_memory(unfiltered()), blemishes, kind, grid, size)
        heights = as_heights(image, kind, workers, levels.span)
        return VesselFinder(heights, levels, grid, size, workers)


METHOD = Networks(name="vessels", columns=ColumnChoice(centre_lines=True), scorer=of_stretches)
