"""Open a file of any format, and settle what it leaves open."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..runtime.frames import CHANNELS, to_grey
from .formats import format_of
from .image_file import COLOUR, SPACE, UNKNOWN, AmbiguousFileError, ImageFile, by_letter, explaining

EACH, INDICES = "each", "indices"


@dataclass(frozen=True)
class Choices:
    """The user's word on a file. Errors name these by their flags."""

    axes: str | None = None
    channel: str | None = None
    spacing: tuple[float, ...] | None = None
    unit: str | None = None
    series: int | None = None


def open_image(path: Path, series: int | None = None) -> ImageFile:
    """Read a header. The pixels are read, with the same care, when they are asked for."""
    if not path.exists():
        raise FileNotFoundError("there is no such file or folder")
    kind = format_of(path)
    with explaining(kind.name):
        image: ImageFile = kind.module().read(path, series)

    def pixels() -> Any:
        with explaining(kind.name):
            array = image.pixels()
            if array.shape != image.shape:
                raise ValueError(f"the header says {image.shape}, the data {array.shape}")
        return array

    if image.dtype.kind not in "biuf":
        raise ValueError(f"it holds {image.dtype}, not grey levels")
    if 0 in image.shape:
        raise ValueError(f"it is empty: its shape is {image.shape}")
    return replace(image, pixels=pixels, dtype=image.dtype.newbyteorder("="))


def settle(image: ImageFile, choices: Choices, keep_colour: bool = False) -> ImageFile:
    """Return a grey image with named axes, or say which flag is needed for that."""
    image = _with_axes(image, choices.axes)
    if not keep_colour:
        image = _without_colour(image, choices.channel)
    geometry = replace(image.geometry, unit=choices.unit or image.geometry.unit)
    if choices.spacing:
        space = "".join(image.axes[axis] for axis in image.frames.axes if image.axes[axis] in SPACE)
        if len(choices.spacing) not in (1, len(space)):
            raise ValueError(f"--spacing needs one number, or one for each of {space}")
        sides = by_letter(space, np.broadcast_to(choices.spacing, len(space)))
        geometry = replace(geometry, spacing=geometry.spacing | sides)
    image = replace(image, geometry=geometry)
    long = {
        axis for axis, n in zip(image.axes, image.shape, strict=True) if axis in SPACE and n > 1
    }
    lacking = long - geometry.spacing.keys()
    if geometry.unit and lacking and lacking != long:
        raise AmbiguousFileError(
            f"it is calibrated in {geometry.unit}, but not along {min(lacking)}. "
            "Give all sides with --spacing"
        )
    if min(image.spacing) <= 0:
        raise ValueError(f"its spacing is {image.spacing}. Give the right one with --spacing")
    return image


def _with_axes(image: ImageFile, axes: str | None) -> ImageFile:
    if axes is not None:
        if len(axes) != len(image.shape) or len(set(axes)) < len(axes) or set(axes) - set("XYZTCS"):
            raise ValueError(
                f"--axes needs {len(image.shape)} different letters of XYZTCS for the shape "
                f"{image.shape}; got {axes}"
            )
        if not set(axes) & set(SPACE):
            raise ValueError(f"--axes names no space axis: {axes}")
        return replace(image, axes=axes)
    unknown = [i for i, axis in enumerate(image.axes) if axis == UNKNOWN]
    if any(image.shape[i] > 1 for i in unknown):
        spare = (letter for letter in "ZTC" if letter not in image.axes)
        guess = "".join(next(spare, "?") if a == UNKNOWN else a for a in reversed(image.axes))[::-1]
        raise AmbiguousFileError(
            f"the file does not say what its axes {image.shape} are. Name them, such as "
            f"--axes {guess} (Z is depth, T time, C channel, S colour)"
        )
    named = image.axes.replace(UNKNOWN, "")
    shape = tuple(length for i, length in enumerate(image.shape) if i not in unknown)
    return replace(image, axes=named, shape=shape, pixels=lambda: image.pixels().reshape(shape))


def _without_colour(image: ImageFile, channel: str | None) -> ImageFile:
    options = ", ".join(CHANNELS)
    if (palette := image.palette) is not None:
        if channel is None:
            raise AmbiguousFileError(
                "its values are indices into a palette, not grey levels. "
                f"Choose with --channel: {options}, {EACH}, or {INDICES} to take them as they are"
            )
        if channel == INDICES:
            return replace(image, palette=None)
        indexed = image
        image = ImageFile(
            image.axes + COLOUR,
            (*image.shape, 3),
            palette.dtype,
            lambda: palette[indexed.load()],
            image.geometry,
        )
    if COLOUR not in image.axes:
        return image
    axis = image.axes.index(COLOUR)
    if channel == EACH and "C" not in image.axes:
        return replace(image, axes=image.axes.replace(COLOUR, "C"))
    if channel not in CHANNELS:
        raise AmbiguousFileError(
            f"it is a colour image. Choose with --channel: {options} or {EACH}"
        )

    if image.shape[axis] < 3 and channel != "luminance":
        raise AmbiguousFileError(
            f"it has two samples a pixel, not colours. Choose with --channel: {EACH}, "
            "or luminance for the first"
        )

    def pixels() -> Any:
        colours = np.moveaxis(image.pixels(), axis, -1)
        return to_grey(colours, channel) if colours.shape[-1] >= 3 else colours[..., 0]

    shape = image.shape[:axis] + image.shape[axis + 1 :]
    return replace(image, axes=image.axes.replace(COLOUR, ""), shape=shape, pixels=pixels)
