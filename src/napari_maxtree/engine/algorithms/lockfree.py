"""Blin's sort-less algorithm (2022) on CPU threads.

After a 1D pass over every line, all threads `connect` edges of the simplified grid into one
shared forest at once. Only an atomic compare-and-swap keeps them apart.
"""

import numpy as np

from ...runtime.grid import Shape, without_flat_axes
from ...runtime.jit import kernel
from ...runtime.workers import Workers
from ..arrays import TreeArrays
from ..levels import KeyedImages
from ..merging.connect import build_line, connect_lines, line_neighbours
from ..merging.forest import build_on_voxels

BATCH_VOXELS = 1 << 16


def build_lockfree(source: KeyedImages, connectivity: int, _: str, workers: Workers) -> TreeArrays:
    def build(parent: np.ndarray, key: np.ndarray) -> None:
        forest, shape = (parent.reshape(-1), key.reshape(-1)), without_flat_axes(key.shape)
        count, batch = shape[0] * shape[1], max(1, BATCH_VOXELS // shape[2])
        with workers.phase("lines", until=0.1):
            workers.over_range(
                lambda s: _build_lines(*forest, shape[2], s.start, s.stop), count, batch
            )
        # Any order is right. Short branches are cheaper to zip, so small groups are joined first.
        lines, neighbours = np.arange(count), line_neighbours(connectivity)
        z, y = np.divmod(lines, shape[1])
        in_plane, across = lines[y > 0], lines[z > 0]
        seams = [
            (in_plane[np.lexsort((y[in_plane] & -y[in_plane], z[in_plane]))], neighbours[:1]),
            (across[np.argsort(z[across] & -z[across], kind="stable")], neighbours[1:]),
        ]
        tasks = [
            (order[i : i + batch], steps)
            for order, steps in seams
            for i in range(0, order.size, batch)
        ]
        with workers.phase("connect", until=0.85):
            workers.share(lambda i, stop: _connect(*forest, shape, *tasks[i], stop), len(tasks))

    return build_on_voxels(build, source, workers)


@kernel
def _build_lines(parent: np.ndarray, key: np.ndarray, width: int, start: int, stop: int) -> None:
    for line in range(start, stop):
        build_line(parent, key, line * width, width, 1)


@kernel
def _connect(
    parent: np.ndarray,
    key: np.ndarray,
    shape: Shape,
    lines: np.ndarray,
    neighbours: np.ndarray,
    stop: np.ndarray,
) -> None:
    _, rows, width = shape
    for line in lines:
        for i in range(len(neighbours)):
            dz, dy, diagonal = neighbours[i, 0], neighbours[i, 1], neighbours[i, 2] != 0
            if 0 <= line % rows + dy < rows and not stop[0]:
                other = line + dz * rows + dy
                connect_lines(parent, key, line * width, other * width, width, 1, diagonal)
