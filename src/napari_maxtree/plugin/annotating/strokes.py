"""The tool that outlines and corrects from strokes of napari's brush."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from statistics import mode

import numpy as np
from napari.layers import Labels
from scipy import ndimage

from ...annotation.label_list import Entry
from ...annotation.segmenter import BACKGROUND
from ...annotation.strokes.proposing import Proposal, Rules, Strokes
from ...annotation.strokes.storing import BACKGROUND_STROKE, Drawn
from ...runtime.frames import Frame
from ...runtime.grid import Box, shape_of, whole
from ...runtime.workers import Workers
from ..background.errors import notify
from ..background.mailbox import post
from ..document.keeping.annotation import Annotation
from ..layers.label_looks import colormap_for
from ..layers.source import Source, place_layer
from ..napari_hooks import can_redo, set_voxels
from .brush import Brush
from .proposal import Pending, ProposalJob, ProposingTool
from .settings import STROKES
from .tool import Workbench

SWAP_KEY, BRUSH = "X", 3
IN_A_BOX = "Only a box of the image is looked at. Strokes outside it wait until you accept."
SEEN = 0.03  # of the planes, on either side of one that has been offered as the least sure


class StrokeTool(ProposingTool):
    """In its layer, 1 is the background and each label has the next number."""

    name, description = STROKES, "Scribble to outline any structure, or to correct a label."

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._colours: object = None
        self._brush = Brush(self.session.layers, self._on_stroke, self.accept)
        self._learner, self._noting = bench.learner, self.session.background.new_queue()
        self._used: dict[object, Drawn] = {}  # accepted strokes, by the labels before them
        self._last_labels: object = None
        self._drawn = self._noted = 0  # how many strokes were drawn, and how many are stored
        self._cut: set[int] = set()  # the labels for which the background was drawn
        self._looked_at: Box | None = None  # set in the background
        self._offered: list[tuple[int, int]] = []  # axes and planes
        self.targets.selected.connect(self._follow_label)
        self.targets.renumbered.connect(self._renumber)

    @property
    def layer(self) -> Labels | None:
        return self._brush.layer

    @property
    def has_strokes(self) -> bool:
        return bool(self.targets.current and self.targets.current.names.strokes)

    @property
    def draws_background(self) -> bool:
        return self.layer is not None and self.layer.selected_label == BACKGROUND

    @property
    def is_behind(self) -> bool:
        return self._noted != self._drawn

    def follow(self) -> None:
        annotation = self.targets.current
        if not (self.is_chosen and annotation):  # nothing would keep what is drawn
            self._brush.remove()
        elif (labels := _state_of(annotation)) != self._last_labels:
            self._last_labels = labels
            if can_redo(annotation.layer) and (back := self._used.pop(labels, None)):  # undone
                layer = self._layer_for(annotation)
                set_voxels(layer, np.unravel_index(back.flat, layer.data.shape), back.numbers)
        super().follow()

    # -- the layer of strokes

    def take_mouse(self, background: bool = False) -> None:
        annotation = self.targets.ensure()
        layer, current = self._layer_for(annotation), int(annotation.layer.selected_label)
        if not (background or 0 < current < BACKGROUND_STROKE):
            raise ValueError("Choose a label in the list, with a number under 65,000.")
        layer.selected_label = BACKGROUND + (0 if background else current)
        place_layer(layer, {"visible": True})
        self.paint_in(layer)
        self.changed.emit()

    def _follow_label(self) -> None:
        current = self.targets.current
        if self.is_chosen and current and 0 < current.layer.selected_label < BACKGROUND_STROKE:
            self.take_mouse()
        elif self.is_chosen and self.layer is not None:
            self.layer.mode = "pan_zoom"  # or the brush would go on with the last label

    def _layer_for(self, annotation: Annotation) -> Labels:
        source = self.targets.source()
        assert source
        if not self._brush.is_for(annotation):
            layer = self._brush.start(annotation, source, np.zeros(source.shape, np.uint16))
            layer.brush_size, self._colours, self._offered, self._cut = BRUSH, None, [], set()
            layer.bind_key(SWAP_KEY, self._swap, overwrite=True)
            try:
                _, flat, numbers = Drawn.from_text(annotation.names.strokes, layer.data.size)
                values = (BACKGROUND + numbers % BACKGROUND_STROKE).astype(np.uint16)
                with layer.events.paint.blocker():
                    set_voxels(layer, np.unravel_index(flat, source.shape), values)
            except ValueError as error:
                notify(error)
        layer, names = self._brush.lay_on(source), annotation.names
        colours = names.palette, {n: e.colour for n, e in names.entries.items() if e.colour}
        if colours != self._colours:
            self._colours, own = colours, {0: "#ffffff"} | colours[1]
            entries = {BACKGROUND + number: Entry(colour=colour) for number, colour in own.items()}
            shown = replace(names, entries=entries, palette=names.palette[-1:] + names.palette[:-1])
            numbers = np.arange(1, min(annotation.free_number() + 99, BACKGROUND_STROKE))
            layer.colormap = colormap_for(shown, np.uint16, numbers)
        return layer

    def _swap(self, _: Labels) -> None:
        self.take_mouse(not self.draws_background)

    def _on_stroke(self) -> None:
        annotation, layer = self.targets.current, self.layer
        if annotation is None or layer is None or not self._brush.is_for(annotation):
            return
        count = self._drawn = self._drawn + 1
        if self.draws_background:
            self._cut.add(int(annotation.layer.selected_label))

        def job(_: object) -> tuple[str, list[int]]:
            drawn = Drawn.of(layer.data)
            numbers = drawn.numbers - BACKGROUND
            stored = drawn._replace(numbers=np.where(numbers, numbers, BACKGROUND_STROKE))
            return stored.as_text(), np.unique(numbers[numbers > 0]).tolist()

        def done(found: tuple[str, list[int]]) -> None:
            text, numbers = found
            if new := {n: Entry() for n in numbers if n not in annotation.names.entries}:
                annotation.change(new)
            annotation.set_strokes(text)
            self._noted = count
            if not text:
                self._cut = set()

        # napari announces paint before it writes.
        post(lambda: self._noting.submit(job, done))

    def forget(self) -> None:
        """Take away all strokes, as one step of their layer's undo."""
        if (layer := self.layer) is not None:
            set_voxels(layer, np.unravel_index(Drawn.of(layer.data).flat, layer.data.shape), 0)
            self.take_mouse()

    def _renumber(self, numbers: list[int], kept: int) -> None:
        """Move or drop the strokes of merged or deleted labels, which would bring those back."""
        annotation = self.targets.current
        if annotation and annotation.names.strokes and kept < BACKGROUND_STROKE:
            size, flat, own = Drawn.from_text(annotation.names.strokes, annotation.layer.data.size)
            own[np.isin(own, numbers)] = kept
            self._brush.remove()
            annotation.set_strokes(Drawn(size, flat[own > 0], own[own > 0]).as_text())
            self._follow_label()

    def accepted(self, annotation: Annotation) -> None:
        source, layer = self.targets.source(), self.layer
        if source and layer is not None:
            self._used[_state_of(annotation)] = Drawn.of(layer.data)
            frame = source.frame_in_view(self.session.viewer)
            self._brush.wipe(source.index(frame, self._looked_at))
            self.take_mouse(self.draws_background)

    # -- proposing

    def inputs(self, annotation: Annotation, source: Source) -> object:
        own = annotation.names.strokes, self._layer_for(annotation).unique_id
        current = annotation.layer.selected_label
        return own, current, self.settings.everywhere, self._learner.inputs()

    def _proposer(
        self, annotation: Annotation, source: Source, frame: Frame
    ) -> Callable[[np.ndarray, Workers], tuple[Box, Proposal]]:
        layer, propose = self._layer_for(annotation), self._learner.proposer(source, frame)
        cut = [*self._cut] or [int(annotation.layer.selected_label)]
        rules = Rules(self.settings.everywhere, self.settings.preserve, annotation.names.locked)

        def proposal(labels: np.ndarray, workers: Workers) -> tuple[Box, Proposal]:
            _, flat, numbers = Drawn.of(layer.data[source.index(frame)])
            points = np.column_stack(np.unravel_index(flat, labels.shape))
            # Beside a structure's strokes, one that says "not this" must not cut another organ.
            is_outlining = (numbers != BACKGROUND).any()
            hit = cut if is_outlining else [*cut, *_mostly_under(points, labels)]
            own = rules._replace(cut=hit, by_hand=annotation.hand_paint()[source.index(frame)])
            return propose(Strokes(points, numbers - BACKGROUND), labels, own, workers)

        return proposal

    def job(self, annotation: Annotation, source: Source, frame: Frame) -> ProposalJob | None:
        if not annotation.names.strokes:
            return None
        annotation.make_room(max(annotation.names.entries, default=0))
        propose, threads = self._proposer(annotation, source, frame), self._learner.threads
        in_view = self.plane_in_view(source)

        def job(labels: np.ndarray, cancel: threading.Event) -> np.ndarray:
            result = labels.copy()
            with Workers(threads, cancel=cancel) as workers:
                box, proposal = propose(labels, workers)
                self._looked_at = box
                self.message = "" if labels[box].size == labels.size else IN_A_BOX
                if in_view and box[in_view[0]].start <= in_view[1] < box[in_view[0]].stop:
                    axis, place = in_view
                    in_box = _plane(whole(shape_of(box)), axis, place - box[axis].start)
                    found, plane = proposal.draw(in_box), _plane(box, axis, place)
                    post(partial(self._show_plane, Pending.of(labels[plane], found), plane, cancel))
                result[box] = proposal.draw()
            return result

        return job

    def _show_plane(self, found: Pending, plane: Box, cancel: threading.Event) -> None:
        if not cancel.is_set():
            self.show(found, plane)

    def go_to_least_sure(self) -> None:
        """Go to where a stroke helps most, and each time to another place."""
        annotation, source = self.targets.ensure(), self.targets.source()
        viewer = self.session.viewer
        viewer.dims.ndisplay = 2
        if not (source and (in_view := self.plane_in_view(source))):
            return
        axis, frame = in_view[0], source.frame_in_view(viewer)
        propose, threads = self._proposer(annotation, source, frame), self._learner.threads
        labels = annotation.layer.data[source.index(frame)]
        current = annotation.layer.selected_label

        def job(cancel: threading.Event) -> np.ndarray:
            doubt = np.zeros(labels.shape[axis])
            with Workers(threads, cancel=cancel) as workers:
                box, proposal = propose(labels, workers)
                doubt[box[axis]] = proposal.doubt_along(axis, current)
            return doubt

        def go(doubt: np.ndarray) -> None:
            if not doubt.any():
                raise ValueError("Draw a stroke first, or choose a label that has voxels.")
            unseen, reach = doubt.copy(), math.ceil(SEEN * doubt.size)
            for place in (place for along, place in self._offered if along == axis):
                unseen[max(0, place - reach) : place + reach + 1] = 0
            if not unseen.any():
                unseen, self._offered = doubt, []
            here = source.voxel_in_view(viewer).tolist()
            here[axis] = int(unseen.argmax())
            self._offered.append((axis, here[axis]))
            source.go_to(viewer, frame, here)
            self.take_mouse(self.draws_background)

        self.queue.submit(job, go, key="plane")


def _mostly_under(points: np.ndarray, labels: np.ndarray) -> list[int]:
    """Return for each stroke the label, or 0, on which most of it lies."""
    if not len(points):
        return []
    within = tuple((points - points.min(axis=0)).T)
    drawn = np.zeros(np.ptp(points, axis=0) + 1, bool)
    drawn[within] = True
    strokes, beneath = ndimage.label(drawn)[0][within], labels[tuple(points.T)].tolist()
    return [mode(compress(beneath, strokes == each)) for each in np.unique(strokes)]


def _state_of(annotation: Annotation) -> object:
    return annotation.layer.unique_id, annotation.census.checksums


def _plane(box: Box, axis: int, place: int) -> Box:
    return *box[:axis], slice(place, place + 1), *box[axis + 1 :]
