"""What is measured, as a snapshot for the background: the filter's objects, or a Labels layer's."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from ...annotation.label_list import LabelList
from ...objects.measuring.keeping import Keeping
from ...objects.measuring.measured import Measured, MeasureInputs
from ...runtime.frames import Frame
from ...runtime.machine import require_memory
from ...runtime.units import PIXELS
from ..document.results.slider_steps import Result
from ..document.session import Session
from ..layers.belonging import RECIPE_KEY, family_of, has_no_place, images_under, lie_alike
from ..layers.label_looks import LABELS_KEY
from ..layers.other_layers import channel_axis
from ..layers.placing import FromFile
from ..layers.source import Reading, Source

OPEN_AFTER = "To place labels on an image, open them after it."


@dataclass(frozen=True)
class Subject:
    name: str
    image_name: str  # of the intensities without a suffix
    source: Source  # where the objects lie
    frames: list[Frame]
    measure: Callable[[Frame, threading.Event], Measured]
    measure_inputs: Callable[[Frame], MeasureInputs]
    keeping: Keeping
    key: object  # equal only for the same objects
    result: Result | None = None  # of the filter, whose kept objects are numbered anew
    shared_axis: int | None = None  # of channels that have the same objects
    notes: tuple[str, ...] = ()
    borrows_place: bool = False  # the labels have no calibration, and `source` is their image
    from_file: FromFile | None = None  # of that image
    is_counting: bool = False
    names: LabelList | None = None

    def index(self, frame: Frame) -> tuple[Any, ...]:
        """Return where a frame's objects lie in an array of the source's shape."""
        index = self.source.index(frame)
        return tuple(slice(None) if a == self.shared_axis else i for a, i in enumerate(index))


def of_filter(session: Session, result: Result, all_frames: bool) -> Subject:
    built, settings = result.built, result.settings
    inputs, cached = built.inputs, session.trees.cache.snapshot(built.inputs)

    def measure(frame: Frame, cancel: threading.Event) -> Measured:
        return built.in_frame(frame, cached).run(settings, cancel).measured_candidates

    source, seeds = session.placed(built.source), session.others.now.key.seeds
    frames = list(source.frames()) if all_frames else [built.frame]
    is_part = len(frames) < math.prod(source.frame_shape)
    return Subject(
        name=source.name,
        image_name=source.name,
        source=source if source.spacing == built.source.spacing else built.source,
        frames=frames,
        measure=measure,
        measure_inputs=lambda frame: inputs.case_run(settings).of_frame(frame).inputs,
        keeping=settings.keeping,
        key=(inputs, settings.before_keeping, settings.takes_seeds and seeds),
        result=result,
        notes=("These are the objects of the frame in view.",) if is_part else (),
        is_counting=session.others.counted is not None,
    )


def of_labels(session: Session, layer: Labels, keeping: Keeping) -> Subject:
    stored, others, document = session.others.stored(layer), session.others.now, session.document
    every = [each for each in session.others.of_type(Image) if RECIPE_KEY not in each.metadata]
    images = images_under(layer, every, document and document.layer)
    if (annotation := session.keeper.annotations.get(layer)) and annotation.in_study:
        images = [each for each in images if family_of(each) == family_of(images[0])]
    others = others._replace(images=tuple(session.others.stored(e) for e in every if e in images))
    source, shared_axis, borrows = _place(session, layer, images)
    frames = [f for f in source.frames() if shared_axis is None or not source.index(f)[shared_axis]]
    fitting = [
        image
        for image in map(session.others.stored, images)
        if image.part(source, frames[0]) or any(image.channels(source, frames[0]))
    ]
    own = fitting[0] if fitting else None
    elsewhere = [each.name for each in every if each not in images and not own]
    notes = [f"{name} lies on another grid. {OPEN_AFTER}" for name in elsewhere[:1]]
    kind, threads = (document.build.kind, document.build.threads) if document else ("max", None)

    def measure(frame: Frame, _: threading.Event) -> Measured:
        part = stored.part(source, frame)
        assert part
        needed = 2 * math.prod(source.space_shape) * np.dtype(stored.levels[0].dtype).itemsize
        require_memory(needed, f"Measuring {stored.name}", "Use a crop of it.")
        return Measured.of(np.array(part.load()), source.spacing, threads)  # painting may go on

    def measure_inputs(frame: Frame) -> MeasureInputs:
        found = others.measure_inputs(source, frame, own and own.id, stored.id)._replace(kind=kind)
        if shared_axis is None:
            return found
        return found._replace(images={name: each for name, each in found.images.items() if name})

    return Subject(
        name=layer.name,
        image_name=own.name if own else "",
        source=source,
        frames=frames,
        measure=measure,
        measure_inputs=measure_inputs,
        keeping=keeping.possible_in(len(source.axes)),
        key=(stored.version, source.spacing, source.axes),
        shared_axis=shared_axis,
        notes=tuple(notes),
        borrows_place=borrows,
        from_file=own and own.from_file,
        is_counting=others.counted is not None,
        names=layer.metadata.get(LABELS_KEY),
    )


def _place(session: Session, layer: Labels, images: list[Layer]) -> tuple[Source, int | None, bool]:
    """Return the `source`, `shared_axis` and `borrows_place` of labels.

    They take the axes of the first image that fits, and its calibration if they have none.
    """
    shape, reading = tuple(layer.level_shapes[0]), replace(Reading.guess(layer), level=0)
    for candidate in images:
        axes = session.space_axes(candidate)
        whole = tuple(candidate.level_shapes[0][: candidate.ndim])
        if shape == whole:
            own = Source(layer, replace(reading, axes=axes))
            image = Source(candidate, Reading(axes))
            lacks_only_unit = own.unit == PIXELS and lie_alike(layer, candidate)
            is_unplaced = has_no_place(layer) or lacks_only_unit
            borrows = is_unplaced and (own.spacing, own.unit) != (image.spacing, image.unit)
            return image if borrows or own.lies_like(image) else own, None, borrows
        if shape == tuple(whole[axis] for axis in axes if axis < len(whole)):
            image = Source(candidate, Reading(axes))
            return image, channel_axis(candidate.axis_labels, whole, image.frame_axes), False
    return Source(layer, reading), None, False
