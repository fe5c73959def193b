"""How an attribute's values are spread over the nodes, and a slider's scale along them."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from psygnal import Signal

from ...attributes import ATTRIBUTES
from ...operators.spectra import value_range
from ...tree import Tree
from .live_filter import LiveFilter

BINS = 56
DECADES = 4  # of a logarithmic scale whose values can come arbitrarily near 0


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


def _histogram(tree: Tree, name: str, _: object) -> tuple[str, Histogram]:
    scale, values = Scale.of(tree, name), tree.attribute(name)[1:].astype(float, copy=False)
    return name, Histogram(scale, np.histogram(scale.position(values), BINS, (0, 1))[0])


class Histograms:
    """Keeps one histogram for each criterion of the filter."""

    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self.ready: dict[str, Histogram] = {}
        self._live, self._lane = live, live.session.new_lane()
        self._asked: set[str] = set()
        live.session.tree_changed.connect(self._reset)
        live.settings_changed.connect(self._ask)

    def _reset(self) -> None:
        self._lane.cancel()
        self._asked.clear()
        self.ready.clear()
        self._ask()
        self.changed.emit()

    def _ask(self) -> None:
        if built := self._live.session.built:
            for name in self._live.settings.criteria.keys() - self._asked:
                self._asked.add(name)
                self._lane.submit(partial(_histogram, built.tree, name), self._store, key=name)

    def _store(self, result: tuple[str, Histogram]) -> None:
        self.ready[result[0]] = result[1]
        self.changed.emit()
