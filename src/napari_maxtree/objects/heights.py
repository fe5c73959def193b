"""An image as heights on which objects are hills."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..preparation.steps import LevelRange
from ..runtime.workers import Workers

# Makes the heights on demand, so that they take no memory once they have been shrunk.
Heights = Callable[[], np.ndarray]

WILD = 10  # times the height of the highest two neighbours
SAMPLE_VOXELS = 1 << 19


def paired_levels(image: np.ndarray, kind: str) -> LevelRange | None:
    """Return the range that two neighbours both reach, where a lone value could be wild."""
    if image.itemsize <= 2 or image.shape[-1] == 1:
        return None
    lower = np.minimum if kind == "max" else np.maximum
    return LevelRange.of(lower(image[..., 1:], image[..., :-1]))


def span_of_content(
    levels: LevelRange, rows: np.ndarray, paired: LevelRange | None, kind: str
) -> tuple[float, float]:
    """Leave out padding, whose corners would look like objects, and lone wild values."""
    root, top = map(float, levels.root_and_top(kind, finite=True))
    content = np.isfinite(rows) & (rows != root)
    stretches = content[:, 0].sum() + (content[:, 1:] > content[:, :-1]).sum()
    # Padding frames one stretch of each row, and most of that is background.
    if content.mean() > 0.15 and stretches < 1.3 * content.any(axis=1).sum():
        shares = (0, 0.5, 0.999) if kind == "max" else (1, 0.5, 0.001)
        lowest, middle, high = (level / 2 for level in quantiles(rows[content], *shares))
        root = 2 * lowest if abs(middle - lowest) < 0.4 * abs(high - lowest) else root
    if paired is not None:
        reach = float(paired.root_and_top(kind, finite=True)[1]) - root
        top = root + WILD * reach if 0 < WILD * abs(reach) < abs(top - root) else top
    return root, top


def as_heights(
    image: np.ndarray, kind: str, workers: Workers, span: tuple[float, float] | None = None
) -> np.ndarray:
    """Return float32 from 0 to 1, whatever the gain, offset and dtype. NaN becomes 0."""
    root, top = span or span_of_content(
        LevelRange.of(image), sample_rows(image), paired_levels(image, kind), kind
    )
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


def quantiles(values: np.ndarray, *shares: float) -> list[float]:
    """As NumPy's, whose selection of several ranks is slower than its vector sort."""
    ordered, found = np.sort(values, None, "stable" if values.itemsize == 1 else None), []  # radix
    for below, rest in (divmod(share * (values.size - 1), 1) for share in shares):
        low, high = (float(ordered[int(below) + step]) for step in (0, rest > 0))
        found.append(low if low == high else low * (1 - rest) + high * rest)
    return found


def row_step(shape: tuple[int, ...]) -> int:
    step = max(1, math.prod(shape) // SAMPLE_VOXELS)
    while math.gcd(step, shape[-2]) > 1:  # or each plane would give the same few rows
        step += 1
    return step


def sample_rows(image: np.ndarray) -> np.ndarray:
    """Take rows from all over an image, about half a million voxels in all."""
    return image.reshape(-1, image.shape[-1])[:: row_step(image.shape)]
