"""An image as heights on which objects are hills, and the statistics that set levels on it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..preparation.steps import LevelRange
from ..runtime.workers import Workers

# Makes the heights on demand, so that they take no memory once they have been shrunk.
Heights = Callable[[], np.ndarray]

RUN = 32  # voxels in a row over which noise is averaged
QUIET_POWER = 4.5  # the lower quartile of a run's mean squared bend, for noise of deviation 1
PLATEAU = 1.5
SAMPLE_VOXELS = 1 << 19


def level_span(image: np.ndarray, kind: str) -> tuple[float, float]:
    """Return the finite levels that are least and most like an object."""
    root, top = LevelRange.of(image).root_and_top(kind, finite=True)
    return float(root), float(top)


def _span_within_margin(image: np.ndarray, kind: str) -> tuple[float, float]:
    """Leave out padding below the background, whose corners would look like objects."""
    root, top = level_span(image, kind)
    sample = sample_rows(image)
    rest = sample[np.isfinite(sample) & (sample != root)]
    if 2 * rest.size > sample.size:
        lowest = level_span(rest, kind)[0]
        root = root if lowest == top else lowest
    return root, top


def as_heights(
    image: np.ndarray, kind: str, workers: Workers, span: tuple[float, float] | None = None
) -> np.ndarray:
    """Return float32 from 0 to 1, whatever the gain, offset and dtype. NaN becomes 0."""
    root, top = span or _span_within_margin(image, kind)
    flat, heights = image.reshape(-1), np.zeros(image.size, np.float32)
    exact: Any = np.float32 if image.dtype.kind != "f" and image.itemsize <= 2 else np.float64

    def convert(stretch: slice) -> None:
        # Halved, no difference of two levels overflows.
        part = (flat[stretch].astype(exact) / 2 - root / 2) / (top / 2 - root / 2)
        heights[stretch] = (np.nan_to_num(part) if image.dtype.kind == "f" else part).clip(0, 1)

    if root / 2 != top / 2:
        workers.over_range(convert, image.size, step=1 << 16)
    return heights.reshape(image.shape)


def sample_rows(image: np.ndarray) -> np.ndarray:
    """Take rows from all over an image, about half a million voxels in all."""
    rows = image.reshape(-1, image.shape[-1])
    step = max(1, image.size // SAMPLE_VOXELS)
    while math.gcd(step, image.shape[-2]) > 1:  # or each plane would give the same few rows
        step += 1
    return rows[::step]


class Noise(NamedTuple):
    deviation: float
    grain: float  # over how many voxels it is correlated, as after enlarging or denoising

    @classmethod
    def of(cls, image: np.ndarray) -> "Noise":
        """Noise with a grain shows more in a wider second difference, until that spans it."""
        rows = sample_rows(image)
        narrow, middle, wide = (quiet_deviation(rows, lag) for lag in (1, 2, 4))
        # What keeps growing is the picture itself.
        grainy = middle > PLATEAU * narrow > 0 and 0 < wide <= PLATEAU * middle
        return cls(wide, 3.0) if grainy else cls(narrow, 1.0)

    @classmethod
    def white(cls, image: np.ndarray) -> "Noise":
        """For an image whose objects may be as small as a grain."""
        return cls(quiet_deviation(sample_rows(image), 1), 1.0)

    def after_blur(self, sigmas: np.ndarray) -> float:
        """Return the deviation that a Gaussian of these widths in voxels leaves."""
        averaged = np.maximum(1, 2 * math.sqrt(math.pi) * sigmas / self.grain).prod()
        return self.deviation / math.sqrt(averaged)


def quiet_deviation(rows: np.ndarray, lag: int, least_busy: float = 0.7) -> float:
    """Estimate white noise from the quieter stretches of rows that are not constant."""
    bends = (rows[:, 2 * lag :] - 2 * rows[:, lag:-lag] + rows[:, : -2 * lag]).ravel()
    run = max(1, min(RUN, bends.size))
    runs = bends[: bends.size // run * run].reshape(-1, run)
    busy = np.count_nonzero(runs, axis=1) / run
    # In a mostly constant image, a few bends in a run are an edge rather than noise.
    noisy = runs[busy > (0 if 2 * np.count_nonzero(busy) > busy.size else least_busy)]
    if not noisy.size:
        return 0.0
    return math.sqrt(np.quantile(np.square(noisy).mean(axis=1), 0.25) / QUIET_POWER)


def spread(band: np.ndarray) -> float:
    """Estimate the deviation of a band-pass where it has no objects, with any texture."""
    return 1.48 * float(np.median(np.abs(sample_rows(band))))


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float = 0.5) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def tempered(strengths: np.ndarray) -> np.ndarray:
    """Cap strengths, so that three outliers, such as bright debris, cannot pass for typical."""
    return np.minimum(strengths, 1.5 * np.sort(strengths)[-min(4, strengths.size)])
