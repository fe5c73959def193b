"""Reading a large file box by box."""

import itertools
import mmap
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..runtime.grid import Box
from .errors import explaining

TILE = 4096  # the longest side of a plane that is read at once


class Planes:
    """An array whose leading axes number planes, which are read one at a time."""

    def __init__(
        self, counts: Sequence[int], read: Callable[[tuple[int, ...]], np.ndarray]
    ) -> None:
        self._counts, self._read = tuple(counts), read

    def __getitem__(self, box: Box) -> np.ndarray:
        ranges = [range(count)[part] for count, part in zip(self._counts, box, strict=False)]
        shape, result = tuple(map(len, ranges)), None
        for place, index in zip(np.ndindex(shape), itertools.product(*ranges), strict=True):
            part = self._read(index)[box[len(shape) :]]
            if result is None:
                result = np.empty(shape + part.shape, part.dtype)
            result[place] = part
        assert result is not None
        return result


class Mapped:
    """An array whose boxes pass through a function, as for rescaling."""

    def __init__(self, array: Any, change: Callable[[np.ndarray], np.ndarray]) -> None:
        self._array, self._change = array, change

    def __getitem__(self, box: Box) -> np.ndarray:
        return self._change(np.asarray(self._array[box]))


class Opened:
    """An array that opens its file at the first read, and again after it has been pickled."""

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: np.dtype,
        opener: Callable[[], Any],
        kind: str = "image",
    ) -> None:
        """`kind` names the format in errors."""
        self._kind = kind
        self.shape, self.dtype, self.ndim, self._opener = shape, dtype, len(shape), opener
        self._array: Any = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Opened, (self.shape, self.dtype, self._opener, self._kind)

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        box = tuple(
            part if isinstance(part, slice) else slice(part, part + 1 or None) for part in key
        )
        shape = np.broadcast_to(0, self.shape)[box].shape
        if 0 in shape:
            return np.empty(shape, self.dtype)[_dropping(key)]
        with self._lock, explaining(self._kind):
            self._array = self._opener() if self._array is None else self._array
            return np.array(self._array[box], self.dtype).reshape(shape)[_dropping(key)]

    def whole(self) -> np.ndarray:
        """Read all. A memory map is copied, since it would keep Windows from replacing the file."""
        array = np.asarray(self._opener()[(slice(None),) * self.ndim], self.dtype)
        base: object = array
        while isinstance(base, np.ndarray):
            base = base.base
        return array.copy() if isinstance(base, mmap.mmap) else array

    def as_dask(self, axes: str) -> Any:
        """A block is a plane, or a tile of one, so that a 2D view reads no more than it shows."""
        import dask.array as da

        inner = [i for i, axis in enumerate(axes) if axis in "XYZQ"]
        inner = inner[:2] if axes.startswith("X") else inner[-2:]
        chunks = [TILE if i in inner or axis == "S" else 1 for i, axis in enumerate(axes)]
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, tuple(chunks), name=False, meta=meta, fancy=False)


def _dropping(key: tuple[slice | int, ...]) -> tuple[slice | int, ...]:
    return tuple(slice(None) if isinstance(part, slice) else 0 for part in key)
