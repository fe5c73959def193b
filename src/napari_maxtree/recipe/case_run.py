"""A recipe at work on all frames of a case. The library, the docks and the command run it here."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..build import BuildSettings
from ..chunked import run_in_chunks
from ..chunked.frames import StoredFrame
from ..chunked.sizing import as_dask, working_chunks
from ..objects.measuring.measured import NO_INPUTS, LazyInput, MeasureInputs
from ..objects.methods import GIVEN_LABELS
from ..objects.settings import FilterSettings
from ..runtime.colours import grey_dtype, to_grey
from ..runtime.frames import Frame, Frames
from ..runtime.stage_cache import StageCache
from ..runtime.workers import Progress
from .memory import recipe_memory, require_recipe_memory
from .run import Run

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

    @property
    def _has_colours(self) -> bool:
        return len(self.pixels.shape) > len(self.frames.shape)

    def _inputs_of(self, frame: Frame, grey: Callable[[], Any]) -> MeasureInputs:
        inputs = self.inputs(frame)._replace(kind=self.build.kind)
        first = (*self.build.earlier, self.filtering)[0]
        if self.measures_itself and first.objects != GIVEN_LABELS:
            return inputs._replace(images={"": LazyInput(grey), **inputs.images})
        return inputs

    # -- in memory

    def require_memory(self, whole_copies: int = 0) -> None:
        """Refuse the work if a frame's would not fit beside so many copies of all frames."""
        shape = self.frames.space_shape
        dtype = np.dtype(getattr(self.pixels.dtype, "numpy_dtype", self.pixels.dtype))
        needed = whole_copies * math.prod(self.frames.shape) * dtype.itemsize
        if not (whole_copies or isinstance(self.pixels, np.ndarray)):
            needed += math.prod(shape) * dtype.itemsize
        dtype = grey_dtype(dtype, self.build.channel if self._has_colours else None)
        has_mask = self.mask is not None
        needed += recipe_memory(self.build, self.filtering, shape, dtype, self.spacing, has_mask)
        require_recipe_memory(needed, shape, dtype)

    def _load(self, frame: Frame) -> np.ndarray:
        return np.asarray(self.pixels[self.frames.index(frame)] if frame else self.pixels)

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
        return replace(
            plain,
            load_mask=partial(self._load_mask, frame),
            inputs=self._inputs_of(frame, plain.grey),
            progress=progress,
            cancel=cancel,
            stages=stages or StageCache(),
        )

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
        if array is not None and chunks:
            return StoredFrame(self.frames, frame, array)
        return self.frames.of(as_dask(array), frame) if array is not None and frame else array

    @cached_property
    def _grey(self) -> Any:
        if self._has_colours and (channel := self.build.channel):
            return to_grey(as_dask(self.pixels, self.frames.axes), channel, self.build.white)
        return self.pixels

    @property
    def usual_chunks(self) -> tuple[int, ...]:
        return tuple(working_chunks(self._grey, self.frames.axes)[a] for a in self.frames.axes)

    def lazy_inputs(self, frame: Frame, chunks: Chunks) -> MeasureInputs:
        return self._inputs_of(frame, partial(self._lazy_frame, self._grey, frame, chunks))

    def in_chunks(self, chunks: Chunks = None) -> Any:
        """Return the result as a Dask array."""
        mask = as_dask(self.mask) != 0 if self.mask_is_binary else self.mask
        results = [
            run_in_chunks(
                self._lazy_frame(self._grey, frame, chunks),
                self.build,
                self.filtering,
                self.spacing,
                mask=self._lazy_frame(mask, frame, chunks),
                inputs=self.lazy_inputs(frame, chunks),
                chunks=chunks and tuple(chunks),
            )
            for frame in self.frames.frames()
        ]
        return self.frames.stack_lazily(results) if self.frames.frame_axes else results[0]
