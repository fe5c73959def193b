"""The GPU kernels: tile trees in shared memory, merging across tile borders, and flattening.

Neighbouring threads own neighbouring columns, so their loads from global memory coalesce.
"""

import numpy as np
from numba import cuda

from ...runtime.grid import Shape
from ..merging.connect import compile_merging

TILE_CAPACITY = 1024

device = cuda.jit(device=True)


@device
def _swap(array: np.ndarray, index: int, expected: int, value: int) -> int:
    return np.uint32(cuda.atomic.cas(array, index, expected, value))  # type: ignore[return-value]


level_root, connect, build_line, connect_lines = compile_merging(device, _swap)


@device
def _own_column(shape: Shape, tile: Shape) -> tuple[int, int, int, int]:
    """Return where this thread's column starts, and its length: 0 if it is outside the image."""
    across, down = (shape[2] + tile[2] - 1) // tile[2], (shape[1] + tile[1] - 1) // tile[1]
    block, thread = cuda.blockIdx.x, cuda.threadIdx.x
    z = block // (across * down) * tile[0]
    y = block // across % down * tile[1] + thread // tile[2]
    x = block % across * tile[2] + thread % tile[2]
    return z, y, x, min(tile[0], shape[0] - z) if y < shape[1] and x < shape[2] else 0


@device
def _same_tile(tile: Shape, y: int, x: int, dy: int, dx: int) -> bool:
    return 0 <= y % tile[1] + dy < tile[1] and 0 <= x % tile[2] + dx < tile[2]


@cuda.jit
def build_tiles(
    parent: np.ndarray, key: np.ndarray, shape: Shape, tile: Shape, neighbours: np.ndarray
) -> None:
    local_parent = cuda.shared.array(TILE_CAPACITY, np.uint32)
    local_key = cuda.shared.array(TILE_CAPACITY, np.uint32)
    z, y, x, length = _own_column(shape, tile)
    column, columns, plane = cuda.threadIdx.x, tile[1] * tile[2], shape[1] * shape[2]
    first = z * plane + y * shape[2] + x
    for i in range(length):
        local_key[column + i * columns] = key[first + i * plane]
    if length:
        build_line(local_parent, local_key, column, length, columns)
    cuda.syncthreads()

    for n in range(len(neighbours) if length else 0):
        dy, dx, diagonal = neighbours[n, 0], neighbours[n, 1], neighbours[n, 2] != 0
        if _same_tile(tile, y, x, dy, dx) and x + dx < shape[2]:
            other = column + dy * tile[2] + dx
            connect_lines(local_parent, local_key, column, other, length, columns, diagonal)
    cuda.syncthreads()

    corner = first - y % tile[1] * shape[2] - x % tile[2]
    for i in range(length):
        root = np.int64(level_root(local_parent, local_key, local_parent[column + i * columns]))
        offset = root // columns * plane + root % columns // tile[2] * shape[2] + root % tile[2]
        parent[first + i * plane] = corner + offset


@cuda.jit
def merge_borders(
    parent: np.ndarray,
    key: np.ndarray,
    shape: Shape,
    tile: Shape,
    neighbours: np.ndarray,
    connectivity: int,
) -> None:
    z, y, x, length = _own_column(shape, tile)
    if not length:
        return
    plane = shape[1] * shape[2]
    first = z * plane + y * shape[2] + x
    for n in range(len(neighbours)):
        dy, dx, diagonal = neighbours[n, 0], neighbours[n, 1], neighbours[n, 2] != 0
        if not _same_tile(tile, y, x, dy, dx) and y + dy >= 0 and 0 <= x + dx < shape[2]:
            connect_lines(parent, key, first, first + dy * shape[2] + dx, length, plane, diagonal)
    for step in range(9 if z else 0):  # to the tile in front
        dy, dx = step // 3 - 1, step % 3 - 1
        if abs(dy) + abs(dx) < connectivity and 0 <= y + dy < shape[1] and 0 <= x + dx < shape[2]:
            connect(parent, key, first, first - plane + dy * shape[2] + dx)


@cuda.jit
def flatten(parent: np.ndarray, key: np.ndarray) -> None:
    voxel = cuda.grid(1)
    if voxel < parent.size:
        parent[voxel] = level_root(parent, key, parent[voxel])
