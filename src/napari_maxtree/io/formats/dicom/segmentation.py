"""DICOM SEG: a frame for each segment and slice, of which the empty ones are mostly left out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....annotation.label_list import Entry, as_hex
from ...errors import RefusedFileError
from ...geometry import LPS_TO_RAS, Geometry
from ...image_file import ImageFile
from ...labels import OVERLAP, Segment, in_layers
from .frames import Frame
from .pixels import Decoder
from .stacks import SAME_PLACE

OFF_SLICE = 0.05  # of the distance between slices
FRACTIONAL = "its segments are fractions, and are taken where those are a half or more"


def segmentation_of(frames: Sequence[Frame]) -> ImageFile:
    header, decoder = frames[0].header, Decoder(np.dtype("u2"))
    kind, area = header.get("SegmentationType"), header.Rows * header.Columns
    least = max(1, (header.get("MaximumFractionalValue") or 0) / 2)
    depths, geometry = _slices(frames)
    parts = defaultdict(list)
    for frame, depth in zip(frames, depths, strict=True):
        values = decoder.values(frame)
        numbers = values if kind == "LABELMAP" else (values >= least) * (frame.segment or 1)
        for number in filter(None, np.unique(numbers).tolist()):
            parts[number].append(np.flatnonzero(numbers == number) + depth * area)
    entries = {int(each.SegmentNumber): _entry(each) for each in header.get("SegmentSequence", ())}
    segments = [
        Segment(n, entries.get(n, Entry()), np.concatenate([np.zeros(0, np.intp), *parts[n]]))
        for n in sorted({*entries, *parts} - {0})
    ]
    stack, names = in_layers(segments, (max(depths) + 1, header.Rows, header.Columns))
    pixels, axes = (stack, "CZYX") if len(stack) > 1 else (stack[0], "ZYX")
    notes = (OVERLAP,) * (len(stack) > 1) + (FRACTIONAL,) * (kind == "FRACTIONAL")
    image = ImageFile.of(pixels, axes, geometry)
    return replace(image, is_labels=True, label_list=names, notes=notes)


def _entry(segment: Any) -> Entry:
    from skimage.color import lab2rgb  # slow to import

    stored = segment.get("RecommendedDisplayCIELabValue")
    lab = stored and np.multiply(stored, (100, 255, 255)) / 0xFFFF - (0, 128, 128)
    return Entry(str(segment.get("SegmentLabel") or ""), as_hex(lab2rgb(lab)) if stored else "")


def _slices(frames: Sequence[Frame]) -> tuple[list[int], Geometry]:
    """Return each frame's slice, and where the first one lies."""
    first = frames[0]
    if first.sides is None or first.orientation is None or first.position is None:
        if len({frame.segment for frame in frames}) < len(frames):
            raise RefusedFileError("it is a segmentation whose frames do not say where they lie")
        sides = dict(zip("YX", first.sides or (), strict=False))
        return [0] * len(frames), Geometry(sides, "mm" if sides else None)
    places, normal = np.array([frame.position for frame in frames]), np.cross(*first.orientation)
    heights = places @ normal
    start, end = places[heights.argmin()], places[heights.argmax()]
    depths = np.rint((heights - heights.min()) / _distance(heights, first)).astype(int)
    step = (end - start) / depths.max() if depths.any() else normal * (first.thickness or 1)
    if np.abs(start + depths[:, None] * step - places).max() > OFF_SLICE * np.linalg.norm(step):
        raise RefusedFileError(
            "it is a segmentation whose slices have uneven gaps. 3D Slicer can resample it"
        )
    affine = np.eye(4)
    affine[:3] = np.column_stack([first.orientation.T * first.sides[::-1], step, start])
    return depths.tolist(), Geometry.from_affine(LPS_TO_RAS @ affine, "mm")


def _distance(heights: np.ndarray, first: Frame) -> float:
    """A gap between stored frames may span slices that were left out."""
    gaps = np.diff(np.sort(heights))
    gaps, stated = gaps[gaps > 10 * SAME_PLACE], first.thickness
    if not gaps.size:
        return stated or 1.0
    is_usual = (np.abs(gaps / gaps.min() - 1) < OFF_SLICE).sum() > 1
    fits = stated and np.abs(gaps / stated - np.rint(gaps / stated).clip(1)).max() < OFF_SLICE
    # A thickness is the distance only where slices neither overlap nor leave room.
    if fits and (first.has_distance or not is_usual):
        return stated
    return float(gaps.sum() / np.rint(gaps / gaps.min()).sum())
