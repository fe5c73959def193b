"""Which labels an array holds and how large they are, recounted only where it has changed."""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

SLAB_VOXELS = 1 << 18  # which take well under a millisecond, so other threads never wait long


def _slabs(labels: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the labels in flat slabs. They are copies, since the user may go on painting."""
    rows, step = labels.reshape(-1, labels.shape[-1]), max(1, SLAB_VOXELS // labels.shape[-1])
    return (rows[start : start + step].flatten() for start in range(0, len(rows), step))


def checksums(labels: np.ndarray) -> tuple[int, ...]:
    return tuple(zlib.crc32(slab.data) for slab in _slabs(labels))


def _summed(numbers: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, places = np.unique(numbers[numbers != 0], return_inverse=True)
    return distinct, np.bincount(places, sizes[numbers != 0], distinct.size).astype(np.int64)


class Census(NamedTuple):
    numbers: np.ndarray = np.zeros(0, np.int64)  # rising, without 0
    sizes: np.ndarray = np.zeros(0, np.int64)  # in voxels
    checksums: tuple[int, ...] = ()  # of the slabs
    parts: tuple[tuple[np.ndarray, np.ndarray], ...] = ()  # their own numbers and sizes

    @classmethod
    def of(cls, labels: np.ndarray, last: "Census | None" = None) -> "Census":
        known = dict(zip(enumerate(last.checksums), last.parts, strict=True)) if last else {}
        sums, parts = [], []
        for place, slab in enumerate(_slabs(labels)):
            sums.append(zlib.crc32(slab.data))
            if (part := known.get((place, sums[-1]))) is None:
                starts = np.append(0, 1 + np.flatnonzero(slab[1:] != slab[:-1]))
                part = _summed(slab[starts], np.diff(starts, append=slab.size))
            parts.append(part)
        if last and last.checksums == tuple(sums):
            return last
        numbers, sizes = map(np.concatenate, zip(*parts, strict=True))
        return cls(*_summed(numbers, sizes), tuple(sums), tuple(parts))
