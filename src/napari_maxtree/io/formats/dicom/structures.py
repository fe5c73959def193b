"""RTSTRUCT: contours in the patient's space, filled on the slices that they were drawn on."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....annotation.label_list import Entry, as_hex
from ...errors import RefusedFileError
from ...geometry import LPS_TO_RAS, SPACE
from ...image_file import ImageFile, arranged
from ...labels import OVERLAP, Segment, in_layers
from ...regridding import SAME_VOXEL, Grid

CLOSED = "CLOSED_PLANAR", "CLOSEDPLANAR_XOR"
NO_AREA = "its points and open lines enclose nothing, and are left out"
OUTSIDE = "some of its contours lie beyond the image's slices, and are left out"


def referred_series(header: Any) -> set[str]:
    return {
        series.get("SeriesInstanceUID")
        for space in header.get("ReferencedFrameOfReferenceSequence") or ()
        for study in space.get("RTReferencedStudySequence") or ()
        for series in study.get("RTReferencedSeriesSequence") or ()
    } - {None, ""}


def referred_spaces(header: Any) -> set[str]:
    structures = header.StructureSetROISequence
    return {each.get("ReferencedFrameOfReferenceUID") for each in structures} - {None, ""}


def structures_on(header: Any, grid: Grid, is_its_series: bool) -> ImageFile:
    """Fill the contours on a grid, and return them as labels.

    Unless the grid `is_its_series`, all must lie within it, and some on neighbouring slices.
    """
    to_voxels = np.linalg.inv(LPS_TO_RAS @ grid.geometry.in_unit("mm").affine)
    drawn = {int(each.ReferencedROINumber): each for each in header.get("ROIContourSequence", ())}
    contours, notes = defaultdict(list), []
    for number, structure in drawn.items():
        for contour in structure.get("ContourSequence") or ():
            if contour.ContourGeometricType in CLOSED:
                points = np.reshape(np.array(contour.ContourData, float), (-1, 3))
                contours[number].append(points @ to_voxels[:3, :3].T + to_voxels[:3, 3])
            else:
                notes.append(NO_AREA)
    rings = [ring for own in contours.values() for ring in own]
    across = _axis_across(rings)
    order = [across, *(axis for axis in (2, 1, 0) if axis != across)]
    shape = tuple(grid.lengths[order].tolist())
    depths = sorted({round(ring[0, across]) for ring in rings})
    inside = [depth for depth in depths if 0 <= depth < shape[0]]
    skips_slices = len(depths) > 1 and np.diff(depths).min() > 1
    if not is_its_series and (inside != depths or skips_slices):
        raise RefusedFileError("its contours were drawn on other slices than the image's")
    if inside != depths:
        notes.append(OUTSIDE)
    segments = []
    for each in header.StructureSetROISequence:
        number = int(each.ROINumber)
        colour = drawn[number].get("ROIDisplayColor") if number in drawn else None
        entry = Entry(str(each.get("ROIName") or ""), as_hex(colour, 255) if colour else "")
        voxels = _voxels([ring[:, order] for ring in contours[number]], shape)
        segments.append(Segment(number, entry, voxels))
    stack, names = in_layers(segments, shape)
    axes = "".join(axis for axis in grid.axes if axis in SPACE)
    if len(stack) > 1:
        axes = "C" + axes
        notes.append(OVERLAP)
    pixels = arranged(stack, "C" + "".join(SPACE[axis] for axis in order), axes)
    image = ImageFile.of(pixels, axes, grid.geometry)
    return replace(image, is_labels=True, label_list=names, notes=tuple(dict.fromkeys(notes)))


def _axis_across(rings: Sequence[np.ndarray]) -> int:
    """Return the axis on whose slices all lie. In a series converted to NIfTI it may be any."""
    for axis in 2, 1, 0:
        if all(np.abs(ring[:, axis] - round(ring[0, axis])).max() < SAME_VOXEL for ring in rings):
            return axis
    raise RefusedFileError(
        "its contours do not lie on the image's slices. 3D Slicer resamples them"
    )


def _voxels(rings: Sequence[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Return the flat indices of a structure, given its contours as slice, row and column."""
    by_slice = defaultdict(list)
    for ring in rings:
        by_slice[round(ring[0, 0])].append(ring[:, 1:].round(2))  # files round their millimetres
    parts = [
        np.flatnonzero(_filled(own, *shape[1:])) + depth * shape[1] * shape[2]
        for depth, own in by_slice.items()
        if 0 <= depth < shape[0]
    ]
    return np.concatenate([np.zeros(0, np.intp), *parts])


def _filled(rings: Sequence[np.ndarray], height: int, width: int) -> np.ndarray:
    """Mark the pixels whose centres lie within an odd number of contours, or on one.

    It counts crossings along rows, whereas scikit-image tests each pixel against each edge.
    """
    starts = np.concatenate(rings)
    ends = np.concatenate([np.roll(ring, -1, axis=0) for ring in rings])
    steps = ends - starts
    first, last = np.sort(np.ceil([starts[:, 0], ends[:, 0]]).clip(0, height).astype(int), axis=0)
    edges, counts = _counting(last - first)
    rows = first[edges] + counts
    columns = starts[edges, 1] + (rows - starts[edges, 0]) * steps[edges, 1] / steps[edges, 0]
    crossings = np.zeros((height, width + 1), bool)
    np.logical_xor.at(crossings, (rows, np.ceil(columns).clip(0, width).astype(int)), True)
    filled = np.logical_xor.accumulate(crossings, axis=1)[:, :width]

    # Some programs lead their contours through the centres of a mask's outermost pixels.
    is_on_centres = ~((starts % 1).any(axis=1) | (ends % 1).any(axis=1))
    starts, steps = starts[is_on_centres].astype(int), steps[is_on_centres].astype(int)
    parts = np.gcd(*steps.T).clip(1, height + width)
    edges, counts = _counting(parts)
    centres = starts[edges] + steps[edges] * counts[:, None] // parts[edges, None]
    filled[*centres[((centres >= 0) & (centres < (height, width))).all(axis=1)].T] = True
    return filled


def _counting(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Concatenate ``range(n)`` for all lengths: [2, 1] gives owners [0, 0, 1] and [0, 1, 0]."""
    owners = np.repeat(np.arange(lengths.size), lengths)
    return owners, np.arange(owners.size) - (np.cumsum(lengths) - lengths)[owners]
