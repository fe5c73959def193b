"""The tree's pattern spectrum: how much of the image lies in components of each size or shape."""

from functools import partial
from typing import NamedTuple

import numpy as np
from psygnal import Signal

from ...attributes import attributes_for
from ...tree import Tree
from ..controls.attribute_scale import Scale
from ..document.results.live_filter import LiveFilter

SPECTRUM_BINS = 40


class Plot(NamedTuple):
    names: tuple[str, ...]
    scales: tuple[Scale, ...]
    volume: np.ndarray


class SpectrumModel:
    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self.live, self.session = live, live.session
        self.plot: Plot | None = None
        self.plotted: tuple[str, ...] = ("area",)
        self._active = False
        self._queue = live.session.background.new_queue()
        live.session.trees.needs.append(lambda: self._active)
        live.session.trees.tree_changed.connect(self._restart)

    def set_active(self, active: bool) -> None:
        self._active = active
        self.session.trees.provide()
        self._restart()

    def set_plotted(self, *names: str) -> None:
        self.plotted = names
        built = self.session.with_tree
        if built and self._active:
            offered = attributes_for(built.tree.ndim)
            self.plotted = tuple(dict.fromkeys(n for n in names if n in offered)) or ("area",)
            self._queue.submit(partial(_plot, built.tree, self.plotted), self._set_plot)

    def _restart(self) -> None:
        self._queue.cancel()
        self._set_plot(None)
        self.set_plotted(*self.plotted)

    def _set_plot(self, plot: Plot | None) -> None:
        self.plot = plot
        self.changed.emit()


def _plot(tree: Tree, names: tuple[str, ...], _: object) -> Plot:
    scales = tuple(Scale.of(tree, name) for name in names)
    positions = np.linspace(0, 1, SPECTRUM_BINS + 1)
    edges = [[scale.exact(position) for position in positions] for scale in scales]
    volume = tree.spectrum(names, bins=edges if len(names) == 2 else edges[0]).volume
    return Plot(names, scales, np.nan_to_num(volume, posinf=0))
