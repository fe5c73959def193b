"""A voxel's marked neighbours as bits of one word: one branch in place of one per neighbour."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...runtime.cpu.bits import lowest_bit
from ...runtime.cpu.prefetch import prefetch
from ...runtime.grid import Shape
from ...runtime.jit import at, inline, int64, kernel
from ...runtime.workers import Workers
from ..ranked_tile import RankedTile

# With more neighbours than this, they are tested three at a time.
FEW_NEIGHBOURS = 8


class Probe(NamedTuple):
    loads: tuple[int, ...]  # a tuple, so that the loop over it is unrolled
    wanted: int
    offset_of_bit: np.ndarray


def make_probe(
    tile: RankedTile, steps: list[Shape], marks: np.ndarray, workers: Workers
) -> tuple[Probe, np.ndarray | None]:
    """Prepare to find the neighbours whose entry in `marks` is positive.

    Large neighbourhoods also get *trios*: per voxel, three bits for the marks of its left
    neighbour, itself and its right one. Numba compiles kernels apart for when they are `None`.
    """
    probe = _probe_for(tile.cells.shape[1:], tuple(steps))
    if len(steps) <= FEW_NEIGHBOURS:
        return probe, None
    trios = workers.scratch("trios", marks.size, np.uint8)
    _fill_trios(marks, trios)
    return probe, trios


@lru_cache(maxsize=64)
def _probe_for(plane: Shape, steps: tuple[Shape, ...]) -> Probe:
    def offsets(moves: Sequence[Shape]) -> tuple[int, ...]:
        return tuple((z * plane[0] + y) * plane[1] + x for z, y, x in moves)

    if len(steps) <= FEW_NEIGHBOURS:
        return Probe(offsets(steps), -1, np.array(offsets(steps)))
    rows = sorted({(z, y, 0) for z, y, _ in steps})
    bits = [(z, y, x) for z, y, _ in rows for x in (-1, 0, 1)]
    wanted = sum(1 << bit for bit, step in enumerate(bits) if step in steps)
    return Probe(offsets(rows), wanted, np.array(offsets(bits)))


@kernel
def _fill_trios(marks: np.ndarray, trios: np.ndarray) -> None:
    for i in range(marks.size - 2):
        trios[at(i + 1)] = (marks[i] > 0) + 2 * (marks[at(i + 1)] > 0) + 4 * (marks[at(i + 2)] > 0)


@inline
def marked_neighbours(marks: np.ndarray, trios: Any, probe: Probe, voxel: int) -> int:
    bits = 0
    if trios is None:
        for k in range(len(probe.loads)):
            bits |= int64(marks[at(voxel + probe.loads[k])] > 0) << k
        return bits
    for k in range(len(probe.loads)):
        bits |= int64(trios[at(voxel + probe.loads[k])]) << (3 * k)
    return bits & probe.wanted


@inline
def prefetch_neighbours(cells: np.ndarray, trios: Any, probe: Probe, voxel: int) -> None:
    """Fetch the other rows around a voxel: a tile is larger than the nearest caches."""
    if trios is None:
        for k in range(len(probe.loads) // 2 - 1):
            prefetch(cells, voxel + probe.loads[k])
            prefetch(cells, voxel - probe.loads[k])


@inline
def first_neighbour(probe: Probe, voxel: int, bits: int) -> int:
    return voxel + probe.offset_of_bit[at(lowest_bit(bits))]


@inline
def toggle_trios(trios: Any, voxel: int) -> None:
    """Follow a voxel's mark as it is set or cleared."""
    if trios is not None:
        trios[at(voxel - 1)] ^= 0b100
        trios[at(voxel)] ^= 0b010
        trios[at(voxel + 1)] ^= 0b001


@inline
def take_rank(cells: np.ndarray, trios: Any, voxel: int) -> int:
    """For floods, whose marks are the ranks of unseen voxels: clear one, and return it."""
    rank = int64(cells[at(voxel)])
    cells[at(voxel)] = 0
    toggle_trios(trios, voxel)
    return rank
