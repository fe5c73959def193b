"""The filter's settings, and the result that follows them."""

import math
import weakref
from collections.abc import Mapping
from functools import partial
from typing import Any

from napari.layers import Image, Layer
from psygnal import Signal

from ....attributes import attributes_for
from ....objects.settings import FilterSettings
from ....operators.selection import Bounds
from ...background.errors import notify
from ...background.mailbox import post
from ...layers.source import Source, place_layer
from ..session import UNFILTERED, Session
from .live_array import LiveArray
from .live_layer import detach_copy
from .slider_steps import (
    Result,
    SliderStep,
    SliderSteps,
    Summary,
    has_small_tree,
    prepare_for_sliders,
    summarise,
)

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
        self.displayed = False  # without a Filter dock, results get no layer
        self.is_measured = False  # without either, they are not computed
        self._queue, self._after_queue = (session.background.new_queue() for _ in range(2))
        self._index_queue = session.background.new_queue()
        self._steps, self._previews = SliderSteps(), session.previews(self.refresh)
        self._computing: SliderStep | None = None
        self._due = self._awaits_tree = False
        self._fit_contrast = self._shows_nothing = False
        self._shown_for: tuple[object, FilterSettings] | None = None
        session.trees.needs.append(lambda: (self.displayed or self.is_measured) and self._uses_tree)
        session.trees.tree_changed.connect(self._on_tree)
        session.trees.changed.connect(self._on_build_changed)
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
        for document in list(self.session.documents.values()):
            document.output.release()

    @property
    def output(self) -> Layer | None:
        return self.session.document and self.session.document.output.layer

    @property
    def settings(self) -> FilterSettings:
        return self.session.document.setup.settings[1] if self.session.document else UNFILTERED

    @property
    def is_seeded(self) -> bool:
        built = self.session.built
        return bool(self.settings.takes_seeds and built and built.run(self.settings).inputs.seeds)

    @property
    def is_seeded_by_layer(self) -> bool:
        """Whether the last step's nuclei come from a layer."""
        built, document = self.session.built, self.session.document
        if not (built and document):
            return False
        last = document.setup.last.settings[1]
        return bool(last.takes_seeds and not last.seeds and built.run().inputs.seeds)

    @property
    def _uses_tree(self) -> bool:
        """Whether the tree is needed, if only for the histogram of a criterion without bounds."""
        return self.settings.needs_tree or bool(self.settings.criteria)

    def update(self, fit_contrast: bool = False, **changes: Any) -> None:
        """Change settings that need no new tree."""
        if (output := changes.get("output", self.settings.output)) != "filtered":
            changes["both_kinds"] = False
        turns_to_residue = output == "residue" and self.settings.output != "residue"
        try:
            if self.session.document:
                self.session.document.edit(**changes)
        except ValueError as error:
            notify(error)
        else:
            self._fit_contrast |= fit_contrast or turns_to_residue
            self.refresh()
        self.settings_changed.emit()

    def follow_document(self) -> None:
        """Show the result of the document's present setup, after a new build if it needs one."""
        session = self.session
        self._awaits_tree = bool(session.stale or session.built is None or session.trees.building)
        rebuilds, settings = self._awaits_tree, self.settings
        self._fit_contrast |= settings.rule == "subtractive" or settings.output == "residue"
        session.changed.emit()
        self.refresh()
        self.settings_changed.emit()
        if rebuilds:
            session.build()
            self._on_build_changed()

    def _on_others(self) -> None:
        last, now = self._others, self.session.others.now.key
        self._others, settings = now, self.settings
        is_remeasured = settings.keeping.needs_measuring and last != now
        if is_remeasured or (settings.takes_seeds and last.seeds != now.seeds):
            post(self.refresh)  # napari announces paint before it writes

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
            is_dragged = self.session.drag.is_held and step.settings != settings
            if is_dragged and not step.is_preview and self._previews_by_tree:
                step.set()  # a preview can be on screen long before it would end
        if built is None or self._computing or self._awaits_tree:
            return
        if not (self.displayed or self.is_measured):
            self.result = None
            return
        if self._uses_tree and not built.has_tree:
            self.session.trees.provide()
            return
        source, is_whole = built.source, self.displayed and self._is_whole(built.source)
        needs = self._previews.needs(self.output, source, is_whole, self._previews_by_tree)
        self._due, self._computing = False, SliderStep(settings, is_preview=bool(needs.region))
        job = partial(self._steps.next, built, self._computing, needs)
        self._queue.submit(job, self._show, self._fail)
        if self.finding:
            self.changed.emit()

    def _is_whole(self, source: Source) -> bool:
        """Say whether the canvas shows all voxels, and too many to look up on the GUI thread."""
        shown = len(source.shown_axes(self.session.viewer))
        is_large = shown == 3 or math.prod(source.space_shape) > LARGE_SLICE
        return shown == len(source.axes) and is_large

    @property
    def _previews_by_tree(self) -> bool:
        """Whether previews come from a small tree. An exact result must be on screen first."""
        last, settings = self.result, self.settings
        is_shown = last and self.output is not None and last.settings.output == settings.output
        return bool(last and is_shown and has_small_tree(last.built, settings))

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
        if not (self._computing or result.picture.region):
            self._after_queue.submit(partial(summarise, result, self._fit_contrast), self._settle)
        self.shown.emit()

    def _display(self, result: Result, is_first: bool) -> None:
        assert self.session.document
        built, settings, output = result.built, result.settings, self.session.document.output
        is_changed = settings.bounds or built.inputs.is_prepared
        self._shows_nothing = settings.output == "filtered" and not is_changed
        if self._shows_nothing and not (self.session.drag.is_held and output.layer):
            output.remove()  # it would be the image again
            return
        everything = partial(built.all_frames, settings, {})
        live = LiveArray(built.source, built.frame, result.image, everything)
        original = self.session.document.image
        layer = output.show(live, original, result.picture, settings.output, self._previews)
        # napari's copies of a layer share its dictionary, and must keep their own recipe.
        layer.metadata = layer.metadata | built.inputs.recipe_metadata(settings)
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
        source = self.result.built.source
        region = self._previews.region(source, self._is_whole(source))
        self._index_queue.submit(partial(prepare_for_sliders, self.result, region))
        self.settled.emit()

    def _on_tree(self) -> None:
        self._stop()
        for document in self.session.documents.values():
            if document is not self.session.document:
                document.output.freeze()
        if (built := self.session.built) and self.session.document:
            offered = attributes_for(len(built.source.axes))
            criteria = {name: b for name, b in self.settings.criteria.items() if name in offered}
            keeping = self.settings.keeping
            possible = keeping.possible_in(len(built.source.axes))._asdict()
            changes = {name: v for name, v in possible.items() if v != getattr(keeping, name)}
            self.session.document.edit(criteria=criteria, **changes)
        self.refresh()
        self.settings_changed.emit()
        self.changed.emit()

    def _follow_source(self) -> None:
        if self.session.document and (source := self.session.source()):
            self.session.document.output.place(source)
