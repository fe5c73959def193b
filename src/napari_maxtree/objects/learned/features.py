"""What an image looks like around a voxel, at scales that double."""

from typing import Any, NamedTuple

import numpy as np

from ...runtime.grid import as_3d
from ...runtime.jit import at, inline, kernel
from ...runtime.workers import Workers
from ..working_grid import WorkingGrid

FINEST = 0.7  # the first σ, in voxels
# Of one scale: the level, the slope, and four measures of curvature, none of which changes as the
# image turns. Then the slope along each axis.
TURNING, DIRECTED = 6, 9
TINY = np.float32(1e-12)


class ScaleLevel(NamedTuple):
    """One blur: the image itself on the finest grid, or its stored features on a coarser one."""

    values: np.ndarray  # z, y, x and, if they are stored, the features
    weights: np.ndarray  # of a step along each axis


class ScaleSpace:
    """The Gaussian blurs of one image. Each lies on a grid that is as coarse as its σ allows.

    Each of the `scales` has `width` features.
    """

    def __init__(
        self, image: np.ndarray, grid: WorkingGrid, scales: range, width: int, workers: Workers
    ) -> None:
        self._shape, self._width = np.array(as_3d(image).shape), width
        self._scales: list[ScaleLevel] = []
        side, own, blurred = grid.spacing.min(), grid, 0.0
        for scale in range(scales.stop):
            sigma, own = FINEST * side * 2**scale, grid.coarsened(side * 2 ** max(0, scale - 1))
            image = own.blur(own.shrink(image, workers), np.sqrt(sigma**2 - blurred**2), workers)
            weights, blurred = np.r_[0, sigma / own.spacing][-3:].astype(np.float32), sigma
            if scale in scales:
                values = as_3d(image)
                if own.shape != grid.shape:
                    values = self._stored(values, weights, workers)
                self._scales.append(ScaleLevel(values, weights))

    def _stored(self, volume: np.ndarray, weights: np.ndarray, workers: Workers) -> np.ndarray:
        table = np.empty((volume.size, self._width), np.float32)

        def fill(span: slice) -> None:
            voxels = voxels_at(np.arange(span.start, span.stop), volume.shape)
            _differentiate(volume, weights, voxels, table[span], 0, self._width)

        workers.over_range(fill, volume.size, 1 << 15)
        return table.reshape(*volume.shape, -1)

    @property
    def columns(self) -> int:
        return len(self._scales) * self._width

    def describe(self, voxels: np.ndarray, rows: np.ndarray, first: int) -> None:
        """Fill the columns of `rows` from `first` on, for voxels given as z, y and x."""
        for values, weights in self._scales:
            if values.ndim == 3:
                _differentiate(values, weights, voxels, rows, first, self._width)
            else:
                ratios = (values.shape[:3] / self._shape).astype(np.float32)
                _interpolate(values, ratios, voxels, rows, first)
            first += self._width


def voxels_at(places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Turn flat indices into rows of z, y and x."""
    return np.column_stack(np.unravel_index(places, (1, *shape)[-3:]))


@inline
def _around(place: int, length: int) -> tuple[Any, Any, Any]:
    return at(max(place - 1, 0)), at(place), at(min(place + 1, length - 1))


@kernel
def _differentiate(
    v: np.ndarray, weights: np.ndarray, voxels: np.ndarray, rows: np.ndarray, first: int, width: int
) -> None:
    wz, wy, wx = weights[0], weights[1], weights[2]
    half, quarter, is_deep = np.float32(0.5), np.float32(0.25), wz > 0
    share = np.float32(1 / 3 if is_deep else 1 / 2)
    for row in range(len(voxels)):
        front, z, back = _around(voxels[row, 0], v.shape[0])
        up, y, down = _around(voxels[row, 1], v.shape[1])
        left, x, right = _around(voxels[row, 2], v.shape[2])
        level = v[z, y, x]
        gy = (v[z, down, x] - v[z, up, x]) * wy * half
        gx = (v[z, y, right] - v[z, y, left]) * wx * half
        yy = (v[z, down, x] + v[z, up, x] - level - level) * wy * wy
        xx = (v[z, y, right] + v[z, y, left] - level - level) * wx * wx
        yx = v[z, down, right] - v[z, down, left] - v[z, up, right] + v[z, up, left]
        yx *= wy * wx * quarter
        gz = zz = zy = zx = np.float32(0)
        if is_deep:
            gz = (v[back, y, x] - v[front, y, x]) * wz * half
            zz = (v[back, y, x] + v[front, y, x] - level - level) * wz * wz
            zy = v[back, down, x] - v[back, up, x] - v[front, down, x] + v[front, up, x]
            zx = v[back, y, right] - v[back, y, left] - v[front, y, right] + v[front, y, left]
            zy, zx = zy * wz * wy * quarter, zx * wz * wx * quarter
        # The Hessian is split into its mean curvature and the rest.
        mean = (zz + yy + xx) * share
        zz, yy, xx = zz - mean if is_deep else zz, yy - mean, xx - mean
        steep = gz * gz + gy * gy + gx * gx
        uneven = (zz * zz + yy * yy + xx * xx) * half + zy * zy + zx * zx + yx * yx
        uphill = (zz * gz * gz + yy * gy * gy + xx * gx * gx) * half
        uphill += zy * gz * gy + zx * gz * gx + yx * gy * gx
        skew = zz * (yy * xx - yx * yx) - zy * (zy * xx - yx * zx) + zx * (zy * yx - yy * zx)
        own = at(first)
        rows[row, own] = level
        rows[row, own + at(1)] = np.sqrt(steep)
        rows[row, own + at(2)] = mean
        rows[row, own + at(3)] = np.sqrt(uneven)
        rows[row, own + at(4)] = uphill / (steep + TINY)
        rows[row, own + at(5)] = skew / (uneven + TINY) if is_deep else np.sqrt(uneven) - abs(mean)
        if width == DIRECTED:
            rows[row, own + at(6)], rows[row, own + at(7)], rows[row, own + at(8)] = gz, gy, gx


@inline
def _between(voxel: int, ratio: float, length: int) -> tuple[Any, Any, Any]:
    half = np.float32(0.5)
    place = max((np.float32(voxel) + half) * ratio - half, np.float32(0))
    before = min(int(place), length - 1)
    return at(before), at(min(before + 1, length - 1)), place - np.float32(before)


@kernel
def _interpolate(
    table: np.ndarray, ratios: np.ndarray, voxels: np.ndarray, rows: np.ndarray, first: int
) -> None:
    depth, height, width, count = table.shape
    for row in range(len(voxels)):
        front, back, deep = _between(voxels[row, 0], ratios[0], depth)
        up, down, low = _between(voxels[row, 1], ratios[1], height)
        left, right, far = _between(voxels[row, 2], ratios[2], width)
        for k in range(count):
            a, b = table[front, up, left, k], table[front, down, left, k]
            a += (table[front, up, right, k] - a) * far
            b += (table[front, down, right, k] - b) * far
            value = a + (b - a) * low
            if depth > 1:
                a, b = table[back, up, left, k], table[back, down, left, k]
                a += (table[back, up, right, k] - a) * far
                b += (table[back, down, right, k] - b) * far
                value += (a + (b - a) * low - value) * deep
            rows[row, at(first + k)] = value
