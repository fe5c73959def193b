"""Blin's algorithm (2022) on an NVIDIA GPU: the host's side. The kernels load on first use."""

import math
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from ...runtime.grid import Shape
from ...runtime.workers import Workers
from ..arrays import TreeArrays
from ..levels import KeyedImages
from ..merging.connect import line_neighbours
from ..merging.forest import build_on_voxels

# A block has one thread per column, and columns run along the first axis.
TILE_2D, TILE_3D = (16, 1, 64), (16, 8, 8)
BLOCK_THREADS = 256  # of the kernels that have no tiles
# A desktop resets a device whose kernel runs for two seconds. A step is a few dependent loads, so
# a launch of these sizes should take a tenth of that on a small device.
LAUNCH_TILES, LAUNCH_STEPS, THREAD_STEPS, FLATTEN_STEPS = 1 << 10, 1 << 26, 1 << 15, 16
OLDEST_DEVICE, OLDEST_DRIVER = (7, 5), (13, 0)  # that CUDA 13, which the extra installs, serves


@cache
def why_unavailable() -> str | None:
    """Say why the GPU cannot be used. With numba-cuda installed, the first call is slow."""
    if find_spec("numba_cuda") is None:
        return "it needs an NVIDIA GPU and numba-cuda: install napari-maxtree with the extra [cuda]"
    try:
        from numba import config, cuda

        if not cuda.is_available():
            return "no CUDA device or driver was found"
        if config.ENABLE_CUDASIM:
            return None
        device = cuda.get_current_device().compute_capability
        driver = cuda.cudadrv.driver.get_version()
    except Exception as error:  # a broken driver can raise anything
        return f"CUDA could not be started ({error})"
    if device < OLDEST_DEVICE:
        return (
            f"the GPU has compute capability {device[0]}.{device[1]}, and CUDA 13 needs 7.5: "
            "a GeForce 16 or RTX 20, a T4, or a later one"
        )
    if driver < OLDEST_DRIVER:
        return f"the driver serves CUDA {driver[0]}.{driver[1]}: update it to release 580 or later"
    return None


def build_cuda(source: KeyedImages, connectivity: int, _: str, workers: Workers) -> TreeArrays:
    flat = source.shape[0] == 1
    tile = TILE_2D if flat else TILE_3D
    # With each tile's last plane repeated as the next one's first, both ends of an edge between
    # tiles start level. On deep trees that spares a long walk.
    halo = source.level_bits > 8
    sides = (1, tile[0], tile[2]) if flat else tile
    repeat = [_with_halo(*axis) for axis in zip(source.shape, sides, strict=True)] if halo else None

    def build(parent: np.ndarray, key: np.ndarray) -> None:
        shape = (key.shape[1], 1, key.shape[2]) if flat else key.shape
        with workers.phase("upload", until=0.1):
            forest = _Forest(key, shape, tile, workers)
        with workers.phase("tiles", until=0.4):
            forest.build_tiles(connectivity)
        with workers.phase("connect", until=0.7):
            forest.merge_borders(1 if halo else connectivity)
        with workers.phase("flatten", until=0.85):
            forest.flatten_into(parent)

    return build_on_voxels(build, source, workers, repeat)


class _Forest:
    """The arrays on the device. Each launch is waited for, and then the build may be cancelled."""

    def __init__(self, key: np.ndarray, shape: Shape, tile: Shape, workers: Workers) -> None:
        from numba import cuda

        from . import cuda_kernels

        self._cuda, self._kernels, self._workers = cuda, cuda_kernels, workers
        self._parent = cuda.device_array(key.size, np.uint32)
        self._key, self._grid = cuda.to_device(key.reshape(-1)), (shape, tile)
        self._columns, self._column_length = tile[1] * tile[2], tile[0]
        tiles = math.prod(-(-length // side) for length, side in zip(shape, tile, strict=True))
        self._batches = [(i, min(LAUNCH_TILES, tiles - i)) for i in range(0, tiles, LAUNCH_TILES)]

    def _launch(self, kernel: Any, blocks: int, threads: int, *arguments: Any) -> None:
        kernel[blocks, threads](*arguments)
        self._cuda.synchronize()
        self._workers.check_cancelled()

    def build_tiles(self, connectivity: int) -> None:
        neighbours = self._cuda.to_device(line_neighbours(connectivity))
        for first, count in self._batches:
            arguments = self._parent, self._key, *self._grid, first, neighbours
            self._launch(self._kernels.build_tiles, count, self._columns, *arguments)

    def merge_borders(self, connectivity: int) -> None:
        neighbours = self._cuda.to_device(line_neighbours(connectivity))
        per_column = len(neighbours) * self._column_length + 9
        room = self._batches[0][1] * self._columns * per_column
        pairs, spare = (self._cuda.device_array((room, 2), np.uint32) for _ in range(2))
        for first, count in self._batches:
            edges = self._no_edges(pairs)
            arguments: tuple[Any, ...] = (
                edges,
                self._key,
                *self._grid,
                first,
                neighbours,
                connectivity,
            )
            self._launch(self._kernels.list_border_edges, count, self._columns, *arguments)
            while pending := int(edges[1].copy_to_host()[0]):
                steps = max(1, min(THREAD_STEPS, LAUNCH_STEPS // pending))
                edges, blocks = self._no_edges(spare), -(-pending // BLOCK_THREADS)
                arguments = self._parent, self._key, pairs[:pending], steps, edges
                self._launch(self._kernels.connect_edges, blocks, BLOCK_THREADS, *arguments)
                pairs, spare = spare, pairs

    def _no_edges(self, room: Any) -> tuple[Any, Any]:
        return room, self._cuda.to_device(np.zeros(1, np.int32))

    def flatten_into(self, parent: np.ndarray) -> None:
        span = max(1, LAUNCH_STEPS // FLATTEN_STEPS)
        for first in range(0, parent.size, span):
            blocks = -(-min(span, parent.size - first) // BLOCK_THREADS)
            arguments = self._parent, self._key, first, FLATTEN_STEPS
            self._launch(self._kernels.flatten, blocks, BLOCK_THREADS, *arguments)
        self._parent.copy_to_host(parent.reshape(-1))


def _with_halo(length: int, side: int) -> np.ndarray:
    """List the positions along an axis so that tiles of `side` overlap by one."""
    tiles = max(1, -(-(length - 1) // max(1, side - 1)))
    positions = (np.arange(tiles)[:, None] * (side - 1) + np.arange(side)).reshape(-1)
    return positions[positions < length]
