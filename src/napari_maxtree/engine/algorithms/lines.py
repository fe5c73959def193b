"""Trees of single lines, merged pairwise (Matas 2008); in 3D, planes then merge the same way.

No thread waits: of the two that finish the halves of a merge, the later one does it.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.cpu.atomics import take_ticket
from ...runtime.grid import without_flat_axes
from ...runtime.jit import inline, kernel
from ...runtime.workers import Workers
from ..arrays import TreeArrays
from ..levels import KeyedImages
from ..merging.connect import build_line, connect_lines, line_neighbours
from ..merging.forest import build_on_voxels

NEXT_LINE, SEAMS_DONE = 0, 1


class Lines(NamedTuple):
    parent: np.ndarray
    key: np.ndarray
    shape: tuple[int, ...]
    neighbours: np.ndarray
    arrivals: np.ndarray  # per line: how many halves are ready at the seam before it
    counters: np.ndarray
    stop: np.ndarray


def build_lines(
    source: KeyedImages, connectivity: int, schedule: str, workers: Workers
) -> TreeArrays:
    """With ``"queue"`` threads take lines as they come free; with ``"blocks"`` each has its own."""

    def build(parent: np.ndarray, key: np.ndarray) -> None:
        shape = without_flat_axes(key.shape)
        count, threads = shape[0] * shape[1], workers.threads
        arrivals, counters = np.zeros(count, np.uint32), np.zeros(2, np.int64)
        forest = parent.reshape(-1), key.reshape(-1), shape, line_neighbours(connectivity)

        def work(thread: int, stop: np.ndarray) -> None:
            lines = Lines(*forest, arrivals, counters, stop)
            if schedule == "queue":
                _work(lines, counters, count)
            else:
                _work(lines, np.array([count * thread // threads]), count * (thread + 1) // threads)

        with workers.phase("lines", until=0.85):
            workers.share(work, threads, lambda: int(counters[SEAMS_DONE]) / (2 * count))

    return build_on_voxels(build, source, workers)


@inline
def _arrive(lines: Lines, position: int, span: int, count: int, first: int, stride: int) -> int:
    """Hand in the group of `span` around `position`.

    Return the seam that this thread is to merge; 0 if there is none; -1 if another thread will.
    """
    seam = position // (2 * span) * (2 * span) + span
    if seam >= count:
        return 0
    return seam if take_ticket(lines.arrivals, first + seam * stride) else -1


@inline
def _join(lines: Lines, z: int, y: int, across_planes: bool) -> None:
    _, rows, width = lines.shape
    for i in range(len(lines.neighbours)):
        dz, dy, diagonal = lines.neighbours[i, 0], lines.neighbours[i, 1], lines.neighbours[i, 2]
        if (dz != 0) == across_planes and 0 <= y + dy < rows and not lines.stop[0]:
            here, there = (z * rows + y) * width, ((z + dz) * rows + y + dy) * width
            connect_lines(lines.parent, lines.key, here, there, width, 1, diagonal != 0)
    take_ticket(lines.counters, SEAMS_DONE)


@kernel
def _work(lines: Lines, tickets: np.ndarray, end: int) -> None:
    planes, rows, width = lines.shape
    while not lines.stop[0]:
        line = take_ticket(tickets, NEXT_LINE)
        if line >= end:
            return
        z, y = line // rows, line % rows
        build_line(lines.parent, lines.key, line * width, width, 1)
        span, seam = 1, 0
        while span < rows and seam >= 0:
            seam = _arrive(lines, y, span, rows, z * rows, 1)
            if seam > 0:
                _join(lines, z, seam, False)
            span *= 2
        span = 1
        while span < planes and seam >= 0:
            seam = _arrive(lines, z, span, planes, 0, rows)
            for row in range(rows if seam > 0 else 0):
                _join(lines, seam, row, True)
            span *= 2
