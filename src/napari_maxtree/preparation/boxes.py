"""The least or greatest value in a box around each voxel."""

import math
from collections.abc import Sequence

import numpy as np

from ..runtime.workers import Workers

BLOCK_BYTES = 1 << 20


def box_extreme(
    image: np.ndarray,
    reach: Sequence[int],
    extreme: np.ufunc,
    workers: Workers,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Apply `np.minimum` or `np.maximum` over `reach` voxels each way. `out` may be `image`."""
    out = np.empty(image.shape, image.dtype) if out is None else out
    source = np.ascontiguousarray(image)
    for axis, steps in enumerate(reach):
        if steps := min(steps, image.shape[axis] - 1):
            lines = math.prod(image.shape[:axis]), image.shape[axis], -1
            _along_lines(source.reshape(lines), steps, extreme, out.reshape(lines), workers)
            source = out
    if source is not out:
        out[...] = source
    return out


def _along_lines(
    source: np.ndarray, reach: int, extreme: np.ufunc, out: np.ndarray, workers: Workers
) -> None:
    """Filter along the middle axis, doubling the window with each pass over a cached block."""
    outer, length, inner = source.shape
    padded, window = length + 2 * reach, 2 * reach + 1
    lines = max(1, BLOCK_BYTES // (padded * source.itemsize))
    across, down = min(inner, max(lines, 64)), max(1, lines // inner)

    def filter_block(corner: tuple[int, int]) -> None:
        box = np.s_[corner[0] : corner[0] + down, :, corner[1] : corner[1] + across]
        block = source[box]
        shape = block.shape[0], padded, block.shape[2]
        known, spare = (workers.scratch(name, math.prod(shape), block.dtype) for name in "ab")
        rows = known.reshape(shape)
        rows[:, reach:-reach] = block
        rows[:, :reach], rows[:, -reach:] = rows[:, reach, None], rows[:, -reach - 1, None]
        covered, valid = 1, known.size
        while 2 * covered < window:
            shift = covered * shape[2]
            valid -= shift
            extreme(known[:valid], known[shift : shift + valid], out=spare[:valid])
            known, spare, covered = spare, known, 2 * covered
        rows, rest = known.reshape(shape), window - covered
        extreme(rows[:, :length], rows[:, rest : rest + length], out=out[box])

    corners = [(i, j) for i in range(0, outer, down) for j in range(0, inner, across)]
    workers.map(filter_block, corners)
