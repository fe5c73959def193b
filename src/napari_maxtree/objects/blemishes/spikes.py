"""Hot and dead pixels: they stand far out, and yet lift none of their neighbours."""

import itertools

import numpy as np

from ...runtime.jit import kernel
from ...runtime.workers import Workers

SPIKE = 10.0  # deviations of the noise that a lone voxel must stand out
SPILL = 0.07  # of its height, that the sharpest lens (σ of 0.45 voxels) gives a voxel's neighbours
TASK_VOXELS = 1 << 17


def lone_voxels(image: np.ndarray, noise: float, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat indices of hot and dead pixels, and the levels around them."""
    tried = _standing_out(image, SPIKE * noise, workers)
    lone, levels = [tried[:0]], [np.zeros(0)]
    for plane in itertools.combinations(range(image.ndim), 2):
        if min(image.shape[axis] for axis in plane) > 4 and tried.size:
            found, around = _lone_in(plane, image, tried, noise)
            lone.append(tried[found])
            levels.append(around)
            tried = np.delete(tried, found)
    return np.concatenate(lone), np.concatenate(levels)


def _standing_out(image: np.ndarray, height: float, workers: Workers) -> np.ndarray:
    """List the voxels that lie so far beyond both neighbours along one of the last two axes."""

    def scan(span: slice) -> np.ndarray:
        marks = workers.scratch("spikes", span.stop - span.start, np.uint8)
        _mark(image.reshape(-1), image.shape[-1], np.float32(height), span.start, marks)
        return np.flatnonzero(marks.view(bool)) + span.start

    ends = np.array([0, image.size - 1])  # which have one neighbour
    return np.unique(np.concatenate([ends, *workers.over_range(scan, image.size, TASK_VOXELS)]))


@kernel
def _mark(flat: np.ndarray, width: int, height: np.float32, start: int, marks: np.ndarray) -> None:
    for i in range(marks.size):
        marks[i] = 0
    for stride in width, 1:
        first = max(start, stride)
        before, own, after = flat[first - stride :], flat[first:], flat[first + stride :]
        out = marks[first - start :]
        for i in range(min(out.size, after.size)):
            level = np.float32(own[i])
            one, other = level - np.float32(before[i]), level - np.float32(after[i])
            out[i] |= ((one > height) & (other > height)) | ((one < -height) & (other < -height))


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
    # The middle two of four are not moved by another spike nearby.
    inner, outer = (np.median(ring, axis=0) for ring in (near, at(*(2 * np.array(faces)))))
    height = sign * (own - inner)
    # Bright parts of an image have more noise than its background.
    own_noise = np.concatenate([near, at((1, 1), (1, -1), (-1, 1), (-1, -1))]).std(axis=0)
    is_lone = (sign * (inner - outer) < SPILL * height) & (height > SPIKE * own_noise)
    for axis in (axis for axis in range(image.ndim) if axis not in plane):
        beside = sign * (at((1, 0), (-1, 0), axes=(axis,)) - inner)
        is_in_every_plane = abs(beside - height).max(axis=0, initial=0) < height / 4
        is_lone &= is_in_every_plane | (beside.max(axis=0, initial=0) < height / 4)
    return which[is_lone], inner[is_lone]
