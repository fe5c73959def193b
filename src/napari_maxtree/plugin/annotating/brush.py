"""A layer for napari's brush, whose paint a tool turns into a proposal."""

from collections.abc import Callable
from functools import partial

import numpy as np
from napari.layers import Labels

from ..document.keeping.annotation import Annotation
from ..layers.own_layer import OwnLayer
from ..layers.source import Source, place_layer
from ..layers.viewer_layers import ViewerLayers
from ..napari_hooks import can_undo, forget_history, intercept
from .typing_watch import TypingWatch

ACCEPT_KEY = "Enter"


class Brush(OwnLayer):
    def __init__(
        self, layers: ViewerLayers, painted: Callable[[], None], accept: Callable[[], None]
    ) -> None:
        super().__init__(layers, "annotate")
        self._painted, self._accept = painted, accept
        self._owner: object = None
        self._typing = TypingWatch()
        self._undone: list[bool] = []  # for each step, whether it was this layer's

    def is_for(self, annotation: Annotation | None) -> bool:
        return bool(annotation and self.layer and self._owner == annotation.layer.unique_id)

    def start(self, annotation: Annotation, source: Source, data: np.ndarray) -> Labels:
        layer = Labels(data, name="strokes", opacity=1, **source.placement())
        layer.bind_key(ACCEPT_KEY, self._on_enter, overwrite=True)
        layer.events.paint.connect(self._on_paint)
        intercept(layer, "undo", partial(self._undo, layer, annotation.layer))
        intercept(layer, "redo", partial(self._redo, annotation.layer))
        self._owner, self._undone = annotation.layer.unique_id, []
        self._layers.stands_for[layer] = annotation.layer
        return self.put(layer)

    def _on_enter(self, _: Labels) -> None:
        if not self._typing.is_typing:
            self._accept()

    def _on_paint(self) -> None:
        self._painted()

    def _undo(self, layer: Labels, labels: Labels, undo: Callable[[], None]) -> None:
        """Ctrl+Z goes on into the annotation, so that the brush can stay in hand."""
        self._undone.append(can_undo(layer))
        if self._undone[-1]:
            undo()
        else:
            labels.undo()
        self._painted()

    def _redo(self, labels: Labels, redo: Callable[[], None]) -> None:
        is_own = self._undone.pop() if self._undone else True
        if is_own:
            redo()
        else:
            labels.redo()
        self._painted()

    def lay_on(self, source: Source) -> Labels:
        assert self.layer is not None
        place_layer(self.layer, source.placement())
        return self.layer

    def wipe(self, index: tuple[int | slice | np.ndarray, ...]) -> None:
        """Take away paint that has been accepted."""
        if self.layer is not None:
            self.layer.data[index] = 0
            forget_history(self.layer)
            self.layer.refresh(extent=False)
            self._painted()
