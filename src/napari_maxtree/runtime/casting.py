"""Bring a second image, a mask or a marker, into the first one's dtype and range."""

import math
from typing import Any

import numpy as np

from .grid import Tiling
from .workers import Workers


def clip_and_cast(values: np.ndarray, root: Any, top: Any, workers: Workers) -> np.ndarray:
    """Return 3D `values` between the levels `root` and `top`, and in their dtype.

    NaN and False become `root`; True becomes `top`.
    """
    result = np.empty(values.shape, root.dtype)
    low, high = min(root, top), max(root, top)

    def cast(block: np.ndarray) -> np.ndarray:
        if block.dtype == bool:
            return np.where(block, top, root)
        if block.dtype == root.dtype and block.dtype.kind != "f":
            return block.clip(low, high)
        with np.errstate(invalid="ignore", over="ignore"):
            converted = block.astype(root.dtype)
        if root.dtype.kind == "f":  # rounding keeps order, so clipping can come second
            return np.where(np.isnan(converted), root, converted.clip(low, high))
        if block.dtype.kind == "f":
            block = block.astype(float)
            converted[np.isnan(block)] = root
        converted[block <= _comparable(int(low), block, -math.inf)] = low
        converted[block >= _comparable(int(high), block, math.inf)] = high
        return converted

    def convert(box: tuple[slice, ...]) -> None:
        result[box] = cast(values[box])

    workers.map(convert, Tiling.cubes(values.shape).boxes)
    return result


def _comparable(bound: int, block: np.ndarray, outwards: float) -> float:
    """Round a 64-bit bound outwards, where it is to be compared with floats."""
    rounds_outwards = float(bound) >= bound if outwards > 0 else float(bound) <= bound
    if block.dtype.kind != "f" or rounds_outwards:
        return bound
    return math.nextafter(float(bound), outwards)


def extreme_levels(dtype: np.dtype) -> np.ndarray:
    if dtype.kind in "iu":
        return np.array([np.iinfo(dtype).min, np.iinfo(dtype).max], dtype)
    return np.array([-np.inf, np.inf] if dtype.kind == "f" else [False, True], dtype)
