"""The steps of a build that all algorithms share."""

import math
import warnings

import numpy as np

from ..runtime.casting import clip_and_cast
from ..runtime.grid import as_3d
from ..runtime.workers import Workers
from .algorithms import Algorithm
from .arrays import TreeArrays
from .levels import Encoding, KeyedImages, narrowest_encoding
from .oddities import Oddities, survey
from .prune import prune

# Peak bytes per voxel beyond the input, by the size of a level; docs/performance.md measures them.
_BYTES_PER_VOXEL = {1: 7, 2: 10, 4: 32, 8: 44}
DEEP_LEVELS = 1 << 13


def build_memory(shape: tuple[int, ...], dtype: np.dtype, masked: bool = False) -> int:
    """Estimate the bytes that a build takes beyond its input."""
    # Every voxel above the mask is a node of its own.
    for_mask = 12 + 2 * dtype.itemsize if masked else 0
    return math.prod(shape) * (_BYTES_PER_VOXEL[min(dtype.itemsize, 8)] + for_mask)


def has_narrow_levels(image: np.ndarray, workers: Workers) -> bool:
    """Say whether an image of a wide dtype will be built from 16-bit keys."""
    plain, volume = Encoding(image.dtype.newbyteorder("="), "max"), as_3d(image)
    return narrowest_encoding([volume], plain, *survey(volume, workers)[:2], workers) is not plain


class SlowBuildWarning(UserWarning):
    """The chosen algorithm can take quadratic time on this image."""


def warn_if_deep(image: np.ndarray, algorithm: Algorithm, variant: str) -> None:
    if not algorithm.slows_with_depth(variant) or image.size < 4 * DEEP_LEVELS:
        return
    levels = np.unique(image.flat[:: image.size // (4 * DEEP_LEVELS)]).size
    if levels > DEEP_LEVELS:
        warnings.warn(
            f"this image has over {levels:,} grey levels, and {algorithm.name} merges by "
            "'connect', whose time grows with voxels times levels. It may take very long; "
            "algorithm='auto' does not.",
            SlowBuildWarning,
            stacklevel=3,
        )


def as_keys(
    image: np.ndarray, mask: np.ndarray | None, kind: str, workers: Workers
) -> tuple[KeyedImages, Oddities | None]:
    images = [as_3d(image)]
    dtype = image.dtype.newbyteorder("=")
    encoding, oddities = Encoding(dtype, kind), None
    with workers.phase("levels", until=0.02):
        if dtype.kind == "f" or dtype.itemsize > 2 or mask is not None:
            lowest, highest, has_nan, oddities = survey(images[0], workers)
            root, top = (lowest, highest) if kind == "max" else (highest, lowest)
            if mask is not None:
                images.append(clip_and_cast(as_3d(mask), root, top, workers))
            encoding = Encoding(dtype, kind, root if has_nan else None)
            encoding = narrowest_encoding(images, encoding, lowest, highest, workers)
        return KeyedImages(images, encoding, workers), oddities


def build_keyed(
    source: KeyedImages, connectivity: int, algorithm: Algorithm, variant: str, workers: Workers
) -> TreeArrays:
    tree = algorithm.build(source, connectivity, variant, workers)
    if source.has_mask:
        with workers.phase("prune", until=0.99):
            tree = prune(tree, source, workers)
    with workers.phase("levels", until=1.0):
        return tree._replace(level=source.levels(tree.level, workers))
