"""Imaris 5.5 and later, which is HDF5 with a pyramid of padded volumes."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...geometry import SPACE, Geometry, by_letter, unit_notes
from ...image_file import ImageFile
from ...lazy import Opened
from .hdf5 import check_filters, open_file

AXES = "TCZYX"


def _text(node: Any, key: str) -> str:
    """Imaris stores text as an array of single characters."""
    value = node.attrs.get(key, "") if node is not None else ""
    value = value.tobytes() if isinstance(value, np.ndarray) else value
    text = value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
    return text.strip("\0")


def _volume(file: Any, level: int, time: int = 0, channel: int = 0) -> Any:
    return file[f"DataSet/ResolutionLevel {level}/TimePoint {time}/Channel {channel}"]


def _shape(file: Any, level: int) -> tuple[int, ...]:
    volume, info = _volume(file, level), file["DataSetInfo/Image"] if not level else None
    sizes = (int(_text(volume, f"ImageSize{axis}") or _text(info, axis)) for axis in "ZYX")
    return len(volume.parent.parent), len(volume.parent), *sizes


class _Level:
    def __init__(self, path: Path, level: int) -> None:
        self._file, self._level = open_file(path), level
        self._shape = _shape(self._file, level)

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        times, channels, *space = (range(n)[part] for n, part in zip(self._shape, box, strict=True))
        inside = tuple(slice(each.start, each.stop, each.step) for each in space)
        volume = partial(_volume, self._file, self._level)
        return np.array([[volume(t, c)["Data"][inside] for c in channels] for t in times])


def read(path: Path, _: int | None) -> ImageFile:
    if not h5py.is_hdf5(path) and path.stat().st_size > 512:
        raise NotImplementedError("it is older than Imaris 5.5")
    with open_file(path) as file:
        info, data = file["DataSetInfo/Image"], _volume(file, 0)["Data"]
        check_filters(data)
        shapes, dtype = [_shape(file, level) for level in range(len(file["DataSet"]))], data.dtype
        low = [float(_text(info, f"ExtMin{i}") or 0) for i in range(3)]
        high = [float(_text(info, f"ExtMax{i}") or 0) for i in range(3)]
        unit = _text(info, "Unit") or "um"
        names = [_text(file.get(f"DataSetInfo/Channel {c}"), "Name") for c in range(shapes[0][1])]
    # The extent runs from the outer face of the first voxel to that of the last.
    sides = np.subtract(high, low) / shapes[0][:1:-1]
    spacing, origin = by_letter(SPACE, sides), by_letter(SPACE, low + sides / 2)
    return ImageFile.from_boxes(
        AXES,
        shapes[0],
        dtype,
        partial(_Level, path, 0),
        geometry=Geometry.from_axes(spacing, dict.fromkeys(SPACE, unit), origin),
        coarser=lambda: [
            Opened(shape, dtype, partial(_Level, path, level)).as_dask(AXES)
            for level, shape in enumerate(shapes[1:], 1)
        ],
        channels=tuple(name if not name.startswith("(name not") else "" for name in names),
        notes=unit_notes(unit),
    ).without_single_axes()
