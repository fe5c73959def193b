"""Hot and dead pixels: they stand far out, and yet lift none of their neighbours."""

import itertools

import numpy as np

from .scan import SPIKE

SPILL = 0.07  # of its height, that the sharpest real spot (σ of 0.45 voxels) gives its neighbours
THROUGH_ALL = 5  # times further must a pixel stand out if it does so in plane after plane
MOST = 0.005  # of all voxels; more of them are the noise itself


def lone_voxels(
    image: np.ndarray, tried: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return those of the `tried` flat indices that are lone, and the levels around them."""
    lone, levels = [tried[:0]], [np.zeros(0)]
    for plane in itertools.combinations(range(image.ndim), 2):
        if min(image.shape[axis] for axis in plane) > 4 and tried.size:
            found, around = _lone_in(plane, image, tried, noise)
            lone.append(tried[found])
            levels.append(around)
            tried = np.delete(tried, found)
    voxels, around = np.concatenate(lone), np.concatenate(levels)
    return (voxels[:0], around[:0]) if voxels.size > max(3, MOST * image.size) else (voxels, around)


def _lone_in(
    plane: tuple[int, ...], image: np.ndarray, tried: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    places, which = np.array(np.unravel_index(tried, image.shape)), np.arange(tried.size)

    def at(*steps: tuple[int, int], axes: tuple[int, ...] = plane) -> np.ndarray:
        """Look up neighbours, with the image mirrored at its edges."""
        moved = np.repeat(places[:, None, which], len(steps), axis=1)
        for axis, step in zip(axes, np.transpose(steps), strict=False):
            last = image.shape[axis] - 1
            moved[axis] = last - abs(last - abs(moved[axis] + step[:, None]))
        return image[tuple(moved)].astype(float)

    faces = (0, 1), (0, -1), (1, 0), (-1, 0)
    own, near = at((0, 0))[0], at(*faces)
    sign = np.sign(own - near[0])
    which = np.flatnonzero((sign * (own - near)).min(axis=0) > SPIKE * noise)
    own, near, sign = own[which], near[:, which], sign[which]
    corners = at((1, 1), (1, -1), (-1, 1), (-1, -1))
    # The middle two of four are not moved by another spike nearby.
    inner, outer = (np.median(ring, axis=0) for ring in (near, at(*(2 * np.array(faces)))))
    height = sign * (own - inner)
    is_lone = (sign * (inner - outer) < SPILL * height) & (
        (sign * (corners - inner)).max(axis=0, initial=0) < height / 2
    )
    for axis in (axis for axis in range(image.ndim) if axis not in plane):
        beside = sign * (at((1, 0), (-1, 0), axes=(axis,)) - inner)
        is_column = (abs(beside - height).max(axis=0, initial=0) < height / 4) & (
            height > THROUGH_ALL * SPIKE * noise
        )
        is_lone &= is_column | (beside.max(axis=0, initial=0) < height / 4)
    return which[is_lone], inner[is_lone]
