"""Where a label is drawn in single planes, and which of its pieces look into each gap."""

import bisect
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...objects.patch import Patch
from ..patches import pieces_of

THICKEST = 2  # planes of a piece that still counts as drawn in one


class Face(NamedTuple):
    """A connected piece in one plane."""

    plane: int
    patch: Patch
    is_drawn: bool  # or else the end of something solid, such as an earlier fill


class Gap(NamedTuple):
    axis: int
    steps: int  # between the drawn planes around it; 0 before the first and after the last
    lower: list[Face]
    upper: list[Face]


def gaps_of(label: Patch, axis: int | None) -> Iterator[Gap]:
    """Yield the gaps between a label's drawn planes, across `axis` or across its flat pieces."""
    if axis is not None:
        yield from _gaps(pieces_of(label), axis, np.inf)
        return
    axes, has_sheets = range(label.mask.ndim), False
    is_lone = [_is_lone(label.mask, each) for each in axes]
    for across in axes:
        pieces = pieces_of(label._replace(mask=_without_crossings(label.mask, is_lone, across)))
        if any(_is_sheet(each, across) for each in pieces):
            has_sheets = True
            yield from _gaps(pieces, across, THICKEST)
    if not has_sheets:  # dots and lines are drawn across the axis with the most empty planes
        across = max(axes, key=lambda each: _empty_planes(label.mask, each))
        if 2 * is_lone[across].sum() >= label.mask.sum():
            yield from _gaps(pieces_of(label), across, THICKEST)


def _empty_planes(mask: np.ndarray, axis: int) -> tuple[bool, int]:
    """Return a sort key that prefers axes with empty planes, and of those the first."""
    return not _per_plane(mask, axis).all(), -axis


def _per_plane(mask: np.ndarray, axis: int) -> np.ndarray:
    return np.asarray(mask.sum(axis=tuple(each for each in range(mask.ndim) if each != axis)))


def _is_lone(mask: np.ndarray, axis: int) -> np.ndarray:
    """Mark the voxels that have no neighbour along an axis."""
    planes = np.moveaxis(mask, axis, 0)
    lone = planes.copy()
    lone[1:] &= ~planes[:-1]
    lone[:-1] &= ~planes[1:]
    return np.moveaxis(lone, 0, axis)


def _without_crossings(mask: np.ndarray, is_lone: list[np.ndarray], across: int) -> np.ndarray:
    """Leave out planes that were drawn along other axes, which would join those across this one."""
    kept = mask.copy()
    for axis in {*range(mask.ndim)} - {across}:
        lone = _per_plane(is_lone[axis] & ~is_lone[across], axis)
        is_crossing = 2 * lone > _per_plane(mask, axis)
        index = (*[slice(None)] * axis, is_crossing)
        kept[index] &= ~is_lone[axis][index]
    return kept


def _is_sheet(piece: Patch, axis: int) -> bool:
    shape = piece.mask.shape
    return bool(shape[axis] <= THICKEST < np.delete(shape, axis).min())


def _gaps(pieces: list[Patch], axis: int, thickest: float) -> Iterator[Gap]:
    tops, bottoms = (
        [face for piece in pieces for face in _faces(piece, axis, end, thickest)] for end in (-1, 0)
    )
    drawn = sorted({face.plane for face in (*tops, *bottoms) if face.is_drawn})
    lower, upper = defaultdict(list), defaultdict(list)
    for face in tops:
        lower[bisect.bisect_right(drawn, face.plane)].append(face)
    for face in bottoms:
        upper[bisect.bisect_left(drawn, face.plane)].append(face)
    for i in range(len(drawn) + 1):
        steps = drawn[i] - drawn[i - 1] if 0 < i < len(drawn) else 0
        yield Gap(axis, steps, lower[i], upper[i])


def _faces(piece: Patch, axis: int, end: int, thickest: float) -> list[Face]:
    depth = piece.mask.shape[axis]
    section = Patch(np.delete(piece.corner, axis), piece.mask.take(end, axis))
    plane = int(piece.corner[axis]) + end % depth
    return [Face(plane, each, depth <= thickest) for each in pieces_of(section)]
