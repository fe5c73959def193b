"""Open a file of any format, and settle what it leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..runtime.colours import CHANNELS, White, grey_dtype, to_grey
from .errors import AmbiguousFileError, DamagedFileError, explaining
from .formats import DICOM, format_of, main_file
from .geometry import SPACE, by_letter
from .image_file import COLOUR, UNKNOWN, ImageFile
from .regridding import Grid

EACH, INDICES = "each", "indices"
SHEARED = "its axes are not at right angles, so volumes are true but shapes are sheared"


@dataclass(frozen=True)
class Choices:
    """The user's options for reading a file. Errors name them by their command-line flags."""

    axes: str | None = None
    channel: str | None = None
    spacing: tuple[float, ...] | None = None
    unit: str | None = None
    series: int | None = None
    white: White | None = None


def open_image(path: Path, series: int | None = None, under: Sequence[Grid] = ()) -> ImageFile:
    """Read a header. The pixels are read on demand, and their errors are explained likewise.

    Contours have no grid of their own, and may take that of an image `under` them.
    """
    if not path.exists():
        raise FileNotFoundError("there is no such file or folder")
    path = main_file(path).absolute()  # a cluster's workers have other folders
    kind = format_of(path)
    with explaining(kind.name):
        options = {"under": under} if kind is DICOM else {}
        image: ImageFile = kind.module().read(path, series, **options)

    def pixels() -> Any:
        with explaining(kind.name):
            array = image.pixels()
            if array.shape != image.shape:
                raise DamagedFileError(f"the header says {image.shape}, the data {array.shape}")
        return array

    if image.dtype.kind not in "biuf":
        raise ValueError(f"it holds {image.dtype}, not grey levels")
    if 0 in image.shape:
        raise ValueError(f"it is empty: its shape is {image.shape}")
    file = replace(image, pixels=pixels, dtype=image.dtype.newbyteorder("="), format_name=kind.name)
    return file.with_notes(SHEARED) if image.geometry.lean < 1 else file


def settle(
    image: ImageFile, choices: Choices, keep_colour: bool = False, whole_spacing: bool = True
) -> ImageFile:
    """Return a grey image with named axes, or say which flag is needed for that."""
    image = _with_axes(image, choices.axes)
    is_in_colour = COLOUR in image.axes or image.palette is not None
    image = replace(image, white=(choices.white or image.white) if is_in_colour else None)
    if not keep_colour:
        image = _without_colour(image, choices.channel)
    image = _calibrated(image, choices)
    geometry, long = image.geometry, image.long_axes.keys() & set(SPACE)
    lacking = long - geometry.spacing.keys()
    if whole_spacing and geometry.unit and lacking and lacking != long:
        raise AmbiguousFileError(
            image.doubt
            or f"it is calibrated in {geometry.unit}, but not along {min(lacking)}. "
            f"Give all sides in {geometry.unit} with --spacing, in the order {image.space_letters}"
        )
    return image


def as_viewed(image: ImageFile, choices: Choices) -> ImageFile:
    """Settle an image as the viewer does: guess unknown axes, and keep colours by default."""
    if choices.axes is None and UNKNOWN in image.long_axes:
        choices = replace(choices, axes=guessed_axes(image))
    if image.palette is not None and not choices.channel:
        if image.is_labels or image.palette_is_for_display:
            image = replace(image, palette=None)
        else:
            image = in_colour(image)
            if choices.axes:
                choices = replace(choices, axes=choices.axes + COLOUR)
    return settle(image, choices, keep_colour=not choices.channel, whole_spacing=False)


def _calibrated(image: ImageFile, choices: Choices) -> ImageFile:
    """Apply the chosen spacing and unit. The unit converts the file's lengths if they have one."""
    geometry, space, notes = image.geometry, image.space_letters, image.notes
    if choices.unit:
        geometry = replace(geometry.as_stated().in_unit(choices.unit), unit=choices.unit)
    if choices.spacing:
        if len(choices.spacing) not in (1, len(space)):
            raise ValueError(f"--spacing needs one number, or one for each of {space}")
        sides = by_letter(space, np.broadcast_to(choices.spacing, len(space)))
        geometry = geometry.with_sides(sides)
    elif not geometry.spacing.keys() & set(space):
        if choices.unit:
            notes += (f"it has no spacing, so a voxel is taken to be 1 {choices.unit}",)
        geometry = replace(geometry, unit=choices.unit)
    return replace(image, geometry=geometry, notes=notes)


def _with_axes(image: ImageFile, axes: str | None) -> ImageFile:
    if axes is not None:
        if len(axes) != len(image.shape) or len(set(axes)) < len(axes) or set(axes) - set("XYZTCS"):
            raise ValueError(
                f"--axes needs {len(image.shape)} different letters of XYZTCS for the shape "
                f"{image.shape}; got {axes}"
            )
        if not set(axes) & set(SPACE):
            raise ValueError(f"--axes names no space axis: {axes}")
        channels = image.channels if axes.find("C") == image.axes.find("C") else ()
        geometry = image.geometry.renamed(image.axes, axes)
        return replace(image, axes=axes, geometry=geometry, channels=channels)
    if UNKNOWN in image.long_axes:
        raise AmbiguousFileError(
            f"the file does not say what its axes {image.shape} are. Name them, such as "
            f"--axes {guessed_axes(image)} (Z is depth, T time, C channel, S colour)"
        )
    unknown = [i for i, axis in enumerate(image.axes) if axis == UNKNOWN]
    return replace(image, boxes=None).at(dict.fromkeys(unknown, 0)) if unknown else image


def guessed_axes(image: ImageFile) -> str:
    """Take unknown axes, from the last on, for depth, time and channels.

    One that follows X holds channels, and those of length 1 get what is left.
    """
    axes = list(image.axes)
    if image.axes.endswith("YX" + UNKNOWN) and "C" not in axes:
        axes[-1] = COLOUR if image.shape[-1] in (3, 4) and image.dtype == np.uint8 else "C"
    unknown = [i for i, axis in enumerate(axes) if axis == UNKNOWN]
    spare = (letter for letter in "ZTC" if letter not in axes)
    for i in sorted(unknown, key=lambda i: (image.shape[i] == 1, -i)):
        axes[i] = next(spare, "?")
    return "".join(axes)


def in_colour(image: ImageFile) -> ImageFile:
    """Look the indices up in their palette."""
    palette = np.asarray(image.palette)
    return ImageFile(
        image.axes + COLOUR,
        (*image.shape, 3),
        palette.dtype,
        lambda: palette[image.load()],
        image.geometry,
        name=image.name,
        channels=image.channels,
        white=image.white,
        notes=image.notes,
        doubt=image.doubt,
    )


def _without_colour(image: ImageFile, channel: str | None) -> ImageFile:
    options = ", ".join(CHANNELS)
    if image.palette is not None:
        if channel is None and not image.palette_is_for_display:
            raise AmbiguousFileError(
                "its values are indices into a palette, not grey levels. "
                f"Choose with --channel: {options}, {EACH}, or {INDICES} to take them as they are"
            )
        if channel in (INDICES, None):
            return replace(image, palette=None)
        image = in_colour(image)
    if COLOUR not in image.axes:
        return image
    axis, read = image.axes.index(COLOUR), cache(image.pixels)

    def colours() -> Any:
        return np.moveaxis(read(), axis, -1)

    are_colours = image.shape[axis] >= 3
    image = replace(image, pixels=read, colours=colours if are_colours else None)
    if channel == EACH and "C" not in image.axes:
        return replace(image, axes=image.axes.replace(COLOUR, "C"))
    if channel not in CHANNELS:
        raise AmbiguousFileError(
            f"it is a colour image. Choose with --channel: {options} or {EACH}"
        )

    if not are_colours and channel != "luminance":
        raise AmbiguousFileError(
            f"it has two samples a pixel, not colours. Choose with --channel: {EACH}, "
            "or luminance for the first"
        )

    def pixels() -> Any:
        return to_grey(colours(), channel, image.white) if are_colours else colours()[..., 0]

    shape = image.shape[:axis] + image.shape[axis + 1 :]
    return replace(
        image,
        axes=image.axes.replace(COLOUR, ""),
        shape=shape,
        dtype=grey_dtype(image.dtype, channel),
        pixels=pixels,
        colour=channel,
        boxes=None,
        coarser=list,
    )
