"""A grid whose voxels follow the objects' size, so that magnification changes neither the result
nor the cost. Images are averaged down onto it, and outlines are interpolated back up."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..preparation.gaussian import blur
from ..runtime.grid import Box, as_3d, shape_of, whole, within
from ..runtime.jit import at, inline, kernel
from ..runtime.machine import require_memory
from ..runtime.workers import Workers

BYTES_PER_VOXEL = 30
TASK_VOXELS, SMALL_VOXELS = 1 << 18, 1 << 20


class Outlines(NamedTuple):
    """Objects on a working grid. They reach as far as the `margin` is above 0."""

    labels: np.ndarray
    margin: np.ndarray


@dataclass(frozen=True, eq=False)
class WorkingGrid:
    """The shape and voxel size at which objects are sought. Lengths are in units of `spacing`."""

    shape: tuple[int, ...]
    spacing: np.ndarray

    @classmethod
    def of(cls, shape: tuple[int, ...], spacing: tuple[float, ...]) -> "WorkingGrid":
        """Return an image's own grid. A stack of one image is that image."""
        if len(shape) < 2:
            raise ValueError(f"objects are found in 2D and 3D images; got shape {shape}.")
        axes = cls.axes_of(shape)
        return cls(tuple(shape[axis] for axis in axes), np.array(spacing)[axes])

    @staticmethod
    def axes_of(shape: tuple[int, ...]) -> list[int]:
        flat = shape.index(1) if len(shape) == 3 and 1 in shape else None
        return [axis for axis in range(len(shape)) if axis != flat]

    @property
    def extent(self) -> np.ndarray:
        return self.spacing * self.shape

    def coarsened(self, side: float) -> "WorkingGrid":
        """Cover the same space with voxels of about this side, where they are finer now."""
        counts = np.clip(np.rint(self.extent / side), 1, self.shape).astype(int)
        return WorkingGrid(tuple(counts.tolist()), self.extent / counts)

    def require_room(self) -> None:
        """Refuse before the work, if finding objects on this grid would not fit."""
        advice = "Crop the image, or look for larger objects."
        require_memory(BYTES_PER_VOXEL * math.prod(self.shape), "Finding these objects", advice)

    def blur(self, image: np.ndarray, sigma: float, workers: Workers) -> np.ndarray:
        return blur(image, (sigma / self.spacing).tolist(), workers)

    def together(self, workers: Workers, *tasks: Callable[[Workers], Any]) -> list[Any]:
        """Give each task a thread if the grid is too small to share out, and else all in turn."""
        if math.prod(self.shape) > SMALL_VOXELS:
            return [task(workers) for task in tasks]
        return workers.map(lambda task: task(Workers(1, cancel=workers.cancel)), tasks)

    def reach(self, length: float) -> list[int]:
        return [int(steps) for steps in np.minimum(length / self.spacing + 0.5, self.shape)]

    def covering(self, part: Box, fine: tuple[int, ...]) -> Box:
        """Return the box of a finer image that `shrink` needs for a part of this grid."""
        box = []
        for own, count, length in zip(part, self.shape, fine, strict=True):
            first, weights = _overlaps(length, count)
            ends = int(first[own.start]), int(first[own.stop - 1]) + weights.shape[1]
            box.append(slice(*ends))
        return tuple(box)

    def shrink(
        self,
        image: np.ndarray,
        workers: Workers,
        part: Box | None = None,
        fine: tuple[int, ...] | None = None,
    ) -> np.ndarray:
        """Average a float32 image that covers the same space in finer voxels.

        For a `part` of this grid, give only the box `covering` it, and the whole's shape.
        """
        fine = fine or image.shape
        if fine == self.shape:
            return image
        axes = [(1, 1, slice(None))] * (3 - image.ndim)
        axes += zip(fine, self.shape, part or [slice(None)] * image.ndim, strict=True)
        z, y, x = (_taps(*axis) for axis in axes)
        out = np.empty((z[0].size, y[0].size, x[0].size), np.float32)
        source, rows = np.ascontiguousarray(as_3d(image)), out.shape[0] * out.shape[1]

        def average(span: slice) -> None:
            lines = workers.scratch("rows", 2 * source.shape[2], np.float32).reshape(2, -1)
            _average(source, *z, *y, *x, lines, out, span.start, span.stop)

        workers.over_range(average, rows, max(1, TASK_VOXELS * rows // image.size))
        return out.reshape(out.shape[-image.ndim :])

    def nearest(self, image: np.ndarray) -> np.ndarray:
        """Resample an image that covers the same space onto this grid, by nearest neighbour."""
        for axis, (count, fine) in enumerate(zip(self.shape, image.shape, strict=True)):
            if count != fine:
                image = image.take((2 * np.arange(count) + 1) * fine // (2 * count), axis)
        return image

    def spread(self, labels: np.ndarray, steps: int, workers: Workers) -> None:
        """Give the background next to objects the label that most of its neighbours have."""
        volume, rows = as_3d(labels), labels.size // labels.shape[-1]
        for _ in range(steps):
            before = volume.copy()
            workers.over_range(
                lambda span, before=before: _spread_rows(before, span.start, span.stop, volume),  # type: ignore[misc]
                rows,
                workers.step(rows, labels.shape[-1]),
            )

    def paint(
        self,
        labels: np.ndarray,
        margin: np.ndarray,
        shape: tuple[int, ...],
        workers: Workers,
        boxes: tuple[Box, Box] | None = None,
    ) -> np.ndarray:
        """Draw labels at a finer `shape`, wherever the interpolated `margin` is above 0.

        `boxes` are the part of this grid that is given, and the part of the finer that is wanted.
        """
        given, wanted = boxes or (whole(self.shape), whole(shape))
        if shape == self.shape:
            return labels[within(wanted, given)] * (margin[within(wanted, given)] > 0)
        out = as_3d(np.zeros(shape_of(wanted), np.uint32))
        labels, margin = as_3d(labels), as_3d(margin)
        places = (np.zeros(1),) * (3 - len(shape)) + tuple(
            np.clip((np.arange(fine)[own] + 0.5) * coarse / fine - 0.5, 0, coarse - 1) - held.start
            for fine, coarse, own, held in zip(shape, self.shape, wanted, given, strict=True)
        )
        workers.over_range(
            lambda rows: _paint_rows(labels, margin, places, rows.start, rows.stop, out),
            out.shape[0] * out.shape[1],
            max(1, TASK_VOXELS // out.shape[2]),
        )
        return out.reshape(shape_of(wanted))


def interpolated(image: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
    """Interpolate linearly at fractional indices along one axis, which are clipped to it."""
    places = places.clip(0, image.shape[axis] - 1)
    before = places.astype(int)
    steps = np.diff(image, axis=axis, append=image.take([-1], axis)).take(before, axis)
    steps *= (places % 1).astype(np.float32).reshape(-1, *[1] * (image.ndim - 1 - axis))
    steps += image.take(before, axis)
    return np.asarray(steps)


def _overlaps(fine: int, coarse: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each coarse voxel's first fine one, and the weights of those from there on."""
    if fine == coarse:
        return np.arange(fine), np.ones((fine, 1), np.float32)
    edges, count = np.arange(coarse + 1)[:, None] * fine, min(fine, -(-fine // coarse) + 1)
    first = np.minimum(edges[:-1] // coarse, fine - count)
    starts = (first + np.arange(count)) * coarse
    overlap = np.minimum(edges[1:], starts + coarse) - np.maximum(edges[:-1], starts)
    return first.ravel(), (overlap.clip(0) / fine).astype(np.float32)


def _taps(fine: int, coarse: int, part: slice) -> tuple[np.ndarray, np.ndarray]:
    first, weights = _overlaps(fine, coarse)
    return first[part] - first[part][0], weights[part]


@kernel
def _average(
    source: np.ndarray,
    first_z: np.ndarray,
    along_z: np.ndarray,
    first_y: np.ndarray,
    along_y: np.ndarray,
    first_x: np.ndarray,
    along_x: np.ndarray,
    lines: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Average rows of `out` along z, then y, then x."""
    width = source.shape[2]
    for row in range(start, stop):
        z, y = at(row) // at(first_y.size), at(row) % at(first_y.size)
        for x in range(width):
            lines[1, x] = 0
        for j in range(along_y.shape[1]):
            for x in range(width):
                lines[0, x] = 0
            for k in range(along_z.shape[1]):
                weight, plane, line = along_z[z, k], at(first_z[z] + k), at(first_y[y] + j)
                for x in range(width if weight and along_y[y, j] else 0):
                    lines[0, x] += weight * source[plane, line, x]
            weight = along_y[y, j]
            for x in range(width):
                lines[1, x] += weight * lines[0, x]
        for x in range(first_x.size):
            total = np.float32(0)
            for k in range(along_x.shape[1]):
                total += along_x[x, k] * lines[1, at(first_x[x] + k)]
            out[z, y, x] = total


@inline
def _between(place: float, length: int) -> tuple[int, int, float]:
    """Return the voxels on either side of a place, and the second one's weight."""
    first = int(place)
    return first, min(first + 1, length - 1), place - first


@inline
def _likeliest(owners: np.ndarray, weights: np.ndarray) -> int:
    """Return the label with the largest total weight among the corners of a cell."""
    best, most = owners[0], 0.0
    for i in range(8):
        total = 0.0
        for j in range(i, 8):
            total += weights[j] * (owners[j] == owners[i])
        if owners[i] and total > most:
            best, most = owners[i], total
    return best


@kernel
def _paint_rows(
    labels: np.ndarray,
    margin: np.ndarray,
    places: tuple[np.ndarray, ...],
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    depth, height, width = labels.shape
    line, agreed = np.empty(width), np.empty(width, labels.dtype)
    owners, weights = np.empty(8, labels.dtype), np.empty(8)
    for row in range(start, stop):
        z, y = divmod(row, out.shape[1])
        front, back, deep = _between(places[0][z], depth)
        up, down, low = _between(places[1][y], height)
        planes, rows = (front, front, back, back), (up, down, up, down)
        shares = (1 - deep) * (1 - low), (1 - deep) * low, deep * (1 - low), deep * low
        for x in range(width):
            line[x], agreed[x] = 0.0, labels[front, up, x]
            for k in range(4):
                line[x] += shares[k] * margin[planes[k], rows[k], x]
                if labels[planes[k], rows[k], x] != agreed[x]:
                    agreed[x] = 0
        for x in range(out.shape[2]):
            left, right, far = _between(places[2][x], width)
            if line[left] * (1 - far) + line[right] * far <= 0:
                continue
            if agreed[left] and agreed[left] == agreed[right]:
                out[z, y, x] = agreed[left]
                continue
            for k in range(4):
                owners[k], weights[k] = labels[planes[k], rows[k], left], shares[k] * (1 - far)
                owners[k + 4], weights[k + 4] = labels[planes[k], rows[k], right], shares[k] * far
            out[z, y, x] = _likeliest(owners, weights)


@kernel
def _spread_rows(labels: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    depth, height, width = labels.shape
    owners, weights = np.zeros(8, labels.dtype), np.ones(8)
    for row in range(start, stop):
        z, y = divmod(row, height)
        front, back = labels[max(z - 1, 0), y], labels[min(z + 1, depth - 1), y]
        up, own, down = labels[z, max(y - 1, 0)], labels[z, y], labels[z, min(y + 1, height - 1)]
        for x in range(width):
            left, right = own[max(x - 1, 0)], own[min(x + 1, width - 1)]
            if not own[x] and (left | right | up[x] | down[x] | front[x] | back[x]):
                for i, label in enumerate((left, right, up[x], down[x], front[x], back[x])):
                    owners[i] = label
                out[z, y, x] = _likeliest(owners, weights)
