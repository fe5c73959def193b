"""TIFF, through tifffile: ImageJ's and OME's, BigTIFF, and any compression of imagecodecs."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...runtime import units
from ..image_file import SPACE, UNKNOWN, Geometry, ImageFile, arranged, by_letter, choose_series
from . import widened

# Neither ImageJ's nor OME's metadata has room for an orientation, so a private tag carries it.
GEOMETRY_TAG = 65000
SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "min": 60.0, "h": 3600.0}


def read(path: Path, series: int | None) -> ImageFile:
    with tifffile.TiffFile(path) as file:
        index = choose_series([f"{each.axes} {each.shape}" for each in file.series], series)
        chosen = file.series[index]
        page, size = chosen.keyframe, file.filehandle.size
        _check_whole(file, chosen, size)
        axes = "".join(axis if axis in "XYZTCS" else UNKNOWN for axis in chosen.axes)
        geometry = _geometry(file, page, index)
        palette = None
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
            colours = page.colormap.T
            palette = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
            if (palette == np.arange(len(palette))[:, None]).all():
                palette = None
        # Nothing but this tag says which value is white, and other formats have no such tag.
        invert = chosen.dtype.kind in "bu" and page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
        white, meta = 2**page.bitspersample - 1, file.imagej_metadata or {}
        # ImageJ's straight-line calibration, by which it also stores signed 16-bit images.
        line = (meta.get("c0", 0), meta.get("c1", 1)) if meta.get("cf") == 0 else (0, 1)
        signed = line == (-32768, 1) and chosen.dtype.char == "H"
        dtype = chosen.dtype if line == (0, 1) else np.dtype(np.int16 if signed else np.float64)
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            raise ImportError("this TIFF's compression needs imagecodecs: pip install imagecodecs")

    def pixels() -> np.ndarray:
        array = tifffile.imread(path, series=index)
        array = array ^ array.dtype.type(white) if invert else array
        if signed:
            return (array ^ np.uint16(0x8000)).view(np.int16)
        return array if line == (0, 1) else line[0] + line[1] * array.astype(dtype)

    return ImageFile(axes, chosen.shape, dtype, pixels, geometry, palette)


def _check_whole(file: tifffile.TiffFile, series: Any, size: int) -> None:
    """tifffile reads on where a file is cut short, and gives fewer planes or empty ones."""
    planes = (file.imagej_metadata or {}).get("images", 1)
    if planes * series.keyframe.size > series.size or any(page is None for page in series):
        raise ValueError("planes are missing")
    if series.dataoffset is not None and series.dataoffset + series.nbytes > size:
        raise ValueError("the file is shorter than its header says")
    last = file.pages[-1]
    file.filehandle.seek(file.pages.next_page_offset or 0)
    if last is None or any(file.filehandle.read(file.tiff.offsetsize)):
        raise ValueError("planes are missing")


def _geometry(file: tifffile.TiffFile, page: Any, index: int) -> Geometry:
    if GEOMETRY_TAG in page.tags and not file.is_ome and not file.is_imagej:
        ours = _from_tag(page)
        if ours is not None:
            return ours
    if file.is_ome:
        images = tifffile.xml2dict(file.ome_metadata or "")["OME"]["Image"]
        geometry = _from_ome((images[index] if isinstance(images, list) else images)["Pixels"])
    elif file.is_imagej:
        meta = file.imagej_metadata or {}
        unit = units.symbol(meta.get("unit"))
        x, y = (1 / pixels if pixels else 1.0 for pixels in page.resolution)
        sides = by_letter(SPACE, (x, y, abs(float(meta.get("spacing", 1)))))
        for axis, key in ("Y", "yunit"), ("Z", "zunit"):
            if unit and (own := units.symbol(meta.get(key))):
                sides[axis] = units.convert(sides[axis], own, unit)
        origin = {
            a: -float(meta[k]) * sides[a] for a in SPACE if (k := f"{a.lower()}origin") in meta
        }
        if meta.get("finterval") and meta.get("tunit", "s") in SECONDS:
            sides["T"] = float(meta["finterval"]) * SECONDS[meta.get("tunit", "s")]
        geometry = Geometry(sides, unit, origin)
    elif page.resolutionunit > tifffile.RESUNIT.INCH and all(page.resolution):  # dpi is for print
        unit = units.symbol(tifffile.RESUNIT(page.resolutionunit).name.lower())
        geometry = Geometry(by_letter("XY", (1 / pixels for pixels in page.resolution)), unit)
    else:
        geometry = Geometry()
    ours = _from_tag(page) if GEOMETRY_TAG in page.tags else None
    return (
        geometry
        if ours is None
        else replace(geometry, origin=ours.origin, directions=ours.directions)
    )


def _from_ome(pixels: dict[str, Any]) -> Geometry:
    given = {axis: f"PhysicalSize{axis}" for axis in SPACE if f"PhysicalSize{axis}" in pixels}
    own = {axis: units.symbol(pixels.get(f"{key}Unit", "µm")) for axis, key in given.items()}
    unit = next(iter(own.values()), None)
    sides = {axis: float(pixels[key]) for axis, key in given.items()}
    if unit:
        sides = {axis: units.convert(side, own[axis] or unit, unit) for axis, side in sides.items()}
    if "TimeIncrement" in pixels and pixels.get("TimeIncrementUnit", "s") in SECONDS:
        sides["T"] = float(pixels["TimeIncrement"]) * SECONDS[pixels.get("TimeIncrementUnit", "s")]
    return Geometry(sides, unit)


def _from_tag(page: Any) -> Geometry | None:
    with suppress(ValueError, TypeError, KeyError):  # others may use the same private number
        tag = json.loads(page.tags[GEOMETRY_TAG].value)["napari-maxtree"]
        spacing, origin = (
            {k: float(v) for k, v in tag[key].items()} for key in ("spacing", "origin")
        )
        directions = tag["directions"] and np.array(tag["directions"], float).reshape(3, 3)
        return Geometry(spacing, units.symbol(tag["unit"]), origin, directions)
    return None


def write(path: Path, image: ImageFile) -> None:
    """Write ImageJ's form where it holds the dtype, else OME's, else a plain file."""
    order = "".join(axis for axis in "TZCYX" if axis in image.axes + "YX")
    array, geometry = widened(arranged(image.load(), image.axes, order)), image.geometry
    sides, unit = geometry.spacing, geometry.unit
    tag = vars(geometry) | {
        "directions": None if geometry.directions is None else geometry.directions.tolist()
    }
    options: dict[str, Any] = {"photometric": "minisblack", "ome": False}
    metadata: dict[str, Any] = {"axes": order}
    if (
        array.dtype.char in "BHf"
        and ".ome." not in path.name.lower()
        and array.nbytes < 2**32 - 2**25
    ):
        options |= {"imagej": True, "resolution": (1 / sides.get("X", 1), 1 / sides.get("Y", 1))}
        metadata |= {
            key: sides[axis]
            for key, axis in (("spacing", "Z"), ("finterval", "T"))
            if axis in sides
        }
        if geometry.directions is None:
            starts = {axis: at for axis, at in geometry.origin.items() if at}
            metadata |= {f"{a.lower()}origin": -at / sides.get(a, 1) for a, at in starts.items()}
        if unit:
            metadata["unit"] = {"µm": "micron", "Å": "angstrom", "in": "inch"}.get(unit, unit)
    elif array.dtype.kind == "f" or array.itemsize <= 4:
        options["ome"] = True
        for axis in sides.keys() & set(SPACE):
            metadata[f"PhysicalSize{axis}"] = sides[axis]
            metadata[f"PhysicalSize{axis}Unit"] = unit or "pixel"
        if "T" in sides:
            metadata["TimeIncrement"] = sides["T"]
    extra = [(GEOMETRY_TAG, "s", 0, json.dumps({"napari-maxtree": tag}), True)]
    tifffile.imwrite(path, array, metadata=metadata, extratags=extra, **options)
