"""Images that are mostly flat, such as labels, as runs from which any box can be read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...operators.painting import as_bits
from ...runtime.grid import Box, as_3d, overlap, shape_of, within
from ...runtime.jit import at, kernel


class Packed(NamedTuple):
    ends: np.ndarray  # of each run, as a flat index
    values: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray) -> "Packed":
        flat = np.ascontiguousarray(image).reshape(-1)
        bits = as_bits(flat)
        last = np.append(np.flatnonzero(bits[1:] != bits[:-1]), flat.size - 1)
        return cls((last + 1).astype(_index_type(flat.size)), flat[last])

    @classmethod
    def join(cls, parts: Sequence["Packed"]) -> "Packed":
        """Stack images along their first axis."""
        starts = np.cumsum([0, *(int(part.ends[-1]) for part in parts)]).tolist()
        dtype = _index_type(starts[-1])
        ends = [part.ends.astype(dtype) + start for part, start in zip(parts, starts, strict=False)]
        return cls(np.concatenate(ends), np.concatenate([part.values for part in parts]))

    def labels(self) -> np.ndarray:
        return np.unique(self.values[self.values != 0])

    def relabelled(self, old: np.ndarray, new: np.ndarray) -> "Packed":
        """Replace the values `old` by `new`. `old` must be sorted, and hold every value but 0."""
        values, inside = np.zeros(self.values.size, new.dtype), self.values != 0
        values[inside] = new[np.searchsorted(old, self.values[inside])]
        return self._replace(values=values)

    def first_voxels(self, box: Box, shape: tuple[int, ...]) -> np.ndarray:
        """Return where each of `labels` begins, as a flat index of the whole image."""
        inside = np.flatnonzero(self.values)
        runs = inside[np.unique(self.values[inside], return_index=True)[1]]
        places = np.unravel_index(np.where(runs, self.ends[runs - 1], 0), shape_of(box))
        moved = tuple(axis + part.start for axis, part in zip(places, box, strict=True))
        return np.asarray(np.ravel_multi_index(moved, shape))


def _index_type(size: int) -> type:
    return np.uint32 if size < 2**32 else np.int64


def unpack(box: Box, places: Sequence[Box], pieces: Sequence[Packed]) -> np.ndarray:
    """Read a box from the pieces that it meets. Beyond them it is 0."""
    out = np.zeros(shape_of(box), pieces[0].values.dtype)
    for place, piece in zip(places, pieces, strict=True):
        met = overlap(box, place)
        first: np.ndarray = np.zeros(1, np.int64)
        for axis, part in enumerate(within(met, place)):
            steps = np.arange(part.start, part.stop)[: 1 if axis == len(box) - 1 else None]
            first = np.add.outer(first, steps * math.prod(shape_of(place)[axis + 1 :]))
        first = first.reshape(-1).astype(piece.ends.dtype)
        corner = (0, 0, *(part.start for part in within(met, box)))[-3:]
        runs, sides = np.searchsorted(piece.ends, first, "right"), (1, 1, *shape_of(met))[-3:]
        _fill_rows(
            piece.ends, as_bits(piece.values), first, runs, corner, sides, as_bits(as_3d(out))
        )
    return out


@kernel
def _fill_rows(
    ends: np.ndarray,
    values: np.ndarray,
    first: np.ndarray,
    runs: np.ndarray,
    corner: tuple[int, ...],
    sides: tuple[int, ...],
    out: np.ndarray,
) -> None:
    """Each row begins at the flat index `first`, within the run `runs`."""
    for i in range(first.size):
        row = out[corner[0] + i // sides[1], corner[1] + i % sides[1], corner[2] :]
        run, start = runs[i], 0
        while start < sides[2]:
            stop, value = min(int(ends[run]) - int(first[i]), sides[2]), values[run]
            for x in range(start, stop if value else start):
                row[at(x)] = value
            run, start = run + 1, stop
