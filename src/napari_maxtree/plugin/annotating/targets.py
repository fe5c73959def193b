"""Each image's annotation: the layer that is painted in, or the earlier work that is on offer."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from psygnal import Signal

from ...annotation.label_list import LabelList
from ..files.keeping.annotation import Annotation, Home
from ..files.keeping.keeper import Keeper
from ..files.layers import Opening
from ..files.offers import Offer, offers_for
from ..files.open_images import open_images
from ..files.reader import conclude, open_files
from ..files.saved import SAVED_KEY
from ..session import belonging
from ..session.belonging import FOUND_IN_KEY, RECIPE_KEY, origin_of
from ..session.label_looks import LABELS_KEY, colormap_for
from ..session.placing import FILE_KEY
from ..session.session import Session
from ..session.source import Source, lay_over, place_layer


class Targets:
    switched = Signal()  # to another annotation
    changed = Signal()
    renumbered = Signal(list, int)  # labels that are gone, and the one that they joined or 0
    selected = Signal()  # another label is the current one

    def __init__(self, session: Session) -> None:
        self._session, self.active = session, False
        self.keeper = Keeper.of(session.viewer)
        self.current: Annotation | None = None  # None: make one at the first click
        self._chosen: dict[Any, Any] = {}  # for each image, the id of its layer, or None
        self._home: tuple[Any, Home | None] = None, None  # with its image's id
        self._found: list[Offer] = []
        self._queue = session.background.new_queue()
        session.background.outliving.append(self.keeper)
        self.keeper.changed.connect(self._look_for_offers)
        session.changed.connect(self.follow)
        session.layers.added.connect(self._on_added)
        session.layers.data_changed.connect(self._on_edit)

    def set_active(self, active: bool) -> None:
        self.active = active
        self.follow()

    @property
    def _image(self) -> Layer | None:
        return self._session.options and self._session.options.layer

    def _family(self, image: Layer) -> Any:
        """The channels of a file share their annotation."""
        return origin_of(image) or image.unique_id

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

    def _is_own(self, layer: Labels, image: Layer) -> bool:
        home = belonging.home_of(layer, self._session.layers.users(Image))
        is_annotation = layer.source.path or LABELS_KEY in layer.metadata
        is_result = RECIPE_KEY in layer.metadata and LABELS_KEY not in layer.metadata
        return bool(
            home and is_annotation and not is_result and self._family(home) == self._family(image)
        )

    def follow(self) -> None:
        image, layer = self._image if self.active else None, None
        if self._home[0] != (image and image.unique_id):
            self._home, self._found = (image and image.unique_id, image and Home.of(image)), []
            self._look_for_offers()
        if image is not None:
            layers = {each.unique_id: each for each in self.candidates()}
            chosen = self._chosen.get(self._family(image), "")
            own = (each for each in reversed(layers.values()) if self._is_own(each, image))
            layer = None if chosen is None else layers.get(chosen) or next(own, None)
        if layer is not (self.current and self.current.layer):
            self._switch(layer)

    def _switch(self, layer: Labels | None) -> None:
        if self.current:
            self.current.changed.disconnect(self._announce)
            self.current.layer.events.selected_label.disconnect(self._on_selected)
        self.current = None
        if layer is not None and (home := self._home[1]):
            self._chosen[self._family(self._image)] = layer.unique_id
            with self._session.layers.moved.blocked():  # its new metadata would call `follow`
                self.current = self.keeper.follow(layer, home)
            self.current.changed.connect(self._announce)
            layer.events.selected_label.connect(self._on_selected)
            self._session.background.post(partial(self._align, self.current))
        self.switched.emit()
        self.changed.emit()

    def _announce(self) -> None:
        self.changed.emit()

    def _on_selected(self) -> None:
        self.selected.emit()

    def _align(self, annotation: Annotation) -> None:
        """Elsewhere, paint would appear away from its preview."""
        layer, source, image = annotation.layer, self.source(), self._image
        if annotation is self.current and source and image is not None:
            is_whole = belonging.shape_of(image) == source.shape
            if is_whole and not belonging.lie_alike(layer, image):
                lay_over(self._session.viewer, layer, source)
            elif not is_whole or tuple(layer.units) != tuple(image.units):
                place_layer(layer, source.placement())
            if FILE_KEY not in layer.metadata:  # so that it is saved in the image's world
                layer.metadata.update(source.metadata())

    def choose(self, layer: Labels | None) -> None:
        image = self._image
        if image is None:
            return
        if layer is not None and not belonging.may_lie_on(layer, image):
            self.changed.emit()
            raise ValueError(
                f"{layer.name} has another voxel size, position or orientation than {image.name}. "
                "To place it on the image, save it and open it again."
            )
        self._chosen[self._family(image)] = layer and layer.unique_id
        self.follow()
        if layer is not None:
            self._session.viewer.layers.selection.active = layer  # to which undo goes

    def _on_added(self, layer: Layer) -> None:
        image = self._image
        if self.active and isinstance(layer, Labels) and image is not None and not self.current:
            if self._is_own(layer, image):
                self._chosen.pop(self._family(image), None)
            self.follow()

    def _on_edit(self, layer: Layer) -> None:
        """What is painted on the image is kept safe, and becomes the annotation to save."""
        image = self._image if self.active else None
        if (
            image is None
            or layer not in self.candidates()
            or not belonging.may_lie_on(layer, image)
        ):
            return
        home = belonging.home_of(layer, self._session.layers.users(Image)) or image
        if layer not in self.keeper.annotations:
            self.keeper.follow(layer, Home.of(home)).forget_opening()
        is_selected = layer is self._session.viewer.layers.selection.active
        is_first = not self.current and self._chosen.get(self._family(image), "") is not None
        is_other = self.current and self.current.layer is not layer and is_selected
        if (is_first or is_other) and self._family(home) == self._family(image):
            self.choose(layer)

    def ensure(self) -> Annotation:
        """Return the annotation, made now if there is none, and in sight."""
        self.follow()
        source, image, layers = self.source(), self._image, self._session.viewer.layers
        if source is None or image is None:
            raise ValueError("Open an image first.")
        if self.current is None:
            data, names = np.zeros(source.shape, np.uint16), LabelList()
            options = {"name": f"{source.name} annotation", **source.placement()}
            options["metadata"] = source.metadata() | {
                FOUND_IN_KEY: image.unique_id,
                LABELS_KEY: names,
            }
            layer = Labels(data, colormap=colormap_for(names, data.dtype, data.flat[:0]), **options)
            self._chosen[self._family(image)] = layer.unique_id
            layers.append(layer)
            self.follow()
        assert self.current
        layer = self.current.layer
        if not layer.data.flags.writeable:
            raise ValueError("The chosen Labels layer is read-only. Choose another, or a new one.")
        place_layer(layer, {"visible": True})  # napari fails on a hidden layer
        if any(isinstance(each, Image) and each.visible for each in layers[layers.index(layer) :]):
            layers.move(layers.index(layer), len(layers))
        self.select(layer)
        return self.current

    def select(self, layer: Labels) -> None:
        """Let undo go to the annotation, unless the brush is on a tool's own layer."""
        selection = self._session.viewer.layers.selection
        if not (selection.active in self._session.layers.ours and selection.active.mode == "paint"):
            selection.active = layer

    # -- earlier work

    def _look_for_offers(self) -> None:
        home, image = self._home[1], self._image
        self._queue.cancel()
        if home and image is not None:
            origin = origin_of(image)
            self._queue.submit(lambda _: offers_for(home.key, origin), self._set_found)

    def _set_found(self, found: list[Offer]) -> None:
        self._found = found
        self.changed.emit()

    @property
    def offers(self) -> list[Offer]:
        """Those that are not open, the newest first."""
        marks = [
            (layer, layer.metadata.get(SAVED_KEY)) for layer in self._session.layers.users(Labels)
        ]
        usable = [each for each in self.candidates() if belonging.may_lie_on(each, self._image)]
        taken = [mark.path for layer, mark in marks if mark and layer in usable]
        # Labels that were opened before their image are placed on it by opening them again.
        early = [
            Offer(0, Path(layer.metadata[FILE_KEY].path).absolute(), False)
            for layer, mark in marks
            if mark
            and FOUND_IN_KEY not in layer.metadata
            and FILE_KEY in layer.metadata
            and layer.metadata[FILE_KEY].path
            and self._image is not None
        ]
        for each in self.keeper.annotations.values():
            taken += each.recovery_file, each.recovered_from
        found = {each.path: each for each in (*early, *self._found) if each.path not in taken}
        return sorted(found.values(), reverse=True)

    @property
    def best_offer(self) -> Offer | None:
        """Beside an annotation, only work that is newer than its file is worth a button."""
        if self.current is None:
            return next(iter(self.offers), None)
        saved = self.current.saved
        since = saved.stamp[1] / 1e9 if saved and saved.is_ours and saved.stamp else 0
        is_fresh = saved is not None and not self.current.is_unsaved
        return next(
            (e for e in self.offers if e.is_unsaved and e.modified > since and is_fresh), None
        )

    def open(self, offer: Offer, then: Callable[[], object]) -> None:
        viewer, image = self._session.viewer, self._image
        under = [
            each for each in open_images(viewer, image) if image and each.mark == image.unique_id
        ]

        def done(opening: Opening) -> None:
            if not any(options["metadata"].get(FOUND_IN_KEY) for _, options, _ in opening.layers):
                raise ValueError(
                    ". ".join(opening.notes) or f"{offer.path.name} holds no labels of this image."
                )
            added = []
            for data, options, kind in conclude(opening, viewer):
                options["metadata"].setdefault(LABELS_KEY, LabelList())
                if offer.is_unsaved:
                    del options["metadata"][SAVED_KEY]
                    options["name"] = f"{under[0].name} annotation"
                names = options["metadata"][LABELS_KEY]
                options.setdefault("colormap", colormap_for(names, "u2", np.zeros(0, int)))
                added.append(viewer.add_layer(Layer.create(data, options, kind)))
            self.choose(added[0])
            if self.current and offer.is_unsaved:
                self.current.recovered_from = offer.path
            self.changed.emit()
            then()

        self._queue.submit(lambda _: open_files([offer.path], list(under)), done, key="open")
