"""What ImageJ, OME, Zeiss, the TIFF tags and we ourselves say of a TIFF's voxels and channels."""

import json
import math
import re
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ....runtime import units
from ....runtime.colours import White
from ....runtime.limits import MOST_PLANES
from ...errors import RefusedFileError
from ...geometry import SPACE, Geometry, by_letter, disagreement, unit_notes

# Neither ImageJ's nor OME's metadata has room for an orientation, so a private tag carries it.
OUR_TAG, OUR_KEY = 65000, "napari-maxtree"
PRINT_DPI = 1, 2.54, 72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200
LEAST_DOTS = 10  # to an inch or a centimetre, of any screen or printer
NEVER_CALIBRATED = "Micro-Manager had no pixel size, so its lengths are in pixels"
GeometryAndNotes = tuple[Geometry, tuple[str, ...]]


def open_tiff(path: Path) -> tifffile.TiffFile:
    """Open a TIFF, unless it claims so many planes that listing them would exhaust the memory."""
    with ExitStack() as stack:
        file = stack.enter_context(_with_description(path))
        if (planes := _claimed_planes(file)) > MOST_PLANES:
            raise RefusedFileError(f"it claims {planes:,} planes, and the limit is {MOST_PLANES:,}")
        if file.is_ome and planes > 1 and _is_lone_slice(file):
            return tifffile.TiffFile(path, is_ome=False)
        if file.is_imagej and is_part_of_a_stack(file):
            flags: Any = file
            flags.is_imagej = False  # while its pages are listed
            flags.is_imagej = bool(file.series)
        stack.pop_all()
        return file


def _described_pixels(file: tifffile.TiffFile) -> list[Any]:
    with suppress(ElementTree.ParseError):
        return ElementTree.fromstring(file.ome_metadata or "").findall("{*}Image/{*}Pixels")
    return []


def _claimed_planes(file: tifffile.TiffFile) -> int:
    micro_manager = (file.micromanager_metadata or {}) if file.is_mmstack else {}
    summary = micro_manager.get("Summary") or {}
    counts = [int(summary.get(key) or 1) for key in ("Frames", "Slices", "Channels", "Positions")]
    described = _described_pixels(file)
    blocks = [data for each in described for data in each.iterfind("{*}TiffData")]
    return max(
        sum(map(_ome_planes, described)),
        math.prod(counts),
        int((file.imagej_metadata or {}).get("images", 1)),
        *(int(data.get("PlaneCount", 0)) for data in blocks),
    )


def _ome_planes(pixels: Any) -> int:
    return math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "ZTC")


def _is_lone_slice(file: tifffile.TiffFile) -> bool:
    """Say whether this is one page that still has the OME description of its whole stack."""
    described = _described_pixels(file)
    is_one_page = not file.pages.is_multipage and has_last_page(file)
    if not is_one_page or len(described) != 1 or len(_member_names(file.ome_metadata or "")) > 1:
        return False
    return bool(_ome_planes(described[0]) > file.pages.first.samplesperpixel)


def is_part_of_a_stack(file: tifffile.TiffFile) -> bool:
    """Say whether an intact ImageJ file holds fewer planes than its description claims.

    ImageJ's largest stacks are whole although they have one page, which all planes follow.
    """
    page = file.pages.first
    if (file.imagej_metadata or {}).get("images", 1) <= len(file.pages) * page.samplesperpixel:
        return False
    beyond = file.filehandle.size - page.dataoffsets[-1] - page.databytecounts[-1]
    goes_on = page.is_contiguous and page.offset < page.dataoffsets[0] and beyond > 8
    return has_last_page(file) and (file.pages.is_multipage or not goes_on)


def has_last_page(file: tifffile.TiffFile) -> bool:
    """Say whether the chain of pages ends, as opposed to leading beyond the file."""
    last = file.pages[-1]
    file.filehandle.seek(file.pages.next_page_offset or 0)
    return last is not None and not any(file.filehandle.read(file.tiff.offsetsize))


def _with_description(path: Path) -> tifffile.TiffFile:
    """Open a TIFF with its OME description, which may be in another file of its set."""
    file = tifffile.TiffFile(path)
    if "BinaryOnly" not in (file.ome_metadata or ""):
        return file
    with file:
        link = ElementTree.fromstring(file.ome_metadata or "").find("{*}BinaryOnly")
    if link is None:
        return tifffile.TiffFile(path)
    other = path.with_name(Path(link.attrib["MetadataFile"]).name)
    if not other.is_file():
        raise RefusedFileError(
            f"it is part of a set that {other.name} describes. Put that file beside it"
        )
    if other.suffix.lower() not in (".ome", ".xml"):
        return tifffile.TiffFile(other)
    # Without an identity of its own, the description finds each member by its name.
    root = ElementTree.fromstring(other.read_bytes())
    root.attrib.pop("UUID", None)
    return tifffile.TiffFile(path, omexml=ElementTree.tostring(root, "unicode"))


def _member_names(xml: str | bytes) -> list[str]:
    links = ElementTree.fromstring(xml).iterfind(".//{*}UUID[@FileName]")
    return list(dict.fromkeys(link.attrib["FileName"] for link in links))


def first_member(companion: Path) -> Path:
    with suppress(ElementTree.ParseError, IndexError):
        return companion.with_name(Path(_member_names(companion.read_bytes())[0]).name)
    raise RefusedFileError("it names no image file")


def members(path: Path) -> list[Path]:
    """List the files of the set that this one belongs to, if it does."""
    with suppress(Exception), open_tiff(path) as file:  # reading it will say what is wrong
        found = [path.parent / name for name in _member_names(file.ome_metadata or "<OME/>")]
        return found if path in found else []
    return []


def check_members(file: tifffile.TiffFile) -> None:
    for name in _member_names(file.ome_metadata or "<OME/>"):
        if not Path(file.filehandle.dirname, name).exists():
            raise RefusedFileError(f"it is part of a set, of which {name} is missing")


def _ome_pixels(file: tifffile.TiffFile, index: int) -> Any:
    """Return a series' OME Pixels element, or None. Like tifffile, skip images without planes."""
    if file.series[index].kind != "ome":  # as Micro-Manager's stacks and lone slices are not
        with suppress(ElementTree.ParseError):
            if "OME>" in (text := file.pages.first.description):
                return ElementTree.fromstring(text).find("{*}Image/{*}Pixels")
        return None
    described = _described_pixels(file)
    return [each for each in described if each.find("{*}TiffData") is not None][index]


def channel_names(file: tifffile.TiffFile, index: int) -> tuple[str, ...]:
    if (pixels := _ome_pixels(file, index)) is not None:
        return tuple(each.get("Name", "") for each in pixels.iterfind("{*}Channel"))
    if file.is_lsm:
        return tuple(((file.lsm_metadata or {}).get("ChannelColors") or {}).get("ColorNames", ()))
    meta = file.imagej_metadata or {}
    labels, count = meta.get("Labels"), meta.get("channels", 1)
    first = labels[:count] if isinstance(labels, list) else []
    return tuple(each for each in first if each.isprintable() and len(each) <= 24)


def calibration(file: tifffile.TiffFile, page: Any, index: int, axes: str) -> GeometryAndNotes:
    if (pixels := _ome_pixels(file, index)) is not None:
        geometry, notes = _from_ome(pixels.attrib, page)
        if file.is_imagej:
            other = _from_imagej(file.imagej_metadata or {}, page, "")[0]
            notes += disagreement(geometry, "its OME description", other, "ImageJ's")
            geometry = geometry if geometry.unit or not other.unit else other
        else:
            notes += disagreement(geometry, "its OME description", _from_tags(page), "its tags")
    elif file.is_lsm:
        geometry, notes = _from_lsm(file.lsm_metadata or {}), ()
    elif file.is_imagej:
        geometry, notes = _from_imagej(file.imagej_metadata or {}, page, axes)
        notes += disagreement(geometry, "ImageJ's description", _from_tags(page), "its tags")
    else:
        geometry, notes = _from_tags(page), ()
    if "MicroManagerMetadata" in page.tags:
        geometry, notes = _with_micro_manager(geometry, notes, file, page)
    ours = _our_geometry(page)
    if ours is None:
        return geometry, notes
    if not (file.is_ome or file.is_imagej):
        return ours, ()
    ours = ours.in_unit(geometry.unit)
    return replace(ours, spacing=ours.spacing | geometry.spacing, unit=geometry.unit), notes


def _resolution(page: Any) -> dict[str, float]:
    is_given = "XResolution" in page.tags and all(page.resolution)
    return by_letter("XY", (1 / pixels for pixels in page.resolution)) if is_given else {}


def _from_tags(page: Any) -> Geometry:
    """Return the spacing in the resolution tags, unless it is a printer's, such as 300 dpi."""
    sides, name = _resolution(page), getattr(page.resolutionunit, "name", "").lower()
    unit = units.symbol(name) if "ResolutionUnit" in page.tags else None
    if not (unit and sides):
        return Geometry()
    dpi = 1 / units.convert(sides["X"], unit, "in")
    if np.isclose(dpi, PRINT_DPI, rtol=0.01).any() or (unit == "in" and dpi < PRINT_DPI[-1]):
        return Geometry()
    return Geometry(sides, unit).in_unit("µm" if unit == "in" else unit)


def _is_for_print(sides: dict[str, float], unit: object, per: str) -> bool:
    """Judge the resolution of an ImageJ file whose unit is the inch, or none."""
    dots = 1 / sides.get("X", 1)
    if units.symbol(unit):
        return bool(np.isclose(dots, PRINT_DPI[2:], rtol=0.001).any())
    return per in ("INCH", "CENTIMETER") and dots > LEAST_DOTS


def _from_imagej(meta: dict[str, Any], page: Any, axes: str) -> GeometryAndNotes:
    sides, tagged = _resolution(page), None if "unit" in meta else _from_tags(page).unit
    unit = page.resolutionunit.name.lower() if tagged else meta.get("unit")
    per = getattr(page.resolutionunit, "name", "") if "ResolutionUnit" in page.tags else "INCH"
    if unit == "um" and per == "CENTIMETER":  # which ImageJ converts, unlike any other pair
        sides = {axis: units.convert(side, "cm", "µm") for axis, side in sides.items()}
    elif units.symbol(unit) in (None, "in") and not tagged and _is_for_print(sides, unit, per):
        sides, unit = {}, None
    names = {"X": unit, "Y": meta.get("yunit", unit), "Z": meta.get("zunit", unit)}
    notes = unit_notes(*names.values())
    if "spacing" in meta:
        sides["Z"] = abs(float(meta["spacing"]))
    elif "Z" in axes and sides and not tagged:
        sides["Z"] = 1.0
        if length := units.symbol(names["Z"]):
            notes += (f"it gives no distance between slices, which to ImageJ means 1 {length}",)
    starts = {a: -float(meta[k]) * sides[a] for a in sides if (k := f"{a.lower()}origin") in meta}
    sides["T"], names["T"] = float(meta.get("finterval", 0)), meta.get("tunit", "s")
    geometry = Geometry.from_axes(sides, names, starts)
    return geometry.in_unit("µm") if tagged == "µm" else geometry, notes


def _from_ome(pixels: dict[str, str], page: Any) -> GeometryAndNotes:
    keys = {axis: f"PhysicalSize{axis}" for axis in SPACE} | {"T": "TimeIncrement"}
    sides = {axis: float(pixels[key]) for axis, key in keys.items() if key in pixels}
    names = {a: pixels.get(f"{keys[a]}Unit", "s" if a == "T" else "µm") for a in sides}
    if "X" not in sides and (tags := _from_tags(page)).unit:
        sides, names = tags.spacing | sides, dict.fromkeys(tags.spacing, tags.unit) | names
    return Geometry.from_axes(sides, names), unit_notes(*(names.get(axis) for axis in SPACE))


def _with_micro_manager(
    geometry: Geometry, notes: tuple[str, ...], file: tifffile.TiffFile, page: Any
) -> GeometryAndNotes:
    """Add Micro-Manager's pixel size. If that is 0, the tags hold a made-up one."""
    own = page.tags["MicroManagerMetadata"].value
    if not isinstance(own, dict) or (side := own.get("PixelSizeUm")) is None:
        return geometry, notes
    if not float(side):
        if file.is_ome and geometry.unit and geometry.spacing.get("X") != 1:
            return geometry, notes
        return Geometry({"T": geometry.spacing.get("T", 0)}), (NEVER_CALIBRATED,)
    step = (file.micromanager_metadata or {}).get("Summary", {}).get("z-step_um") or 0
    theirs = Geometry(by_letter(SPACE, map(float, (side, side, step))), "µm")
    notes += disagreement(geometry, "its description", theirs, "Micro-Manager's")
    sides = theirs.in_unit(geometry.unit or "µm").spacing
    return replace(geometry, spacing=sides | geometry.spacing) if geometry.unit else theirs, notes


def _from_lsm(meta: dict[str, Any]) -> Geometry:
    sides = by_letter(SPACE, (1e6 * meta.get(f"VoxelSize{axis}", 0) for axis in SPACE))
    return Geometry(sides | {"T": float(meta.get("TimeIntervall", 0))}, "µm")


def our_tag(page: Any) -> dict[str, Any]:
    with suppress(ValueError, TypeError, KeyError):  # others may use the same private number
        return dict(json.loads(page.tags[OUR_TAG].value)[OUR_KEY])
    return {}


def _our_geometry(page: Any) -> Geometry | None:
    tag = our_tag(page)
    with suppress(ValueError, TypeError, KeyError):
        spacing = {axis: float(side) for axis, side in tag["spacing"].items()}
        origin = {axis: float(at) for axis, at in tag["origin"].items()}
        directions = tag["directions"] and np.array(tag["directions"], float).reshape(3, 3)
        code = int(tag.get("space_code", 2))
        return Geometry(spacing, units.symbol(tag["unit"]), origin, directions, code)
    return None


def white(file: tifffile.TiffFile, page: Any) -> White | None:
    """Return the highest level of a colour camera that has fewer bits than the dtype."""
    if page.samplesperpixel < 3 or page.dtype.kind != "u":
        return None
    stated = re.search(r'SignificantBits="(\d+)"', file.ome_metadata or "")
    top = min(
        np.max(page.tags.valueof("MaxSampleValue") or math.inf),
        2 ** (int(stated[1]) if stated else np.max(page.bitspersample)) - 1,
    )
    return (float(top),) * 3 if 255 <= top < np.iinfo(page.dtype).max else None
