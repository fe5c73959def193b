"""The scale of a slider or a plot along an attribute's values."""

import math
from dataclasses import dataclass

import numpy as np

from ...attributes import ATTRIBUTES
from ...operators.spectra import value_range
from ...tree import Tree

DECADES = 4  # of a logarithmic scale whose values can come arbitrarily near 0


def number_text(value: float) -> str:
    if isinstance(value, int):
        return str(value)
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


@dataclass(frozen=True)
class Scale:
    """Maps an attribute's range to positions from 0 to 1."""

    low: float
    high: float
    logarithmic: bool
    whole: bool  # whether the values are integers

    @classmethod
    def of(cls, tree: Tree, name: str) -> "Scale":
        attribute, values = ATTRIBUTES[name], tree.attribute(name)
        low, high = value_range(values[1:], attribute.logarithmic)
        if name == "touches_border":
            low, high = 0, 1
        elif attribute.logarithmic and (attribute.unit == "grey" or name == "stability"):
            low = max(low, high / 10 ** (2 * DECADES if name == "stability" else DECADES))
        return cls(low, high, attribute.logarithmic, values.dtype.kind in "iu")

    @classmethod
    def of_values(cls, values: np.ndarray) -> "Scale":
        """Take a logarithmic scale where values span orders of magnitude."""
        low, high = value_range(values, False)
        return cls(low, high, low > 0 and high > 100 * low, values.dtype.kind in "iu")

    def _warp(self, values: np.ndarray | float) -> np.ndarray:
        clipped = np.clip(values, self.low, self.high)
        return np.asarray(np.log(clipped) if self.logarithmic else clipped)

    def position(self, values: np.ndarray | float) -> np.ndarray:
        start = self._warp(self.low)
        return (self._warp(values) - start) / (self._warp(self.high) - start)

    def exact(self, position: float) -> float:
        warped = float(self._warp(self.low) * (1 - position) + self._warp(self.high) * position)
        return math.exp(warped) if self.logarithmic else warped

    def value(self, position: float) -> float:
        """Return the value at a position, with no more digits than a slider can resolve."""
        value = self.exact(position)
        if self.whole:
            return round(value)
        resolution = value / 100 if self.logarithmic else (self.high - self.low) / 1000
        return round(value, -math.floor(math.log10(resolution)))


@dataclass(frozen=True, eq=False)
class Histogram:
    scale: Scale
    counts: np.ndarray

    @classmethod
    def of(cls, scale: Scale, values: np.ndarray, bins: int = 56) -> "Histogram":
        positions = scale.position(values.astype(float, copy=False))
        return cls(scale, np.histogram(positions, bins, (0, 1))[0])


def ticks_of(scale: Scale) -> list[tuple[float, str]]:
    if scale.logarithmic:
        powers = range(math.ceil(math.log10(scale.low)), math.floor(math.log10(scale.high)) + 1)
        values = [10.0**power for power in powers[:: 1 + len(powers) // 5]]
    else:
        power = 10.0 ** math.floor(math.log10((scale.high - scale.low) / 4))
        step = next(n * power for n in (1, 2, 5, 10) if 4 * n * power >= scale.high - scale.low)
        step = max(step, 1) if scale.whole else step
        values = [step * n for n in range(math.ceil(scale.low / step), int(scale.high // step) + 1)]
    if len(values) < 2:
        values = [scale.value(position) for position in (0, 0.5, 1)]
    return [(float(scale.position(value)), f"{value:.5g}".replace("e+0", "e")) for value in values]
