"""Blin's algorithm (2022) on an NVIDIA GPU: the host's side. The kernels load on first use."""

import math
from functools import cache
from importlib.util import find_spec

import numpy as np

from ...runtime.workers import Workers
from ..arrays import TreeArrays
from ..levels import KeyedImages
from ..merging.connect import line_neighbours
from ..merging.forest import build_on_voxels

# A block has one thread per column, and columns run along the first axis.
TILE_2D, TILE_3D = (16, 1, 64), (16, 8, 8)
FLATTEN_THREADS = 256


@cache
def why_unavailable() -> str | None:
    """Say why the GPU cannot be used. With numba-cuda installed, the first call is slow."""
    if find_spec("numba_cuda") is None:
        return "it needs an NVIDIA GPU and numba-cuda: install napari-maxtree with the extra [cuda]"
    try:
        from numba import cuda

        return None if cuda.is_available() else "no CUDA device or driver was found"
    except Exception as error:  # a broken driver can raise anything
        return f"CUDA could not be started ({error})"


def build_cuda(source: KeyedImages, connectivity: int, _: str, workers: Workers) -> TreeArrays:
    flat = source.shape[0] == 1
    tile = TILE_2D if flat else TILE_3D
    # On deep trees the walk to a common level is most of a connect. With each tile's last plane
    # repeated as the next one's first, both ends of an edge between tiles start level.
    halo = source.level_bits > 8
    sides = (1, tile[0], tile[2]) if flat else tile
    repeat = [_with_halo(*axis) for axis in zip(source.shape, sides, strict=True)] if halo else None

    def build(parent: np.ndarray, key: np.ndarray) -> None:
        from numba import cuda

        from . import cuda_kernels as kernels

        shape = (key.shape[1], 1, key.shape[2]) if flat else key.shape
        blocks = math.prod(-(-length // side) for length, side in zip(shape, tile, strict=True))
        launch = blocks, tile[1] * tile[2]
        with workers.phase("upload", until=0.1):
            forest = cuda.device_array(key.size, np.uint32), cuda.to_device(key.reshape(-1))
            inside = cuda.to_device(line_neighbours(connectivity))
        with workers.phase("tiles", until=0.4):
            kernels.build_tiles[launch](*forest, shape, tile, inside)
            cuda.synchronize()
        with workers.phase("connect", until=0.7):
            across = 1 if halo else connectivity
            steps = cuda.to_device(line_neighbours(across))
            kernels.merge_borders[launch](*forest, shape, tile, steps, across)
            cuda.synchronize()
        with workers.phase("flatten", until=0.85):
            kernels.flatten[-(-key.size // FLATTEN_THREADS), FLATTEN_THREADS](*forest)
            forest[0].copy_to_host(parent.reshape(-1))

    return build_on_voxels(build, source, workers, repeat)


def _with_halo(length: int, side: int) -> np.ndarray:
    """List the positions along an axis so that tiles of `side` overlap by one."""
    tiles = max(1, -(-(length - 1) // max(1, side - 1)))
    positions = (np.arange(tiles)[:, None] * (side - 1) + np.arange(side)).reshape(-1)
    return positions[positions < length]
