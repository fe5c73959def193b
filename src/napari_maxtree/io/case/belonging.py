"""Which case labels belong to, by their files and their geometry, and laying them on its grid."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..geometry import Geometry
from ..image_file import ImageFile
from ..regridding import Grid, Overlay
from .naming import kinship

NO_FIT, RESAMPLED, CROPPED, SAME = range(4)  # how well labels fit a case


class Place(NamedTuple):
    """Where a case is stored, and where it lies."""

    name: str  # for messages only
    path: Path | None
    grid: Grid  # as it lies now
    as_read: Geometry
    takes_resampled: bool = True


class Laid(NamedTuple):
    labels: ImageFile
    on: int | None = None  # which of the cases
    is_whole: bool = True  # whether they are still the file's voxels
    gives_place: bool = False  # whether the case is to take their calibration
    note: str = ""


def likeliest(labels: Path, images: Sequence[Path | None], fits: Sequence[int]) -> list[int]:
    """Return the indices of the images that a label file most likely belongs to, with ties."""
    ratings = []
    for image, fit in zip(images, fits, strict=True):
        is_named, folders = kinship(labels, image)
        ratings.append((fit > NO_FIT, is_named, folders if is_named else 0, fit, folders))
    return [i for i, rating in enumerate(ratings) if rating == max(ratings)]


def laid_on(labels: ImageFile, path: Path, cases: Sequence[Place], is_lazy: bool) -> Laid:
    """Lay labels on the case that they belong to. Of equally likely ones, take the last."""
    if not cases:
        return Laid(labels)
    if math.prod(labels.shape) == 1:  # 3D Slicer's way to store names alone
        axes, shape, geometry = cases[-1].grid
        blank = labels.holding(np.zeros(shape, "u1"), axes, geometry)
        return Laid(blank, len(cases) - 1, is_whole=False)
    fits = [_fit(labels, case, is_lazy) for case in cases]
    on = likeliest(path, [case.path for case in cases], [fit for fit, _ in fits])[-1]
    case, (fit, overlay) = cases[on], fits[on]
    if fit == NO_FIT:
        cause = overlay.difference if overlay else "another shape or voxel size"
        note = f"it is not laid on {case.name}, which has {cause}"
        return Laid(labels, note=note if case.takes_resampled else "")
    if fit == SAME or overlay is None:
        labels = overlay.image if overlay else labels
        return Laid(labels, on, gives_place=_knows_better(labels, case))
    if fit == CROPPED:
        return Laid(overlay.on_grid(), on)
    note = f"it has {overlay.difference} than {case.name}, and was resampled onto that"
    if outside := 1 - overlay.share_inside():
        note += f", without the {outside:.1%} that lies outside"
    note += ". Opened alone, it stays as it is"
    return Laid(overlay.on_grid(), on, is_whole=False, note=note)


def _fit(labels: ImageFile, case: Place, is_lazy: bool) -> tuple[int, Overlay | None]:
    grids = [case.grid]
    if case.as_read.has_sides:
        grids.append(case.grid._replace(geometry=case.as_read))
    overlay = Overlay.best([each for grid in grids if (each := Overlay.of(labels, grid))])
    if _was_drawn_on(labels, case) or (overlay and overlay.is_same):
        return SAME, overlay
    share = overlay.share_inside() if overlay and not is_lazy else 0
    if overlay and overlay.is_exact and share == 1:
        return CROPPED, overlay
    return RESAMPLED if share >= 0.5 and case.takes_resampled else NO_FIT, overlay


def _was_drawn_on(labels: ImageFile, case: Place) -> bool:
    """Say whether the labels record this case's file as their image, whatever their voxel size."""
    then = labels.label_list.drawn_on if labels.label_list else ()
    is_as_long = case.grid.is_as_long_as(labels)
    return len(then) == 16 and is_as_long and np.allclose(then, case.as_read.affine.ravel())


def _knows_better(labels: ImageFile, case: Place) -> bool:
    """Say whether labels have a calibration that their case lacks, and the user has not set one."""
    own, now = labels.geometry, case.grid.geometry
    is_untouched = np.allclose(now.affine, case.as_read.affine) and now.unit == case.as_read.unit
    differs = not (own.lies_as(now) or own.lies_as(now.as_itk_places()))
    is_informed = _was_drawn_on(labels, case) or (own.has_sides and not now.has_sides)
    return is_informed and differs and is_untouched


def on_grid(other: ImageFile, role: str, image: ImageFile) -> ImageFile:
    """Lay a file that the user has named on its case.

    Labels may be resampled. Grey levels must have a voxel on each of the image's.
    """
    overlay = Overlay.of(other, Grid.of(image))
    if overlay is None and Grid.of(image).is_as_long_as(other):
        raise ValueError(f"the {role} has another voxel size than the image. Resample it first")
    if overlay is None or overlay.is_same:
        return overlay.image if overlay else other
    fits = overlay.share_inside() > 0 if other.is_labels else overlay.is_exact and overlay.covers
    if fits:
        return overlay.on_grid()
    raise ValueError(f"the {role} has {overlay.difference} than the image. Resample it first")
