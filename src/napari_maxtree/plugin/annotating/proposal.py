"""What a tool proposes: shown apart from the annotation, until it is accepted as one step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Labels

from ...runtime.frames import Frame
from ..background.errors import notify
from ..background.mailbox import post
from ..document.keeping.annotation import Annotation, Change
from ..layers.label_looks import colormap_for
from ..layers.own_layer import OwnLayer
from ..layers.source import Source
from ..layers.viewer_layers import GUIDE_KEY
from ..napari_hooks import read_only
from .tool import Tool, Workbench

OPACITY = 0.3  # against the 0.7 of accepted labels


class ProposingTool(Tool):
    """Proposes for the whole frame in view, for as long as it is chosen."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.has_proposal, self.is_working, self.message = False, False, ""
        self._shown = OwnLayer(self.session.layers, "annotate")
        self._asked: object = None
        self._painted: object = None
        self._accepted_on: tuple[int, ...] | None = None  # the checksums of the labels before
        self._has_changed_since = False
        for signal in (
            self.targets.changed,
            self.targets.selected,
            self.session.changed,
            self.settings.events,
            self.box.changed,
        ):
            signal.connect(self._follow_soon)

    def set_chosen(self, is_chosen: bool) -> None:
        if is_chosen:
            self.take_brush()  # which may refuse
        was_chosen, self.is_chosen = self.is_chosen, is_chosen
        events = self.session.viewer.dims.events
        if is_chosen and not was_chosen:
            events.point.connect(self._follow_soon)
            events.ndisplay.connect(self._follow_view)
        elif was_chosen and not is_chosen:
            events.point.disconnect(self._follow_soon)
            events.ndisplay.disconnect(self._follow_view)
            self.withdraw()
        self.follow()

    def take_brush(self) -> None:
        raise NotImplementedError

    def paint_in(self, layer: Labels) -> None:
        """In the 3D view, a drag turns the volume instead."""
        viewer, self._painted = self.session.viewer, layer.unique_id
        viewer.layers.selection.active = layer
        layer.mode = "paint" if viewer.dims.ndisplay == 2 else "pan_zoom"

    def _follow_view(self) -> None:
        layer = self.session.viewer.layers.selection.active
        if layer is not None and layer.unique_id == self._painted:
            self.paint_in(layer)

    def inputs(self, annotation: Annotation, source: Source, frame: Frame) -> object:
        """Return what is equal for as long as the proposal stays the same."""
        raise NotImplementedError

    def propose(self, annotation: Annotation, source: Source, frame: Frame) -> None:
        raise NotImplementedError

    def acceptance(self, annotation: Annotation) -> Callable[[np.ndarray], np.ndarray]:
        """Return what gives the frame's labels with the proposal in them, in the background."""
        raise NotImplementedError

    def withdraw(self) -> None:
        self.queue.cancel()
        self._shown.remove()
        self._asked, self.message = None, ""
        self.has_proposal = self.is_working = False
        self.changed.emit()

    def _follow_soon(self) -> None:
        if self.is_chosen:
            post(self.follow)

    def follow(self) -> None:
        annotation, source = self.targets.current, self.targets.source()
        if not (self.is_chosen and annotation and source):
            if self._asked is not None:
                self.withdraw()
            return
        frame = source.frame_in_view(self.session.viewer)
        place = annotation.layer.unique_id, frame, source.spacing, source.shape, source.axes
        if isinstance(self._asked, tuple) and self._asked[0] != place:
            self.withdraw()
        asked = place, self.inputs(annotation, source, frame)
        if self._accepted_on == annotation.census.checksums and self._has_changed_since:
            self._accepted_on, self._asked = None, (place,)  # undo has taken it out again
        self._has_changed_since = self._accepted_on != annotation.census.checksums
        if asked != self._asked:
            self._asked, self.is_working = asked, True
            self.propose(annotation, source, frame)
            self.changed.emit()

    def fail(self, error: Exception) -> None:
        self.show(None)
        self.message = str(error)
        if not isinstance(error, ValueError | MemoryError):
            notify(error)
        self.changed.emit()

    def show(self, values: np.ndarray | None, box: Any = None) -> None:
        """Show the frame's proposal, or at first only a `box` of it."""
        annotation, source = self.targets.current, self.targets.source()
        self.is_working = box is not None
        self.has_proposal = values is not None
        if values is None or annotation is None or source is None:
            self._shown.remove()
        else:
            layer = self._shown.layer
            if layer is None or layer.data.dtype != values.dtype:
                looks = {"name": "proposal", "opacity": OPACITY, "metadata": {GUIDE_KEY: True}}
                data = np.zeros(source.shape, values.dtype)
                layer = self._shown.put(read_only(Labels(data, **looks, **source.placement())))
            frame = source.frame_in_view(self.session.viewer)
            layer.data[source.index(frame, box)] = values
            layer.colormap = colormap_for(annotation.names, values.dtype, annotation.census.numbers)
        self.changed.emit()

    def accept(self, then: Callable[[], object] = lambda: None) -> None:
        """Write the proposal into the annotation, as one step of its undo."""
        annotation, source = self.targets.ensure(), self.targets.source()
        assert source
        change = self.acceptance(annotation)
        layer, frame = annotation.layer, source.frame_in_view(self.session.viewer)
        annotation.make_room(max(annotation.names.entries, default=0))
        labels, checksums = layer.data[source.index(frame)], annotation.census.checksums

        def job(_: object) -> Change:
            before = labels.copy()
            after = change(before)
            voxels = np.unravel_index(np.flatnonzero(after != before), before.shape)
            return Change(source.index(frame, voxels), after[voxels], before[voxels])

        def done(found: Change) -> None:
            annotation.write(found)
            self._accepted_on, self._has_changed_since = checksums, False
            self.show(None)
            self.session.viewer.layers.selection.active = layer  # so that Ctrl+Z undoes this
            then()

        self.queue.submit(job, done, key=object())
