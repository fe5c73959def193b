"""The data of the layer that follows the sliders."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ....runtime.frames import Frame
from ...layers.source import Source

READ_ONLY = (
    "This layer follows the sliders. For a copy to edit, press More > Keep result, "
    "or Apply to all frames."
)
READING = {
    *("all", "any", "argmax", "argmin", "astype", "clip", "copy", "cumsum", "flatten", "max"),
    *("mean", "min", "nonzero", "ravel", "reshape", "round", "squeeze", "std", "sum", "tolist"),
    *("transpose", "var"),
}


class LiveArray(np.lib.mixins.NDArrayOperatorsMixin):
    """Layer data whose frame in view is looked up on demand, so that a 2D view costs one slice.

    Later results are written into `image`. Indexing by slices alone, as the canvas does, shares
    its memory. Any other access returns a copy.
    """

    def __init__(
        self, source: Source, frame: Frame, image: Any, everything: Callable[[], np.ndarray]
    ) -> None:
        self.source, self.dtype = source, image.dtype
        self.shape: tuple[int, ...] = source.index(source.frame_shape, image.shape)
        self.ndim, self.size = len(self.shape), int(np.prod(self.shape))
        self.frame, self.image, self.everything = frame, image, everything
        self.was_sampled, self._stand_in = False, threading.local()

    @contextmanager
    def sampled(self, sample: np.ndarray | None) -> Iterator[None]:
        """Answer this thread's slices from a sample of the image, for one redraw."""
        if sample is not None:
            self._stand_in.array = LiveArray(self.source, self.frame, sample, self.everything)
        try:
            yield
        finally:
            self._stand_in.array, self.was_sampled = None, False

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if self.source.frame_axes:
            return np.asarray(self.everything(), dtype)
        return np.array(self.image, dtype)

    def __deepcopy__(self, _: object) -> np.ndarray:
        return np.asarray(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "at" or any(each is self for each in options.get("out", ())):
            raise TypeError(READ_ONLY)
        arrays = (np.asarray(each) if isinstance(each, LiveArray) else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        """An array's other methods act on a copy of the whole result."""
        if name in READING:
            return lambda *args, **options: getattr(np.asarray(self), name)(*args, **options)
        raise AttributeError(f"A live result has no {name}. np.asarray gives an ordinary array.")

    __hash__ = object.__hash__  # which the operators would take away

    def __setitem__(self, *_: object) -> None:
        raise TypeError(READ_ONLY)

    def __getitem__(self, key: Any) -> Any:
        if (stand_in := getattr(self._stand_in, "array", None)) is not None:
            self.was_sampled = True
            return stand_in[key]
        parts = key if isinstance(key, tuple) else (key,)
        if not self.source.frame_axes:
            part = self.image[key]
            return part if all(isinstance(each, slice) for each in parts) else part.copy()
        if not all(isinstance(part, slice | int | np.integer) for part in parts):
            return self.everything()[key]
        parts += (slice(None),) * (self.ndim - len(parts))
        # Frames that are not in view have no tree yet, and show as empty.
        result = np.zeros(np.broadcast_to(0, self.shape)[parts].shape, self.dtype)
        position, target = dict(zip(self.source.frame_axes, self.frame, strict=True)), []
        for axis, part in enumerate(parts):
            taken = range(self.shape[axis])[part]
            indices = taken if isinstance(taken, range) else [taken]
            if axis in position and position[axis] not in indices:
                return result[()]
            if isinstance(taken, range):
                target.append(taken.index(position[axis]) if axis in position else slice(None))
        own = self.image[tuple(parts[axis] for axis in self.source.axes)]
        result = result.astype(own.dtype, copy=False)  # labels may have outgrown a preview's
        result[tuple(target)] = own
        return result[()]


class Deferred:
    """An image that is worked out only if it is asked for, since a preview is on screen."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, make: Callable[[], Any]) -> None:
        self.shape, self.dtype, self._make = shape, dtype, cache(make)

    def __getitem__(self, key: Any) -> Any:
        return self._make()[key]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self._make(), dtype)
