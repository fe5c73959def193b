"""An image as heights on which objects are hills."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..preparation.steps import LevelRange
from ..runtime.workers import Workers

# Makes the heights on demand, so that they take no memory once they have been shrunk.
Heights = Callable[[], np.ndarray]

SAMPLE_VOXELS = 1 << 19


def span_of(levels: LevelRange, kind: str) -> tuple[float, float]:
    root, top = levels.root_and_top(kind, finite=True)
    return float(root), float(top)


def as_heights(
    image: np.ndarray, kind: str, workers: Workers, span: tuple[float, float] | None = None
) -> np.ndarray:
    """Return float32 from 0 to 1, whatever the gain, offset and dtype. NaN becomes 0."""
    root, top = span or span_of(LevelRange.of(image), kind)
    flat, heights = image.reshape(-1), np.zeros(image.size, np.float32)
    exact: Any = np.float32 if image.dtype.kind != "f" and image.itemsize <= 2 else np.float64

    def convert(stretch: slice) -> None:
        # Halved, no difference of two levels overflows.
        part = np.multiply(flat[stretch], 0.5, dtype=exact)
        with np.errstate(over="ignore"):
            part -= root / 2
            part /= top / 2 - root / 2
        (np.nan_to_num(part) if image.dtype.kind == "f" else part).clip(0, 1, heights[stretch])

    if root / 2 != top / 2:
        workers.over_range(convert, image.size, step=1 << 18)
    return heights.reshape(image.shape)


def map_voxels(
    formula: Callable[[np.ndarray], np.ndarray], image: np.ndarray, dtype: type, workers: Workers
) -> np.ndarray:
    """Apply an elementwise formula on all threads, with no temporary of the image's size."""
    source = image.reshape(-1)
    out: np.ndarray = np.empty(image.size, dtype)
    workers.over_range(
        lambda span: np.copyto(out[span], formula(source[span]), "unsafe"), out.size, step=1 << 16
    )
    return out.reshape(image.shape)


def quantiles(values: np.ndarray, *shares: float) -> list[float]:
    """Like `np.quantile`, but by one sort, which is faster than selecting several ranks."""
    ordered, found = np.sort(values, None, "stable" if values.itemsize == 1 else None), []  # radix
    for below, rest in (divmod(share * (values.size - 1), 1) for share in shares):
        low, high = (float(ordered[int(below) + step]) for step in (0, rest > 0))
        found.append(low if low == high else low * (1 - rest) + high * rest)
    return found


def sample_rows(image: np.ndarray, voxels: int = SAMPLE_VOXELS) -> np.ndarray:
    """Take rows from all over an image, with about so many voxels in all."""
    step = max(1, image.size // voxels)
    while math.gcd(step, image.shape[-2]) > 1:  # or each plane would give the same few rows
        step += 1
    if image.flags.c_contiguous:
        return image.reshape(-1, image.shape[-1])[::step]
    rows = np.arange(0, math.prod(image.shape[:-1]), step)
    return np.ascontiguousarray(image[np.unravel_index(rows, image.shape[:-1])])
