"""A layer that a dock makes, and takes away again."""

from typing import Any

from napari.layers import Image, Layer

from .viewer_layers import ViewerLayers


class OwnLayer:
    """The user may delete it. With a `role`, it shows only while that dock is in front."""

    def __init__(self, layers: ViewerLayers, role: str = "") -> None:
        self._layers, self._role = layers, role
        self.layer: Layer | None = None
        self._covered: list[Layer] = []
        self._is_away = False
        layers.removed.connect(self._on_removed)
        layers.front_changed.connect(self._follow_front)

    @property
    def is_in_front(self) -> bool:
        return self._role in ("", self._layers.front)

    def _on_removed(self, layer: Layer) -> None:
        if layer is self.layer:
            self.let_go()
        elif layer in self._covered:
            self._covered.remove(layer)

    def _follow_front(self) -> None:
        layer = self.layer
        if layer is None or self._layers.abandoned or self._is_away != self.is_in_front:
            return
        if self._is_away or layer.visible:  # one that was hidden stays so
            self._is_away = not self.is_in_front
            layer.visible = self.is_in_front
            self.cover(*self._covered)

    def put(self, layer: Layer) -> Any:
        """Show a layer in place of the last one."""
        if self.layer is not None:
            self._layers.discard(self.layer)
        self.layer, self._is_away = layer, not self.is_in_front
        layer.visible = self.is_in_front
        self._layers.ours.add(layer)
        selected = self._layers.selected
        self._layers.add(layer, is_mark=bool(self._role) and not isinstance(layer, Image))
        if self._role:
            self._layers.select(selected)
        if self._role == "annotate":  # there the user works on one annotation, and no more
            self._layers.unlist(layer)
        return layer

    def cover(self, *layers: Layer | None) -> None:
        """Hide layers while this one shows. In 3D they would show through wherever it is dark."""
        self._covered = [layer for layer in layers if layer is not None]
        self._layers.cover(self, self._covered if self.is_in_front else [])

    def let_go(self) -> Layer | None:
        layer, self.layer = self.layer, None
        self.cover()
        return layer

    def remove(self) -> None:
        if (layer := self.let_go()) is not None:
            self._layers.discard(layer)
