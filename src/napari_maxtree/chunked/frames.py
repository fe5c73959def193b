"""One time point or channel of a stored array."""

from typing import Any

import numpy as np

from ..runtime.frames import Frame, Frames
from ..runtime.grid import whole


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
        return np.asarray(self[whole(self.shape)], dtype)
