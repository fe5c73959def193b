"""The steps of a build that all algorithms share."""

import math

import numpy as np

from .algorithms import Algorithm
from .arrays import TreeArrays
from .grid import as_3d
from .levels import Encoding, KeyedImages
from .oddities import Oddities, survey
from .workers import Workers

# Peak bytes per voxel beyond the input, by the size of a level; docs/performance.md measures them.
_BYTES_PER_VOXEL = {1: 7, 2: 10, 4: 32, 8: 44}


def build_memory(shape: tuple[int, ...], dtype: np.dtype) -> int:
    """Estimate the bytes that a build takes beyond its input."""
    return math.prod(shape) * _BYTES_PER_VOXEL[dtype.itemsize]


def construct(
    image: np.ndarray, kind: str, connectivity: int, algorithm: Algorithm, workers: Workers
) -> tuple[TreeArrays, Oddities | None]:
    image = as_3d(image)
    dtype = image.dtype.newbyteorder("=")
    nan_level, oddities = None, None
    with workers.phase("levels", until=0.02):
        if dtype.kind == "f":
            lowest, highest, has_nan, oddities = survey(image, workers)
            if has_nan:
                nan_level = lowest if kind == "max" else highest
        source = KeyedImages([image], Encoding(dtype, kind, nan_level), workers)
    tree = algorithm.build(source, connectivity, workers)
    with workers.phase("levels", until=1.0):
        return tree._replace(level=source.levels(tree.level, workers)), oddities
