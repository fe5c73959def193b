"""A Gaussian blur that gives SciPy's result bit for bit, with all three passes in the cache.

SciPy filters one strided line at a time. Here every loop runs along a row, and so is vectorised.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.grid import as_3d
from ..runtime.jit import inline, kernel
from ..runtime.workers import Workers

TASK_VOXELS = 1 << 18


class _Scratch(NamedTuple):
    strip: np.ndarray  # rows after the pass along z
    line: np.ndarray  # one row after the pass along y, with its mirrored ends
    total: np.ndarray


def blur(
    image: np.ndarray, sigmas: Sequence[float], workers: Workers, dtype: DTypeLike = np.float32
) -> np.ndarray:
    """Smooth by the given width in voxels along each axis. Integer results are rounded.

    Sums are taken in doubles. Between passes they are stored as float32, unless `dtype` is wider.
    """
    source = np.require(as_3d(image), requirements=["C", "A"])
    out = np.empty(source.shape, dtype)
    depth, height, width = source.shape
    weights = tuple(map(_weights, [0.0] * (3 - image.ndim) + list(sigmas), source.shape))
    reach_y, reach_x = weights[1].size - 1, weights[2].size - 1
    rows = min(height, max(TASK_VOXELS // width, 8 * reach_y, 1))
    planes = max(1, TASK_VOXELS // (rows * width))
    between = np.float64 if out.dtype == np.float64 else np.float32

    def blur_strip(corner: tuple[int, int]) -> None:
        z, y = corner
        held = min(height, rows + 2 * reach_y)
        scratch = _Scratch(
            workers.scratch("strip", held * width, between).reshape(held, width),
            workers.scratch("line", width + 2 * reach_x, np.float64),
            workers.scratch("total", width, np.float64),
        )
        box = z, min(z + planes, depth), y, min(y + rows, height)
        _blur_box(source, weights, box, scratch, out, out.dtype.kind != "f")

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
    position %= 2 * length
    return min(position, 2 * length - 1 - position)


@inline
def _start(total: np.ndarray, row: np.ndarray, weight: float) -> None:
    for x in range(total.size):
        total[x] = np.float64(row[x]) * weight


@inline
def _add_pair(total: np.ndarray, before: np.ndarray, after: np.ndarray, weight: float) -> None:
    for x in range(total.size):
        total[x] += (np.float64(before[x]) + np.float64(after[x])) * weight


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for x in range(source.size):
        target[x] = source[x]


@kernel
def _blur_box(
    source: np.ndarray,
    weights: tuple[np.ndarray, ...],
    box: tuple[int, ...],
    scratch: _Scratch,
    out: np.ndarray,
    rounds: bool,
) -> None:
    depth, height, width = source.shape
    along_z, along_y, along_x = weights
    strip, line, total = scratch
    stored, reach = strip.dtype.type, along_x.size - 1
    first, last = max(0, box[2] - along_y.size + 1), min(height, box[3] + along_y.size - 1)
    for z in range(box[0], box[1]):
        for y in range(first, last):
            _start(total, source[z, y], along_z[0])
            for step in range(along_z.size - 1, 0, -1):  # the farthest first, as SciPy adds them
                front, back = _mirrored(z - step, depth), _mirrored(z + step, depth)
                _add_pair(total, source[front, y], source[back, y], along_z[step])
            _copy(total, strip[y - first])
        for y in range(box[2], box[3]):
            _start(total, strip[y - first], along_y[0])
            for step in range(along_y.size - 1, 0, -1):
                up, down = _mirrored(y - step, height), _mirrored(y + step, height)
                _add_pair(total, strip[up - first], strip[down - first], along_y[step])
            row = line[reach:]
            for x in range(width):
                row[x] = stored(total[x])
            for step in range(1, reach + 1):
                line[reach - step] = row[_mirrored(-step, width)]
                row[width - 1 + step] = row[_mirrored(width - 1 + step, width)]
            _start(total, row, along_x[0])
            for step in range(reach, 0, -1):
                _add_pair(total, line[reach - step :], line[reach + step :], along_x[step])
            if rounds:
                for x in range(width):
                    total[x] = np.rint(stored(total[x]))
            _copy(total, out[z, y])
