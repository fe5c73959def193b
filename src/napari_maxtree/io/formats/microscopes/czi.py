"""Zeiss's CZI, through czifile. Each scene is an image, with its tiles put in their places."""

import math
import weakref
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import czifile
import numpy as np

from ....runtime.colours import white_of_bits
from ...errors import choose_series
from ...geometry import Geometry, by_letter
from ...image_file import ImageFile, arranged

ORDER = "TCZYXS"
RESIZED = "some planes are stored at another size, and were resampled to the stated one"
# The release for Python 3.11 has another interface, and other letters for scenes and samples.
IS_OLD = not hasattr(czifile.CziFile, "scenes")


class Subblock(NamedTuple):
    number: int
    axes: str
    start: np.ndarray  # along ORDER
    stop: np.ndarray
    shrinkage: float  # voxels for each that is stored

    @property
    def plane(self) -> bytes:
        return self.start[: ORDER.index("Y")].tobytes()


def _scenes(file: Any) -> dict[str, list[Subblock]]:
    """Group the subblocks into named images: one for each scene, view, phase and the like."""
    scenes: dict[tuple[Any, ...], list[Subblock]] = defaultdict(list)
    for number, entry in enumerate(file.filtered_subblock_directory):
        axes = entry.axes.translate(str.maketrans("S0", "PS")) if IS_OLD else "".join(entry.dims)
        start, size = (dict(zip(axes, each, strict=True)) for each in (entry.start, entry.shape))
        scene = start.get("P", 0) if IS_OLD else max(0, entry.scene_index)
        others = sorted((a, at) for a, at in start.items() if at and a not in ORDER + "PM")
        first = np.array([start.get(axis, 0) for axis in ORDER])
        stop = first + [size.get(axis, 1) for axis in ORDER]
        shrinkage = math.prod(entry.shape) / max(1, math.prod(entry.stored_shape))
        scenes[scene, *others].append(Subblock(number, axes, first, stop, shrinkage))
    named = {}
    for key in sorted(scenes):
        name = " ".join([f"scene {key[0]}", *(f"{axis}{at}" for axis, at in key[1:])])
        named[name] = _finest(scenes[key])
    return named


def _finest(blocks: list[Subblock]) -> list[Subblock]:
    """Leave out pyramids. A plane may also be stored smaller without being part of one."""
    least: dict[bytes, float] = defaultdict(lambda: math.inf)
    for block in blocks:
        least[block.plane] = min(least[block.plane], block.shrinkage)
    return [block for block in blocks if block.shrinkage < 1.5 * least[block.plane]]


class _Scene:
    def __init__(
        self,
        path: Path,
        blocks: list[Subblock],
        corner: np.ndarray,
        shape: np.ndarray,
        dtype: np.dtype,
    ) -> None:
        self._file, self._blocks = czifile.CziFile(str(path)), blocks
        self._corner, self._shape, self._dtype = corner, shape, dtype
        weakref.finalize(self, self._file.close)

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        ends = np.array([part.indices(n) for part, n in zip(box, self._shape, strict=True)])
        start, stop = ends[:, 0] + self._corner, ends[:, 1] + self._corner
        result = np.zeros(stop - start, self._dtype)
        for block in self._blocks:
            first, last = np.maximum(start, block.start), np.minimum(stop, block.stop)
            if (first < last).all():
                part = self._read(block)[tuple(map(slice, first - block.start, last - block.start))]
                result[tuple(map(slice, first - start, last - start))] = part
        return result[tuple(slice(None, None, step) for step in ends[:, 2])]

    def _read(self, block: Subblock) -> np.ndarray:
        entry = self._file.filtered_subblock_directory[block.number]
        if IS_OLD and entry.compression not in (0, 1, 4):
            raise NotImplementedError("its compression needs the czifile of Python 3.12 or newer")
        segment = entry.data_segment() if IS_OLD else entry.read_segment_data(self._file)
        stored = segment.data(resize=False) if IS_OLD else segment.data()
        stored = stored.reshape(entry.stored_shape)
        for axis, (own, wanted) in enumerate(zip(entry.stored_shape, entry.shape, strict=True)):
            if own != wanted:
                stored = stored.take((2 * np.arange(wanted) + 1) * own // (2 * wanted), axis)
        return np.asarray(arranged(stored, block.axes, ORDER))


def read(path: Path, series: int | None) -> ImageFile:
    with czifile.CziFile(str(path)) as file:
        scenes, entries = _scenes(file), file.filtered_subblock_directory
        if not scenes:
            raise NotImplementedError("it holds no planes")
        name = list(scenes)[choose_series(list(scenes), series)]
        blocks, root = scenes[name], ElementTree.fromstring(file.metadata() or "<none/>")
        dtype = np.result_type(*{np.dtype(entries[block.number].dtype).base for block in blocks})
    corner = np.min([block.start for block in blocks], axis=0)
    shape = np.max([block.stop for block in blocks], axis=0) - corner
    distances = {
        each.get("Id", ""): float(each.findtext("Value") or 0)
        for each in root.iterfind(".//Scaling/Items/Distance")
    }
    sides = by_letter("XYZ", (1e6 * distances.get(axis, 0) for axis in "XYZ"))
    sides["T"] = float(root.findtext(".//Dimensions/T/Positions/Interval/Increment") or 0)
    channels = root.iterfind(".//Information/Image/Dimensions/Channels/Channel")
    image = ImageFile.from_boxes(
        ORDER,
        tuple(shape),
        dtype,
        lambda: _Scene(path, blocks, corner, shape, dtype),
        geometry=Geometry(sides, "µm"),
        name=name,
        white=white_of_bits(int(root.findtext(".//Information/Image/ComponentBitCount") or 0)),
        channels=tuple(each.get("Name", "") for each in channels),
        notes=(RESIZED,) if any(block.shrinkage != 1 for block in blocks) else (),
    )
    return image.without_single_axes()
