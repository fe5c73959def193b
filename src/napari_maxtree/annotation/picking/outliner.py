"""The object that several clicks mean together."""

import numpy as np

from ...objects.patch import Patch
from ...objects.regions import diameters
from ...runtime.workers import Workers
from .one_click import OneClick
from .scoring import Limits


class Outliner(OneClick):
    def outline(
        self,
        first: Patch | None,
        points: np.ndarray,
        exclude: np.ndarray,
        steps: int,
        limits: Limits,
        workers: Workers,
    ) -> Patch | None:
        """Return the object with all `points` and none of `exclude`. `first` is at points[0]."""
        patch, count = self._first_guess(first, points, exclude, limits, workers)
        for i, point in enumerate(points[count:], count):
            if patch and patch.holds(point):
                continue
            if patch and self.corrector.is_near(patch, point):
                patch = self.corrector.move_outline(patch, point).around(points[: i + 1])
            else:
                more = self.object_at(point, limits, workers) or Patch.of_points(point)
                if patch:
                    patch = self._joined(patch, more, point[None], limits)
                else:
                    patch = more.around(points[: i + 1])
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

    def _joined(self, patch: Patch, more: Patch, points: np.ndarray, limits: Limits) -> Patch:
        """Add all of `more` in a field of objects. Elsewhere it may flood, so add what is near."""
        if self.is_field and limits.compact:
            return patch.union(more)
        return self.corrector.joined(patch, more, points)

    def _first_guess(
        self,
        first: Patch | None,
        points: np.ndarray,
        exclude: np.ndarray,
        limits: Limits,
        workers: Workers,
    ) -> tuple[Patch | None, int]:
        """Return one object that holds the first points, and how many those are."""
        grid = self._grid
        if first and self.is_field and limits.compact:
            return first, 1
        far = [
            i
            for i, point in enumerate(points[1:], 1)
            if not (first and (first.holds(point) or self.corrector.is_near(first, point)))
        ]
        own = float(diameters(np.array(first.mask.sum()), grid)) if first else 0.0
        for last in reversed(far):
            # What takes several clicks is no simple oval, but it is about as large as their span.
            span = np.linalg.norm(np.ptp(points[: last + 1], axis=0) * grid.spacing)
            free = limits._replace(compact=False, largest=min(limits.largest, 1.5 * span + own))
            outline = self.best(points[: last + 1], free._replace(exclude=exclude), workers)
            if outline is None and len(exclude):
                outline = self.best(points[: last + 1], free, workers)
            if outline:
                joint = self.pyramid.draw(outline, limits.compact)
                if first:
                    joint = self._joined(first, joint, points[far[: far.index(last) + 1]], limits)
                return joint, last + 1
        return first, 1
