"""What a tool proposes: shown apart from the annotation, until it is accepted as one step."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import DirectLabelColormap

from ...annotation.label_list import LabelList
from ...runtime.frames import Frame
from ...runtime.grid import Box
from ..background.errors import notify
from ..background.mailbox import post
from ..document.keeping.annotation import Annotation, Change
from ..document.results.outline import ADDED, REMOVED
from ..layers.own_layer import OwnLayer
from ..layers.source import Source
from ..layers.viewer_layers import GUIDE_KEY
from ..napari_hooks import read_only
from .tool import Tool, Workbench

OPACITY = 0.6
PATIENCE = 0.02  # seconds between looks at whether a proposal is complete
LOST, GAINED, CODES = 1, 2, 254  # in the proposal's layer; each label that gains has its own

# Gives a frame's new labels from a copy of the old, in the background.
ProposalJob = Callable[[np.ndarray, threading.Event], np.ndarray]


class Pending(NamedTuple):
    change: Change  # within the frame
    codes: np.ndarray
    gaining: list[int]  # the labels

    @classmethod
    def of(cls, before: np.ndarray, after: np.ndarray) -> "Pending":
        voxels = np.unravel_index(np.flatnonzero(after != before), before.shape)
        numbers, codes = after[voxels], np.zeros(before.shape, np.uint8)
        gaining = np.unique(numbers[numbers != 0])
        codes[voxels] = np.where(numbers, GAINED + np.searchsorted(gaining, numbers) % CODES, LOST)
        return cls(Change(voxels, numbers, before[voxels]), codes, gaining.tolist())

    @property
    def added_and_removed(self) -> tuple[int, int]:
        added = int(np.count_nonzero(self.change.after))
        return added, self.change.after.size - added

    def colormap(self, names: LabelList) -> DirectLabelColormap:
        gains = [names.colour_of(number) for number in self.gaining[:CODES]]
        gains = gains if len(gains) > 1 else [ADDED]
        colours: dict[int | None, str] = dict(enumerate(gains, GAINED))
        return DirectLabelColormap(color_dict={None: "transparent", LOST: REMOVED, **colours})


class ProposingTool(Tool):
    """Proposes for the whole frame in view, for as long as it is chosen."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.pending: Pending | None = None
        self.is_working, self.message = False, ""
        self._shown = OwnLayer(self.session.layers, "annotate")
        self._waiting = self.session.background.new_queue()
        self._asked: object = None
        self._painted: object = None
        for signal in (
            self.targets.changed,
            self.targets.selected,
            self.session.changed,
            self.settings.events,
            self.box.changed,
        ):
            signal.connect(self.follow_soon)

    def set_chosen(self, is_chosen: bool) -> None:
        if is_chosen:
            self.take_mouse()  # which may refuse
        was_chosen, self.is_chosen = self.is_chosen, is_chosen
        events = self.session.viewer.dims.events
        if is_chosen and not was_chosen:
            events.point.connect(self.follow_soon)
            events.ndisplay.connect(self._follow_view)
        elif was_chosen and not is_chosen:
            events.point.disconnect(self.follow_soon)
            events.ndisplay.disconnect(self._follow_view)
            self.withdraw()
        self.follow()

    @property
    def is_behind(self) -> bool:
        """Whether there is input that `inputs` does not know of yet."""
        return False

    def take_mouse(self) -> None:
        raise NotImplementedError

    def paint_in(self, layer: Labels) -> None:
        """Give a layer the brush. In the 3D view, a drag turns the volume instead."""
        viewer, self._painted = self.session.viewer, layer.unique_id
        viewer.layers.selection.active = layer
        layer.mode = "paint" if viewer.dims.ndisplay == 2 else "pan_zoom"

    def _follow_view(self) -> None:
        layer = self.session.viewer.layers.selection.active
        if layer is not None and layer.unique_id == self._painted:
            self.paint_in(layer)

    def inputs(self, annotation: Annotation, source: Source) -> object:
        """Return what else, besides the labels and the settings, decides the proposal."""

    def job(self, annotation: Annotation, source: Source, frame: Frame) -> ProposalJob | None:
        raise NotImplementedError

    def accepted(self, annotation: Annotation) -> None:
        """Put away what the proposal was made from."""

    def withdraw(self) -> None:
        self.queue.cancel()
        self._asked, self.message = None, ""
        self.show(None)

    def follow_soon(self) -> None:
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
        state = annotation.census.checksums, annotation.names.locked, self.settings.preserve
        asked = place, state, self.inputs(annotation, source)
        if asked == self._asked:
            return
        self._asked, self.message = asked, ""
        if (job := self.job(annotation, source, frame)) is None:
            self.queue.cancel()
            self.show(None)
            return
        labels, self.is_working = annotation.layer.data[source.index(frame)], True

        def work(cancel: threading.Event) -> Pending:
            before = labels.copy()
            return Pending.of(before, job(before, cancel))

        def done(found: Pending) -> None:
            self.show(found, is_last=asked is self._asked)

        self.queue.submit(work, done, self.fail)
        self.changed.emit()

    def fail(self, error: Exception) -> None:
        self.message = str(error)
        self.show(None)
        if not isinstance(error, ValueError | MemoryError):
            notify(error)

    def show(self, found: Pending | None, box: Box | None = None, is_last: bool = True) -> None:
        """Show the frame's proposal, or at first only a `box` of it."""
        annotation, source = self.targets.current, self.targets.source()
        self.is_working = box is not None or not is_last
        if box is None:
            self.pending = found if found and found.change.after.size else None
        if found and (box or self.pending) and annotation and source:
            if (layer := self._shown.layer) is None:
                looks = {"name": "proposal", "opacity": OPACITY, "metadata": {GUIDE_KEY: True}}
                layer = Labels(np.zeros(source.shape, np.uint8), **looks, **source.placement())
                self._shown.put(read_only(layer))
            layer.data[source.index(source.frame_in_view(self.session.viewer), box)] = found.codes
            layer.colormap = found.colormap(annotation.names)
        else:
            self._shown.remove()
        self.changed.emit()

    def accept(self, then: Callable[[], object] = lambda: None) -> None:
        """Write the proposal into the annotation, as one step of its undo, once it is complete."""

        def write() -> None:
            annotation, source = self.targets.current, self.targets.source()
            if self.pending and annotation and source:
                self.targets.ensure()  # which brings it in sight
                change, frame = self.pending.change, source.frame_in_view(self.session.viewer)
                self.withdraw()
                annotation.write(change._replace(voxels=source.index(frame, change.voxels)))
                self.accepted(annotation)
            self._once_settled(then)

        self._once_settled(write)

    def _once_settled(self, action: Callable[[], object]) -> None:
        self.follow()
        if self.is_chosen and (self.is_working or self.is_behind):
            self._waiting.submit(
                lambda cancel: cancel.wait(PATIENCE),
                lambda _: self._once_settled(action),
                key=object(),
            )
        else:
            action()
