"""The object that some clicks mean."""

import numpy as np

from ...runtime.workers import Workers
from ..holes import fill_holes
from ..levels import Tuning, weighted_quantile
from ..nuclei import NucleusFinder
from ..regions import COUNT, diameters, ovalness, region_sums
from ..working_grid import WorkingGrid
from .corrections import Corrector
from .local import Limits, LocalOutlines
from .patch import Patch

# The user says where an object is, so even the faintest counts.
TUNING = Tuning(sensitivity=1.0, outline=0.07)
# The image is a field of nuclei, or their like, if they are this oval and leave room for several.
MOST_EXCESS, WIDEST = 0.25, 0.5
FEW = 4  # so few objects may be organs, with the object that is meant inside
MISSED = 2.0  # typical diameters: the largest object that the stage may have missed in a field
THINNEST = 5  # voxels across; the objects stage would round anything smaller


class Outliner:
    """Takes the objects stage's word in a field of like objects, and looks locally elsewhere."""

    def __init__(
        self,
        heights: np.ndarray,
        grid: WorkingGrid,
        size: float,
        size_is_given: bool,
        workers: Workers,
    ) -> None:
        from scipy import ndimage  # slow to import

        self._grid, self._size = grid, size
        self._labels = _field_of_objects(heights, grid, size, workers)
        self._boxes = [] if self._labels is None else ndimage.find_objects(self._labels)
        known = size_is_given or len(self._boxes) >= FEW
        self._local = LocalOutlines(heights, grid, size if known else None, self._labels, workers)
        self._may_be_organs = not known
        self.corrector = Corrector(self._local.image, grid)

    def outline(
        self, points: np.ndarray, exclude: np.ndarray, steps: int, limits: Limits, workers: Workers
    ) -> Patch | None:
        patch, count = self._first_guess(points, exclude, limits, workers)
        for i, point in enumerate(points[count:], count):
            if patch and patch.holds(point):
                continue
            if patch and self.corrector.is_near(patch, point):
                patch = self.corrector.move_outline(patch, point).around(points[: i + 1])
            else:
                more = self._object_at(point, limits, workers) or Patch.of(tuple(point[:, None]))
                patch = patch.union(more) if patch else more.around(points[: i + 1])
        if patch is None:
            return None
        if len(exclude) or steps:  # else once, below, is enough
            patch = patch.around(points)
        for point in exclude:
            if patch.holds(point):
                patch = self.corrector.exclude(patch, points, point).around(points)
        if steps:
            patch = self.corrector.resized(patch, steps)
        start, stop = np.maximum(patch.corner, limits.box[0]), np.minimum(patch.stop, limits.box[1])
        patch = patch.within(start, stop).around(points)
        solid = patch.filled() if limits.compact else patch  # a loop of vessel stays a loop
        if all(patch.holds(point) == solid.holds(point) for point in exclude):
            patch = solid
        for point in exclude:  # growing may have taken it back
            if patch.holds(point):
                patch.mask[tuple(point - patch.corner)] = False
        return patch

    def _first_guess(
        self, points: np.ndarray, exclude: np.ndarray, limits: Limits, workers: Workers
    ) -> tuple[Patch | None, int]:
        """Return one object that holds the first points, and how many those are."""
        first = self._object_at(points[0], limits, workers)
        if first and self._labels is not None and limits.compact and not self._may_be_organs:
            return first, 1
        far = [
            i
            for i, point in enumerate(points[1:], 1)
            if not (first and (first.holds(point) or self.corrector.is_near(first, point)))
        ]
        own = float(diameters(np.array(first.mask.sum()), self._grid)) if first else 0.0
        for last in reversed(far):
            # What takes several clicks is no simple oval, but it is about as large as their span.
            span = np.linalg.norm(np.ptp(points[: last + 1], axis=0) * self._grid.spacing)
            free = limits._replace(compact=False, largest=min(limits.largest, 1.5 * span + own))
            outline = self._local.best(points[: last + 1], free._replace(exclude=exclude), workers)
            if outline is None and len(exclude):
                outline = self._local.best(points[: last + 1], free, workers)
            if outline:
                joint = self._local.draw(outline, limits.compact)
                return joint.union(first) if first else joint, last + 1
        return first, 1

    def _labelled(self, label: int) -> Patch:
        assert self._labels is not None
        box = self._boxes[label - 1]
        patch = Patch(np.array([side.start for side in box]), self._labels[box] == label)
        return self.corrector.snapped(patch, self._labels) if self._local.is_clean else patch

    def _faintest(self, host: Patch) -> float:
        """Return the slope that an object inside another needs, so as not to be its texture."""
        levels = self._local.image[host.box][host.mask]
        middle = np.median(levels)
        return float(max(np.median(np.abs(levels - middle)), 0.05 * middle))

    def _object_at(self, point: np.ndarray, limits: Limits, workers: Workers) -> Patch | None:
        labels = self._labels if limits.compact else None
        staged = (
            self._labelled(labels[tuple(point)])
            if labels is not None and labels[tuple(point)]
            else None
        )
        diameter = float(diameters(np.array(staged.mask.sum()), self._grid)) if staged else 0
        if staged and diameter <= limits.largest and not self._may_be_organs:
            return staged
        if staged and diameter <= limits.largest:
            inner = self._local.best(point[None], limits._replace(largest=diameter / 3), workers)
            is_distinct = inner and inner.slope > max(6 * inner.level.noise, self._faintest(staged))
            return self._local.draw(inner) if inner and is_distinct else staged
        # Beside the stage's objects, a click is on one that it missed or on the skirt of one.
        beside = labels is not None and staged is None
        is_free = (
            np.isinf(limits.largest) and (np.diff(limits.box, axis=0) == self._grid.shape).all()
        )
        if (
            beside and is_free and not self._may_be_organs
        ):  # or it might take the tissue around them
            limits = limits._replace(largest=MISSED * self._size)
        outline = self._local.best(point[None], limits._replace(avoids_known=beside), workers)
        patch = outline and self._local.draw(outline, limits.compact)
        if labels is None or not beside:
            return patch
        if patch:
            return patch._replace(mask=patch.mask & (labels[patch.box] == 0))
        touching = int(labels[Patch.of(tuple(point[:, None])).padded(2, labels.shape).box].max())
        return self.corrector.move_outline(self._labelled(touching), point) if touching else None


def _field_of_objects(
    heights: np.ndarray, grid: WorkingGrid, size: float, workers: Workers
) -> np.ndarray | None:
    if not THINNEST * grid.spacing.min() <= size <= WIDEST * np.sort(grid.extent)[-2]:
        return None
    working = NucleusFinder.grid_for(grid, size)
    finder = NucleusFinder(lambda: heights, working, size, workers)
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
    labels = fill_holes(working.paint(*outlines, grid.shape, workers), workers)
    return labels.astype(np.min_scalar_type(labels.max()))
