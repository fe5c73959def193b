"""TIFF, through tifffile: ImageJ's, OME's and Zeiss's LSM, with any compression of imagecodecs."""

import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...errors import DamagedFileError, choose_series
from ...image_file import UNKNOWN, ImageFile, positions
from ...labels import with_list
from ...lazy import Mapped, Opened, Planes
from . import metadata
from .writing import write

__all__ = ["read", "write"]
# tifffile's letters for positions, mosaics and regions, and for wavelengths.
LETTERS = {**{axis: axis for axis in "XYZTCS"}, **dict.fromkeys("PMR", "P"), "E": "C"}


def read(path: Path, series: int | None) -> ImageFile:
    with metadata.open_tiff(path) as file:
        if series is None and _is_appended(file):
            first, count = _read_series(path, file, 0), len(file.series)
            return first.stacked(UNKNOWN, [count], partial(_appended, path, count))
        choices = [
            (name, index, place)
            for index, each in enumerate(file.series)
            if not (index and each.keyframe.is_reduced)  # a thumbnail
            for name, place in positions(each.name or "", _letters(each.axes), each.shape)
        ]
        titles = [
            f"{name} {file.series[i].axes} {file.series[i].shape}".strip() for name, i, _ in choices
        ]
        name, index, place = choices[choose_series(titles, series)]
        image = replace(_read_series(path, file, index), name=name)
        return image.at(place) if place else image


def _letters(axes: str) -> str:
    letters = "".join(LETTERS.get(axis, UNKNOWN) for axis in axes)
    return letters.replace("C", UNKNOWN, letters.count("C") - 1)


def _is_appended(file: tifffile.TiffFile) -> bool:
    """Say whether the series are alike, as from repeated calls of `imwrite` with `append`."""
    kinds = {
        (each.kind, each.shape, each.dtype, each.axes, each.keyframe.resolution)
        for each in file.series
    }
    return len(file.series) > 1 and len(kinds) == 1 and file.series[0].kind == "shaped"


def _appended(path: Path, count: int) -> Planes:
    file = _OpenFile(path)
    change = _values(file.tiff, file.tiff.series[0])[1]
    return Planes([count], lambda index: change(file.tiff.series[index[0]].asarray()))


class _OpenFile:
    """Keeps a file open for as long as something reads from it."""

    def __init__(self, path: Path) -> None:
        self.tiff = metadata.open_tiff(path)
        weakref.finalize(self, self.tiff.close)


def _read_series(path: Path, file: tifffile.TiffFile, index: int) -> ImageFile:
    chosen = file.series[index]
    page, axes = chosen.keyframe, _letters(chosen.axes)
    of_a_stack = _check_whole(file, chosen)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        if find_spec("imagecodecs"):
            raise NotImplementedError(f"its compression is {page.compression!r}")
        raise ImportError("this TIFF's compression needs imagecodecs: pip install imagecodecs")
    geometry, notes = metadata.calibration(file, page, index, axes)
    dtype, change, remarks = _values(file, chosen)
    shapes, is_whole = [level.shape for level in chosen.levels], chosen.dataoffset is not None

    def pixels() -> np.ndarray:
        with metadata.open_tiff(path) as again:
            return change(again.series[index].asarray())

    def coarser() -> list[Any]:
        return [
            Opened(shape, dtype, partial(_boxes, path, index, level)).as_dask(axes)
            for level, shape in enumerate(shapes[1:], 1)
        ]

    has_zarr, is_inverted = find_spec("zarr"), page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
    image = ImageFile(
        axes,
        chosen.shape,
        dtype,
        pixels,
        geometry,
        _palette(page),
        coarser=coarser if has_zarr else list,
        boxes=partial(_boxes, path, index, 0) if is_whole or has_zarr else None,
        channels=metadata.channel_names(file, index),
        white=metadata.white(file, page),
        is_labels=bool(metadata.our_tag(page).get("labels")),
        palette_is_for_display=file.is_imagej or file.is_ome or file.is_lsm,
        shows_low_as_white=is_inverted and not remarks,
        notes=notes + remarks + of_a_stack,
    )
    return with_list(image, metadata.our_tag(page).get("label_list"))


def _boxes(path: Path, index: int, level: int) -> Mapped:
    file = _OpenFile(path)
    series = file.tiff.series[index]
    own, change = series.levels[level], _values(file.tiff, series)[1]
    if own.dataoffset is not None and not own.is_multifile:
        dtype, holder = own.dtype.newbyteorder(file.tiff.byteorder), own.keyframe.parent
        mapped = np.memmap(holder.filehandle.path, dtype, "r", own.dataoffset, own.shape)
        return Mapped(mapped, change)
    import zarr

    array = zarr.open(series.aszarr(level=level), mode="r")
    return Mapped(array, lambda box, _=file: change(box))  # type: ignore[misc]


def _palette(page: Any) -> np.ndarray | None:
    if page.photometric != tifffile.PHOTOMETRIC.PALETTE or page.colormap is None:
        return None
    colours = page.colormap.T
    palette = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
    return None if (palette == np.arange(len(palette))[:, None]).all() else palette


def _values(
    file: tifffile.TiffFile, series: Any
) -> tuple[np.dtype, Callable[[np.ndarray], np.ndarray], tuple[str, ...]]:
    """Return the true dtype, a function from stored values to true ones, and notes on that."""
    page, meta = series.keyframe, file.imagej_metadata or {}
    # ImageJ uses this tag for its inverting LUT. Elsewhere nothing else says which value is white.
    is_white_zero = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
    if is_white_zero and series.dtype.kind in "bu" and not file.is_imagej:
        white = series.dtype.type(2**page.bitspersample - 1)
        note = "it stores white as 0, and was inverted so that bright is high"
        return series.dtype, lambda array: array ^ white, (note,)
    # ImageJ's straight-line calibration, by which it also stores signed 16-bit images.
    start, slope = (meta.get("c0", 0), meta.get("c1", 1)) if meta.get("cf") == 0 else (0, 1)
    if (start, slope) == (-32768, 1) and series.dtype.char == "H":
        return np.dtype("i2"), lambda array: (array ^ np.uint16(0x8000)).astype("u2").view("i2"), ()
    if (start, slope) != (0, 1):
        return np.dtype(float), lambda array: start + slope * array.astype(float), ()
    curve = ("ImageJ's calibration curve is not applied: these are the stored values",)
    return series.dtype, lambda array: array, curve if meta.get("cf") else ()


def _check_whole(file: tifffile.TiffFile, series: Any) -> tuple[str, ...]:
    """Raise if planes are missing, which tifffile allows. Return a note for a part of a stack."""
    if any(page is None for page in series):
        metadata.check_members(file)
        raise DamagedFileError("planes are missing")
    size = series.keyframe.parent.filehandle.size
    if series.dataoffset is not None and series.dataoffset + series.nbytes > size:
        raise DamagedFileError("the file is shorter than its header says")
    if not metadata.has_last_page(file):
        raise DamagedFileError("planes are missing")
    planes = (file.imagej_metadata or {}).get("images", 1)
    if planes * series.keyframe.size <= series.size:
        return ()
    if not metadata.is_part_of_a_stack(file):
        raise DamagedFileError("planes are missing")
    return (f"its description is that of a stack of {planes} planes, and it holds only some",)
