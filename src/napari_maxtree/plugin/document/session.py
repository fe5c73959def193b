"""The documents of one viewer, and the one being worked on."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from napari.layers import Image, Labels, Layer
from psygnal import Signal

from ...engine.algorithms import unavailable_algorithms
from ...objects.settings import FilterSettings
from ...recipe import Recipe
from ...runtime.colours import STAINS
from ...tasks.definition import AUTO
from ..background.compiling import Compiling
from ..background.errors import notify
from ..background.job_queue import Background
from ..background.mailbox import post
from ..layers.belonging import FOUND_IN_KEY, family_of, shape_of
from ..layers.calibration import FileSays, ask_file
from ..layers.other_layers import OtherLayers
from ..layers.placing import FILE_KEY
from ..layers.source import Reading, Source, is_unnamed, show_whole
from ..layers.viewer_layers import ViewerLayers
from .document import Document
from .drag import Drag
from .keeping.keeper import Keeper
from .results.previews import Previews
from .setup import Setup
from .tree_builder import TreeBuilder
from .tree_inputs import Built

UNFILTERED = FilterSettings(criteria={"area": (None, None)})


class Session:
    changed = Signal()  # anything that the build panel shows
    layer_removed = Signal(object)  # once the session itself has let go of it

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.background = Background()
        self.layers = ViewerLayers(viewer)
        self.others = OtherLayers(viewer, self.layers)
        self.trees = TreeBuilder(viewer, self.background)
        self.drag, self.keeper = Drag(), Keeper.of(viewer)
        self.document: Document | None = None
        self.documents: dict[Layer, Document] = {}
        self._gpu_queue, self._file_queue = (self.background.new_queue() for _ in range(2))
        self.compiling = Compiling()
        self.layers.moved.connect(self._follow_voxel_sizes)
        for signal in self.trees.changed, self.layers.moved, self.layers.handed_over:
            signal.connect(self._announce)
        self.changed.connect(self._share_white)
        self.layers.added.connect(self._on_added)
        self.layers.removed.connect(self._on_removed)
        self.layers.data_changed.connect(self._on_data)
        viewer.dims.events.point.connect(self._follow_frame)
        # Looking for a GPU can take a second, so it is done in the background.
        self.unavailable = {"cuda": "still looking for a GPU"}
        self._gpu_queue.submit(lambda _: unavailable_algorithms(), self._set_unavailable)
        active, images = viewer.layers.selection.active, self.layers.users(Image)
        images = [each for each in images if each.visible] or images
        self.choose_layer(active if active in images else next(reversed(images), None))

    def close(self) -> None:
        self.background.cancel()
        self.compiling.close()
        self.layers.close()
        self.others.close()
        self.viewer.dims.events.point.disconnect(self._follow_frame)
        for layer in list(self.documents):
            self._forget(layer)
        self.document = self.trees.built = self.trees.building = None

    @property
    def built(self) -> Built | None:
        return self.trees.built

    @property
    def with_tree(self) -> Built | None:
        return self.built if self.built and self.built.has_tree else None

    @property
    def busy(self) -> bool:
        return self.background.busy or self.keeper.busy

    def _announce(self) -> None:
        self.changed.emit()

    def _follow_voxel_sizes(self) -> None:
        last = self.document and self.document.setup
        for document in self.documents.values():
            document.follow_voxel_size()
        if self.document and self.document.setup != last:  # whose numbers no longer suit the tree
            post(self.build_if_behind)

    def build_if_behind(self) -> None:
        if self.stale or self.trees.building:
            self.build()

    def _share_white(self) -> None:
        """Make stains be measured against the same white that objects are found with."""
        if self.document:
            self.others.set_white(self.document.layer, self.document.build.white)

    def _set_unavailable(self, reasons: dict[str, str]) -> None:
        self.unavailable = reasons
        self.changed.emit()

    def choose_layer(self, layer: Layer | None) -> None:
        if layer is not None and layer not in self.documents:
            self._open(layer)
        self.document = None if layer is None else self.documents[layer]
        self.trees.clear()
        self._follow_frame()
        if self.document and not self.document.inputs and len(self.document.reading.axes) in (2, 3):
            self.compiling.prepare_for(len(self.document.reading.axes), self.document.layer.dtype)

    def _open(self, layer: Layer) -> None:
        setup = Setup(Recipe(criteria=UNFILTERED.criteria), own_kind=AUTO)
        # Lengths belong to one layer's scale. The rest carries over, but not from a sample.
        if (last := self.document) and not last.layer.source.sample:
            setup = setup.changed(connectivity=last.build.connectivity, **last.setup.engine)
            if (kind := last.setup.own_kind or last.build.kind) != AUTO:
                setup = setup.changed(kind=kind, own_kind=None)
        document = Document(layer, setup, self.layers, self.others)
        for sibling in self.family_of(document):
            document.annotation = sibling.annotation
        self.documents[layer] = document
        if layer.source.path and FILE_KEY not in layer.metadata:
            job = partial(ask_file, layer.source.path, shape_of(layer))
            self._file_queue.submit(job, partial(self._on_file, document), key=layer.unique_id)

    def family_of(self, document: Document) -> list[Document]:
        return [each for each in self.documents.values() if each.family == document.family]

    def _on_file(self, document: Document, says: FileSays | None) -> None:
        """Axes that the file names take the place of those that were guessed."""
        layer, document.file_says = document.layer, says
        if says and all(map(is_unnamed, layer.axis_labels)) and len(says.axes) == layer.ndim:
            is_untouched = document.reading.axes == Reading.guess(layer).axes
            layer.axis_labels = list(says.axes.lower())
            if is_untouched:
                document.reading = replace(document.reading, axes=Reading.guess(layer).axes)
        self.changed.emit()

    def set_reading(self, **changes: Any) -> None:
        if self.document:
            self.document.reading = replace(self.document.reading, **changes)
            self.document.history.amend(self.document.setup.changed(examples=()))
            self.changed.emit()

    def set_settings(self, **changes: Any) -> None:
        """Change what the tree is built from. That takes effect with the next `build`."""
        if (document := self.document) is None:
            return
        last, chosen = document.build.colour, changes.pop("kind", None)
        if (changes.get("channel", last) in STAINS) != (last in STAINS):
            changes |= {"own_kind": AUTO, "kind": "max"}  # what looks dark is bright as a density
        if chosen == AUTO:  # the kind stays as it is until a task has looked
            changes["own_kind"] = AUTO
        elif chosen:
            changes |= {"own_kind": None, "kind": chosen}
        document.edit(**changes)
        self.changed.emit()

    def set_channel(self, channel: str | None) -> None:
        """Set the selected step's channel. If that is a later step, name the first one's too."""
        if (document := self.document) and channel and (before := document.setup.before):
            first = before[0].changed(channel=before[0].recipe.channel or document.channels.own)
            document.history.amend(replace(document.setup, before=(first, *before[1:])))
        self.set_settings(channel=channel)

    def set_mask(self, mask: str | Layer | None) -> None:
        """Set the connectivity mask: a way to make it from the image, a layer, or none."""
        if not isinstance(mask, str):
            self.set_settings(mask=None, mask_radius=0.0, mask_layer=mask and mask.unique_id)
        elif self.document:
            source = self.source()
            radius = self.document.build.mask_radius or (max(source.spacing) if source else 1.0)
            self.set_settings(mask=mask, mask_radius=radius, mask_layer=None)

    def previews(self, again: Callable[[], object]) -> Previews:
        return Previews(self.viewer, self.drag, self.background.new_queue(), again)

    def source(self, reading: Reading | None = None) -> Source | None:
        """Return the chosen layer as it is now, unless the choices on reading it are incomplete."""
        try:
            document = self.document
            return Source(document.image, reading or document.reading) if document else None
        except (ValueError, IndexError):
            return None

    def space_axes(self, layer: Layer) -> tuple[int, ...]:
        document = self.documents.get(layer)
        return (document.reading if document else Reading.guess(layer)).axes

    @property
    def stale(self) -> str | None:
        """Name what has changed since the tree was built."""
        if not (self.document and self.document.built_from):
            return None
        if self.document.inputs and self.document.inputs.step_id != self.document.setup.id:
            return "the step"
        then, now = self.document.built_from, self.document.fingerprint()
        return next((name for name in now if now[name] != then[name]), None)

    def placed(self, source: Source) -> Source:
        """Return `source` where its layer lies now, if that still has the same voxels."""
        now = self.source(source.reading)
        return now if now and now.shape == source.shape else source

    def build(self) -> None:
        """Build the frame in view from the options as they are now."""
        document = self.document
        if document is None:
            return
        last = self.built and self.built._replace(stages=self.built.stages.copy())
        if document.inputs and document.inputs.step_id != document.setup.id:
            self.trees.cache.drop(document.inputs)  # another step's tree must serve for nothing
            document.inputs = document.built_from = None
            self.trees.clear()
        try:
            inputs = document.snapshot()
        except ValueError as error:
            notify(error)
            return
        fingerprint = document.fingerprint()

        def adopt() -> None:
            self.trees.cache.drop(document.inputs)
            document.inputs, document.built_from = inputs, fingerprint

        self.trees.start(inputs, adopt, last)

    def build_anew(self) -> None:
        """Build without cached results: napari does not announce writing into a layer's data."""
        if self.document:
            self.document.forget_results()
        self.build()

    def _follow_frame(self) -> None:
        if self.document and self.document.inputs:
            self.trees.follow_frame(self.document.inputs)

    def _forget(self, layer: Layer) -> None:
        if document := self.documents.pop(layer, None):
            self.trees.cache.drop(document.inputs)
            document.output.release()

    def _on_data(self, layer: Layer) -> None:
        document = self.documents.get(layer)
        if document:
            reading = document.reading
            if reading.region or max(reading.axes, default=0) >= layer.ndim:
                document.reading = Reading.guess(layer)
        self.changed.emit()

    def _on_added(self, layer: Layer) -> None:
        opened = layer.source.path or layer.source.sample  # as opposed to computed
        origin = layer.metadata.get(FILE_KEY)
        is_first = layer.visible and not (origin and origin.channel)  # of its file's layers
        if (self.document is None or (opened and is_first)) and isinstance(layer, Image):
            last = self.document
            self.choose_layer(layer)
            if last and last.family != family_of(layer):
                post(partial(self._bring_into_view, layer, last))
        self.changed.emit()

    def _bring_into_view(self, layer: Layer, last: Document) -> None:
        """Zoom to an image that has just been opened, and hide the last one's result."""
        if not (self.document and self.document.layer is layer) or self.layers.abandoned:
            return
        if last.output.layer is not None:
            last.output.layer.visible = False
        if not layer.source.sample:
            self.put_samples_away()
        elif last.layer.source.sample:
            last.layer.visible = False
            self.viewer.dims.ndisplay = 2
        show_whole(self.viewer, layer, self.document.reading.axes)

    def put_samples_away(self) -> None:
        """Remove the samples, or hide them if there are labels, kept results or locks.

        Even a hidden layer sets the steps of napari's sliders, which may then be far too fine.
        """
        users = self.layers.users(Image, Labels)
        samples = [each for each in users if each.source.sample]
        unfiled = [each for each in users if not each.source.path]
        has_work = any(
            isinstance(each, Labels) or each.locked or FOUND_IN_KEY in each.metadata
            for each in unfiled
        )
        for sample in samples:
            if sample.visible:
                self.viewer.dims.ndisplay = 2
            document, sample.visible = self.documents.get(sample), False
            if not has_work:
                for layer in filter(None, (document and document.output.layer, sample)):
                    self.viewer.layers.remove(layer)

    def _on_removed(self, layer: Layer) -> None:
        self._forget(layer)
        if self.document and self.document.layer is layer:
            self.choose_layer(next(reversed(self.layers.users(Image)), None))
        self.layer_removed.emit(layer)
        self.changed.emit()
