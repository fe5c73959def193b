"""Which of the viewer's layers are the user's and which are ours, and when they change.

All docks keep one order. From below: images, results, the user's labels, and a dock's own marks.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from psygnal import Signal

from ..background.mailbox import post
from ..napari_hooks import intercept, stop_intercepting, unlist
from .belonging import FOUND_IN_KEY, is_marked_for
from .placing import placement_of, to_voxels
from .source import place_layer

GUIDE_KEY = "napari-maxtree guide"  # in the metadata of marks that are never saved or measured
HISTORY_STEPS = "undo", "redo"  # methods of Labels, for which napari emits no event
GEOMETRY_EVENTS = "scale", "translate", "rotate", "shear", "affine", "units"


class ViewerLayers:
    added = Signal(object)  # one of the user's
    handed_over = Signal()
    removed = Signal(object)
    data_changed = Signal(object)
    moved = Signal()  # a layer's place, name or metadata has changed
    front_changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._layers, self.unlist = viewer.layers, partial(unlist, viewer)
        self.abandoned = False  # the window is gone, so layers must be left alone
        self.ours: set[Layer] = set()  # live outputs and outlines: never a source
        self.stands_for: dict[Layer, Layer] = {}  # a tool's layer is selected for an annotation
        self.versions: dict[Layer, int] = {}  # per user's layer, how often its data has changed
        self.front = ""  # the dock that was last raised or used
        self._covered: dict[Layer, set[object]] = {}  # what we have hidden, and for whom
        self._places: dict[Layer, dict[str, Any]] = {}
        intercept(self._layers, "save", self._save_without_guides)
        self._layers.selection.events.changed.connect(self._on_selection)
        self._layers.events.inserted.connect(self._on_inserted)
        self._layers.events.removed.connect(self._on_removed)
        for layer in self._layers:
            self._heed_units(layer)
            if GUIDE_KEY not in layer.metadata:
                self._watch(layer)

    def close(self) -> None:
        stop_intercepting(self._layers, "save")
        self._layers.selection.events.changed.disconnect(self._on_selection)
        self._layers.events.inserted.disconnect(self._on_inserted)
        self._layers.events.removed.disconnect(self._on_removed)
        for layer in list(self.versions):
            self._forget(layer)
        for layer in self._layers:
            stop_intercepting(layer, "world_to_data")

    def users(self, *types: type) -> list[Layer]:
        """List the user's own layers of these types."""
        return [each for each in self._layers if isinstance(each, types) and each in self.versions]

    def discard(self, layer: Layer) -> None:
        """Remove one of our layers, once napari is out of whatever change it is making."""

        def remove() -> None:
            if not self.abandoned and layer in self._layers:
                self._layers.remove(layer)

        post(remove)

    def move_to_top(self, layer: Layer) -> None:
        if self._layers[-1] is not layer:
            self._layers.move(self._layers.index(layer), len(self._layers))

    def bring_forward(self, role: str) -> None:
        if role != self.front:
            self.front = role
            self.front_changed.emit()

    def cover(self, owner: object, layers: Sequence[Layer]) -> None:
        """Hide these layers for `owner`, and show those again that no owner hides any more."""
        for layer in layers:
            if layer.visible or layer in self._covered:
                self._covered.setdefault(layer, set()).add(owner)
                place_layer(layer, {"visible": False})
        for layer in [each for each in self._covered if each not in layers]:
            self._covered[layer].discard(owner)
            if not (self._covered[layer] or self.abandoned):
                del self._covered[layer]
                layer.visible = True

    def add(self, layer: Layer, is_mark: bool = False, below: Layer | None = None) -> None:
        """Add a result or a mark. Selected labels stay so, since the brush and undo go to them."""
        layers, selected = self._layers, list(self._layers.selection)
        images = [i for i, each in enumerate(layers) if isinstance(each, Image)]
        place = len(layers) if is_mark else max(images, default=-1) + 1
        covered = [each for each in layers[:place] if each in self.users(Labels) and not is_mark]
        name = layer.name
        layers.insert(place if below is None else layers.index(below), layer)
        if layer.name != name and layer in self.ours:  # its forerunner is about to be discarded
            post(partial(setattr, layer, "name", name))
        for each in reversed(covered):
            layers.move(layers.index(each), place + 1)
            place -= 1
        if any(each in selected for each in self.users(Labels)):
            layers.selection = selected

    @property
    def selected(self) -> list[Layer]:
        return list(self._layers.selection)

    def select(self, layers: list[Layer]) -> None:
        self._layers.selection = layers

    def _on_selection(self) -> None:
        def pass_on() -> None:
            if not self.abandoned and any(GUIDE_KEY in each.metadata for each in selection):
                others = [each for each in selection if GUIDE_KEY not in each.metadata]
                self._layers.selection = others or (self.users(Labels) or self.users(Image))[-1:]

        selection = self._layers.selection
        if any(GUIDE_KEY in each.metadata for each in selection):
            post(pass_on)

    def _save_without_guides(
        self, save: Any, path: str, *, selected: bool = False, **options: Any
    ) -> Any:
        layers, before = self._layers, list(self._layers.selection)
        wanted = [self.stands_for.get(each, each) for each in (before if selected else layers)]
        layers.selection = [each for each in wanted if GUIDE_KEY not in each.metadata]
        try:
            return save(path, selected=True, **options)
        finally:
            layers.selection = before

    def hand_over(self, layer: Layer) -> None:
        """Let one of our layers become the user's."""
        self.ours.discard(layer)
        self._watch(layer)
        self.handed_over.emit()

    def _on_inserted(self, event: Any) -> None:
        self._heed_units(event.value)
        if event.value not in self.ours:
            event.value.metadata.pop(GUIDE_KEY, None)  # a copy that was asked for is the user's
            self._watch(event.value)
            self.added.emit(event.value)

    def _on_removed(self, event: Any) -> None:
        stop_intercepting(event.value, "world_to_data")
        self.ours.discard(event.value)
        self.stands_for.pop(event.value, None)
        self._covered.pop(event.value, None)
        self._forget(event.value)
        self.removed.emit(event.value)

    def _heed_units(self, layer: Layer) -> None:
        """napari's brush takes the viewer's unit for the layer's, and misses if they differ."""

        def world_to_data(_: object, position: Any) -> np.ndarray:
            return to_voxels(layer, position, self._layers.extent.units)

        if isinstance(layer, Labels):
            intercept(layer, "world_to_data", world_to_data)

    def _watch(self, layer: Layer) -> None:
        if isinstance(layer, Image | Labels):
            self.versions[layer], self._places[layer] = 0, placement_of(layer)
            for emitter, callback in self._links(layer):
                emitter.connect(callback)
        if isinstance(layer, Labels):
            for name in HISTORY_STEPS:
                intercept(layer, name, partial(self._step, layer))

    def _step(self, layer: Labels, undo_or_redo: Callable[[], None]) -> None:
        undo_or_redo()
        self._count_change(layer)

    def _forget(self, layer: Layer) -> None:
        if self.versions.pop(layer, None) is not None:
            del self._places[layer]
            for emitter, callback in self._links(layer):
                emitter.disconnect(callback)
            for name in HISTORY_STEPS:
                stop_intercepting(layer, name)

    def _links(self, layer: Layer) -> list[tuple[Any, Callable[..., None]]]:
        content = ["data", "paint"] if isinstance(layer, Labels) else ["data"]
        return [
            *((layer.events[name], self._on_data) for name in content),
            *((layer.events[name], self._on_geometry) for name in GEOMETRY_EVENTS),
            *((layer.events[name], self._on_named) for name in ("name", "metadata")),
        ]

    def _on_data(self, event: Any) -> None:
        self._count_change(event.source)

    def _count_change(self, layer: Layer) -> None:
        self.versions[layer] += 1
        self.data_changed.emit(layer)

    def _on_named(self) -> None:
        self.moved.emit()

    def _on_geometry(self, event: Any) -> None:
        """Move the layers that were made from an image with it, if they still lay on it."""
        image = event.source
        last, now = self._places[image], placement_of(image)
        self._places[image] = now
        for layer in self.users(Image, Labels):
            own = placement_of(layer) if is_marked_for(layer, image) else {}
            if own and all(np.array_equal(own[name], last[name]) for name in GEOMETRY_EVENTS):
                place_layer(layer, now)
        for layer in self.ours:  # until they are drawn anew, napari would warn of their old units
            is_over = is_marked_for(layer, image) or FOUND_IN_KEY not in layer.metadata
            if is_over and layer.units == last["units"]:
                place_layer(layer, {"units": now["units"]})
        self.moved.emit()
