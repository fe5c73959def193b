"""Opening the image that a job works on."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...runtime.channels import channel_keys, find_channel
from ...runtime.colours import CHANNELS, to_grey
from ...runtime.limits import check_within_limits
from ...runtime.units import PIXELS, format_sides
from ..errors import about
from ..geometry import Geometry
from ..image_file import ImageFile
from ..reading import Choices, open_image, settle
from ..regridding import Grid, Overlay


class SpacingCorrection(NamedTuple):
    """The user's voxel size, for all files that have the same wrong one as the file in the dock."""

    wrong: dict[str, float]
    wrong_unit: str | None
    right: dict[str, float]
    right_unit: str | None

    @classmethod
    def of(cls, read: Geometry, shown: Geometry, axes: str) -> "SpacingCorrection | None":
        """Return None if nothing changed, or if the file has no calibration to correct."""
        wrong = {axis: read.distances[axis] for axis in axes if axis in read.spacing}
        right = {axis: shown.distances[axis] for axis in axes if axis in shown.spacing}
        correction = cls(wrong, read.unit, right, shown.unit)
        is_same = correction._is_in(shown) and wrong.keys() == right.keys()
        return None if is_same or not (read.unit and wrong) else correction

    def _is_in(self, geometry: Geometry) -> bool:
        if not (geometry.unit and self.wrong_unit):
            return False
        sides = geometry.in_unit(self.wrong_unit).distances
        return all(
            math.isclose(sides.get(a, 0), side, rel_tol=1e-4) for a, side in self.wrong.items()
        )

    def applied_to(self, image: ImageFile) -> ImageFile:
        given = f"{format_sides(self.right.values())} {self.right_unit or PIXELS}"
        if not self._is_in(image.geometry):
            note = f"its voxel size is not the one that was corrected to {given}, and was kept"
            return image.with_notes(note)
        geometry = image.geometry.in_unit(self.right_unit).with_sides(self.right)
        note = f"its voxel size was corrected to {given}, as in the dock"
        return replace(image, geometry=replace(geometry, unit=self.right_unit)).with_notes(note)


def in_each_frame(labels: ImageFile, beside: Path | None) -> ImageFile:
    """Repeat one label image for each time point of the image that is measured."""
    if beside is None or "T" in labels.axes:
        return labels
    with about(beside):
        other = open_image(beside)
    if other.length("T") == 1:
        return labels
    pixels = np.broadcast_to(labels.array(), (other.length("T"), *labels.shape))
    spacing = labels.geometry.spacing | {"T": other.geometry.spacing.get("T", 0)}
    return labels.holding(pixels, "T" + labels.axes, replace(labels.geometry, spacing=spacing))


def one_channel(image: ImageFile, channel: int | None) -> ImageFile:
    count = image.length("C")
    if channel is not None and not 0 <= channel < count:
        raise ValueError(f"it has {count} channel(s), numbered from 0, and none is {channel}")
    if channel is None or "C" not in image.axes:
        return image
    index = {image.axes.index("C"): channel}  # the pixels come from the whole, which may be cached
    return replace(replace(image, boxes=None).at(index), boxes=image.at(index).boxes)


def channels_in(image: ImageFile) -> list[str]:
    return channel_keys(image.channels, image.length("C"))


def other_channel(image: ImageFile, name: str, lazily: bool) -> Any:
    """Return a channel's voxels, or another colour of the picture that the image was taken from."""
    if name not in CHANNELS:
        other = one_channel(image, find_channel(name, channels_in(image)))
        return other.stored() if lazily else other.load()
    if image.colours is None:
        raise ValueError(f"a step starts from {name}, but this is no colour picture")
    grey = to_grey(image.colours(), name, image.white)
    return grey if lazily else np.asarray(grey)


def open_source(
    path: Path,
    choices: Choices,
    assumed: Choices,
    beside: Path | None = None,
    channel_for: Callable[[ImageFile], str] | None = None,
    correction: SpacingCorrection | None = None,
) -> tuple[ImageFile, str | None]:
    """Open an input, and say what was `assumed` because the file is silent on it.

    Labels without axes or calibration, as Cellpose writes them, take those of the image `beside`.
    `channel_for` chooses from a colour picture, if the user has not.
    """
    other, note = None, None
    if beside:
        with about(beside):
            other = open_image(beside)
    image = open_image(path, choices.series, [Grid.of(other)] if other else [])
    check_within_limits(image.shape)
    if other:
        other = correction.applied_to(other) if correction and other.geometry.unit else other
        overlay = Overlay.of(image, Grid.of(other)) if image.takes_slices else None
        if overlay and overlay.is_exact and overlay.share_inside() == 1:
            image = overlay.on_grid()
        image = replace(image, geometry=image.geometry.beside(other.geometry))
        if "Q" not in other.axes and (other.geometry.unit or not assumed.spacing):
            sides = other.spacing if other.geometry.unit else None
            axes = other.axes.replace("C", "").replace("S", "")
            axes = axes if len(axes) == len(image.axes) else axes.replace("T", "")
            assumed = Choices(axes, spacing=sides, unit=other.geometry.unit)
    if "Q" in image.axes and not choices.axes and len(assumed.axes or "") == len(image.axes):
        choices = replace(choices, axes=assumed.axes)
    if "S" in image.axes and not choices.channel:
        choices = replace(choices, channel=assumed.channel)
        if channel_for and image.length("S") >= 3:
            image = replace(image, pixels=cache(image.pixels))
            grey = settle(image, replace(choices, channel="luminance"), whole_spacing=False)
            choices = replace(choices, channel=channel_for(grey))
            taken = f"its {choices.channel} was taken. --channel chooses another"
            image = image.with_notes(taken)
    image = settle(image, choices, whole_spacing=not correction)
    if correction and image.geometry.unit:
        image = settle(correction.applied_to(image), Choices())
    check_within_limits(image.shape, image.frames.frame_shape)
    is_silent = not (image.geometry.unit or choices.spacing)
    if is_silent and len(assumed.spacing or ()) == len(image.spacing):
        image = settle(image, Choices(spacing=assumed.spacing, unit=assumed.unit))
        note = f"it has no calibration, and was given {format_sides(image.spacing)} {assumed.unit}"
    return image, note
