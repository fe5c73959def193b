"""The tool that learns from strokes of napari's brush."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from scipy import ndimage

from ...annotation.accepting import accepted, unsettled
from ...annotation.label_list import Entry
from ...annotation.segmenter import BACKGROUND, Proposal, Segmenter, propose
from ...annotation.strokes.storing import BACKGROUND_STROKE, as_text, from_text
from ...runtime.frames import Frame
from ...runtime.grid import Box
from ...runtime.stage_cache import StageCache
from ...runtime.workers import Workers
from ..background.errors import notify
from ..background.mailbox import post
from ..document.keeping.annotation import Annotation
from ..layers.belonging import origin_of, shape_of
from ..layers.label_looks import colormap_for
from ..layers.own_layer import OwnLayer
from ..layers.source import Source, place_layer
from .proposal import ProposingTool
from .settings import STROKES
from .tool import Workbench

SWAP_KEY, BRUSH = "X", 3
MOST_VOXELS = 1 << 25  # beyond which it works in a box around the strokes
IN_A_BOX = "This image is large, so only a box around the strokes is looked at."


class StrokeTool(ProposingTool):
    name, description = STROKES, "Scribble on any structure, and on what it is not."

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._colours: object = None
        self._strokes, self._owner = OwnLayer(self.session.layers, "annotate"), None
        self._segmenters, self._noting = StageCache(), self.session.background.new_queue()
        # The last result, with the strokes of each label and its box. Set in the background.
        self._result: tuple[np.ndarray, dict[int, Any], Proposal, Box] | None = None
        self.targets.selected.connect(self._follow_label)
        self.targets.renumbered.connect(self._renumber)

    @property
    def layer(self) -> Labels | None:
        return self._strokes.layer

    @property
    def has_strokes(self) -> bool:
        return self.has_proposal or bool(
            self.targets.current and self.targets.current.names.strokes
        )

    @property
    def draws_background(self) -> bool:
        return self.layer is not None and self.layer.selected_label == BACKGROUND_STROKE

    def set_chosen(self, is_chosen: bool) -> None:
        super().set_chosen(is_chosen)
        if not is_chosen:
            self._segmenters, self._result = StageCache(), None

    def follow(self) -> None:
        if not (self.is_chosen and self.targets.current):  # nothing would keep what is drawn
            self._strokes.remove()
        super().follow()

    # -- the layer of strokes

    def take_brush(self, background: bool = False) -> None:
        annotation = self.targets.ensure()
        layer, current = self._layer_for(annotation), int(annotation.layer.selected_label)
        if not (background or 0 < current < BACKGROUND_STROKE):
            raise ValueError(
                f"Choose a label in the list, with a number under {BACKGROUND_STROKE:,}."
            )
        layer.selected_label = BACKGROUND_STROKE if background else current
        place_layer(layer, {"visible": True})
        self.paint_in(layer)
        self.changed.emit()

    def _follow_label(self) -> None:
        current = self.targets.current
        if self.is_chosen and current and 0 < current.layer.selected_label < BACKGROUND_STROKE:
            self.take_brush()

    def _layer_for(self, annotation: Annotation) -> Labels:
        source = self.targets.source()
        assert source
        if self.layer is None or self._owner != annotation.layer.unique_id:
            try:
                data = from_text(annotation.names.strokes, source.shape)
            except ValueError as error:
                notify(error)
                data = from_text("", source.shape)
            layer = Labels(data, name="strokes", opacity=1, **source.placement())
            layer.brush_size, self._owner = BRUSH, annotation.layer.unique_id
            layer.bind_key(
                SWAP_KEY, lambda _: self.take_brush(not self.draws_background), overwrite=True
            )
            for event in layer.events.paint, layer.events.set_data:  # undo is only a redraw
                event.connect(self._on_stroke)
            self._strokes.put(layer)
            self._colours = None
        layer, names = self.layer, annotation.names
        assert layer is not None
        colours = names.palette, {n: e.colour for n, e in names.entries.items() if e.colour}
        if colours != self._colours:
            self._colours, entries = colours, {n: Entry(colour=c) for n, c in colours[1].items()}
            shown = replace(names, entries=entries | {BACKGROUND_STROKE: Entry(colour="#ffffff")})
            numbers = np.arange(1, min(annotation.free_number() + 99, BACKGROUND_STROKE))
            layer.colormap = colormap_for(shown, np.uint16, numbers)
        place_layer(layer, source.placement())
        return layer

    def _on_stroke(self) -> None:
        annotation, layer = self.targets.current, self.layer
        if annotation is None or layer is None or self._owner != annotation.layer.unique_id:
            return

        def job(_: object) -> tuple[str, list[int]]:
            return as_text(layer.data), np.unique(layer.data[layer.data != 0]).tolist()

        def done(found: tuple[str, list[int]]) -> None:
            known = {*annotation.names.entries, BACKGROUND_STROKE}
            if new := {number: Entry() for number in found[1] if number not in known}:
                annotation.change(new)
            annotation.set_strokes(found[0])

        # napari announces paint before it writes.
        post(lambda: self._noting.submit(job, done))

    def forget(self) -> None:
        """Take away all strokes, as one step of their layer's undo."""
        if (layer := self.layer) is not None:
            layer.data_setitem(
                np.unravel_index(np.flatnonzero(layer.data != 0), layer.data.shape), 0
            )
            self.take_brush()

    def _renumber(self, numbers: list[int], kept: int) -> None:
        """Or the strokes would bring a label back that was merged or deleted."""
        annotation = self.targets.current
        if annotation and annotation.names.strokes and kept < BACKGROUND_STROKE:
            shape, text = annotation.layer.data.shape, annotation.names.strokes

            def job(_: object) -> str:
                strokes = from_text(text, shape)
                strokes[np.isin(strokes, numbers)] = kept
                return as_text(strokes)

            def done(changed: str) -> None:
                self._owner = None  # so that their layer is made anew
                annotation.set_strokes(changed)
                self._follow_label()

            self._noting.submit(job, done)

    # -- proposing

    def inputs(self, annotation: Annotation, source: Source, frame: Frame) -> object:
        names, layer = annotation.names, self._layer_for(annotation)
        versions = [
            (each.unique_id, self.session.layers.versions[each]) for each in self._channels(source)
        ]
        return (
            names.strokes,
            names.locked,
            self.settings.everywhere,
            self.box.bounds,
            versions,
            layer.unique_id,
        )

    def _channels(self, source: Source) -> list[Image]:
        """List the chosen image, or all channels of its file."""
        assert self.session.document
        image = self.session.document.layer
        origin, images = origin_of(image), self.session.layers.users(Image)
        alike = [
            e
            for e in images
            if origin and origin_of(e) == origin and shape_of(e) == shape_of(image)
        ]
        return alike or [image]

    def propose(self, annotation: Annotation, source: Source, frame: Frame) -> None:
        viewer, layers, everywhere = (
            self.session.viewer,
            self._channels(source),
            self.settings.everywhere,
        )
        sources = [Source(layer, source.reading) for layer in layers]
        strokes, labels = (
            each.data[source.index(frame)]
            for each in (self._layer_for(annotation), annotation.layer)
        )
        drawn_box = self.box.bounds
        versions = [(each.unique_id, self.session.layers.versions[each]) for each in layers]
        current, locked = int(annotation.layer.selected_label), annotation.names.locked
        hidden = [a for a in range(len(source.axes)) if a not in source.shown_axes(viewer)]
        here = np.rint(source.from_viewer(viewer, viewer.dims.point)[list(source.axes)]).astype(int)
        threads = self.session.document.build.threads if self.session.document else None

        def job(cancel: threading.Event) -> np.ndarray | None:
            self._result, whole = None, strokes.copy()
            box = tuple(slice(*ends) for ends in drawn_box) if drawn_box else _box_for(whole)
            if box is None:
                return None
            self.message = IN_A_BOX if not drawn_box and whole[box].size < whole.size else ""

            def make() -> Segmenter:
                parts = [np.asarray(each.data[source.index(frame, box)]) for each in sources]
                image = parts[0][..., :3] if source.rgb else np.stack(parts, -1)
                return Segmenter(
                    image, spacing=source.spacing, channel_axis=-1, threads=threads, cancel=cancel
                )

            segmenter = self._segmenters.get(
                "segmenter", (versions, frame, box, source.spacing), make
            )
            drawn = whole[box] + (whole[box] != 0)  # so that structures count from 2
            drawn[whole[box] == BACKGROUND_STROKE] = BACKGROUND
            with Workers(threads, cancel=cancel) as workers:
                if not (proposal := drawn.any() and propose(segmenter, drawn, everywhere, workers)):
                    return None
                own = ndimage.value_indices(whole, ignore_value=0)
                own = {int(n): voxels for n, voxels in own.items() if n != BACKGROUND_STROKE}
                shown = np.zeros(2**16, np.uint16)
                numbers = unsettled(labels, own, current, locked)
                shown[numbers] = numbers
                result = np.zeros(whole.shape, np.uint16)
                for axis in hidden:  # the plane in view first
                    part, found = proposal.draw(workers, (axis, here[axis] - box[axis].start))
                    result[box][part] = found - BACKGROUND
                    plane = (
                        *[slice(None)] * axis,
                        slice(here[axis], here[axis] + 1),
                        *[slice(None)] * (2 - axis),
                    )
                    first = shown[result[plane]]
                    post(partial(self._show_plane, first, plane, cancel))
                part, found = proposal.draw(workers)
                result[box][part[-result.ndim :]] = found - BACKGROUND
            self._result = result, own, proposal, box
            if current in numbers:
                size = source.size_text(int(np.count_nonzero(result == current)))
                self.message = f"It has {size}. {self.message}"
            return shown[result]

        self.queue.submit(job, self.show, self.fail)

    def _show_plane(self, values: np.ndarray, plane: Box, cancel: threading.Event) -> None:
        if not cancel.is_set():
            self.show(values, plane)

    def acceptance(self, annotation: Annotation) -> Callable[[np.ndarray], np.ndarray]:
        preserve = self.settings.preserve
        current, locked = int(annotation.layer.selected_label), annotation.names.locked

        def change(labels: np.ndarray) -> np.ndarray:
            if self._result is None:
                return labels
            (proposal, strokes, _, box), result = self._result, labels.copy()
            result[box] = accepted(labels, proposal, strokes, current, locked, preserve)[box]
            return result

        return change

    def go_to_least_sure(self) -> None:
        source, viewer, result = self.targets.source(), self.session.viewer, self._result
        if source is None or result is None:
            return
        viewer.dims.ndisplay, frame = 2, source.frame_in_view(viewer)
        for axis in {*range(len(source.axes))} - {*source.shown_axes(viewer)}:

            def go(plane: int, axis: int = axis) -> None:
                here = source.from_viewer(viewer, viewer.dims.point)[list(source.axes)].tolist()
                here[axis] = result[3][axis].start + plane
                source.go_to(viewer, frame, here)
                self.take_brush(self.draws_background)

            self.queue.submit(lambda _, axis=axis: result[2].least_sure(axis), go, key="plane")  # type: ignore[misc]


def _box_for(strokes: np.ndarray) -> Box | None:
    """Return all of a frame, or of a large one as much as is quick, once there are strokes."""
    shape = np.array(strokes.shape)
    if strokes.size <= MOST_VOXELS:
        return tuple(slice(0, n) for n in strokes.shape)
    drawn = np.flatnonzero((strokes != 0) & (strokes != BACKGROUND_STROKE))
    if not drawn.size:
        return None
    sides = shape.astype(float)
    while math.prod(sides) > MOST_VOXELS:
        sides[sides.argmax()] *= 0.9
    sides, middle = sides.astype(int), np.median(np.unravel_index(drawn, strokes.shape), axis=1)
    step = np.maximum(sides // 4, 1)  # so that a further stroke seldom moves it
    start = (np.rint((middle - sides / 2) / step).astype(int) * step).clip(0, shape - sides)
    return tuple(map(slice, start.tolist(), (start + sides).tolist()))
