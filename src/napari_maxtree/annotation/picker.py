"""`Picker`: objects from clicks."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..objects.blemishes import Blemishes, Wanted, has_spikes
from ..objects.heights import as_heights
from ..objects.patch import Patch, Voxels
from ..objects.working_grid import WorkingGrid
from ..runtime.calibrated import with_spacing
from ..runtime.checks import (
    check_flag,
    check_integer,
    check_kind,
    check_length,
    check_points,
    check_threads,
)
from ..runtime.workers import Workers
from ..tasks.catalog import cells as cells_task
from ..tasks.catalog import nuclei as nuclei_task
from ..tasks.definition import check_task_input
from .picking.corrections import Corrector
from .picking.outliner import Outliner
from .picking.scoring import Limits

DISTINCT = 1.5  # deviations by which an object of the other kind must stand out from its rim
FLOODED = 0.35  # of a plane


def floods(patch: Patch, shape: Any) -> bool:
    """Say whether an object takes much of a plane, or crosses one from edge to edge both ways."""
    height, width = shape[-2:]
    across = patch.mask.shape[-2] >= height and patch.mask.shape[-1] >= width
    return bool(across or patch.mask.sum(axis=(-2, -1)).max() > FLOODED * height * width)


class Picker:
    """Outlines the object at a click, and corrects it with further ones.

    Making one looks at the whole image once. It never changes, so threads may share it.

    Parameters
    ----------
    image
        One grey image of 2 or 3 dimensions. It needs no smoothing.
    size
        The objects' typical diameter, in the units of `spacing`. By default it is estimated.
    kind
        ``"max"`` for bright objects, ``"min"`` for dark ones.
    either_kind
        Take an object of the other kind where a click is plainly on one.
    cells
        Whether the objects are cells, which reach to the middle of the membranes around them.
    cancel
        Set this event, from any thread, to stop the preparation with a `CancelledError`.
    spacing, threads
        As for `build_tree`.

    Examples
    --------
    >>> image = np.zeros((5, 9))
    >>> image[2, 3:6] = 1
    >>> Picker(image).pick([(2, 4)])
    (array([2, 2, 2]), array([3, 4, 5]))
    """

    def __init__(
        self,
        image: ArrayLike,
        *,
        size: float | None = None,
        kind: str = "max",
        spacing: float | Sequence[float] | None = None,
        threads: int | None = None,
        cancel: threading.Event | None = None,
        either_kind: bool = False,
        cells: bool = False,
    ) -> None:
        image, spacing = with_spacing(image, spacing)
        sides = check_task_input(image, spacing, size)
        pixels, self._threads = np.asarray(image), check_threads(threads)
        self._shape, task = pixels.shape, cells_task if check_flag("cells", cells) else nuclei_task
        grid = WorkingGrid.of(pixels.shape, sides)
        pixels = pixels.reshape(grid.shape)
        with Workers(self._threads, cancel=cancel) as workers:
            # Beyond 16 bits, one wild voxel could leave no precision for all the others.
            spikes = pixels.itemsize > 2 and has_spikes(size, sides)
            pixels = Blemishes.of(pixels, Wanted(check_kind(kind), spikes), workers).mended(pixels)
            self._outliners: list[Outliner] = []
            kinds = [kind]
            if check_flag("either_kind", either_kind) and not cells:
                kinds.append("min" if kind == "max" else "max")
            for own in kinds:
                heights = as_heights(pixels, own, workers)
                typical = size or task.estimate_size(heights, grid, workers)
                outliner = Outliner(heights, grid, typical, size is not None, workers, cells)
                self._outliners.append(outliner)
        self._axes = WorkingGrid.axes_of(self._shape)

    def pick(
        self,
        points: ArrayLike,
        *,
        exclude: ArrayLike = (),
        steps: int = 0,
        box: Sequence[tuple[int, int]] | None = None,
        largest: float | None = None,
        compact: bool = True,
    ) -> Voxels:
        """Return the voxels of the object that holds all points, as `numpy.nonzero` would.

        There are none if a single point lies on the background.

        Parameters
        ----------
        points, exclude
            Voxel coordinates that are in the object, and that are not. A point near the outline
            moves it. One further out adds its own object, and an excluded one deep inside cuts
            the object at the weakest place between.
        steps
            Grow the result this many steps, each by about a quarter; if negative, shrink it.
        box
            The start and stop along each axis, within which the object lies.
        largest
            The largest diameter that the object at one point may have.
        compact
            Favour solid ovals, as of cells and lesions. Turn it off for vessels and neurites.

        Returns
        -------
        tuple of numpy.ndarray
            The voxels' indices along each axis.
        """
        inside, outside = self._points("points", points), self._points("exclude", exclude)
        if not len(inside):
            raise ValueError("points must hold at least one point inside the object.")
        if (inside[:, None] == outside).all(axis=2).any():
            raise ValueError("a voxel cannot be both among the points and excluded.")
        if largest is not None and not check_length("largest", largest):
            raise ValueError("largest must be above 0, or None for no limit.")
        limits = Limits(self._box(box, inside), largest or np.inf, bool(compact))
        with Workers(self._threads) as workers:
            outliner, first = self._at(inside[0], limits, workers)
            patch = outliner.outline(
                first, inside, outside, check_integer("steps", steps), limits, workers
            )
        return self._voxels(patch)

    def _at(
        self, point: np.ndarray, limits: Limits, workers: Workers
    ) -> tuple[Outliner, Patch | None]:
        """Return the outliner of the kind, bright or dark, that a point is on, and its object."""
        own, *others = self._outliners
        patch = own.object_at(point, limits, workers)
        for other in others:
            is_held = patch and patch.holds(point) and own.corrector.standing(patch, point)[1]
            if patch and is_held and not self._floods(patch):
                break
            rival = other.object_at(point, limits, workers)
            if rival and not self._floods(rival):
                deviations, holds_point = other.corrector.standing(rival, point)
                if holds_point and deviations > DISTINCT:
                    return other, rival
        return own, patch

    def _floods(self, patch: Patch) -> bool:
        return floods(patch, np.take(self._shape, self._axes))

    def _corrector_of(self, patch: Patch) -> Corrector:
        """Return the corrector of the kind, bright or dark, in which a patch stands out most."""
        correctors = [each.corrector for each in self._outliners]
        if len(correctors) == 1:
            return correctors[0]
        return max(correctors, key=lambda each: each.standing(patch, patch.corner)[0])

    def pick_each(self, points: ArrayLike, **options: Any) -> list[Voxels]:
        """Pick one object for each point. Points in one object split it, and none overlap.

        `options` are those of `pick`.

        Returns
        -------
        list of tuple of numpy.ndarray
            Each point's voxels, as from `pick`. A point that repeats an earlier one gets none.
        """
        clicks = check_points("points", points, self._shape)
        taken = np.zeros(self._shape, bool)
        taken[tuple(clicks.T)] = True
        firsts, objects = np.unique(clicks, axis=0, return_index=True)[1], []
        for i, click in enumerate(clicks):
            voxels = self.pick(click, **options) if i in firsts else self._voxels(None)
            rivals = np.column_stack(voxels)[taken[voxels]]
            rivals = rivals[(rivals[:, None] == clicks).all(axis=2).any(axis=1)]
            rivals = rivals[(rivals != click).any(axis=1)]
            if len(rivals):
                voxels = self.split(voxels, rivals, click)
            free = ~taken[voxels] | (np.column_stack(voxels) == click).all(axis=1)
            objects.append(tuple(axis[free] for axis in voxels))
            taken[objects[-1]] = True
        return objects

    def split(self, voxels: Voxels, keep: ArrayLike, point: ArrayLike) -> Voxels:
        """Cut any set of voxels at the weakest place between `point` and the points `keep`.

        Returns
        -------
        tuple of numpy.ndarray
            The voxels on the side of `point`.
        """
        members = self._points("voxels", np.column_stack(voxels))
        kept, other = self._points("keep", keep), self._points("point", point)
        patch = Patch.of_points(members) if len(members) else None
        if not (patch and len(kept) and len(other) == 1 and all(map(patch.holds, [*kept, *other]))):
            raise ValueError("keep and point must lie among the voxels, and point must be one.")
        if (kept == other).all(axis=1).any():
            raise ValueError("point must differ from those to keep.")
        return self._voxels(self._corrector_of(patch).part(patch, kept, other[0]))

    def correct(self, voxels: Voxels, point: ArrayLike, **options: Any) -> Voxels:
        """Add the part at a `point` outside any set of voxels, or cut off the part at one inside.

        `options` are the `box`, `largest` and `compact` of `pick`, for a point that is far outside.

        Returns
        -------
        tuple of numpy.ndarray
            All voxels of the corrected object.
        """
        patch, (at,) = self._patch(voxels), self._points("point", point)
        corrector = self._corrector_of(patch)
        if patch.holds(at):
            return self._voxels(corrector.without(patch, at))
        if corrector.is_near(patch, at):
            return self._voxels(corrector.move_outline(patch, at))
        more = self.pick(point, **options)
        added = self._patch(more) if more[0].size else Patch.of_points(at)
        return self._voxels(corrector.joined(patch, added, at[None]))

    def resize(self, voxels: Voxels, steps: int) -> Voxels:
        """Grow any set of voxels by `steps`, as `pick` does; if negative, shrink it.

        Returns
        -------
        tuple of numpy.ndarray
            All voxels of the resized object.
        """
        patch = self._patch(voxels)
        return self._voxels(self._corrector_of(patch).resized(patch, check_integer("steps", steps)))

    def _patch(self, voxels: Voxels) -> Patch:
        members = self._points("voxels", np.column_stack(voxels))
        if not len(members):
            raise ValueError("voxels must not be empty.")
        return Patch.of_points(members)

    def _points(self, argument: str, points: ArrayLike) -> np.ndarray:
        return check_points(argument, points, self._shape)[:, self._axes]

    def _box(self, box: Sequence[tuple[int, int]] | None, points: np.ndarray) -> np.ndarray:
        ends = np.array([(0, length) for length in self._shape] if box is None else box)
        if ends.shape != (len(self._shape), 2) or ends.dtype.kind not in "iu":
            raise ValueError(
                f"box must be an integer start and stop for {len(self._shape)} axes; got {box!r}."
            )
        ends = ends.T.astype(np.intp).clip(0, self._shape)[:, self._axes]
        if not ((ends[0] <= points) & (points < ends[1])).all():
            raise ValueError(f"all points must lie within the box {box!r}.")
        return ends

    def _voxels(self, patch: Patch | None) -> Voxels:
        found = patch.voxels() if patch else (np.empty(0, np.intp),) * len(self._axes)
        own = dict(zip(self._axes, found, strict=True))
        return tuple(own.get(axis, np.zeros_like(found[0])) for axis in range(len(self._shape)))


def is_one_of_many(picker: Picker, voxels: Voxels, is_fresh: bool = False) -> bool:
    """Say whether voxels could be one nucleus or cell of many, which is corrected by its shape."""
    own = tuple(voxels[axis] for axis in picker._axes)
    return any(each.is_usual(own, is_fresh) for each in picker._outliners)
