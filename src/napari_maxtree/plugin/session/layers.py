"""Which of the viewer's layers are the user's and which are ours, and when they change."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari.layers import Image, Labels, Layer
from psygnal import Signal

from .background.job_queue import Post

RECIPE_KEY = "napari-maxtree recipe"  # in a result layer's metadata
FOUND_IN_KEY = "napari-maxtree found in"  # likewise: the id of the image that labels came from
HISTORY_STEPS = "undo", "redo"  # of which napari tells nobody, so they are wrapped
GEOMETRY_EVENTS = "scale", "translate", "rotate", "shear", "affine", "units", "name"


class ViewerLayers:
    added = Signal(object)  # one of the user's
    handed_over = Signal()
    removed = Signal(object)
    data_changed = Signal(object)
    moved = Signal()

    def __init__(self, viewer: Any, post: Post) -> None:
        self._layers, self._post = viewer.layers, post
        self.abandoned = False  # the window is gone, so layers must be left alone
        self.ours: set[Layer] = set()  # live outputs and outlines: never a source
        self.versions: dict[Layer, int] = {}  # per user's layer, how often its data has changed
        self._layers.events.inserted.connect(self._on_inserted)
        self._layers.events.removed.connect(self._on_removed)
        for layer in self._layers:
            self._watch(layer)

    def close(self) -> None:
        self._layers.events.inserted.disconnect(self._on_inserted)
        self._layers.events.removed.disconnect(self._on_removed)
        for layer in list(self.versions):
            self._forget(layer)

    def users(self, *types: type) -> list[Layer]:
        """List the user's own layers of these types."""
        return [each for each in self._layers if isinstance(each, types) and each in self.versions]

    def discard(self, layer: Layer) -> None:
        """Remove one of our layers, once napari is out of whatever change it is making."""
        layers = self._layers
        self._post(lambda: not self.abandoned and layer in layers and layers.remove(layer))

    def add(self, layer: Layer) -> None:
        """Add one of our layers on top. The selection stays, since undo goes to that."""
        selected = list(self._layers.selection)
        self.ours.add(layer)
        self._layers.append(layer)
        self._layers.selection = selected

    def hand_over(self, layer: Layer) -> None:
        """Let one of our layers become the user's."""
        self.ours.discard(layer)
        self._watch(layer)
        self.handed_over.emit()

    def _on_inserted(self, event: Any) -> None:
        if event.value not in self.ours:
            self._watch(event.value)
            self.added.emit(event.value)

    def _on_removed(self, event: Any) -> None:
        self.ours.discard(event.value)
        self._forget(event.value)
        self.removed.emit(event.value)

    def _watch(self, layer: Layer) -> None:
        if isinstance(layer, Image | Labels):
            self.versions[layer] = 0
            for emitter, callback in self._links(layer):
                emitter.connect(callback)
        for name in HISTORY_STEPS if isinstance(layer, Labels) else ():
            setattr(layer, name, partial(self._step, layer, name))

    def _step(self, layer: Labels, name: str) -> None:
        getattr(type(layer), name)(layer)
        self._count_change(layer)

    def _forget(self, layer: Layer) -> None:
        if self.versions.pop(layer, None) is not None:
            for emitter, callback in self._links(layer):
                emitter.disconnect(callback)
            for name in HISTORY_STEPS:
                vars(layer).pop(name, None)

    def _links(self, layer: Layer) -> list[tuple[Any, Callable[..., None]]]:
        content = ["data", "paint"] if isinstance(layer, Labels) else ["data"]
        return [(layer.events[name], self._on_data) for name in content] + [
            (layer.events[name], self._on_geometry) for name in GEOMETRY_EVENTS
        ]

    def _on_data(self, event: Any) -> None:
        self._count_change(event.source)

    def _count_change(self, layer: Layer) -> None:
        self.versions[layer] += 1
        self.data_changed.emit(layer)

    def _on_geometry(self) -> None:
        self.moved.emit()


class OwnLayer:
    """Holds one of our layers, which the user may delete at any time."""

    def __init__(self, layers: ViewerLayers) -> None:
        self._layers = layers
        self.layer: Layer | None = None
        self._covered: list[Layer] = []
        layers.removed.connect(self._on_removed)

    def _on_removed(self, layer: Layer) -> None:
        if layer is self.layer:
            self.let_go()
        elif layer in self._covered:
            self._covered.remove(layer)

    def put(self, layer: Layer) -> Any:
        """Show a layer in place of the last one."""
        if self.layer is not None:
            self._layers.discard(self.layer)
        self.layer = layer
        self._layers.add(layer)
        return layer

    def cover(self, *layers: Layer | None) -> None:
        """Hide layers until this one goes. In 3D they would show through wherever it is dark."""
        for layer in layers:
            if layer is not None and layer.visible and layer not in self._covered:
                layer.visible = False
                self._covered.append(layer)

    def let_go(self) -> Layer | None:
        layer, self.layer = self.layer, None
        while self._covered and not self._layers.abandoned:
            self._covered.pop().visible = True
        return layer

    def remove(self) -> None:
        if (layer := self.let_go()) is not None:
            self._layers.discard(layer)
