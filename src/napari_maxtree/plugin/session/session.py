"""The layer being worked on, and the options from which its tree is built."""

from dataclasses import replace
from functools import partial
from typing import Any

from napari.layers import Image, Layer
from psygnal import Signal

from ...build import ENGINE_OPTIONS, BuildSettings
from ...engine.algorithms import unavailable_algorithms
from ...runtime.colours import STAINS
from ...tasks.definition import AUTO
from .background.compiling import Compiling
from .background.errors import notify
from .background.job_queue import Background, Post
from .calibration import FileSays, ask_file
from .drag import Drag
from .layers import ViewerLayers
from .options import LayerOptions
from .other_layers import OtherLayers
from .placing import FILE_KEY
from .source import Reading, Source, is_unnamed
from .tree_builder import TreeBuilder
from .tree_inputs import Built


class Session:
    changed = Signal()  # anything that the build panel shows
    layer_removed = Signal(object)  # once the session itself has let go of it

    def __init__(self, viewer: Any, post: Post) -> None:
        self.viewer = viewer
        self.background = Background(post)
        self.layers = ViewerLayers(viewer, post)
        self.others = OtherLayers(viewer, self.layers)
        self.trees = TreeBuilder(viewer, self.background)
        self.drag = Drag()
        self.options: LayerOptions | None = None
        self._all_options: dict[Layer, LayerOptions] = {}
        self._gpu_queue, self._file_queue = (self.background.new_queue() for _ in range(2))
        self.compiling = Compiling(post)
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
        for layer in list(self._all_options):
            self._forget(layer)
        self.options = self.trees.built = self.trees.building = None

    @property
    def built(self) -> Built | None:
        return self.trees.built

    @property
    def with_tree(self) -> Built | None:
        return self.built if self.built and self.built.has_tree else None

    @property
    def busy(self) -> bool:
        return self.background.busy

    def _announce(self) -> None:
        self.changed.emit()

    def _share_white(self) -> None:
        """Densities are measured against the white that objects are found by."""
        if self.options:
            self.others.set_white(self.options.layer, self.options.settings.white)

    def _set_unavailable(self, reasons: dict[str, str]) -> None:
        self.unavailable = reasons
        self.changed.emit()

    def choose_layer(self, layer: Layer | None) -> None:
        if layer is not None and layer not in self._all_options:
            # Lengths belong to one layer's scale, so only the rest carries over.
            last = self.options.settings if self.options else BuildSettings()
            kind = (self.options.own_kind or last.kind) if self.options else AUTO
            kept = {name: getattr(last, name) for name in ("connectivity", *ENGINE_OPTIONS)}
            settings = BuildSettings(**kept) if kind == AUTO else BuildSettings(kind=kind, **kept)
            self._all_options[layer] = LayerOptions(
                layer,
                Reading.guess(layer),
                settings,
                own_kind=AUTO if kind == AUTO else None,
                others=self.others,
            )
            if layer.source.path and FILE_KEY not in layer.metadata:
                shape = tuple(map(int, layer.level_shapes[0][: layer.ndim]))
                done = partial(self._on_file, self._all_options[layer])
                self._file_queue.submit(
                    partial(ask_file, layer.source.path, shape), done, key=layer.unique_id
                )
        self.options = None if layer is None else self._all_options[layer]
        self.trees.clear()
        self._follow_frame()
        if self.options and not self.options.inputs and len(self.options.reading.axes) in (2, 3):
            self.compiling.prepare_for(len(self.options.reading.axes), self.options.layer.dtype)

    def _on_file(self, options: LayerOptions, says: FileSays | None) -> None:
        """Axes that the file names take the place of those that were guessed."""
        layer, options.file_says = options.layer, says
        if says and all(map(is_unnamed, layer.axis_labels)) and len(says.axes) == layer.ndim:
            is_untouched = options.reading.axes == Reading.guess(layer).axes
            layer.axis_labels = list(says.axes.lower())
            if is_untouched:
                options.reading = replace(options.reading, axes=Reading.guess(layer).axes)
        self.changed.emit()

    def set_reading(self, **changes: Any) -> None:
        if self.options:
            self.options.reading = replace(self.options.reading, **changes)
            self.changed.emit()

    def set_settings(self, **changes: Any) -> None:
        if self.options:
            last = self.options.settings.channel
            if (changes.get("channel", last) in STAINS) != (last in STAINS):
                self.options.own_kind = AUTO  # what looks dark is bright as a density
                self.options.settings = replace(self.options.settings, kind="max")
            if "kind" in changes:  # an automatic one stays as it is until a task has looked
                self.options.own_kind = changes.pop("kind") if changes["kind"] == AUTO else None
            self.options.settings = replace(self.options.settings, **changes)
            self.changed.emit()

    def set_mask(self, mask: str | Layer | None) -> None:
        """Connect by a mask made from the image, by another layer, or plainly."""
        if self.options:
            self.options.mask_layer = mask if isinstance(mask, Layer) else None
            source = self.source()
            radius = self.options.settings.mask_radius or (max(source.spacing) if source else 1.0)
            made = isinstance(mask, str)
            self.set_settings(mask=mask if made else None, mask_radius=radius * made)

    def source(self, reading: Reading | None = None) -> Source | None:
        """Return the chosen layer as it is now, unless the choices on reading it are incomplete."""
        try:
            options = self.options
            return Source(options.layer, reading or options.reading) if options else None
        except (ValueError, IndexError):
            return None

    def space_axes(self, layer: Layer) -> tuple[int, ...]:
        options = self._all_options.get(layer)
        return (options.reading if options else Reading.guess(layer)).axes

    @property
    def stale(self) -> str | None:
        """Name what has changed since the tree was built."""
        if not (self.options and self.options.built_from):
            return None
        then, now = self.options.built_from, self.options.fingerprint(self.layers.versions)
        return next((name for name in now if now[name] != then[name]), None)

    def placed(self, source: Source) -> Source:
        """Return `source` where its layer lies now, if that still has the same voxels."""
        now = self.source(source.reading)
        return now if now and now.shape == source.shape else source

    def build(self) -> None:
        """Build the frame in view from the options as they are now."""
        options = self.options
        if options is None:
            return
        try:
            inputs = options.snapshot()
        except ValueError as error:
            notify(error)
            return
        fingerprint = options.fingerprint(self.layers.versions)

        def adopt() -> None:
            self.trees.cache.drop(options.inputs)
            options.inputs, options.built_from = inputs, fingerprint

        self.trees.start(inputs, adopt)

    def _follow_frame(self) -> None:
        if self.options and self.options.inputs:
            self.trees.follow_frame(self.options.inputs)

    def _forget(self, layer: Layer) -> None:
        if options := self._all_options.pop(layer, None):
            self.trees.cache.drop(options.inputs)

    def _on_data(self, layer: Layer) -> None:
        options = self._all_options.get(layer)
        if options and (
            options.reading.region or max(options.reading.axes, default=0) >= layer.ndim
        ):
            options.reading = Reading.guess(layer)
        self.changed.emit()

    def _on_added(self, layer: Layer) -> None:
        opened = layer.source.path or layer.source.sample  # as opposed to computed
        origin = layer.metadata.get(FILE_KEY)
        is_first = layer.visible and not (origin and origin.channel)  # of its file's layers
        if (self.options is None or (opened and is_first)) and isinstance(layer, Image):
            self.choose_layer(layer)
        self.changed.emit()

    def _on_removed(self, layer: Layer) -> None:
        self._forget(layer)
        for options in self._all_options.values():
            if options.mask_layer is layer:
                options.mask_layer = None
        if self.options and self.options.layer is layer:
            self.choose_layer(next(reversed(self.layers.users(Image)), None))
        self.layer_removed.emit(layer)
        self.changed.emit()
