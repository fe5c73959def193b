"""A recipe at work on all frames of a case. The library, the docks and the command run it here."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ..build import ENGINE_OPTIONS, BuildSettings
from ..chunked import run_in_chunks
from ..chunked.frames import StoredFrame
from ..chunked.sizing import as_dask, working_chunks
from ..objects.measuring.measured import NO_INPUTS, LazyInput, MeasureInputs
from ..objects.methods import GIVEN_LABELS
from ..objects.settings import FilterSettings
from ..runtime.colours import PRIMARIES, grey_dtype, to_grey
from ..runtime.frames import Frame, Frames
from ..runtime.stage_cache import StageCache
from ..runtime.workers import Progress
from .memory import recipe_memory, require_recipe_memory
from .resolving import settings_of, spacing_for
from .run import Run
from .steps import find_step, region_step

Chunks = Sequence[int] | None


@dataclass(frozen=True, eq=False)
class CaseRun:
    """Reads no voxel until a result is asked for, and then one frame or one chunk at a time."""

    frames: Frames
    pixels: Any  # with any colours last
    spacing: tuple[float, ...]
    build: BuildSettings
    filtering: FilterSettings
    mask: Any = None  # for each frame, or one for all
    mask_is_binary: bool = False
    inputs: Callable[[Frame], MeasureInputs] = lambda _: NO_INPUTS
    measures_itself: bool = True  # unless `inputs` has an image without a name
    channel: Callable[[str], Any] | None = None  # gives another one, in the layout of `pixels`
    results: StageCache | None = None  # of earlier steps, shared between runs on the same image

    @property
    def _has_colours(self) -> bool:
        return len(self.pixels.shape) > len(self.frames.shape)

    def of_step(self, position: int, output: str | None = None) -> "CaseRun":
        """Return the run of an earlier step."""
        earlier, white = self.build.earlier, self.build.white
        step = replace(earlier[position], earlier=earlier[:position], white=white)
        engine = {name: getattr(self.build, name) for name in ENGINE_OPTIONS}
        build, filtering = settings_of(replace(step, output=output or step.output), **engine)
        is_same = build.start_channel == self.build.start_channel

        def inputs(frame: Frame) -> MeasureInputs:
            own = self.inputs(frame)
            images = {name: each for name, each in own.images.items() if name or is_same}
            return MeasureInputs(images, own.counted, channels=own.channels)

        pixels = self.pixels
        if not (is_same or self._has_colours):
            assert self.channel
            assert build.start_channel
            pixels = self.channel(build.start_channel)
        return replace(
            self,
            pixels=pixels,
            spacing=spacing_for(step, len(self.spacing), self.spacing, None),
            build=build,
            filtering=filtering,
            mask=None,
            mask_is_binary=False,
            inputs=inputs,
            measures_itself=self.measures_itself or not is_same,
        )

    def _inputs_of(
        self, frame: Frame, grey: Callable[[], Any], labels_of: Callable[[int], Any]
    ) -> MeasureInputs:
        """Return what a frame's objects are measured on. `labels_of` gives an earlier step's."""
        inputs, step = self.inputs(frame)._replace(kind=self.build.kind), self.filtering

        def objects(name: str) -> LazyInput:
            position = find_step(name, self.build.earlier)
            return LazyInput(partial(labels_of, position), name)

        if step.seeds:
            inputs = inputs._replace(nuclei=objects(step.seeds), points=None)
        if name := region_step(step):
            inputs = inputs._replace(region=objects(name))
        inputs = inputs._replace(counted={**inputs.counted, **{n: objects(n) for n in step.count}})
        if self.measures_itself and (*self.build.earlier, step)[0].objects != GIVEN_LABELS:
            return inputs._replace(images={"": LazyInput(grey), **inputs.images})
        return inputs

    # -- in memory

    def require_memory(self, whole_copies: int = 0) -> None:
        """Raise MemoryError unless one frame's work fits beside `whole_copies` of the image."""
        shape = self.frames.space_shape
        dtype = np.dtype(getattr(self.pixels.dtype, "numpy_dtype", self.pixels.dtype))
        needed = whole_copies * math.prod(self.frames.shape) * dtype.itemsize
        if not (whole_copies or isinstance(self.pixels, np.ndarray)):
            needed += math.prod(shape) * dtype.itemsize
        dtype = grey_dtype(dtype, self.build.colour if self._has_colours else None)
        has_mask = self.mask is not None
        needed += recipe_memory(self.build, self.filtering, shape, dtype, self.spacing, has_mask)
        require_recipe_memory(needed, shape, dtype)

    def _load(self, frame: Frame) -> np.ndarray:
        return np.asarray(self.pixels[self.frames.index(frame)] if frame else self.pixels)

    def _load_channel(self, frame: Frame, name: str) -> Any:
        if self._has_colours and name in PRIMARIES:
            return to_grey(self._load(frame), name)
        assert self.channel
        return self.channel(name)[self.frames.index(frame)]

    def _load_mask(self, frame: Frame) -> np.ndarray | None:
        if self.mask is None:
            return None
        mask = np.asarray(self.frames.of(self.mask, frame) if frame else self.mask)
        return mask != 0 if self.mask_is_binary else mask

    def of_frame(
        self,
        frame: Frame,
        progress: Progress | None = None,
        cancel: threading.Event | None = None,
        stages: StageCache | None = None,
    ) -> Run:
        plain = Run(partial(self._load, frame), self.spacing, self.build, self.filtering)
        sharing = replace(self, results=self.results or StageCache())
        result_of = partial(sharing.result_of_step, frame=frame, cancel=cancel)
        before = partial(result_of, len(self.build.earlier) - 1)
        return replace(
            plain,
            step_before=before if self.build.follows_a_step else None,
            load_channel=partial(self._load_channel, frame),
            load_mask=partial(self._load_mask, frame),
            inputs=self._inputs_of(frame, plain.grey, partial(result_of, output="labels")),
            progress=progress,
            cancel=cancel,
            stages=stages or StageCache(),
        )

    def result_of_step(
        self,
        position: int,
        frame: Frame,
        output: str | None = None,
        cancel: threading.Event | None = None,
        stages: StageCache | None = None,
    ) -> np.ndarray:
        """Return an earlier step's result, cached until it or a step before it changes."""
        steps = self.build.earlier[: position + 1]

        def compute() -> np.ndarray:
            run = self.of_step(position, output)
            run.require_memory()
            return run.of_frame(frame, None, cancel, stages).result()

        assert self.results
        stage = f"{position} {output or steps[-1].output}"
        return self.results.get(stage, (steps, self.build.white, self.spacing, frame), compute)

    def each(
        self,
        progress: Progress | None = None,
        cancel: threading.Event | None = None,
        stages: Mapping[Frame, StageCache] = {},
    ) -> Iterator[tuple[Frame, Run]]:
        """Go through the frames. Delete each run before the next, since it holds its tree."""
        for frame, own_progress in self.frames.each(progress, cancel):
            yield frame, self.of_frame(frame, own_progress, cancel, stages.get(frame))

    def result(
        self,
        progress: Progress | None = None,
        cancel: threading.Event | None = None,
        stages: Mapping[Frame, StageCache] = {},
        inspect: Callable[[Run], object] = lambda _: None,
    ) -> np.ndarray:
        """Return the result for all frames. Labels count from 1 in each."""
        whole: Any = None
        for frame, run in self.each(progress, cancel, stages):
            whole = self.frames.store(whole, frame, run.result())
            inspect(run)
            del run
        return whole

    # -- in chunks

    def _lazy_frame(self, array: Any, frame: Frame, chunks: Chunks) -> Any:
        """With `chunks`, each task reads its own box. Without, a Dask array keeps its graph."""
        if array is None:
            return None
        if chunks:
            return StoredFrame(self.frames, frame, array)
        return self.frames.of(as_dask(array), frame) if frame else array

    @cached_property
    def _grey(self) -> Any:
        if self._has_colours and (channel := self.build.colour):
            return to_grey(as_dask(self.pixels, self.frames.axes), channel, self.build.white)
        return self.pixels

    @property
    def usual_chunks(self) -> tuple[int, ...]:
        return tuple(working_chunks(self._grey, self.frames.axes)[a] for a in self.frames.axes)

    def lazy_inputs(self, frame: Frame, chunks: Chunks) -> MeasureInputs:
        def labels_of(position: int) -> Any:
            return self.of_step(position, "labels")._frame_in_chunks(frame, chunks)

        grey = partial(self._lazy_frame, self._grey, frame, chunks)
        return self._inputs_of(frame, grey, cache(labels_of))

    def _frame_in_chunks(self, frame: Frame, chunks: Chunks) -> Any:
        if self.build.follows_a_step:
            image = self.of_step(len(self.build.earlier) - 1)._frame_in_chunks(frame, chunks)
        else:
            image = self._lazy_frame(self._grey, frame, chunks)
        mask = as_dask(self.mask) != 0 if self.mask_is_binary else self.mask
        return run_in_chunks(
            image,
            self.build,
            self.filtering,
            self.spacing,
            mask=self._lazy_frame(mask, frame, chunks),
            inputs=self.lazy_inputs(frame, chunks),
            chunks=chunks and tuple(chunks),
        )

    def in_chunks(self, chunks: Chunks = None) -> Any:
        """Return the result as a Dask array."""
        results = [self._frame_in_chunks(frame, chunks) for frame in self.frames.frames()]
        return self.frames.stack_lazily(results) if self.frames.frame_axes else results[0]
