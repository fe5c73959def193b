"""Filters, labels and tables of Dask arrays, equal to those in memory.

Dask is imported only when one comes.
"""

import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ..build import BuildSettings
from ..objects.filtering import FilterSettings
from ..objects.measuring.measured import ALONE, Companions
from ..runtime.frames import Frame, Frames
from ..runtime.machine import usable_cores
from ..runtime.workers import CancelledError, Progress

CHUNK_VOXELS = 1 << 24
THINNEST = 64  # a chunk's faces stay in memory, so thin chunks would keep much of the volume there


def is_chunked(array: Any) -> bool:
    """Say whether this is a Dask or a Zarr array."""
    return type(array).__module__.partition(".")[0] in ("dask", "zarr")


def working_chunks(array: Any, space: Sequence[int], share: int = 1) -> tuple[int, ...]:
    """Choose near cubes worth a `share` of a task, of whole stored chunks unless those are flat."""
    shape = array.shape
    stored = getattr(array, "chunksize", getattr(array, "chunks", None)) or (1,) * len(shape)
    sides = [min(side, length) for side, length in zip(stored, shape, strict=True)]
    # Wide levels take four times the memory to build.
    limit = CHUNK_VOXELS // (1 if array.dtype.itemsize <= 2 else 4) // share
    while True:
        size, short = math.prod(sides[a] for a in space), [a for a in space if sides[a] < shape[a]]
        thinnest = min(reversed(short), key=sides.__getitem__, default=None)
        if thinnest is not None and 2 * size <= limit:
            sides[thinnest] = min(2 * sides[thinnest], shape[thinnest])
        elif share == 1 and (size > limit or (thinnest is not None and sides[thinnest] < THINNEST)):
            longest = max(space, key=sides.__getitem__)
            sides[longest] = -(-sides[longest] // 2)
        else:
            return tuple(sides)


def as_dask(array: Any, space: Sequence[int] | None = None, **options: Any) -> Any:
    """Wrap a stored array in small blocks, so that reading a box with a margin wastes little."""
    import dask.array as da

    if isinstance(array, da.Array):
        return array
    space = range(len(array.shape)) if space is None else space
    return da.from_array(array, working_chunks(array, space, share=8), name=False, **options)


def _chunks_of(image: Any) -> Any:
    return (
        image.chunks if hasattr(image, "dask") else working_chunks(image, range(len(image.shape)))
    )


def run_in_chunks(
    image: Any,
    build: BuildSettings,
    filtering: FilterSettings,
    spacing: Any,
    mask: Any = None,
    companions: Companions = ALONE,
    chunks: Any = None,
) -> Any:
    """Return the lazy result, having refused what cannot be done in chunks."""
    from .graph import filter_graph
    from .labels import labels_graph

    given = image, mask, build, filtering, spacing, chunks or _chunks_of(image)
    return (
        labels_graph(*given, companions) if filtering.output == "labels" else filter_graph(*given)
    )


def measure_in_chunks(
    labels: Any,
    spacing: tuple[float, ...],
    columns: Iterable[str],
    companions: Companions,
    chunks: Any = None,
) -> Any:
    """Return the lazy `Measured` that has these columns. Centre lines cannot be among them."""
    from .measuring import measure_graph

    return measure_graph(labels, chunks or _chunks_of(labels), spacing, columns, companions)


class StoredFrame:
    """One frame of an array that can be read box by box, as layers and files can."""

    def __init__(self, frames: Frames, frame: Frame, array: Any) -> None:
        self._frames, self._frame, self._array = frames, frame, array
        self.shape, self.dtype = frames.space_shape, array.dtype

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
    companions: Callable[[Frame], Companions] = lambda _: ALONE,
) -> Any:
    sides, results = chunks or frame_chunks(frames, image), []
    for frame in frames.frames():
        own, own_mask = (a if a is None else StoredFrame(frames, frame, a) for a in (image, mask))
        results.append(
            run_in_chunks(own, build, filtering, spacing, own_mask, companions(frame), tuple(sides))
        )
    return frames.stack_lazily(results)


def frame_chunks(frames: Frames, image: Any) -> tuple[int, ...]:
    return tuple(working_chunks(image, frames.axes)[axis] for axis in frames.axes)


def compute_locally(
    task: Any, threads: int | None, progress: Progress, cancel: threading.Event | None = None
) -> Any:
    """Compute on Dask's threads. When this returns or raises, none of them is still writing."""

    def after_task(
        _key: object, _result: object, _graph: object, state: Any, _worker: object
    ) -> None:
        if cancel is not None and cancel.is_set():
            raise CancelledError
        counts = [len(state[name]) for name in ("finished", "ready", "waiting", "running")]
        progress(counts[0] / sum(counts))

    with ThreadPoolExecutor(threads or usable_cores(), "maxtree") as pool:
        return task.compute(
            scheduler="threads", pool=pool, callbacks=[(None, None, None, after_task, None)]
        )
