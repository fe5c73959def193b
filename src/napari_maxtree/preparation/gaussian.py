"""A Gaussian blur that gives SciPy's result bit for bit, with all three passes in the cache.

SciPy filters one strided line at a time. Here each pass adds up shifted stretches of one flat
array, so that its loops are long and vectorised whatever the axis.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.grid import as_3d
from ..runtime.jit import at, inline, kernel
from ..runtime.workers import Workers

STRETCH = 1 << 10  # sums that stay in the nearest cache


def blur(
    image: np.ndarray, sigmas: Sequence[float], workers: Workers, dtype: DTypeLike = np.float32
) -> np.ndarray:
    """Smooth by the given width in voxels along each axis. Integer results are rounded.

    Sums are taken in doubles. Between passes they are stored as float32, unless `dtype` is wider.
    """
    source = np.require(as_3d(image), requirements=["C", "A"])
    out = np.empty(source.shape, dtype)
    depth, height, width = source.shape
    along_z, along_y, along_x = map(_weights, [0.0] * (3 - image.ndim) + [*sigmas], source.shape)
    weights, reach_y, reach_x = (along_z, along_y, along_x), along_y.size - 1, along_x.size - 1
    voxels = workers.step(image.size, 1)
    rows = min(height, max(voxels // width, 8 * reach_y, 1))
    planes = max(1, voxels // (rows * width))
    between = np.float64 if out.dtype == np.float64 else np.float32
    blur_box = partial(_blur_box, source.reshape(-1), out.reshape(-1), source.shape, *weights)

    def blur_strip(corner: tuple[int, int]) -> None:
        z, y = corner
        strip = workers.scratch("strip", (rows + 2 * reach_y) * width, between)
        lines = workers.scratch("lines", max(STRETCH, width + 2 * reach_x), between)
        total = workers.scratch("total", lines.size, np.float64)
        box = z, min(z + planes, depth), y, min(y + rows, height)
        blur_box(box, strip, lines, total, out.dtype.kind != "f")

    corners = [(z, y) for z in range(0, depth, planes) for y in range(0, height, rows)]
    workers.map(blur_strip, corners)
    return out.reshape(image.shape)


def _weights(sigma: float, length: int) -> np.ndarray:
    """Return the weight at each distance from the centre."""
    reach = int(min(4 * sigma + 0.5, 4 * length))
    if not reach:
        return np.ones(1)
    bell = np.exp(-0.5 / (sigma * sigma) * np.arange(-reach, reach + 1) ** 2)
    return (bell / bell.sum())[reach:].copy()


@inline
def _mirrored(position: int, length: int) -> int:
    while not 0 <= position < length:
        position = -1 - position if position < 0 else 2 * length - 1 - position
    return position


@inline
def _weigh(
    source: np.ndarray,
    first: int,
    count: int,
    stride: int,
    place: int,
    length: int,
    weights: np.ndarray,
    total: np.ndarray,
) -> None:
    """Sum along an axis that has this `stride`, at a `place` of its `length`."""
    own = at(first + place * stride)
    for i in range(count):
        total[i] = np.float64(source[own + at(i)]) * weights[0]
    for step in range(weights.size - 1, 0, -1):  # the farthest first, as SciPy adds them
        before = at(first + _mirrored(place - step, length) * stride)
        after, weight = at(first + _mirrored(place + step, length) * stride), weights[step]
        for i in range(count):
            pair = np.float64(source[before + at(i)]) + np.float64(source[after + at(i)])
            total[i] += pair * weight


@kernel
def _blur_box(
    source: np.ndarray,
    out: np.ndarray,
    shape: tuple[int, ...],
    along_z: np.ndarray,
    along_y: np.ndarray,
    along_x: np.ndarray,
    box: tuple[int, ...],
    strip: np.ndarray,
    lines: np.ndarray,
    total: np.ndarray,
    rounds: bool,
) -> None:
    """`strip` has the rows after the pass along z, and `lines` a few after that along y.

    Both have their mirrored ends.
    """
    depth, height, width = shape
    reach_y, reach_x = along_y.size - 1, along_x.size - 1
    top, bottom, padded = box[2] - reach_y, box[3] + reach_y, width + 2 * reach_x
    first, last, rows = max(0, top) * width, min(height, bottom) * width, lines.size // padded
    for z in range(box[0], box[1]):
        for start in range(first, last, STRETCH):
            count = min(STRETCH, last - start)
            _weigh(source, start, count, height * width, z, depth, along_z, total)
            for i in range(count):
                strip[at(start - top * width + i)] = total[i]
        for y in range(top, bottom):
            own, twin = (y - top) * width, (_mirrored(y, height) - top) * width
            for x in range(width * (own != twin)):
                strip[at(own + x)] = strip[at(twin + x)]
        for y in range(box[2], box[3], rows):
            held = min(rows, box[3] - y)
            _weigh(strip, 0, held * width, width, y - top, bottom - top, along_y, total)
            for row in range(held):
                own = row * padded + reach_x
                for x in range(width):
                    lines[at(own + x)] = total[at(row * width + x)]
                for x in range(reach_x):
                    lines[at(own - 1 - x)] = lines[at(own + _mirrored(-1 - x, width))]
                    lines[at(own + width + x)] = lines[at(own + _mirrored(width + x, width))]
            _weigh(lines, 0, held * padded - 2 * reach_x, 1, reach_x, padded, along_x, total)
            for i in range((held * padded - 2 * reach_x) * rounds):
                total[i] = np.rint(np.float32(total[i]))
            for row in range(held):
                for x in range(width):
                    out[at((z * height + y + row) * width + x)] = total[at(row * padded + x)]
