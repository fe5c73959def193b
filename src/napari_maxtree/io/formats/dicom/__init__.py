"""DICOM files and folders, through pydicom."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....runtime.colours import white_of_bits
from ...errors import RefusedFileError, choose_series, without_warnings
from ...geometry import LPS_TO_RAS, Geometry, Series, disagreement
from ...image_file import ImageFile
from ...lazy import Planes
from ...regridding import Grid
from .. import DICOM, files_in, find_format
from .frames import DicomFrame, frames_of, is_segmentation, read_header, read_tags
from .pixels import Decoder, palette_of, value_dtype
from .segmentation import segmentation_of
from .stacks import Stack, stacks_of
from .structures import referred_series, referred_spaces, structures_on

MONOCHROME1 = (
    "it is MONOCHROME1, which shows high values as dark. The values are as stored, so what looks "
    "bright there is found as dark structures"
)
NO_SERIES = (
    "it is an RTSTRUCT, and the series that its contours were drawn on is neither in its folder "
    "nor in one next to that. Put it there, or open the series first (in the command, --intensity)"
)


def read(path: Path, series: int | None, under: Sequence[Grid] = ()) -> ImageFile:
    """Read a file or folder. An RTSTRUCT may be filled on a grid of `under`, the last first."""
    paths = _files_in(path) if path.is_dir() else [path]
    try:
        return read_files(paths, series)
    except RefusedFileError:
        with without_warnings():
            if len(paths) == 1 and "StructureSetROISequence" in (header := read_tags(paths[0])):
                return _structures(header, paths[0].parent, under)
        raise


def holds_other_than_segments(path: Path) -> bool:
    with without_warnings():
        header = read_tags(path, "SOPClassUID", "SegmentSequence")
    return "SOPClassUID" in header and "SegmentSequence" not in header


def _files_in(folder: Path) -> list[Path]:
    paths = sorted(folder.rglob("[!.]*")) if (folder / "DICOMDIR").is_file() else files_in(folder)
    return [each for each in paths if each.is_file() and find_format(each) is DICOM]


def _structures(header: Any, folder: Path, under: Sequence[Grid]) -> ImageFile:
    """Fill an RTSTRUCT on its series, if open or nearby, or else on an open scan that fits."""
    uids, spaces = referred_series(header), referred_spaces(header)
    scans = [grid for grid in reversed(under) if grid.geometry.directions is not None]
    opened = [  # which are read again, since the user may have given them another voxel size
        [*dict.fromkeys(path for path, _ in series.slices)]
        for grid in scans
        if (series := grid.geometry.series) and series.uid in uids
    ]
    paths = opened[0] if opened else _series_near(folder, uids, spaces)
    if paths:
        if (image := read_files(paths, 0)).sound_parts:
            raise RefusedFileError("it is an RTSTRUCT whose series has uneven gaps between slices")
        return structures_on(header, Grid.of(image), is_its_series=bool(uids))
    for grid in scans:
        series = grid.geometry.series
        if (series is None or series.space in spaces) and not grid.geometry.is_overruled:
            return structures_on(header, grid, is_its_series=False)
    raise RefusedFileError(NO_SERIES)


def _series_near(folder: Path, uids: set[str], spaces: set[str]) -> list[Path]:
    """Return the nearest slices of those series, or if none is named, of those spaces."""
    name, wanted = ("SeriesInstanceUID", uids) if uids else ("FrameOfReferenceUID", spaces)

    def is_wanted(path: Path) -> bool:
        header = read_tags(path, name, "Rows", "SegmentSequence")
        return header.get(name) in wanted and "Rows" in header and "SegmentSequence" not in header

    for near in folder, *folder.glob("*/"), folder.parent, *folder.parent.glob("*/"):
        with suppress(OSError):  # of a folder that is someone else's
            paths = _files_in(near)
            # Elsewhere a series has a folder to itself, and there may be thousands of those.
            is_likely = near == folder or any(map(is_wanted, paths[:: len(paths) // 3 + 1]))
            if is_likely and (own := [*filter(is_wanted, paths)]):
                return own
    return []


def read_files(paths: Sequence[Path], series: int | None) -> ImageFile:
    """After the file's images, `series` numbers the evenly spaced parts of those with gaps."""
    with without_warnings():  # of values that break the standard's rules
        headers = {path: header for path in paths if (header := read_header(path)) is not None}
        # A copy of a slice is no second time point.
        own = {header.get("SOPInstanceUID") or path: path for path, header in headers.items()}
        unique = own.values() if len(own) > 1 else headers
        stacks = stacks_of(frame for path in unique for frame in frames_of(path, headers[path]))
        if not stacks:
            raise RefusedFileError("it is DICOM without an image, such as a report or an index")
        parts = [cut if len(cut := stack.even_parts()) > 1 else [] for stack in stacks]
        offered = stacks + ([part for cut in parts for part in cut] if series is not None else [])
        index = choose_series([_title(stack) for stack in offered], series)
        start = len(stacks) + sum(map(len, parts[:index]))
        sound = range(start, start + len(parts[index])) if index < len(stacks) else range(0)
        return _image(offered[index], sound)


def _title(stack: Stack) -> str:
    description = stack.first.header.get("SeriesDescription", "")
    return f"{description} {stack.grid.shape[-1]} slices".strip()


def _channel_name(frame: DicomFrame, is_mr: bool) -> str:
    echo_time, part = frame.channel
    return f"echo {echo_time:g} ms {part}".strip() if is_mr else part


def _image(stack: Stack, sound_parts: range) -> ImageFile:
    first, frames, grid = stack.first, stack.frames, stack.grid
    if is_segmentation(first):
        return replace(segmentation_of(frames), name=_title(stack))
    header, dtype = first.header, value_dtype(stack.frames)
    samples = (header.SamplesPerPixel,) if header.get("SamplesPerPixel", 1) > 1 else ()
    is_inverted = header.get("PhotometricInterpretation") == "MONOCHROME1"
    notes = [MONOCHROME1] if is_inverted else []
    if header.get("ImagerPixelSpacing") and not header.get("PixelSpacing"):
        notes.append("its spacing is that of the detector, on which the patient is magnified")
    if stack.axes.startswith("T") and first.position is not None:
        notes.append(f"each position occurs {len(grid)} times, which is read as time")
    geometry = _geometry(stack, is_even=not sound_parts)
    geometry = replace(geometry, itk_unit="mm", series=_series(stack))
    if first.has_distance:
        stated = Geometry({"Z": first.thickness / geometry.lean}, "mm")
        notes += disagreement(geometry, "its slices' positions", stated, "SpacingBetweenSlices")
    per_channel = np.moveaxis(grid, stack.axes.index("C"), 0) if "C" in stack.axes else ()
    is_mr = header.get("Modality") == "MR"

    def planes() -> Planes:
        decoder = Decoder(dtype)
        return Planes(grid.shape, lambda index: decoder.values(frames[grid[index]]))

    return ImageFile.from_boxes(
        stack.axes + ("YXS" if samples else "YX"),
        (*grid.shape, header.Rows, header.Columns, *samples),
        dtype,
        planes,
        geometry=geometry,
        palette=palette_of(header),
        white=white_of_bits(header.get("BitsStored")),
        name=_title(stack),
        channels=tuple(_channel_name(frames[each.flat[0]], is_mr) for each in per_channel),
        shows_low_as_white=is_inverted,
        notes=tuple(notes),
        doubt=_on_gaps(stack, sound_parts) if sound_parts else "",
        sound_parts=tuple(sound_parts),
    )


def _series(stack: Stack) -> Series:
    slices = tuple((frame.path, frame.number) for frame in stack.slices)
    names = "SeriesInstanceUID", "FrameOfReferenceUID", "Modality"
    uid, space, modality = (str(stack.first.header.get(name) or "") for name in names)
    return Series(uid, space, modality, slices)


def _geometry(stack: Stack, is_even: bool) -> Geometry:
    first, steps = stack.first, stack.steps
    time = {"T": float(first.header.get("FrameTime") or 0) / 1000}
    if first.sides is None:
        return Geometry(time)
    if first.position is None or first.orientation is None:
        return Geometry(dict(zip("YX", first.sides, strict=True)) | time, "mm")
    affine, normal = np.eye(4), np.cross(*first.orientation)
    affine[:3, :2], affine[:3, 3] = first.orientation.T * first.sides[::-1], first.position
    affine[:3, 2] = steps.mean(axis=0) if len(steps) else normal * first.thickness
    geometry = Geometry.from_affine(LPS_TO_RAS @ affine, "mm")
    sides = geometry.spacing | dict(zip("YX", first.sides, strict=True)) | time
    known = sides if is_even and stack.axes != "Q" else sides | {"Z": 0}
    return Geometry(known, "mm", geometry.origin, geometry.directions)


def _on_gaps(stack: Stack, parts: range) -> str:
    gaps = dict.fromkeys(f"{gap:.3g}" for gap in np.linalg.norm(stack.steps, axis=1))
    return (
        f"its slices have uneven gaps ({', '.join(list(gaps)[:5])} mm), so no one spacing is true. "
        f"--series {parts[0]} to {parts[-1]} are its evenly spaced parts. --spacing takes all "
        "slices as evenly spaced, which distorts sizes"
    )
