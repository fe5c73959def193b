"""How large the chunks are in which an array is read and worked on."""

import math
from collections.abc import Sequence
from typing import Any

UNKNOWN_CHUNKS = "image has chunks of unknown size; call its compute_chunk_sizes() first."
CHUNK_VOXELS = 1 << 24
THINNEST = 64  # a chunk's faces stay in memory, so thin chunks would keep much of the volume there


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


def chunks_of(image: Any) -> Any:
    if hasattr(image, "dask"):
        return image.chunks
    return working_chunks(image, range(len(image.shape)))
