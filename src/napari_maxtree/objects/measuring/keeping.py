"""Which whole objects to keep. Nothing here can move an outline."""

import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...operators.selection import Criteria, select, with_slack
from ...runtime.checks import check_not_huge
from ...runtime.grid import Box, shape_of, whole
from ...runtime.workers import Workers
from .columns import LEVELS, PERCENTILES, exists_in, parse
from .measured import LazyInput, Measured, MeasureInputs

GIVEN_REGION = "image"
Polygons = tuple[tuple[tuple[float, ...], ...], ...]
Region = str | Polygons | None


class Keeping(NamedTuple):
    """The fields of `Recipe` that choose among finished objects."""

    object_criteria: Criteria | None = None
    region: Region = None
    largest: int | None = None

    @property
    def bounds(self) -> Criteria:
        criteria = self.object_criteria or {}
        return {name: ends for name, ends in criteria.items() if tuple(ends) != (None, None)}

    @property
    def needs_measuring(self) -> bool:
        return bool(self.bounds) or self.region is not None

    @property
    def is_choosy(self) -> bool:
        return self.needs_measuring or self.largest is not None

    def possible_in(self, ndim: int) -> "Keeping":
        """Drop what was set for another number of dimensions."""
        criteria = {n: b for n, b in (self.object_criteria or {}).items() if exists_in(n, ndim)}
        fits = not isinstance(self.region, tuple) or len(self.region[0][0]) == ndim
        return Keeping(criteria or None, self.region if fits else None, self.largest)

    def chosen(self, measured: Measured, inputs: MeasureInputs) -> np.ndarray:
        """Return one bool per object. The largest are taken last, from those that pass."""
        tests = []
        for name, bounds in self.bounds.items():
            values, parsed = measured.column(name, inputs), parse(name)
            levels, is_level = np.dtype(float), parsed.stem in ("min_intensity", "max_intensity")
            if parsed.column.group in (LEVELS, PERCENTILES):
                levels = measured.column(f"max{name[name.index('_') :]}", inputs).dtype
            wide = values.astype(float) if values.dtype.kind == "f" else values
            tests.append((wide, with_slack(bounds, wide, levels, is_level)))
        if self.region is not None:
            tests.append((measured.share_inside(self._region(measured, inputs)), (0.5, None)))
        keep = select(len(measured), tests, Workers(1))
        if self.largest is None:
            return keep
        return largest(measured.column("num_pixels"), keep, self.largest)

    def _region(self, measured: Measured, inputs: MeasureInputs) -> LazyInput:
        polygons = self.region
        if isinstance(polygons, tuple):
            shape, spacing = measured.objects.shape, measured.spacing
            return LazyInput(lambda: filled(polygons, whole(shape), spacing), polygons)
        if inputs.region is None:
            raise ValueError("objects are kept inside a region image, and none was given.")
        return inputs.region


def largest(sizes: np.ndarray, keep: np.ndarray, count: int) -> np.ndarray:
    """Mark the `count` largest of the objects in `keep`. Ties go to the first."""
    passed, chosen = np.flatnonzero(keep), np.zeros_like(keep)
    chosen[passed[np.argsort(-sizes[passed].astype(np.int64), kind="stable")[:count]]] = True
    return chosen


def check_region(region: object, ndim: int | None) -> Region:
    if region is None or (isinstance(region, str) and region):
        return region
    problem = ValueError(
        f"region must be {GIVEN_REGION!r}, an earlier step's name, or a list of polygons, each of "
        f"three or more points with {ndim or '2 or 3'} finite coordinates; got {str(region)[:80]}."
    )
    if isinstance(region, str) or not isinstance(region, Sequence | np.ndarray) or not len(region):
        raise problem
    polygons = []
    for polygon in region:
        points = np.array(polygon, object)
        for coordinate in points.flat:
            check_not_huge("a point of region", coordinate)
        if not (
            points.ndim == 2
            and len(points) >= 3
            and points.shape[1] in ({ndim} & {2, 3} if ndim else (2, 3))
            and all(isinstance(x, numbers.Real) and np.isfinite(float(x)) for x in points.flat)
        ):
            raise problem
        polygons.append(tuple(map(tuple, points.astype(float).tolist())))
    return tuple(polygons)


def filled(polygons: Polygons, box: Box, spacing: tuple[float, ...]) -> np.ndarray:
    """Draw a box of the image. In a volume, a polygon reaches through all parallel planes."""
    from skimage.measure import points_in_poly  # slow to import

    inside = np.zeros(shape_of(box), bool)
    for polygon in polygons:
        voxels = np.divide(polygon, spacing)
        across = [int(np.ptp(voxels, axis=0).argmin())] if len(box) == 3 else []
        rows, columns = (np.arange(p.start, p.stop) for i, p in enumerate(box) if i not in across)
        corners = np.delete(voxels, across, axis=1)
        plane = np.zeros((rows.size, columns.size), bool)
        for i in np.flatnonzero((rows >= corners[:, 0].min()) & (rows <= corners[:, 0].max())):
            row = np.column_stack([np.full(columns.size, rows[i]), columns])
            plane[i] = points_in_poly(row, corners)
        inside |= np.expand_dims(plane, across)
    return inside
