"""The filter's settings, and the result that follows them."""

import math
import threading
import weakref
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from psygnal import Signal

from ....attributes import attributes_for
from ....objects.filtering import FilterSettings
from ....objects.measuring.columns import check_object_criteria
from ....operators.selection import Bounds, check_criteria
from ..background.errors import notify
from ..layers import RECIPE_KEY
from ..session import Session
from .all_frames import filter_all_frames
from .features import features_of, set_features
from .live_array import LiveArray
from .live_layer import SUFFIXES, LiveLayer, detach_copy, make_layer
from .slider_steps import Result, SliderSteps, Summary, index_for_sliders, summarise

UNFILTERED = FilterSettings({"area": (None, None)})
LARGE_SLICE = 2**21  # voxels that are too many to look up on the GUI thread


class LiveFilter:
    settings_changed = Signal()
    shown = Signal()  # a new result is in the layer
    settled = Signal()  # and no newer one is on its way
    changed = Signal()  # the count, or the progress of keeping

    def __init__(self, session: Session) -> None:
        self.session = session
        self.result: Result | None = None
        self.count: int | None = None
        self.floods = False  # whether one of the objects is really the background
        self.copying: float | None = None  # the fraction done, while a copy is made
        self.displayed = False  # without a Filter dock, results are computed but get no layer
        self._queue, self._after_queue, self._keep_queue = (
            session.background.new_queue() for _ in range(3)
        )
        self._settings: dict[Layer, FilterSettings] = {}
        self._outputs: dict[Layer, LiveLayer] = {}
        self._index_queue = session.background.new_queue()
        self._steps = SliderSteps()
        self._computing = self._due = self._awaits_tree = False
        self._fit_contrast = False
        self._hidden_at: tuple[object, FilterSettings] | None = None
        session.trees.tree_changed.connect(self._on_tree)
        session.trees.changed.connect(self._on_build_changed)
        session.layer_removed.connect(self._on_removed)
        session.layers.added.connect(detach_copy)
        session.layers.moved.connect(self._follow_source)
        self._others = session.others.now.key
        session.others.changed.connect(self._on_others)
        session.viewer.dims.events.ndisplay.connect(self.refresh)

    def close(self) -> None:
        self.session.viewer.dims.events.ndisplay.disconnect(self.refresh)
        self.result, self._steps = None, SliderSteps()

    def release_outputs(self) -> None:
        self.displayed = False
        while self._outputs and not self.session.layers.abandoned:
            self._outputs.popitem()[1].release()

    @property
    def _layer(self) -> Layer | None:
        return self.session.options and self.session.options.layer

    @property
    def output(self) -> Layer | None:
        output = self._outputs.get(self._layer)
        return output.layer if output and output.layer in self.session.viewer.layers else None

    @property
    def settings(self) -> FilterSettings:
        return self._settings.get(self._layer, UNFILTERED)

    def update(self, fit_contrast: bool = False, **changes: Any) -> None:
        settings = replace(self.settings, **changes)
        if settings.output != "filtered":
            settings = replace(settings, both_kinds=False)
        try:
            check_criteria(settings.criteria, 3)
            check_object_criteria(settings.object_criteria or {}, None)
        except ValueError as error:
            notify(error)
        else:
            turns_to_residue = settings.output == "residue" and self.settings.output != "residue"
            self._fit_contrast |= fit_contrast or turns_to_residue
            self._settings[self._layer] = settings
            self.refresh()
        self.settings_changed.emit()

    def rebuild_with(self, settings: FilterSettings, fit_contrast: bool = False) -> None:
        """Take new settings, and if they need another tree, wait for its build to end."""
        if self.session.stale or self.session.built is None or self.session.trees.activity:
            self.session.build()
            self._awaits_tree = self.session.trees.activity is not None
        self.update(fit_contrast, **vars(settings))

    def _on_others(self) -> None:
        last, self._others = self._others, self.session.others.now.key
        if self.settings.keeping.needs_measuring and last != self._others:
            self.session.background.post(self.refresh)  # napari announces paint before it writes

    def _on_build_changed(self) -> None:
        if self._awaits_tree and self.session.trees.activity is None:
            self._awaits_tree = False
            if self._due:
                self.refresh()

    @property
    def finding(self) -> bool:
        """Whether the objects stage, which may take a while, is at work."""
        return self._computing and self.settings.objects is not None

    def hide_until_changed(self) -> None:
        if self.output is not None and (built := self.session.built):
            self.output.visible = False
            self._hidden_at = weakref.ref(built.inputs), self.settings  # its layer may be deleted

    def set_bounds(self, bounds: Mapping[str, Bounds]) -> None:
        self.update(criteria={**self.settings.criteria, **bounds})

    def refresh(self) -> None:
        """Compute the newest settings, as soon as the step before is on screen."""
        self._due = True
        built = self.session.built
        if built is None or self._computing or self._awaits_tree:
            return
        self._due, self._computing = False, True
        sides = sorted(built.tree.shape)[-self.session.viewer.dims.ndisplay :]
        in_view = len(sides) == built.tree.ndim and (
            len(sides) == 3 or math.prod(sides) > LARGE_SLICE
        )
        job = partial(self._steps.next, built, self.settings, in_view and self.displayed)
        self._queue.submit(lambda _: job(), self._show, self._fail)
        if self.finding:
            self.changed.emit()

    def _fail(self, error: Exception) -> None:
        self._computing, self.count = False, None
        self._after_queue.cancel()
        notify(error)
        self.changed.emit()
        if self._due:
            self.refresh()

    def _show(self, result: Result) -> None:
        self._computing, first, self.result = False, self.result is None, result
        built, settings, original = result.built, result.settings, self._layer
        if self.displayed:
            output = self._outputs.setdefault(original, LiveLayer(self.session, original))
            everything = partial(filter_all_frames, built.inputs, settings, {built.frame: built})
            layer = output.show(
                LiveArray(built.source, built.frame, result.image, everything), settings.output
            )
            # napari's copies of a layer share its dictionary, and must keep their own recipe.
            layer.metadata = layer.metadata | {RECIPE_KEY: built.inputs.recipe(settings).to_dict()}
            if self._hidden_at not in (None, (weakref.ref(built.inputs), settings)):
                layer.visible, self._hidden_at = True, None
            if first:
                self._follow_source()
        if self._due:
            self.refresh()
        self._after_queue.cancel()
        if not self._computing:
            self._after_queue.submit(partial(summarise, result, self._fit_contrast), self._settle)
        self.shown.emit()

    def _settle(self, summary: Summary) -> None:
        self.count, self.floods = summary.objects, summary.floods
        self.changed.emit()
        if self._computing or self.result is None:
            return
        self._fit_contrast = False
        if isinstance(self.output, Image) and summary.contrast_limits:
            self.output.contrast_limits = summary.contrast_limits
        if self.output is not None:
            self.output.refresh(data_displayed=False, extent=False, highlight=False)
        self._index_queue.submit(partial(index_for_sliders, self.result), lambda _: None)
        self.settled.emit()

    def _on_tree(self) -> None:
        for queue in self._queue, self._after_queue, self._index_queue:
            queue.cancel()
        self.result = self.count = None
        self._steps, self._computing, self.floods = SliderSteps(), False, False
        for layer, output in self._outputs.items():
            if layer is not self._layer:
                output.freeze()
        if built := self.session.built:
            offered = attributes_for(built.tree.ndim)
            criteria = {name: b for name, b in self.settings.criteria.items() if name in offered}
            keeping = self.settings.keeping.possible_in(built.tree.ndim)._asdict()
            self._settings[self._layer] = replace(self.settings, criteria=criteria, **keeping)
        self.refresh()
        self.settings_changed.emit()
        self.changed.emit()

    def _follow_source(self) -> None:
        if (output := self._outputs.get(self._layer)) and (source := self.session.source()):
            output.place(source)

    def _on_removed(self, layer: Layer) -> None:
        self._settings.pop(layer, None)
        if output := self._outputs.pop(layer, None):
            output.release()
        for output in self._outputs.values():
            if output.layer is layer:
                output.forget()

    # -- keeping

    def keep_result(self) -> None:
        """Add the result, for all frames, as an ordinary layer."""
        built, original, settings = self.session.built, self._layer, self.settings
        if built is None or original is None:
            return
        cached = self.session.trees.cache.snapshot(built.inputs)
        source = self.session.placed(built.source)

        def progress(fraction: float | None) -> None:
            self.copying = fraction
            self.changed.emit()

        def job(cancel: threading.Event) -> tuple[np.ndarray, Any]:
            report = self._keep_queue.reporter(progress, cancel)
            data = filter_all_frames(built.inputs, settings, cached, cancel, report)
            measured = settings.output == "labels" and not source.frame_axes
            return data, features_of(built, settings) if measured else None

        def done(kept: tuple[np.ndarray, Any]) -> None:
            progress(None)
            name = f"{original.name} {SUFFIXES[settings.output]} (kept)"
            layer = make_layer(kept[0], source, original, settings.output, name)
            layer.metadata[RECIPE_KEY] = built.inputs.recipe(settings).to_dict()
            if kept[1] is not None:
                set_features(layer, kept[1])
            elif isinstance(layer, Image) and isinstance(self.output, Image):
                layer.contrast_limits = self.output.contrast_limits
            self.insert_below_output(layer)
            is_current = self.session.built is built and self.settings == settings
            if is_current and settings.output == "labels":  # it would cover edits to the copy
                self.hide_until_changed()

        def failed(error: Exception) -> None:
            progress(None)
            notify(error)

        progress(0.0)
        self._keep_queue.submit(job, done, failed)

    def insert_below_output(self, layer: Layer) -> None:
        """Covered, the live layer would seem to have stopped."""
        layers = self.session.viewer.layers
        layers.insert(len(layers) if self.output is None else layers.index(self.output), layer)

    def cancel_keeping(self) -> None:
        self._keep_queue.cancel()
        self.copying = None
        self.changed.emit()
