"""Arrays with time, channel or colour axes, which are filtered one grey frame at a time."""

import math
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .machine import require_memory
from .workers import Progress, check_cancelled

Frame = tuple[int, ...]  # a position along each axis that is not space


class Frames:
    """A shape, split into the `axes` that are space and the rest."""

    def __init__(self, shape: Sequence[int], axes: Sequence[int]) -> None:
        self.shape, self.axes = tuple(map(int, shape)), tuple(axes)
        self.frame_axes = tuple(axis for axis in range(len(shape)) if axis not in self.axes)
        self.frame_shape = tuple(self.shape[axis] for axis in self.frame_axes)
        self.space_shape = tuple(self.shape[axis] for axis in self.axes)

    def frames(self) -> Iterator[Frame]:
        return np.ndindex(self.frame_shape)

    def each(
        self,
        progress: Progress | None = None,
        cancel: threading.Event | None = None,
        only: Sequence[Frame] | None = None,
    ) -> Iterator[tuple[Frame, Progress]]:
        """Yield each frame with a progress callback for its own share of the work."""
        frames, report = only or list(self.frames()), progress or (lambda _: None)
        for done, frame in enumerate(frames):
            check_cancelled(cancel)
            yield frame, lambda share, done=done: report((done + 0.9 * share) / len(frames))  # type: ignore[misc]
            report((done + 1) / len(frames))

    def index(self, frame: Sequence[Any], space: Sequence[Any] | None = None) -> tuple[Any, ...]:
        """Merge a frame and an index along the space axes, by default all, into one."""
        parts = dict(zip(self.frame_axes, frame, strict=True))
        parts |= zip(self.axes, space or [slice(None)] * len(self.axes), strict=True)
        return tuple(parts[axis] for axis in range(len(self.shape)))

    def of(self, array: Any, frame: Frame) -> Any:
        """Take a frame of an array, unless it is one frame that serves for all, as a mask may."""
        return array[self.index(frame)] if tuple(array.shape) == self.shape else array

    def store(self, whole: np.ndarray | None, frame: Frame, image: np.ndarray) -> np.ndarray:
        """Put a frame into `whole`, which is made at first and widened if labels outgrow it."""
        if math.prod(self.frame_shape) == 1:
            return image.reshape(self.shape)
        if whole is None or image.itemsize > whole.itemsize:
            needed = math.prod(self.shape) * image.itemsize
            require_memory(needed, "The result for all frames", "Write it as OME-Zarr, in chunks.")
            dtype = image.dtype
            whole = np.empty(self.shape, dtype) if whole is None else whole.astype(dtype)
        whole[self.index(frame)] = image
        return whole

    def stack_lazily(self, images: Sequence[Any]) -> Any:
        """Join one Dask array per frame, in the order of `frames`."""
        import dask.array as da

        stacked = da.stack(images).reshape(self.frame_shape + self.space_shape)
        return stacked.transpose(np.argsort(self.frame_axes + self.axes).tolist())
