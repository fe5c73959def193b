"""The filter's settings, and the result that follows them."""

import math
import threading
import weakref
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from psygnal import Signal

from ....attributes import attributes_for
from ....objects.measuring.columns import check_object_criteria
from ....objects.settings import FilterSettings
from ....operators.selection import Bounds, check_criteria
from ....runtime.workers import Progress
from ..background.activity import Activity
from ..background.errors import notify
from ..belonging import RECIPE_KEY
from ..session import Session
from ..source import place_layer
from .features import features_of, set_features
from .live_array import LiveArray
from .live_layer import SUFFIXES, LiveLayer, detach_copy, make_layer
from .previews import Previews
from .slider_steps import Result, SliderSteps, Step, Summary, index_for_sliders, summarise

UNFILTERED = FilterSettings(criteria={"area": (None, None)})
LARGE_SLICE = 2**21  # voxels that are too many to look up on the GUI thread


class LiveFilter:
    settings_changed = Signal()
    shown = Signal()  # a new result is in the layer
    settled = Signal()  # and no newer one is on its way
    changed = Signal()  # the count

    def __init__(self, session: Session) -> None:
        self.session = session
        self.result: Result | None = None
        self.count: int | None = None
        self.floods = False  # whether one of the objects is really the background
        self.left_out = ""  # the blemishes that objects were not looked for in
        self.copying = Activity(session.background)
        self.displayed = False  # without a Filter dock, results get no layer
        self.is_measured = False  # without either, no tree is built for them
        self._queue, self._after_queue = (session.background.new_queue() for _ in range(2))
        self._settings: dict[Layer, FilterSettings] = {}
        self._outputs: dict[Layer, LiveLayer] = {}
        self._index_queue = session.background.new_queue()
        self._steps, self._previews = SliderSteps(), Previews(session, self.refresh)
        self._computing: Step | None = None
        self._due = self._awaits_tree = False
        self._fit_contrast = self._shows_nothing = False
        self._shown_for: tuple[object, FilterSettings] | None = None
        session.trees.needs.append(lambda: (self.displayed or self.is_measured) and self._uses_tree)
        session.trees.tree_changed.connect(self._on_tree)
        session.trees.changed.connect(self._on_build_changed)
        session.layer_removed.connect(self._on_removed)
        session.layers.added.connect(detach_copy)
        session.layers.moved.connect(self._follow_source)
        self._others = session.others.now.key
        session.others.changed.connect(self._on_others)
        session.drag.released.connect(self._on_released)
        session.viewer.dims.events.ndisplay.connect(self.refresh)

    def close(self) -> None:
        self.session.viewer.dims.events.ndisplay.disconnect(self.refresh)
        self._stop()

    def _stop(self) -> None:
        for queue in self._queue, self._after_queue, self._index_queue:
            queue.cancel()
        if self._computing:
            self._computing.set()
        self.result = self.count = self._computing = None
        self._steps, self.floods, self.left_out = SliderSteps(), False, ""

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
        return output and output.layer

    @property
    def settings(self) -> FilterSettings:
        return self._settings.get(self._layer, UNFILTERED)

    @property
    def is_seeded(self) -> bool:
        built = self.session.built
        return bool(self.settings.takes_seeds and built and built.run().inputs.seeds)

    @property
    def _uses_tree(self) -> bool:
        """A criterion without bounds still shows its histogram."""
        return self.settings.needs_tree or bool(self.settings.criteria)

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
        session = self.session
        rebuilds = bool(session.stale or session.built is None or session.trees.building)
        self._awaits_tree = rebuilds
        self.update(fit_contrast, **vars(settings))  # which say whether a tree is needed
        if rebuilds:
            session.build()
            self._on_build_changed()

    def _on_others(self) -> None:
        last, now = self._others, self.session.others.now.key
        self._others, settings = now, self.settings
        is_remeasured = settings.keeping.needs_measuring and last != now
        if is_remeasured or (settings.takes_seeds and last.seeds != now.seeds):
            self.session.background.post(self.refresh)  # napari announces paint before it writes

    def _on_released(self) -> None:
        if self._shows_nothing:  # its layer was kept for as long as the handle might come back
            self.refresh()

    def _on_build_changed(self) -> None:
        if self._awaits_tree and self.session.trees.building is None:
            self._awaits_tree = False
            if self._due:
                self.refresh()

    @property
    def finding(self) -> bool:
        """Whether the objects stage, which may take a while, is at work."""
        return bool(self._computing and self.settings.objects)

    def hide_until_changed(self) -> None:
        if self.output is not None:
            self.output.visible = False

    def set_bounds(self, bounds: Mapping[str, Bounds]) -> None:
        self.update(criteria={**self.settings.criteria, **bounds})

    def refresh(self) -> None:
        """Compute the newest settings, once the step before is on screen or has given way."""
        self._due, built, settings = True, self.session.built, self.settings
        if step := self._computing:  # whose finder may serve the newest too
            step.is_overtaken = step.settings.before_tuning != settings.before_tuning
        if built is None or self._computing or self._awaits_tree:
            return
        if self._uses_tree and not built.has_tree:
            self.session.trees.provide()
            return
        self._due, self._computing = False, Step(settings)
        sides = sorted(built.source.space_shape)[-self.session.viewer.dims.ndisplay :]
        in_view = len(sides) == len(built.source.axes) and (
            len(sides) == 3 or math.prod(sides) > LARGE_SLICE
        )
        strides = self._previews.strides(self.output if in_view else None, built.source)
        job = partial(
            self._steps.next,
            built,
            self._computing,
            strides if in_view and self.displayed else None,
        )
        self._queue.submit(job, self._show, self._fail)
        if self.finding:
            self.changed.emit()

    def _fail(self, error: Exception) -> None:
        self._computing = self.count = None
        self._after_queue.cancel()
        notify(error)
        self.changed.emit()
        if self._due:
            self.refresh()

    def _show(self, result: Result | None) -> None:
        self._computing = None
        if result is None:
            self.refresh()
            return
        first, self.result = self.result is None, result
        if self.displayed:
            self._display(result, first)
        if self._due:
            self.refresh()
        self._after_queue.cancel()
        if not (self._computing or result.picture.strides):
            self._after_queue.submit(partial(summarise, result, self._fit_contrast), self._settle)
        self.shown.emit()

    def _display(self, result: Result, is_first: bool) -> None:
        built, settings, original = result.built, result.settings, self._layer
        if original not in self._outputs:
            self._outputs[original] = LiveLayer(self.session, original)
        output, is_changed = self._outputs[original], settings.bounds or built.inputs.is_prepared
        self._shows_nothing = settings.output == "filtered" and not is_changed
        if self._shows_nothing and not (self.session.drag.is_held and output.layer):
            output.remove()  # it would be the image again
            return
        everything = partial(built.all_frames, settings, {})
        live = LiveArray(built.source, built.frame, result.image, everything)
        layer = output.show(live, result.picture, settings.output, self._previews)
        # napari's copies of a layer share its dictionary, and must keep their own recipe.
        layer.metadata = layer.metadata | {RECIPE_KEY: built.inputs.stored_recipe(settings)}
        last, self._shown_for = self._shown_for, (weakref.ref(built.inputs), settings)
        if last != self._shown_for:
            place_layer(layer, {"visible": True})
        if is_first:
            self._follow_source()

    def _settle(self, summary: Summary) -> None:
        self.count, self.floods, self.left_out = summary.objects, summary.floods, summary.left_out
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
        self._stop()
        for layer, output in self._outputs.items():
            if layer is not self._layer:
                output.freeze()
        if built := self.session.built:
            offered = attributes_for(len(built.source.axes))
            criteria = {name: b for name, b in self.settings.criteria.items() if name in offered}
            keeping = self.settings.keeping.possible_in(len(built.source.axes))._asdict()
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

    # -- keeping

    def keep_result(self) -> None:
        """Add the result, for all frames, as an ordinary layer."""
        built, original, settings = self.session.built, self._layer, self.settings
        if built is None or original is None:
            return
        cached = self.session.trees.cache.snapshot(built.inputs)
        source = self.session.placed(built.source)

        def job(cancel: threading.Event, progress: Progress) -> tuple[np.ndarray, Any]:
            data = built.all_frames(settings, cached, cancel, progress)
            measured = settings.output == "labels" and not source.frame_axes
            return data, features_of(built.run(settings, cancel)) if measured else None

        def done(kept: tuple[np.ndarray, Any]) -> None:
            name = f"{original.name} {SUFFIXES[settings.output]} (kept)"
            layer = make_layer(kept[0], source, original, settings.output, name)
            layer.metadata[RECIPE_KEY] = built.inputs.stored_recipe(settings)
            if kept[1] is not None:
                set_features(layer, kept[1])
            elif isinstance(layer, Image) and isinstance(self.output, Image):
                layer.contrast_limits = self.output.contrast_limits
            self.insert_below_output(layer)
            if self.output is not None and (self.session.built, self.settings) != (built, settings):
                self.output.visible = True  # which has changed in the meantime

        self.copying.start(job, done)

    def insert_below_output(self, layer: Layer) -> None:
        """Covered, a live image would seem to have stopped."""
        is_alike = isinstance(layer, Image) and isinstance(self.output, Image)
        self.session.layers.add(layer, below=self.output if is_alike else None)
        if isinstance(layer, Labels):  # which are there to be edited
            self.hide_until_changed()
            self.session.viewer.layers.selection.active = layer
