"""The object at one click: from the objects stage in a field of nuclei, or else from a flood."""

from functools import partial

import numpy as np

from ...objects.holes import fill_holes
from ...objects.levels import TRUE_SIZE, Tuning, weighted_quantile
from ...objects.methods.cells import CellFinder
from ...objects.methods.nuclei import NucleusFinder
from ...objects.patch import Patch, Voxels
from ...objects.regions import COUNT, diameters, ovalness, region_sums
from ...objects.working_grid import WorkingGrid
from ...runtime.workers import Workers
from .corrections import Corrector
from .local import best_outline
from .pyramid import Pyramid
from .scoring import Limits

# The user says where an object is, so even the faintest counts.
TUNING = Tuning(sensitivity=1.0, outline=TRUE_SIZE)
CELL_TUNING = Tuning(sensitivity=1.0, splitting=0.4)  # and small cells that the task joins
# The image is a field of nuclei, or their like, if they are this oval and leave room for several.
MOST_EXCESS, WIDEST = 0.25, 0.5
FEW = 4  # so few objects may be organs, with the object that is meant inside
MISSED = 2.0  # typical diameters: the largest object that the stage may have missed in a field
THINNEST = 5  # voxels across; the objects stage would round anything smaller


class OneClick:
    def __init__(
        self,
        heights: np.ndarray,
        grid: WorkingGrid,
        size: float,
        size_is_given: bool,
        workers: Workers,
        of_cells: bool = False,
    ) -> None:
        from scipy import ndimage  # slow to import

        self._grid, self._size = grid, size
        self._labels = (_cells if of_cells else _field_of_objects)(heights, grid, size, workers)
        self._boxes = [] if self._labels is None else ndimage.find_objects(self._labels)
        known = size_is_given or len(self._boxes) >= FEW
        self.pyramid = Pyramid(heights, grid, self._labels, workers)
        self.best = partial(best_outline, self.pyramid, size if known else None)
        self.is_field = known and self._labels is not None
        self._may_be_organs = not known
        self.corrector = Corrector(self.pyramid.image, grid, self.is_field)

    def is_usual(self, voxels: Voxels, is_fresh: bool) -> bool:
        """Say whether voxels could be one of a field of like objects, or a few that touch.

        With `is_fresh`, a click has just found them, and only their size is checked.
        """
        if self._labels is None:
            return False
        under = self._labels[voxels]
        is_small = diameters(np.array(under.size), self._grid) <= MISSED * self._size
        return bool(
            is_small and (self.is_field or is_fresh or np.unique(under[under > 0]).size > 1)
        )

    def _labelled(self, label: int) -> Patch:
        assert self._labels is not None
        box = self._boxes[label - 1]
        patch = Patch(np.array([side.start for side in box]), self._labels[box] == label)
        return self.corrector.snapped(patch, self._labels) if self.pyramid.is_clean else patch

    def _faintest(self, host: Patch) -> float:
        """Return the slope that an object inside another needs, so as not to be its texture."""
        levels = self.pyramid.image[host.box][host.mask]
        middle = np.median(levels)
        return float(max(np.median(np.abs(levels - middle)), 0.05 * middle))

    def object_at(self, point: np.ndarray, limits: Limits, workers: Workers) -> Patch | None:
        labels = self._labels if limits.compact else None
        label = 0 if labels is None else labels[tuple(point)]
        staged = self._labelled(label) if label else None
        diameter = float(diameters(np.array(staged.mask.sum()), self._grid)) if staged else 0
        if staged and diameter <= limits.largest:
            if not self._may_be_organs:
                return staged
            inner = self.best(point[None], limits._replace(largest=diameter / 3), workers)
            is_distinct = inner and inner.slope > max(6 * inner.level.noise, self._faintest(staged))
            return self.pyramid.draw(inner) if inner and is_distinct else staged
        # Beside the stage's objects, a click is on one that it missed or on the skirt of one.
        beside = labels is not None and staged is None
        is_boxed = (np.diff(limits.box, axis=0) != self._grid.shape).any()
        if beside and np.isinf(limits.largest) and not (is_boxed or self._may_be_organs):
            # Without a limit, it might take the tissue around them.
            limits = limits._replace(largest=MISSED * self._size)
        outline = self.best(point[None], limits._replace(avoids_known=beside), workers)
        patch = self.pyramid.draw(outline, limits.compact) if outline else None
        if labels is None or not beside:
            return patch
        if patch:
            return patch._replace(mask=patch.mask & (labels[patch.box] == 0))
        touching = int(labels[Patch.of_points(point).padded(2, labels.shape).box].max())
        return self.corrector.move_outline(self._labelled(touching), point) if touching else None


def _cells(
    heights: np.ndarray, grid: WorkingGrid, size: float, workers: Workers
) -> np.ndarray | None:
    outlines = CellFinder.of(heights, grid, size, workers).outlines(CELL_TUNING, workers)
    if outlines is None:
        return None
    return CellFinder.grid_for(grid, size).paint(*outlines, grid.shape, workers)


def _field_of_objects(
    heights: np.ndarray, grid: WorkingGrid, size: float, workers: Workers
) -> np.ndarray | None:
    if not THINNEST * grid.spacing.min() <= size <= WIDEST * np.sort(grid.extent)[-2]:
        return None
    finder = NucleusFinder.of(heights, grid, size, workers)
    found = finder.candidates(Tuning(), workers)
    if found is None:
        return None
    sums = region_sums(found.labels, found.quality.size)[1:]
    spacing = grid.extent / found.labels.shape
    if weighted_quantile(ovalness(sums, spacing)[0], sums[:, COUNT]) > MOST_EXCESS:
        return None
    outlines = finder.outlines(TUNING, workers)
    if outlines is None:
        return None
    labels = NucleusFinder.grid_for(grid, size).paint(*outlines, grid.shape, workers)
    labels = fill_holes(labels, workers)
    return labels.astype(np.min_scalar_type(labels.max()))
