"""Time points and channels of a stored array, each in chunks of its own."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..build import BuildSettings
from ..objects.measuring.measured import NO_INPUTS, MeasureInputs
from ..objects.settings import FilterSettings
from ..runtime.frames import Frame, Frames
from . import run_in_chunks
from .sizing import frame_chunks


class StoredFrame:
    """One frame of an array that can be read box by box, as layers and files can."""

    def __init__(self, frames: Frames, frame: Frame, array: Any) -> None:
        self._frames, self._frame, self._array = frames, frame, array
        self.shape, self.dtype = frames.space_shape, array.dtype
        self.ndim = len(self.shape)

    def __getitem__(self, box: tuple[slice, ...]) -> Any:
        serves_all = tuple(self._array.shape) == self.shape  # as a mask may
        part = self._array[box if serves_all else self._frames.index(self._frame, box)]
        return part.compute(scheduler="sync") if hasattr(part, "dask") else part

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[tuple(slice(0, length) for length in self.shape)], dtype)


def run_frames_in_chunks(
    frames: Frames,
    image: Any,
    build: BuildSettings,
    filtering: FilterSettings,
    spacing: Any,
    mask: Any,
    chunks: Sequence[int] | None = None,
    inputs: Callable[[Frame], MeasureInputs] = lambda _: NO_INPUTS,
) -> Any:
    sides, results = chunks or frame_chunks(frames, image), []
    for frame, _ in frames.each():
        own, own_mask = (a if a is None else StoredFrame(frames, frame, a) for a in (image, mask))
        results.append(
            run_in_chunks(own, build, filtering, spacing, own_mask, inputs(frame), tuple(sides))
        )
    return frames.stack_lazily(results)
