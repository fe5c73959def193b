"""An image as heights on which objects are hills, and the statistics that set levels on it."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..preparation.steps import LevelRange
from ..runtime.workers import Workers

# Makes the heights on demand, so that they take no memory once they have been shrunk.
Heights = Callable[[], np.ndarray]

RUN = 32  # voxels in a row over which noise is averaged
QUIET_POWER = 4.5  # the lower quartile of a run's mean squared bend, for noise of deviation 1
WILD = 10  # times the height of the highest two neighbours
PLATEAU = 1.5
SAMPLE_VOXELS = 1 << 19


def level_span(image: np.ndarray, kind: str) -> tuple[float, float]:
    """Return the finite levels that are least and most like an object."""
    root, top = LevelRange.of(image).root_and_top(kind, finite=True)
    return float(root), float(top)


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
        halves = rows[content].astype(float) / 2
        lowest = level_span(halves, kind)[0]
        middle, high = np.quantile(np.abs(halves - lowest), [0.5, 0.999])
        root = 2 * lowest if middle < 0.4 * high else root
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
        with np.errstate(over="ignore"):
            part = (flat[stretch].astype(exact) / 2 - root / 2) / (top / 2 - root / 2)
        heights[stretch] = (np.nan_to_num(part) if image.dtype.kind == "f" else part).clip(0, 1)

    if root / 2 != top / 2:
        workers.over_range(convert, image.size, step=1 << 16)
    return heights.reshape(image.shape)


def row_step(shape: tuple[int, ...]) -> int:
    step = max(1, math.prod(shape) // SAMPLE_VOXELS)
    while math.gcd(step, shape[-2]) > 1:  # or each plane would give the same few rows
        step += 1
    return step


def sample_rows(image: np.ndarray) -> np.ndarray:
    """Take rows from all over an image, about half a million voxels in all."""
    return image.reshape(-1, image.shape[-1])[:: row_step(image.shape)]


class Estimates:
    """What a finder learns from its image as a whole. The blocks of a large one are told."""

    def __init__(self, settled: Mapping[str, float] | None = None) -> None:
        self._settled = settled
        self._found: dict[str, float] = {}

    def get(self, name: str, estimate: Callable[[], float], otherwise: float = 0.0) -> float:
        """`otherwise` serves if no sample had anything to go by."""
        if self._settled is not None:
            return self._settled.get(name, otherwise)
        self._found[name] = estimate()
        return self._found[name]

    @classmethod
    def agreed(cls, several: Sequence["Estimates"]) -> "Estimates":
        found: dict[str, list[float]] = {}
        for name, value in (item for each in several for item in each._found.items()):
            if math.isfinite(value):
                found.setdefault(name, []).append(value)
        return cls({name: statistics.median_low(values) for name, values in found.items()})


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


def quiet_deviation(rows: np.ndarray, lag: int, without_edges: bool = True) -> float:
    """Estimate white noise from the quieter stretches of rows that are not constant."""
    bends = (rows[:, 2 * lag :] - 2 * rows[:, lag:-lag] + rows[:, : -2 * lag]).ravel()
    run = max(1, min(RUN, bends.size))
    squares = np.square(bends[: bends.size // run * run]).reshape(-1, run)
    squares = squares[squares.any(axis=1)]
    if not squares.size:
        return 0.0
    power = squares.mean(axis=1)
    # Noise steps back at once, even sparse photons, and edges do not. They spoil a run's mean.
    steps = np.diff(rows)
    if without_edges and (steps[:, 1:] * steps[:, :-1]).sum() > -0.3 * np.square(steps).sum():
        power = np.minimum(power, 9 * np.partition(squares, run // 2)[:, run // 2])
    return math.sqrt(np.quantile(power, 0.25) / QUIET_POWER)


def spread(band: np.ndarray) -> float:
    """Estimate the deviation of a band-pass where it has no objects, with any texture."""
    return 1.48 * float(np.median(np.abs(sample_rows(band))))


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float = 0.5) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def tempered(strengths: np.ndarray) -> np.ndarray:
    """Cap strengths, so that three outliers, such as bright debris, cannot pass for typical."""
    return np.minimum(strengths, 1.5 * np.sort(strengths)[-min(4, strengths.size)])
