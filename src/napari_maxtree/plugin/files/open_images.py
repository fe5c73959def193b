"""The images that are open, and laying labels from a file on the one that they belong to."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Labels

from ...io.geometry import Geometry
from ...io.image_file import UNKNOWN, ImageFile
from ...io.labels import flatness
from ...io.naming import kinship
from ...io.reading import guessed_axes
from ...io.regridding import Grid, Overlay
from ..session.belonging import FOUND_IN_KEY, RECIPE_KEY, origin_of, shape_of
from ..session.placing import FILE_KEY, geometry_at, letters_of, placement_of

RESAMPLED, CROPPED, SAME = 1, 2, 3  # how well labels fit an image


class OpenImage(NamedTuple):
    """A snapshot of a layer, for use in the background."""

    mark: Any  # by which labels say that they are its own
    origin: tuple[str, str] | None  # its file and series, which its channels share
    name: str
    grid: Grid  # as it lies now
    as_read: Geometry
    place: dict[str, Any]
    is_image: bool = True
    takes_resampled: bool = True


def open_images(viewer: Any, first: Any = None) -> list[OpenImage]:
    """List the likeliest last: `first`, else the topmost that is visible."""
    found = []
    for layer in sorted(viewer.layers if viewer else (), key=lambda e: (e is first, e.visible)):
        is_made = {RECIPE_KEY, FOUND_IN_KEY} & {*layer.metadata}
        is_file = isinstance(layer, Labels) and FILE_KEY in layer.metadata
        if (isinstance(layer, Image) or is_file) and (layer is first or not is_made):
            with suppress(ValueError):  # too many axes for a file
                place, from_file = placement_of(layer), layer.metadata.get(FILE_KEY)
                now = geometry_at(place, layer.metadata)
                grid = Grid(letters_of(layer.axis_labels), shape_of(layer), now)
                as_read = from_file.geometry if from_file else Geometry()
                marks = layer.unique_id, origin_of(layer)
                found.append(OpenImage(*marks, layer.name, grid, as_read, place, not is_file))
    return found


def with_axes_of_image(image: ImageFile, is_labels: bool, under: list[OpenImage]) -> ImageFile:
    """napari saves labels as wide integers, in the layer's order of axes and with nothing more."""
    alike = [each.grid for each in under if each.is_image and each.grid.shape == image.shape]
    if not alike or image.geometry.has_sides or image.geometry.has_position or image.is_labels:
        return image
    if image.dtype.kind in "iu" and image.dtype.itemsize >= 4 and not image.in_chunks:
        image = replace(image, pixels=cache(image.pixels))
        if flatness(image.load()) > 0.5:  # as of objects that are more than two voxels wide
            return replace(image, axes=alike[-1].axes, is_labels=True)
    own = dict(zip(guessed_axes(image), image.shape, strict=True))
    fits = own == dict(zip(*alike[-1][:2], strict=True))
    return (
        replace(image, axes=alike[-1].axes)
        if is_labels and UNKNOWN in image.axes and not fits
        else image
    )


class Laid(NamedTuple):
    labels: ImageFile
    on: OpenImage | None = None
    is_whole: bool = True  # whether they are still the file's voxels
    gives_place: bool = False  # whether the image is to take their calibration
    note: str = ""


def laid_on(labels: ImageFile, path: Path, under: list[OpenImage], is_lazy: bool) -> Laid:
    images = [each for each in under if each.is_image]
    if images and math.prod(labels.shape) == 1:  # 3D Slicer's way to store names alone
        axes, shape, geometry = images[-1].grid
        return Laid(labels.holding(np.zeros(shape, "u1"), axes, geometry), images[-1], False)
    fits = [(*_fit(labels, each, is_lazy), each) for each in reversed(images)]
    rank, overlay, image = max(
        fits,
        key=lambda fit: (fit[0] > 0, *_likelihood(path, fit[2], fit[0])),
        default=(0, None, None),
    )
    if image is None or not (rank or image.takes_resampled):
        return Laid(labels)
    if not rank:
        cause = overlay.difference if overlay else "another shape or voxel size"
        return Laid(labels, note=f"it is not laid on {image.name}, which has {cause}")
    labels = overlay.image if overlay else labels
    if rank == SAME or overlay is None:
        own, now = labels.geometry, image.grid.geometry
        is_untouched = (
            np.allclose(now.affine, image.as_read.affine) and now.unit == image.as_read.unit
        )
        differs = not (own.lies_as(now) or own.lies_as(now.as_itk_places()))
        knows_better = _was_drawn_on(labels, image) or (own.has_sides and not now.has_sides)
        return Laid(labels, image, gives_place=knows_better and differs and is_untouched)
    if rank == CROPPED:
        return Laid(overlay.on_grid(), image)
    outside = 1 - overlay.share_inside()
    note = f"it has {overlay.difference} than {image.name}, and was resampled onto that"
    note += f", without the {outside:.1%} that lies outside" * (outside > 0)
    return Laid(overlay.on_grid(), image, False, note=f"{note}. Opened alone, it stays as it is")


def _likelihood(labels: Path, image: OpenImage, fit: int) -> tuple[int, ...]:
    is_named, shared_folders = kinship(labels, image.origin and Path(image.origin[0]))
    return is_named, shared_folders * is_named, fit, shared_folders


def _was_drawn_on(labels: ImageFile, image: OpenImage) -> bool:
    """It may have been given another voxel size then."""
    then = labels.label_list.drawn_on if labels.label_list else ()
    is_as_long = np.array_equal(Grid.of(labels).lengths, image.grid.lengths)
    return len(then) == 16 and is_as_long and np.allclose(then, image.as_read.affine.ravel())


def _fit(labels: ImageFile, image: OpenImage, is_lazy: bool) -> tuple[int, Overlay | None]:
    grids = [image.grid, image.grid._replace(geometry=image.as_read)][: 1 + image.as_read.has_sides]
    overlays = [each for grid in grids if (each := Overlay.of(labels, grid))]
    overlay = max(overlays, key=lambda each: (each.is_same, each.is_exact), default=None)
    if _was_drawn_on(labels, image) or (overlay and overlay.is_same):
        return SAME, overlay
    share = overlay.share_inside() if overlay and not is_lazy else 0
    if overlay and overlay.is_exact and share == 1:
        return CROPPED, overlay
    return RESAMPLED * (share >= 0.5 and image.takes_resampled), overlay
