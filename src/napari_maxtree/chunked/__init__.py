"""The exact filter on Dask arrays. Dask is imported only when one comes."""

import math
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ..engine.machine import usable_cores
from ..engine.workers import CancelledError, Progress
from ..frames import Frames
from ..settings import BuildSettings, FilterSettings

CHUNK_VOXELS = 1 << 24


def is_chunked(array: Any) -> bool:
    """Say whether this is a Dask or a Zarr array."""
    return type(array).__module__.partition(".")[0] in ("dask", "zarr")


def working_chunks(array: Any, space: Sequence[int]) -> tuple[int, ...]:
    """Choose near cubes that are worth a task, made of whole stored chunks."""
    stored = getattr(array, "chunks", None) or (1,) * len(array.shape)
    sides = [min(side, length) for side, length in zip(stored, array.shape, strict=True)]
    # Wide levels take four times the memory to build.
    limit = CHUNK_VOXELS // (1 if array.dtype.itemsize <= 2 else 4)
    while short := [axis for axis in space if sides[axis] < array.shape[axis]]:
        if 2 * math.prod(sides[axis] for axis in space) > limit:
            break
        axis = min(reversed(short), key=sides.__getitem__)
        sides[axis] = min(2 * sides[axis], array.shape[axis])
    return tuple(sides)


def as_dask(array: Any, space: Sequence[int] | None = None) -> Any:
    import dask.array as da

    if isinstance(array, da.Array):
        return array
    space = range(len(array.shape)) if space is None else space
    return da.from_array(array, working_chunks(array, space), name=False)


def run_in_chunks(
    image: Any,
    build: BuildSettings,
    filtering: FilterSettings,
    spacing: Any,
    mask: Any = None,
) -> Any:
    """Return the lazy result, having refused what cannot be done in chunks."""
    from .graph import filter_graph

    return filter_graph(as_dask(image), mask, build, filtering, spacing)


def run_frames_in_chunks(
    frames: Frames,
    image: Any,
    build: BuildSettings,
    filtering: FilterSettings,
    spacing: Any,
    mask: Any,
) -> Any:
    mask = None if mask is None else as_dask(mask)
    return frames.stack_lazily(
        [
            run_in_chunks(
                frames.of(image, frame),
                build,
                filtering,
                spacing,
                None if mask is None else frames.of(mask, frame),
            )
            for frame in frames.frames()
        ]
    )


def compute_locally(
    task: Any, threads: int | None, progress: Progress, cancel: threading.Event | None = None
) -> None:
    """Compute on Dask's threads. When this returns or raises, none of them is still writing."""

    def after_task(
        _key: object, _result: object, _graph: object, state: Any, _worker: object
    ) -> None:
        if cancel is not None and cancel.is_set():
            raise CancelledError
        counts = [len(state[name]) for name in ("finished", "ready", "waiting", "running")]
        progress(counts[0] / sum(counts))

    with ThreadPoolExecutor(threads or usable_cores(), "maxtree") as pool:
        task.compute(
            scheduler="threads", pool=pool, callbacks=[(None, None, None, after_task, None)]
        )
