"""Nikon's ND2, through the package nd2."""

import weakref
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ....runtime.colours import white_of_bits
from ...errors import choose_series
from ...geometry import Geometry, by_letter
from ...image_file import UNKNOWN, ImageFile, positions
from ...lazy import Planes


def read(path: Path, series: int | None) -> ImageFile:
    with nd2.ND2File(path) as file:
        axes = "".join(axis if axis in "XYZTCSP" else UNKNOWN for axis in file.sizes)
        choices = positions("", axes, file.shape)
        name, place = choices[choose_series([name for name, _ in choices], series)]
        channels = [] if file.is_legacy else file.metadata.channels or []
        image = ImageFile.from_boxes(
            axes,
            file.shape,
            file.dtype,
            lambda: _planes(path),
            geometry=_geometry(file, channels),
            name=name,
            white=white_of_bits(file.attributes.bitsPerComponentSignificant),
            channels=tuple(each.channel.name for each in channels),
        )
    return image.at(place) if place else image


def _geometry(file: Any, channels: list[Any]) -> Geometry:
    """The library gives 1 µm for an axis that is not calibrated."""
    sides = np.array(file.voxel_size())
    known = channels[0].volume.axesCalibrated if channels else sides != 1
    periods = [loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop"]
    return Geometry(by_letter("XYZ", sides * known) | {"T": sum(periods[:1]) / 1000}, "µm")


def _planes(path: Path) -> Planes:
    file = nd2.ND2File(path)
    counts = [length for axis, length in file.sizes.items() if axis not in "CYXS"]

    def plane(place: tuple[int, ...]) -> np.ndarray:
        number = np.ravel_multi_index(place, counts) if counts else 0
        return np.array(file.read_frame(number)).reshape(file.shape[len(counts) :])

    planes = Planes(counts, plane)
    weakref.finalize(planes, file.close)
    return planes
