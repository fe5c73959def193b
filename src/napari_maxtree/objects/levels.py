"""What sets a finder's levels: the user's controls, and estimates of noise and typical objects."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .heights import SAMPLE_VOXELS, quantiles, sample_rows

RUN = 32  # voxels in a row over which noise is averaged
QUIET_POWER = 4.5  # the lower quartile of a run's mean squared bend, for noise of deviation 1
PLATEAU = 1.5  # the growth from one lag to twice that, below which noise has shown all of itself
GRAIN = 3.0  # voxels, over which grainy noise is taken to be correlated
STEPS_BACK = -0.3  # the correlation of neighbouring steps: -0.5 in noise, and 0 at edges
MEAN_PER_MEDIAN = 9  # of a run's squared bends, at most, unless it has an edge
DEVIATION_PER_MEDIAN = 1.48  # of Gaussian noise, for its absolute value
RARE = 0.01  # of the voxels at either end, which have no say in what is typical
GLARE = 0.002  # in place of RARE, where the objects themselves may be that rare
SQUARE = 16  # sizes: the side of the squares that are tissue or not
EMPTY = 0.6  # of the upper quartile: the detail below which such a square is none
NOISELESS = 1e-5  # of the image's range: the least that rounding leaves
BAND_RATIO = 1.6  # of the two σ in the band-pass that is nearest to a Laplacian
OUTLIERS = 4  # so many objects count for no more than the next strongest
TRUE_SIZE = -0.5  # the `outline` that lies where an edge has half its height


class Tuning(NamedTuple):
    """Each runs from -1 to 1. Levels follow the image, so the same values suit a dimmer one."""

    sensitivity: float = 0.0  # fewer objects, or more
    outline: float = 0.0  # tighter, or wider
    splitting: float = 0.0  # touching objects joined, or parted


class Estimates:
    """Records a finder's estimates of its image, or gives all blocks of a large one the same."""

    def __init__(self, settled: Mapping[str, float] | None = None) -> None:
        self._settled = settled
        self._found: dict[str, float] = {}

    def get(self, name: str, estimate: Callable[[], float], otherwise: float = 0.0) -> float:
        """Return the agreed value, or `otherwise` if there is none. Before agreement, estimate."""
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
        """Estimate the noise from second differences at three lags, which also show its grain."""
        rows = sample_rows(image)
        narrow, middle, wide = (quiet_deviation(rows, lag) for lag in (1, 2, 4))
        # What keeps growing is the picture itself.
        grainy = middle > PLATEAU * narrow > 0 and 0 < wide <= PLATEAU * middle
        return cls(wide, GRAIN) if grainy else cls(narrow, 1.0)

    @classmethod
    def white(cls, image: np.ndarray, voxels: int = SAMPLE_VOXELS) -> "Noise":
        """Estimate the noise as uncorrelated, for objects that may be as small as a grain."""
        return cls(quiet_deviation(sample_rows(image, voxels), 1), 1.0)

    def after_blur(self, sigmas: np.ndarray) -> float:
        """Return the deviation that a Gaussian of these widths in voxels leaves."""
        averaged = np.maximum(1, 2 * math.sqrt(math.pi) * sigmas / self.grain).prod()
        return self.deviation / math.sqrt(averaged)


def quiet_deviation(rows: np.ndarray, lag: int, without_edges: bool = True) -> float:
    """Estimate white noise from the quieter stretches of rows that are not constant."""
    bends = (rows[:, 2 * lag :] - 2 * rows[:, lag:-lag] + rows[:, : -2 * lag]).ravel()
    run = max(1, min(RUN, bends.size))
    squares = np.square(bends[: bends.size // run * run]).reshape(-1, run)
    power = squares.mean(axis=1)
    if not power.all():
        varies = squares.any(axis=1)
        squares, power = squares[varies], power[varies]
    if not squares.size:
        return 0.0
    # Noise steps back at once, even sparse photons, and edges do not. They spoil a run's mean.
    steps = np.diff(rows)
    if without_edges and (steps[:, 1:] * steps[:, :-1]).sum() > STEPS_BACK * np.square(steps).sum():
        power = np.minimum(power, MEAN_PER_MEDIAN * np.sort(squares)[:, run // 2])
    return math.sqrt(np.quantile(power, 0.25) / QUIET_POWER)


def spread(band: np.ndarray) -> float:
    """Estimate the deviation of a band-pass where it has no objects, with any texture."""
    return DEVIATION_PER_MEDIAN * quantiles(np.abs(sample_rows(band)), 0.5)[0]


def in_tissue(detail: np.ndarray, size: float, *others: np.ndarray) -> list[np.ndarray]:
    """Sample rows from the squares in which `detail` shows something, and the same from `others`.

    A lumen, a frame or padding is far quieter than tissue, and would lower every estimate.
    The objects' `size` is in voxels.
    """
    height, width = (min(round(SQUARE * size), length) for length in detail.shape[-2:])
    starts = [np.arange(length) for length in detail.shape[:-2]] + [
        np.linspace(0, length - own, math.ceil(length / own)).round().astype(int)
        for length, own in zip(detail.shape[-2:], (height, width), strict=True)
    ]
    total = math.prod(counts := [each.size for each in starts])
    taken = np.linspace(0, total - 1, min(total, SAMPLE_VOXELS // (height * width) + 1))
    places = np.unravel_index(taken.round().astype(int), counts)
    corners = tuple(each[place] for each, place in zip(starts, places, strict=True))
    squares = [
        sliding_window_view(image, (height, width), (-2, -1))[corners]
        for image in (detail, *others)
    ]
    # The root makes objects weigh little. A stack is judged by columns, as one plane may be full.
    column = np.ravel_multi_index(places[-2:], counts[-2:])
    sums = np.bincount(column, np.sqrt(np.abs(squares[0])).mean(axis=(1, 2)))
    levels = (sums[column] / np.bincount(column)[column]) ** 2
    is_tissue = levels >= EMPTY * quantiles(levels, 0.75)[0]
    return [each[is_tissue].reshape(-1, width) for each in squares]


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float = 0.5) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def capped_outliers(strengths: np.ndarray) -> np.ndarray:
    """Cap strengths, so that a few outliers, such as bright debris, cannot pass for typical."""
    return np.minimum(strengths, np.sort(strengths)[-min(OUTLIERS + 1, strengths.size)])
