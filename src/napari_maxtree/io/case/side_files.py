"""The files that go with an image: its mask, region, seeds, channels and objects to count."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...chunked.frames import StoredFrame
from ...objects.measuring.measured import LazyInput, MeasureInputs
from ...runtime.channels import channel_keys
from ...runtime.colours import CHANNELS, STAINS, to_grey
from ...runtime.frames import Frame
from ...runtime.machine import available_memory
from ..errors import about
from ..image_file import ImageFile, arranged
from ..labels import as_labels
from ..reading import EACH, INDICES, Choices, open_image, settle
from ..regridding import Grid
from .belonging import on_grid

AS_LABELS = Choices(channel=INDICES)
LABEL_ROLES = {"region": "region", "count": "label image to count", "seeds": "image of seeds"}


def _open_like(path: Path, image: ImageFile, choices: Choices) -> ImageFile:
    """Open a side file. Axes that it does not name are taken to be the image's."""
    other = open_image(path, under=[Grid.of(image)])
    by_count = {len(axes): axes for axes in (image.axes, image.space_letters)}
    axes = by_count.get(len(other.axes)) if "Q" in other.axes else None
    channel = None if other.palette_is_for_display and "S" not in other.axes else choices.channel
    other = settle(other, Choices(axes, channel, white=choices.white), whole_spacing=False)
    if image.geometry.is_overruled and Grid.of(image).is_as_long_as(other):
        geometry = other.geometry.in_unit(image.geometry.unit)  # the user's size holds for both
        return replace(other, geometry=replace(geometry, spacing=image.geometry.spacing))
    return other


def _is_large(image: ImageFile) -> bool:
    return 8 * math.prod(image.shape) * image.dtype.itemsize > available_memory()


def _aligned(other: ImageFile, role: str, image: ImageFile) -> ImageFile:
    """Bring a file to the image's axes, or to those of one frame."""
    other = on_grid(other, role, image)
    for axes in image.axes, image.space_letters, image.axes.replace("C", ""):
        if other.long_axes == {axis: n for axis, n in image.long_axes.items() if axis in axes}:
            pixels = other.lazily().array() if _is_large(other) else other.array()
            if axes == image.space_letters:
                return ImageFile.of(arranged(pixels, other.axes, axes), axes, other.geometry)
            pixels = np.broadcast_to(arranged(pixels, other.axes, image.axes), image.shape)
            return ImageFile.of(pixels, image.axes, other.geometry)
    raise ValueError(
        f"the {role} is {other.axes} {other.shape}, the image {image.axes} {image.shape}"
    )


def open_aligned(
    path: Path, role: str, image: ImageFile, choices: Choices = AS_LABELS, is_mask: bool = False
) -> ImageFile:
    with about(path):
        other = _open_like(path, image, choices)
        if choices is AS_LABELS:
            other = replace(other if is_mask else as_labels(other), is_labels=True)
        return _aligned(other, role, image)


def open_mask(path: Path, image: ImageFile, choices: Choices, binary: bool) -> ImageFile:
    return open_aligned(path, "mask", image, AS_LABELS if binary else choices, is_mask=True)


def _channels(other: ImageFile, image: ImageFile, lazily: bool) -> list[Any]:
    other = on_grid(replace(other, is_labels=False), "intensity image", image)
    if lazily and (other.axes, other.shape) == (image.axes, image.shape) and "C" not in other.axes:
        return [other.stored()]
    pixels = other.lazily().pixels() if lazily else other.load()
    axes = other.axes.replace("C", "")
    planes = np.moveaxis(pixels, other.axes.index("C"), 0) if "C" in other.axes else [pixels]
    files = (ImageFile.of(plane, axes, image.geometry) for plane in planes)
    return [_aligned(each, "intensity image", image).pixels() for each in files]


def _stains(other: ImageFile, image: ImageFile, lazily: bool) -> dict[str, Callable[[], Any]]:
    """Return a loader for each stain's density, if the file is one colour picture."""
    axes, colours = other.axes if other.colour else other.axes.replace("C", ""), other.colours
    if colours is None or "C" in axes:
        return {}

    def density(stain: str) -> Any:
        grey = ImageFile.of(to_grey(colours(), stain, other.white), axes, other.geometry)
        return _channels(grey, image, lazily)[0]

    return {stain: cache(partial(density, stain)) for stain in STAINS}


class SideFiles:
    """Gives each frame's inputs for measuring. The image named "" is the frame's own channel."""

    def __init__(
        self,
        paths: Mapping[str, Path],
        image: ImageFile,
        grey: ImageFile | None,
        choices: Choices,
        own_channel: int | None,
        lazily: bool = False,
        names_channels: bool = True,
    ) -> None:
        self._image, self._own_channel, self._lazily = image, own_channel, lazily
        self._channels, self._stains = [], {}
        if path := paths.get("intensity"):
            with about(path):
                colours = choices.channel if choices.channel in CHANNELS else EACH
                grey = _open_like(path, image, Choices(channel=colours, white=choices.white))
                self._channels = _channels(grey, image, lazily)
        elif grey is not None:
            self._channels = _channels(grey, image, lazily)
        if grey is not None:
            self._stains = _stains(grey, image, lazily)
        names = grey.channels if grey and names_channels else ()
        self._names = channel_keys(names, len(self._channels))
        files = {
            role: open_aligned(paths[role], name, image, is_mask=role == "region")
            for role, name in LABEL_ROLES.items()
            if role in paths
        }
        self._labels = {role: f.stored() if lazily else f.load() for role, f in files.items()}

    def _in_frame(self, array: Any, frame: Frame) -> LazyInput:
        frames = self._image.frames
        return LazyInput.of(
            StoredFrame(frames, frame, array) if self._lazily else frames.of(array, frame)
        )

    def _stain(self, name: str, frame: Frame) -> Any:
        return self._in_frame(self._stains[name](), frame).load()

    def of(self, frame: Frame) -> MeasureInputs:
        frames, axes = self._image.frames, self._image.axes
        channels = [self._in_frame(each, frame) for each in self._channels]
        images = dict(zip(self._names, channels, strict=True))
        if len(channels) == 1:
            images = {"": channels[0]}
        elif self._own_channel is not None and self._own_channel < len(channels):
            images = {"": channels[self._own_channel], **images}
        elif "C" in axes and self._image.length("C") == len(channels):
            images = {"": channels[frames.index(frame)[axes.index("C")]], **images}
        images |= {name: LazyInput(partial(self._stain, name, frame)) for name in self._stains}
        labels = {role: self._in_frame(each, frame) for role, each in self._labels.items()}
        counted = {"": labels["count"]} if "count" in labels else {}
        region, nuclei = labels.get("region"), labels.get("seeds")
        return MeasureInputs(images, counted, region, nuclei=nuclei, channels=self._names)
