"""The GPU kernels: tile trees in shared memory, merging across tile borders, and flattening.

Neighbouring threads own neighbouring columns, so their loads from global memory coalesce. No
kernel's work grows with the image: a `connect` across tiles stops after so many steps, and what is
left of it is an edge for the next launch.
"""

import numpy as np
from numba import cuda

from ...runtime.grid import Shape
from ..merging.connect import compile_line_joining, compile_merging

TILE_CAPACITY = 1024

Edges = tuple[np.ndarray, np.ndarray]  # pairs of voxels, and how many there are

device = cuda.jit(device=True)


@device
def _swap(array: np.ndarray, index: int, expected: int, value: int) -> int:
    return np.uint32(cuda.atomic.cas(array, index, expected, value))  # type: ignore[return-value]


@device
def _list_edge(edges: Edges, _: np.ndarray, first: int, second: int) -> None:
    place = cuda.atomic.add(edges[1], 0, 1)
    edges[0][place, 0], edges[0][place, 1] = first, second


level_root, connect, build_line = compile_merging(device, _swap)
connect_lines = compile_line_joining(device, connect)
_list_line_edges = compile_line_joining(device, _list_edge)


@device
def _own_column(shape: Shape, tile: Shape, first_tile: int) -> tuple[int, int, int, int]:
    """Return where this thread's column starts, and its length: 0 if it is outside the image."""
    across, down = (shape[2] + tile[2] - 1) // tile[2], (shape[1] + tile[1] - 1) // tile[1]
    block, thread = first_tile + cuda.blockIdx.x, cuda.threadIdx.x
    z = block // (across * down) * tile[0]
    y = block // across % down * tile[1] + thread // tile[2]
    x = block % across * tile[2] + thread % tile[2]
    return z, y, x, min(tile[0], shape[0] - z) if y < shape[1] and x < shape[2] else 0


@device
def _same_tile(tile: Shape, y: int, x: int, dy: int, dx: int) -> bool:
    return 0 <= y % tile[1] + dy < tile[1] and 0 <= x % tile[2] + dx < tile[2]


@cuda.jit
def build_tiles(
    parent: np.ndarray,
    key: np.ndarray,
    shape: Shape,
    tile: Shape,
    first_tile: int,
    neighbours: np.ndarray,
) -> None:
    local_parent = cuda.shared.array(TILE_CAPACITY, np.uint32)
    local_key = cuda.shared.array(TILE_CAPACITY, np.uint32)
    z, y, x, length = _own_column(shape, tile, first_tile)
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
def list_border_edges(
    edges: Edges,
    key: np.ndarray,
    shape: Shape,
    tile: Shape,
    first_tile: int,
    neighbours: np.ndarray,
    connectivity: int,
) -> None:
    z, y, x, length = _own_column(shape, tile, first_tile)
    if not length:
        return
    plane = shape[1] * shape[2]
    first = z * plane + y * shape[2] + x
    for n in range(len(neighbours)):
        dy, dx, diagonal = neighbours[n, 0], neighbours[n, 1], neighbours[n, 2] != 0
        if not _same_tile(tile, y, x, dy, dx) and y + dy >= 0 and 0 <= x + dx < shape[2]:
            other = first + dy * shape[2] + dx
            _list_line_edges(edges, key, first, other, length, plane, diagonal)
    for step in range(9 if z else 0):  # to the tile in front
        dy, dx = step // 3 - 1, step % 3 - 1
        if abs(dy) + abs(dx) < connectivity and 0 <= y + dy < shape[1] and 0 <= x + dx < shape[2]:
            _list_edge(edges, key, first, first - plane + dy * shape[2] + dx)


@device
def _step_down(parent: np.ndarray, key: np.ndarray, element: int, below: int) -> int:
    """Only the last of a flat zone is ever swapped, so the others may take short cuts."""
    further = parent[below]
    if key[further] == key[element]:
        parent[element] = further
    return below


@cuda.jit
def connect_edges(
    parent: np.ndarray, key: np.ndarray, pairs: np.ndarray, steps: int, left: Edges
) -> None:
    edge = cuda.grid(1)
    if edge >= len(pairs):
        return
    low, high = pairs[edge, 0], pairs[edge, 1]
    for _ in range(steps):
        if low == high:
            return
        if key[high] < key[low] or (key[high] == key[low] and high < low):
            low, high = high, low
        below_low, below = parent[low], parent[high]
        if below_low != low and key[below_low] == key[low]:
            low = _step_down(parent, key, low, below_low)
        elif below != high and key[below] >= key[low]:
            high = _step_down(parent, key, high, below)
        elif _swap(parent, high, below, low) == below:
            high = low if below == high else below
    _list_edge(left, key, low, high)


@cuda.jit
def flatten(parent: np.ndarray, key: np.ndarray, first: int, steps: int) -> None:
    """Point each voxel at a level root, or nearer to one, which the host then finds."""
    voxel = first + cuda.grid(1)
    for _ in range(steps if voxel < parent.size else 0):
        below = parent[voxel]
        further = parent[below]
        if further == below or key[further] != key[below]:
            return
        parent[voxel] = further
