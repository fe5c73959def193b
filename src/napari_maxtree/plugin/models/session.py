"""The layer being worked on and its tree: what all docks of one viewer share."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from napari.layers import Image, Layer
from psygnal import Signal

from ...engine.algorithms import unavailable_algorithms
from ...engine.machine import format_bytes
from ...frames import Frame
from ...settings import BuildSettings
from .cache import TreeCache
from .lane import Lane, Post, notify
from .options import LayerOptions
from .plan import Built, Plan, on_compile, warm_up
from .source import Reading, Source
from .watcher import Watcher


class Activity(NamedTuple):
    """A build in progress."""

    plan: Plan
    frame: Frame
    fraction: float = 0.0
    compiling: bool = False


class Session:
    changed = Signal()  # anything that the build panel shows
    progressed = Signal()
    tree_changed = Signal()
    geometry_changed = Signal()
    layer_removed = Signal(object)

    def __init__(self, viewer: Any, post: Post) -> None:
        self.viewer, self.post = viewer, post
        self.abandoned = False  # the window is gone, so layers must be left alone
        self.cache = TreeCache()
        self.options: LayerOptions | None = None
        self.built: Built | None = None
        self.activity: Activity | None = None
        self.own_layers: set[Layer] = set()  # live outputs and outlines: never a source
        self.lanes: list[Lane] = []
        self._lane, self._warm_lane = self.new_lane(), self.new_lane()
        self._all_options: dict[Layer, LayerOptions] = {}
        self._watcher = Watcher()
        self._report = ""
        self._links: list[tuple[Any, Any]] = [
            (viewer.layers.events.inserted, self._on_inserted),
            (viewer.layers.events.removed, self._on_removed),
            (viewer.dims.events.point, self._follow_frame),
            (self._watcher.data_changed, self._on_data),
            (self._watcher.moved, self._on_geometry),
        ]
        for emitter, callback in self._links:
            emitter.connect(callback)
        for layer in viewer.layers:
            self._watcher.watch(layer)
        # Looking for a GPU can take a second, so it is done in the background.
        self.unavailable = {"cuda": "still looking for a GPU"}
        self._warm_lane.submit(lambda _: unavailable_algorithms(), self._set_unavailable, key="gpu")
        active, images = viewer.layers.selection.active, self.layers(Image)
        self.choose_layer(active if active in images else next(reversed(images), None))

    def close(self) -> None:
        for lane in self.lanes:
            lane.cancel()
        for emitter, callback in self._links:
            emitter.disconnect(callback)
        for layer in list(self._watcher.versions):
            self._forget(layer)
        self.options = self.built = self.activity = None

    def _set_unavailable(self, reasons: dict[str, str]) -> None:
        self.unavailable = reasons
        self.changed.emit()

    def new_lane(self) -> Lane:
        self.lanes.append(Lane(self.post))
        return self.lanes[-1]

    @property
    def busy(self) -> bool:
        return any(lane.busy for lane in self.lanes)

    def layers(self, *types: type) -> list[Layer]:
        """List the user's own layers of these types."""
        theirs = self._watcher.versions
        return [each for each in self.viewer.layers if isinstance(each, types) and each in theirs]

    def discard_layer(self, layer: Layer) -> None:
        """Remove one of our layers, once napari is out of whatever change it is making."""
        layers = self.viewer.layers
        self.post(lambda: not self.abandoned and layer in layers and layers.remove(layer))

    def hand_over(self, layer: Layer) -> None:
        """Let one of our layers become the user's."""
        self.own_layers.discard(layer)
        self._watcher.watch(layer)
        self.changed.emit()

    def placed(self, source: Source) -> Source:
        """Return `source` where its layer lies now, if that still has the same voxels."""
        now = self.source(source.reading)
        return now if now and now.shape == source.shape else source

    # -- options

    def choose_layer(self, layer: Layer | None) -> None:
        self._stop_building()
        if layer is not None and layer not in self._all_options:
            # Lengths belong to one layer's scale, so only the rest carries over.
            last = self.options.settings if self.options else BuildSettings()
            settings = replace(last, smooth=0, flatten=0, mask=None, mask_radius=0)
            self._all_options[layer] = LayerOptions(layer, Reading.guess(layer), settings)
        self.options = None if layer is None else self._all_options[layer]
        self._set_built(None)
        self._follow_frame()
        if self.options and not self.options.plan and len(self.options.reading.axes) in (2, 3):
            ndim = len(self.options.reading.axes)
            job = partial(warm_up, self.options.settings, ndim, self.options.layer.dtype)
            self._warm_lane.submit(job, done=lambda _: None, failed=lambda _: None)

    def set_reading(self, **changes: Any) -> None:
        if self.options:
            self.options.reading = replace(self.options.reading, **changes)
            self.changed.emit()

    def set_settings(self, **changes: Any) -> None:
        if self.options:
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

    @property
    def stale(self) -> str | None:
        """Name what has changed since the tree was built."""
        if not (self.options and self.options.built_from):
            return None
        then, now = self.options.built_from, self.options.fingerprint(self._watcher.versions)
        return next((name for name in now if now[name] != then[name]), None)

    @property
    def status(self) -> str:
        if self.options is None:
            return "Open an image, or try File > Open Sample > Max-tree."
        if self.activity and self.activity.compiling:
            return "Compiling for this computer. This happens only once."
        if self.activity:
            return (
                f"Building frame {_frame_name(self.activity.frame)}…"
                if self.activity.frame
                else "Building…"
            )
        if stale := self.stale:
            return f"The tree is stale: {stale} has changed. Press Build."
        return self._report or "Press Build. After that, everything is live."

    # -- building

    def build(self, then: Callable[[], object] | None = None) -> None:
        """Build the frame in view from the options as they are now."""
        options = self.options
        if options is None:
            return
        try:
            plan = options.make_plan()
        except ValueError as error:
            notify(error)
            return
        fingerprint = options.fingerprint(self._watcher.versions)

        def adopt() -> None:
            self.cache.drop(options.plan)
            options.plan, options.built_from = plan, fingerprint
            if then:
                self.post(then)

        self._start(plan, plan.source.frame_in_view(self.viewer), adopt)

    def cancel(self) -> None:
        if self.activity:
            self._stop_building()
            if self.built is None:
                self._report = "Cancelled."
            self.changed.emit()

    def _stop_building(self) -> None:
        self._lane.cancel()
        self.activity = None

    def _start(self, plan: Plan, frame: Frame, adopt: Callable[[], object] | None = None) -> None:
        self._stop_building()
        self.activity = Activity(plan, frame)

        def job(cancel: threading.Event) -> tuple[Built, float]:
            started, shown = time.perf_counter(), 0.0

            def show(**changes: Any) -> None:
                if self.activity and not cancel.is_set():
                    self.activity = self.activity._replace(**changes)
                    self.progressed.emit()

            def progress(fraction: float) -> None:
                nonlocal shown
                if fraction >= shown + 0.05:
                    shown = fraction
                    self.post(partial(show, fraction=fraction, compiling=False))

            def compiling() -> None:
                if self.activity and not self.activity.compiling:
                    self.post(partial(show, compiling=True))

            with on_compile(compiling):
                tree = plan.build(frame, cancel, progress)
            return Built(plan, frame, tree), time.perf_counter() - started

        def done(result: tuple[Built, float]) -> None:
            self.activity = None
            if adopt:
                adopt()
            self.cache.put(result[0])
            self._set_built(*result)
            self._follow_frame()

        def failed(error: Exception) -> None:
            self.activity, self._report = None, f"The build failed: {error}"
            self.changed.emit()
            notify(error)

        self._lane.submit(job, done, failed)
        self.changed.emit()

    def _set_built(self, built: Built | None, seconds: float | None = None) -> None:
        self.built, self._report = built, ""
        if built is not None:
            tree = built.tree
            self._report = (
                f"{tree.num_nodes:,} nodes in {seconds or tree.report.seconds:.2f} s, "
                f"{format_bytes(tree.nbytes)} ({tree.report.algorithm})"
            )
        self.tree_changed.emit()
        self.changed.emit()

    def _follow_frame(self) -> None:
        """Fetch or build the tree of the frame in view."""
        plan = self.options and self.options.plan
        if not plan or (self.activity and self.activity.plan is not plan):
            return
        frame = plan.source.frame_in_view(self.viewer)
        if (plan, frame) in (self.built and self.built[:2], self.activity and self.activity[:2]):
            return
        self._stop_building()
        self._set_built(self.cache.get(plan, frame))
        if self.built is None:
            self._start(plan, frame)

    # -- layers

    def _forget(self, layer: Layer) -> None:
        self._watcher.forget(layer)
        if options := self._all_options.pop(layer, None):
            self.cache.drop(options.plan)

    def _on_data(self, layer: Layer) -> None:
        options = self._all_options.get(layer)
        if options and (
            options.reading.region or max(options.reading.axes, default=0) >= layer.ndim
        ):
            options.reading = Reading.guess(layer)
        self.changed.emit()

    def _on_geometry(self) -> None:
        self.geometry_changed.emit()
        self.changed.emit()

    def _on_inserted(self, event: Any) -> None:
        if (layer := event.value) in self.own_layers:
            return
        self._watcher.watch(layer)
        opened = layer.source.path or layer.source.sample  # as opposed to computed
        if (self.options is None or opened) and layer in self.layers(Image):
            self.choose_layer(layer)
        self.changed.emit()

    def _on_removed(self, event: Any) -> None:
        layer = event.value
        self.own_layers.discard(layer)
        self._forget(layer)
        for options in self._all_options.values():
            if options.mask_layer is layer:
                options.mask_layer = None
        if self.options and self.options.layer is layer:
            self.choose_layer(next(reversed(self.layers(Image)), None))
        self.layer_removed.emit(layer)
        self.changed.emit()


def _frame_name(frame: Frame) -> str:
    return ", ".join(map(str, frame))
