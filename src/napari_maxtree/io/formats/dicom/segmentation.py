"""DICOM SEG: a frame for each segment and slice, of which the empty ones are mostly left out."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....annotation.label_list import Entry, LabelList, as_hex
from ...errors import RefusedFileError
from ...geometry import LPS_TO_RAS, Geometry
from ...image_file import ImageFile, arranged
from ...labels import OVERLAP, Segment, in_layers
from ...regridding import NO_DISTANCE
from .frames import TIMES, DicomFrame
from .pixels import Decoder
from .stacks import SAME_PLACE

OFF_SLICE = 0.05  # of the distance between slices
OUR_NUMBER = "napari-maxtree label "  # begins a segment's tracking ID; its own number has no gaps
FRACTIONAL = "its segments are fractions, and are taken where those are a half or more"


def segmentation_of(frames: Sequence[DicomFrame]) -> ImageFile:
    header, decoder = frames[0].header, Decoder(np.dtype("u2"))
    kind, area = header.get("SegmentationType"), header.Rows * header.Columns
    least = max(1, (header.get("MaximumFractionalValue") or 0) / 2)
    background = int(header.get("PixelPaddingValue") or 0) if kind == "LABELMAP" else 0
    depths, geometry, knows_distance = _slices(frames)
    times = _time_points(frames, depths)
    shape = max(times) + 1, max(depths) + 1, header.Rows, header.Columns
    parts = defaultdict(list)
    for frame, time, depth in zip(frames, times, depths, strict=True):
        values, start = decoder.values(frame), (time * shape[1] + depth) * area
        numbers = values if kind == "LABELMAP" else (values >= least) * (frame.segment or 1)
        for number in {*np.unique(numbers).tolist()} - {background}:
            parts[number].append(np.flatnonzero(numbers == number) + start)
    described = {int(each.SegmentNumber): each for each in header.get("SegmentSequence", ())}
    segments = [
        _segment(n, described.get(n, {}), np.concatenate([np.zeros(0, np.intp), *parts[n]]))
        for n in sorted({*described, *parts} - {background})
    ]
    stack, names = in_layers(segments, shape)
    axes = ("C" if len(stack) > 1 else "") + ("T" if shape[0] > 1 else "") + "ZYX"
    remarks = {
        OVERLAP: len(stack) > 1,
        FRACTIONAL: kind == "FRACTIONAL",
        NO_DISTANCE: shape[1] > 1 and not knows_distance,
    }
    return replace(
        ImageFile.of(arranged(stack, "CTZYX", axes), axes, geometry),
        is_labels=True,
        label_list=names,
        takes_slices=geometry.has_position and (frames[0].names_its_slice or not knows_distance),
        notes=tuple(note for note, holds in remarks.items() if holds),
    )


def _time_points(frames: Sequence[DicomFrame], depths: list[int]) -> list[int]:
    """Return each frame's time point, by its temporal index or else by the rank of its times."""
    values = [frame.order[: len(TIMES)] for frame in frames]
    ranks = {value: rank for rank, value in enumerate(sorted(set(values)))}
    for times in [frame.time_point for frame in frames], [ranks[value] for value in values]:
        places = zip((frame.segment for frame in frames), times, depths, strict=True)
        if len(set(places)) == len(frames):
            return times
    raise RefusedFileError(
        "it is a segmentation with several frames for one segment and slice, which are not marked "
        "as time points. Export each volume by itself"
    )


def _segment(number: int, segment: Any, voxels: np.ndarray) -> Segment:
    from skimage.color import lab2rgb  # slow to import

    name, colour = str(segment.get("SegmentLabel") or ""), ""
    if stored := segment.get("RecommendedDisplayCIELabValue"):
        colour = as_hex(lab2rgb(np.multiply(stored, (100, 255, 255)) / 0xFFFF - (0, 128, 128)))
    if ours := re.fullmatch(rf"{OUR_NUMBER}(\d+)", str(segment.get("TrackingID"))):
        number = int(ours[1])
        name = "" if name == LabelList().title_of(number) else name
    return Segment(number, Entry(name, colour), voxels)


def _slices(frames: Sequence[DicomFrame]) -> tuple[list[int], Geometry, bool]:
    """Return each frame's slice, where the first one lies, and whether their distance is known."""
    first = frames[0]
    if first.sides is None or first.orientation is None or first.position is None:
        if len({(frame.segment, frame.time_point) for frame in frames}) < len(frames):
            raise RefusedFileError("it is a segmentation whose frames do not say where they lie")
        sides = dict(zip("YX", first.sides or (), strict=False))
        return [0] * len(frames), Geometry(sides, "mm" if sides else None), False
    places, normal = np.array([frame.position for frame in frames]), np.cross(*first.orientation)
    heights = places @ normal
    start, end = places[heights.argmin()], places[heights.argmax()]
    slant = np.ptp(heights) / (np.linalg.norm(end - start) or 1)
    distance, is_known = _distance(heights, slant, first)
    depths = np.rint((heights - heights.min()) / distance).astype(int)
    step = (end - start) / depths.max() if depths.any() else normal * distance
    if np.abs(start + depths[:, None] * step - places).max() > OFF_SLICE * np.linalg.norm(step):
        raise RefusedFileError(
            "it is a segmentation whose slices have uneven gaps. 3D Slicer can resample it"
        )
    affine = np.eye(4)
    affine[:3] = np.column_stack([first.orientation.T * first.sides[::-1], step, start])
    return depths.tolist(), Geometry.from_affine(LPS_TO_RAS @ affine, "mm"), is_known


def _distance(heights: np.ndarray, slant: float, first: DicomFrame) -> tuple[float, bool]:
    """Return the distance between slices along their normal, and whether it is more than a guess.

    A gap between stored frames may span slices that were left out. Under a gantry tilt, some
    scanners state the table's step, which is longer by the `slant`.
    """
    gaps = np.diff(np.sort(heights))
    gaps, stated = gaps[gaps > 10 * SAME_PLACE], first.thickness
    if not gaps.size:
        return stated or 1.0, False

    def misfit(distance: float) -> float:
        return float(np.abs(gaps / distance - np.rint(gaps / distance).clip(1)).max())

    if stated:
        stated = min(stated, stated * slant, key=misfit)
    fits, least = bool(stated) and misfit(stated) < OFF_SLICE, float(gaps.min())
    if fits and (first.has_distance or round(least / stated) == 1):
        return stated, True
    # A thickness is the distance only where slices neither overlap nor leave room.
    is_usual = bool((np.abs(gaps / least - 1) < OFF_SLICE).sum() > 1)
    parts = 1 if is_usual or not stated else max(1, round(least / stated))
    counts = sorted(range(1, 4 * parts + 1), key=lambda count: abs(count - parts))
    count = next((count for count in counts if misfit(least / count) < OFF_SLICE), 1)
    return float(gaps.sum() / np.rint(gaps * count / least).sum()), is_usual and count == 1
