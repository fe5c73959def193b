"""SciPy's one-dimensional filters along every axis, in place and on our threads."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..runtime.workers import Workers

SLAB_VOXELS = 1 << 19


def along_each_axis(
    work: np.ndarray, apply: Callable[[int, np.ndarray], None], workers: Workers
) -> None:
    """Call ``apply(axis, slab)`` for each axis in turn, on slabs cut across another axis."""
    for axis in range(work.ndim):
        others = [other for other in range(work.ndim) if other != axis]
        across = max(others, key=lambda other: (work.shape[other] >= 64, -other), default=None)
        slabs = [work]
        if across is not None:
            count = min(work.shape[across], 1 + work.size // SLAB_VOXELS)
            slabs = np.array_split(work, count, across)
        workers.map(partial(apply, axis), slabs)


def blur(work: np.ndarray, sigmas: Sequence[float], workers: Workers) -> None:
    """Smooth floats with a Gaussian of the given width in voxels along each axis."""
    from scipy import ndimage  # slow to import

    def blur_lines(axis: int, lines: np.ndarray) -> None:
        if radius := int(min(4 * sigmas[axis] + 0.5, 4 * lines.shape[axis])):
            ndimage.gaussian_filter1d(lines, sigmas[axis], axis, output=lines, radius=radius)

    along_each_axis(work, blur_lines, workers)
