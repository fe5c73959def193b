"""How an attribute's values are spread over the nodes."""

from functools import partial

from psygnal import Signal

from ..controls.attribute_scale import Histogram, Scale
from ..document.results.live_filter import LiveFilter
from ..document.results.previews import sample_region
from ..document.results.slider_steps import LARGE_TREE
from ..document.tree_inputs import Built


def _histogram(built: Built, name: str, _: object) -> tuple[str, Histogram]:
    tree, is_large = built.tree, built.tree.num_nodes > LARGE_TREE
    counted = built.preview(sample_region(tree.shape)) if is_large else tree
    return name, Histogram.of(Scale.of(tree, name), counted.attribute(name)[1:])


class Histograms:
    """Keeps one histogram for each criterion of the filter."""

    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self.ready: dict[str, Histogram] = {}
        self._live, self._queue = live, live.session.background.new_queue()
        self._asked: set[str] = set()
        live.session.trees.tree_changed.connect(self._reset)
        live.settings_changed.connect(self._ask)
        self._ask()

    def _reset(self) -> None:
        self._queue.cancel()
        self._asked.clear()
        self.ready.clear()
        self._ask()
        self.changed.emit()

    def _ask(self) -> None:
        if built := self._live.session.with_tree:
            for name in self._live.settings.criteria.keys() - self._asked:
                self._asked.add(name)
                self._queue.submit(partial(_histogram, built, name), self._store, key=name)

    def _store(self, result: tuple[str, Histogram]) -> None:
        self.ready[result[0]] = result[1]
        self.changed.emit()
