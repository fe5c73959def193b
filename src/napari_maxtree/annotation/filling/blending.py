"""The sections of one structure within a gap.

Its two outlines are moved and stretched onto each other while their signed distances are blended
(Raya and Udupa 1990).
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...objects.patch import Patch
from ...runtime.grid import Box
from .faces import Face

CAP = 0.65  # the share of the gap over which a piece ends; nothing says where it does
LONGEST_CAP = 4.0  # in the piece's radii


class Section(NamedTuple):
    plane: int
    box: Box
    depth: np.ndarray  # in that box: the distance from the outline, which is negative outside


def blended(
    lower: list[Face], upper: list[Face], sides: np.ndarray, shape: tuple[int, ...]
) -> Iterator[Section]:
    ends = [reduce(Patch.union, (face.patch for face in faces)) for faces in (lower, upper)]
    window = ends[0].union(ends[1])
    window = window.padded(2 + np.array(window.mask.shape) // 4, shape)
    masks = [end.within(window.corner, window.stop).mask for end in ends]
    areas = np.array([mask.sum() for mask in masks])
    depths = [_depth(mask, sides) for mask in masks]
    centres, spreads = zip(*map(_moments, masks), strict=True)
    # Pieces that overlap have changed their outline more than their place or size.
    moving = np.sqrt(1 - (masks[0] & masks[1]).sum() / areas.min())
    low, high = min(face.plane for face in lower), max(face.plane for face in upper)
    for plane in range(low + 1, high):
        shares = np.array([high - plane, plane - low]) / (high - low)
        centre, spread = (np.tensordot(shares, np.array(each), 1) for each in (centres, spreads))
        depth = np.zeros(window.mask.shape)
        for share, own, own_centre, own_spread in zip(
            shares, depths, centres, spreads, strict=True
        ):
            stretch = own_spread @ np.linalg.inv(own_spread + moving * (spread - own_spread))
            offset = own_centre - stretch @ (own_centre + moving * (centre - own_centre))
            depth += share * ndimage.affine_transform(own, stretch, offset, order=1, mode="nearest")
        # Blended distances give a cone, and blended areas a paraboloid.
        area = (areas @ shares + (depth > 0).sum()) / 2
        yield Section(plane, window.box, _holding(depth, max(1, round(area))))


def capped(face: Face, steps: int, step: float, sides: np.ndarray) -> Iterator[Section]:
    """Yield the sections of a dome that ends a piece within `steps` planes, down if negative."""
    inner = (slice(1, -1),) * sides.size
    depth = _depth(np.pad(face.patch.mask, 1), sides)[inner]
    height = min(CAP * abs(steps) * step, LONGEST_CAP * depth.max())
    for i in range(1, abs(steps)):
        if (area := round(face.patch.mask.sum() * (1 - (i * step / height) ** 2))) > 0:
            yield Section(face.plane + i * np.sign(steps), face.patch.box, _holding(depth, area))


def _depth(mask: np.ndarray, sides: np.ndarray) -> np.ndarray:
    if mask.all():
        return np.full(mask.shape, sides.max() * max(mask.shape))
    inside, outside = (ndimage.distance_transform_edt(each, sides) for each in (mask, ~mask))
    return np.where(mask, inside - sides.min() / 2, sides.min() / 2 - outside)


def _moments(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre, and the matrix that stretches a round shape to this one's extents."""
    pixels = np.argwhere(mask)
    centre = pixels.mean(axis=0)
    variance = (pixels - centre).T @ (pixels - centre) / len(pixels)
    values, axes = np.linalg.eigh(variance + np.eye(mask.ndim) / 12)  # a pixel has its own
    return centre, axes * np.sqrt(values) @ axes.T


def _holding(depth: np.ndarray, area: int) -> np.ndarray:
    """Offset a signed distance so that `area` pixels are at or above 0."""
    count = min(area, depth.size)
    return np.asarray(depth - np.partition(depth, -count, axis=None)[-count])
