"""The annotation of the document in view: the layer that is painted in."""

from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from psygnal import Signal

from ...annotation.label_list import LabelList
from ..background.mailbox import post
from ..layers import belonging
from ..layers.belonging import FOUND_IN_KEY, RECIPE_KEY
from ..layers.label_looks import LABELS_KEY, colormap_for
from ..layers.placing import FILE_KEY
from ..layers.source import Source, lay_over, place_layer
from .document import UNCHOSEN, Document
from .keeping.annotation import Annotation
from .keeping.recovery import Home
from .session import Session


class Targets:
    switched = Signal()  # to another annotation
    changed = Signal()
    renumbered = Signal(list, int)  # labels that are gone, and the one that they joined or 0
    selected = Signal()  # another label is the current one

    def __init__(self, session: Session) -> None:
        self._session, self.active = session, False
        self.current: Annotation | None = None  # None: make one at the first click
        session.changed.connect(self.follow)
        session.layers.added.connect(self._on_added)
        session.layers.data_changed.connect(self._on_edit)

    def set_active(self, active: bool) -> None:
        self.active = active
        self.follow()
        self.changed.emit()

    @property
    def document(self) -> Document | None:
        return self._session.document if self.active else None

    def _remember(self, layer_id: Any) -> None:
        for each in self._session.family_of(self.document) if self.document else ():
            each.annotation = layer_id

    def source(self) -> Source | None:
        built = self._session.built
        return self._session.placed(built.source) if built else self._session.source()

    def candidates(self) -> list[Labels]:
        source = self.source()
        return [
            layer
            for layer in self._session.layers.users(Labels)
            if source and isinstance(layer.data, np.ndarray) and layer.data.shape == source.shape
        ]

    def _is_own(self, layer: Labels, document: Document) -> bool:
        home = belonging.home_of(layer, self._session.layers.users(Image))
        is_opened = layer.source.path and RECIPE_KEY not in layer.metadata
        is_annotation = is_opened or LABELS_KEY in layer.metadata
        return bool(home and is_annotation and belonging.family_of(home) == document.family)

    def follow(self) -> None:
        document, layer = self.document, None
        if document and document.annotation is not None:
            layers = {each.unique_id: each for each in self.candidates()}
            own = (each for each in reversed(layers.values()) if self._is_own(each, document))
            layer = layers.get(document.annotation) or next(own, None)
        if layer is not (self.current and self.current.layer):
            self._switch(layer)

    def _switch(self, layer: Labels | None) -> None:
        if self.current:
            self.current.changed.disconnect(self._announce)
            self.current.layer.events.selected_label.disconnect(self._on_selected)
        self.current = None
        if layer is not None and self.document:
            self._remember(layer.unique_id)
            with self._session.layers.moved.blocked():  # its new metadata would call `follow`
                self.current = self._session.keeper.follow(layer, self.document.home)
            self.current.changed.connect(self._announce)
            layer.events.selected_label.connect(self._on_selected)
            post(partial(self._align, self.current))
        self.switched.emit()
        self.changed.emit()

    def _announce(self) -> None:
        self.changed.emit()

    def _on_selected(self) -> None:
        self.selected.emit()

    def _align(self, annotation: Annotation) -> None:
        """Lay the annotation exactly over its image, or paint would miss its preview."""
        layer, source = annotation.layer, self.source()
        if annotation is self.current and source and self.document:
            image = self.document.layer
            is_whole = belonging.shape_of(image) == source.shape
            if is_whole and not belonging.lie_alike(layer, image):
                lay_over(self._session.viewer, layer, source)
            elif not is_whole or tuple(layer.units) != tuple(image.units):
                place_layer(layer, source.placement())
            if FILE_KEY not in layer.metadata:  # so that it is saved in the image's world
                layer.metadata.update(source.metadata())

    def choose(self, layer: Labels | None) -> None:
        if self.document is None:
            return
        image = self.document.layer
        if layer is not None and not belonging.may_lie_on(layer, image):
            self.changed.emit()
            raise ValueError(
                f"{layer.name} has another voxel size, position or orientation than {image.name}. "
                "To place it on the image, save it and open it again."
            )
        self._remember(layer and layer.unique_id)
        self.follow()
        if layer is not None:
            self._session.viewer.layers.selection.active = layer  # to which undo goes

    def _on_added(self, layer: Layer) -> None:
        if self.document and isinstance(layer, Labels) and not self.current:
            if self._is_own(layer, self.document):
                self._remember(UNCHOSEN)
            self.follow()

    def _on_edit(self, layer: Layer) -> None:
        """Autosave labels that are painted over the image, and perhaps switch to them."""
        document, keeper = self.document, self._session.keeper
        if not (document and layer in self.candidates()):
            return
        if not belonging.may_lie_on(layer, document.layer):
            return
        home = belonging.home_of(layer, self._session.layers.users(Image)) or document.layer
        if layer not in keeper.annotations:
            keeper.follow(layer, Home.of(home)).forget_opening()
        is_selected = layer is self._session.viewer.layers.selection.active
        is_first = not self.current and document.annotation is not None
        is_other = self.current and self.current.layer is not layer and is_selected
        if (is_first or is_other) and belonging.family_of(home) == document.family:
            self.choose(layer)

    def ensure(self) -> Annotation:
        """Return the annotation, made now if there is none, and in sight."""
        self.follow()
        source, layers = self.source(), self._session.viewer.layers
        if source is None or self.document is None:
            raise ValueError("Open an image first.")
        if self.current is None:
            data, names = np.zeros(source.shape, np.uint16), LabelList()
            own = {FOUND_IN_KEY: self.document.layer.unique_id, LABELS_KEY: names}
            options = {"name": f"{source.name} annotation", **source.placement()}
            options["metadata"] = source.metadata() | own
            layer = Labels(data, colormap=colormap_for(names, data.dtype, data.flat[:0]), **options)
            self._remember(layer.unique_id)
            layers.append(layer)
            self.follow()
        assert self.current
        layer = self.current.layer
        if not layer.data.flags.writeable:
            raise ValueError("The chosen Labels layer is read-only. Choose another, or a new one.")
        place_layer(layer, {"visible": True})  # napari fails on a hidden layer
        if any(isinstance(each, Image) and each.visible for each in layers[layers.index(layer) :]):
            self._session.layers.move_to_top(layer)
        self.select(layer)
        return self.current

    def select(self, layer: Labels) -> None:
        """Let undo go to the annotation, unless the brush is on a tool's own layer."""
        selection = self._session.viewer.layers.selection
        if not (selection.active in self._session.layers.ours and selection.active.mode == "paint"):
            selection.active = layer
