"""An image that knows its own spacing, as the library's functions see a `Case`."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .channels import channel_keys, find_channel
from .frames import Frames


class Calibrated(ABC):
    """The part of `Case` that the layers below `io` may use."""

    axes: str
    axial_axis: int  # among those of space, the one that runs most nearly from feet to head
    channel_names: tuple[str, ...]
    frames: Frames
    spacing: tuple[float, ...]
    unit: str | None

    @property
    @abstractmethod
    def data(self) -> Any: ...

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.data, dtype, copy=copy)


def with_spacing(image: Any, spacing: Any, channel: str | None = None) -> tuple[Any, Any]:
    """Return an image's voxels and their spacing, which is its own unless one is given."""
    if not isinstance(image, Calibrated):
        return image, spacing
    frames = list(image.frames.frames())
    if channel and "C" in image.axes:
        axis = image.frames.frame_axes.index(image.axes.index("C"))
        names = channel_keys(image.channel_names, image.frames.frame_shape[axis])
        frames = [each for each in frames if each[axis] == find_channel(channel, names)]
    frame, *others = frames
    if others:
        raise ValueError(
            f"this takes one image, and the case has {1 + len(others)} time points or channels. "
            "Give one of them from its data, with its spacing."
        )
    return image.data[image.frames.index(frame)], image.spacing if spacing is None else spacing


def unit_of(image: Any, unit: str | None) -> str | None:
    return unit or (image.unit if isinstance(image, Calibrated) else None)
