"""What is measured, as a snapshot for the background: the filter's objects, or a Labels layer's."""

import math
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Labels

from ...objects.filtering import StageCache
from ...objects.measuring.keeping import Keeping
from ...objects.measuring.measured import Companions, Measured
from ...runtime.frames import Frame
from ...runtime.machine import require_memory
from ...runtime.units import PIXELS
from ..session.other_layers import channel_axis
from ..session.results.slider_steps import Result
from ..session.session import Session
from ..session.source import Reading, Source
from ..session.tree_inputs import Built


@dataclass(frozen=True)
class Subject:
    name: str
    image_name: str  # of the intensities without a suffix
    source: Source  # where the objects lie
    frames: list[Frame]
    measure: Callable[[Frame, threading.Event], Measured]
    companions: Callable[[Frame], Companions]
    keeping: Keeping
    key: object  # equal only for the same objects
    result: Result | None = None  # of the filter, whose kept objects are numbered anew
    shared_axis: int | None = None  # of channels that have the same objects
    notes: tuple[str, ...] = ()

    def index(self, frame: Frame) -> tuple[Any, ...]:
        """Return where a frame's objects lie in an array of the source's shape."""
        index = self.source.index(frame)
        return tuple(slice(None) if a == self.shared_axis else i for a, i in enumerate(index))


def of_filter(session: Session, result: Result, all_frames: bool) -> Subject:
    built, settings = result.built, result.settings
    inputs, cached = built.inputs, session.trees.cache.snapshot(built.inputs) | {built.frame: built}

    def measure(frame: Frame, cancel: threading.Event) -> Measured:
        own = cached.get(frame) or Built(inputs, frame, inputs.build(frame, cancel), StageCache())
        return settings.measured(settings.candidates(own.tree, own.stages), own.stages)

    source = session.placed(built.source)
    frames = list(source.frames()) if all_frames else [built.frame]
    is_part = len(frames) < math.prod(source.frame_shape)
    return Subject(
        source.name,
        source.name,
        source if source.spacing == built.source.spacing else built.source,
        frames,
        measure,
        inputs.companions,
        settings.keeping,
        (inputs, replace(settings, output="labels", **Keeping()._asdict())),
        result,
        notes=("These are the objects of the frame in view.",) * is_part,
    )


def of_labels(session: Session, layer: Labels, keeping: Keeping) -> Subject:
    source, shared_axis, notes = _place(session, layer)
    stored, others, options = session.others.stored(layer), session.others.now, session.options
    frames = [f for f in source.frames() if shared_axis is None or not source.index(f)[shared_axis]]
    fitting = [
        image
        for image in others.images
        if image.part(source, frames[0]) or any(image.channels(source, frames[0]))
    ]
    chosen = [image for image in fitting if options and image.id == options.layer.unique_id]
    own = next(iter(chosen or fitting), None)
    kind, threads = (options.settings.kind, options.settings.threads) if options else ("max", None)

    def measure(frame: Frame, _: threading.Event) -> Measured:
        part = stored.part(source, frame)
        assert part
        needed = 2 * math.prod(source.space_shape) * layer_itemsize
        require_memory(needed, f"Measuring {stored.name}", "Use a crop of it.")
        return Measured.of(np.array(part.load()), source.spacing, threads)  # painting may go on

    def companions(frame: Frame) -> Companions:
        found = others.companions(source, frame, own and own.id, kind)
        if shared_axis is None:
            return found
        return found._replace(images={name: each for name, each in found.images.items() if name})

    layer_itemsize = np.dtype(stored.levels[0].dtype).itemsize
    key: Hashable = stored.version, source.spacing, source.axes
    keeping = keeping.possible_in(len(source.axes))
    name = own.name if own else ""
    return Subject(
        layer.name,
        name,
        source,
        frames,
        measure,
        companions,
        keeping,
        key,
        None,
        shared_axis,
        notes,
    )


def _place(session: Session, layer: Labels) -> tuple[Source, int | None, tuple[str, ...]]:
    """Labels that lie over the chosen image have its axes, and its scale if they have none."""
    options, shape = session.options, tuple(layer.level_shapes[0])
    reading = replace(Reading.guess(layer), level=0)
    image = options and session.source(Reading(options.reading.axes))
    if not image or shape not in (image.shape, image.space_shape):
        return Source(layer, reading), None, ()
    if shape != image.shape:
        labels = image.placement()["axis_labels"]
        return image, channel_axis(labels, image.shape, image.frame_axes), ()
    own = Source(layer, replace(reading, axes=image.axes))
    if own.unit != PIXELS or (own.spacing, own.unit) == (image.spacing, image.unit):
        return own, None, ()
    if set(own.spacing) == {1} or np.allclose(own.spacing, image.spacing):
        return image, None, (f"The labels have the calibration of {image.name}.",)
    return own, None, ()
