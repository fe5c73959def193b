"""Which of the viewer's layers are the user's, and when they change."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image, Labels, Layer
from psygnal import Signal

GEOMETRY_EVENTS = "scale", "translate", "rotate", "shear", "affine", "units", "name"


class Watcher:
    data_changed = Signal(object)
    moved = Signal()

    def __init__(self) -> None:
        self.versions: dict[Layer, int] = {}  # per watched layer, how often its data has changed

    def watch(self, layer: Layer) -> None:
        if isinstance(layer, Image | Labels):
            self.versions[layer] = 0
            for emitter, callback in self._links(layer):
                emitter.connect(callback)

    def forget(self, layer: Layer) -> None:
        if self.versions.pop(layer, None) is not None:
            for emitter, callback in self._links(layer):
                emitter.disconnect(callback)

    def _links(self, layer: Layer) -> list[tuple[Any, Callable[..., None]]]:
        content = ["data", "paint"] if isinstance(layer, Labels) else ["data"]
        return [(layer.events[name], self._on_data) for name in content] + [
            (layer.events[name], self._on_geometry) for name in GEOMETRY_EVENTS
        ]

    def _on_data(self, event: Any) -> None:
        self.versions[event.source] += 1
        self.data_changed.emit(event.source)

    def _on_geometry(self) -> None:
        self.moved.emit()
