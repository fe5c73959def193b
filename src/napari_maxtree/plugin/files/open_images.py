"""The images that are open, as the reader sees them."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from napari.layers import Image, Labels

from ...io.case.belonging import Place
from ...io.geometry import Geometry
from ...io.image_file import UNKNOWN, ImageFile
from ...io.labels import flatness
from ...io.reading import guessed_axes
from ...io.regridding import Grid
from ..layers.belonging import FOUND_IN_KEY, RECIPE_KEY, origin_of, shape_of
from ..layers.placing import FILE_KEY, geometry_at, letters_of, placement_of


class OpenImage(NamedTuple):
    """A snapshot of a layer, for use in the background."""

    mark: Any  # what its labels have under FOUND_IN_KEY
    origin: tuple[str, str] | None  # its file and series, which its channels share
    name: str
    grid: Grid  # as it lies now
    as_read: Geometry
    place: dict[str, Any]
    is_image: bool = True
    takes_resampled: bool = True

    @property
    def case(self) -> Place:
        path = Path(self.origin[0]) if self.origin else None
        return Place(self.name, path, self.grid, self.as_read, self.takes_resampled)


def open_images(viewer: Any, first: Any = None) -> list[OpenImage]:
    """List the layers that labels may be laid on. `first`, or the top visible one, comes last."""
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
                mark, origin, is_image = layer.unique_id, origin_of(layer), not is_file
                found.append(OpenImage(mark, origin, layer.name, grid, as_read, place, is_image))
    return found


def with_axes_of_image(image: ImageFile, is_labels: bool, under: list[OpenImage]) -> ImageFile:
    """Give labels that napari's own writer saved the axes of an open image of their shape.

    Such a file has wide integers in the layer's order of axes, and no geometry.
    """
    alike = [each.grid for each in under if each.is_image and each.grid.shape == image.shape]
    if not alike or image.geometry.has_sides or image.geometry.has_position or image.is_labels:
        return image
    if image.dtype.kind in "iu" and image.dtype.itemsize >= 4 and not image.in_chunks:
        image = replace(image, pixels=cache(image.pixels))
        if flatness(image.load()) > 0.5:  # as of objects that are more than two voxels wide
            return replace(image, axes=alike[-1].axes, is_labels=True)
    own = dict(zip(guessed_axes(image), image.shape, strict=True))
    fits = own == dict(zip(alike[-1].axes, alike[-1].shape, strict=True))
    if is_labels and UNKNOWN in image.axes and not fits:
        return replace(image, axes=alike[-1].axes)
    return image
