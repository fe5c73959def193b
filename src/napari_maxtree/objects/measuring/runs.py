"""A label image as the runs of each object along the last axis.

All measuring starts here, so it costs nothing for the background and does not care how large or
sparse the labels' numbers are.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...operators.painting import as_bits
from ...runtime.checks import check_array
from ...runtime.grid import as_3d
from ...runtime.jit import at, int64, kernel
from ...runtime.workers import Workers
from ..patch import Patch

Z, Y, START, STOP = range(4)
TASK_VOXELS, TASK_RUNS = 1 << 20, 1 << 12
VOXELS_PER_RUN = 16  # where there are more runs, a part of the image is read twice


def check_label_shape(argument: str, labels: Any) -> Any:
    source = check_array(argument, labels)
    if not 1 <= len(source.shape) <= 3 or 0 in source.shape:
        raise ValueError(
            f"{argument} must have 1 to 3 dimensions, none of them empty; got shape "
            f"{tuple(source.shape)}. Take time points and channels one at a time."
        )
    return source


def check_labels(argument: str, labels: Any) -> np.ndarray:
    """Return native, contiguous integers. Fiji stores large labels as floats."""
    array = np.asarray(check_label_shape(argument, labels))
    if array.dtype.kind == "f":
        if not ((array == np.rint(array)) & (np.abs(array) < np.float64(2**63))).all():
            raise ValueError(
                f"{argument} must be labels, that is, whole numbers; these have fractions or NaN."
            )
        array = array.astype(np.int64)
    return np.ascontiguousarray(
        array, "u1" if array.dtype == bool else array.dtype.newbyteorder("=")
    )


class ObjectRuns(NamedTuple):
    shape: tuple[int, ...]
    labels: np.ndarray  # those present, rising
    first: np.ndarray  # object i has the rows first[i] to first[i + 1] of `runs`, in scan order
    runs: np.ndarray  # columns Z, Y, START, STOP

    @classmethod
    def of(cls, labels: np.ndarray, workers: Workers) -> "ObjectRuns":
        """Find the runs of a label image that has passed `check_labels`."""
        volume = as_3d(labels)
        rows = as_bits(volume).reshape(-1, volume.shape[2])

        def find(span: slice, room: int) -> np.ndarray:
            words = np.zeros(rows.shape[1] // 8 + 1, np.uint64)
            changes, runs = words.view(np.uint8), np.empty((room, 4), np.int64)
            found = _find_runs(rows, span.start, span.stop, volume.shape[1], changes, words, runs)
            return runs[:found] if found <= room else find(span, found)

        step = max(1, TASK_VOXELS // volume.shape[2])
        room = 1 + min(step * volume.shape[2], volume.size) // VOXELS_PER_RUN
        runs = np.concatenate(workers.over_range(partial(find, room=room), len(rows), step))
        owners = volume[runs[:, Z], runs[:, Y], runs[:, START]]
        order = np.argsort(owners, kind="stable")
        owners = owners[order]
        first = np.flatnonzero(np.r_[True, owners[1:] != owners[:-1]][: owners.size])
        return cls(labels.shape, owners[first], np.r_[first, len(runs)], runs.take(order, axis=0))

    def same_as(self, other: "ObjectRuns") -> bool:
        return self.shape == other.shape and all(
            np.array_equal(self[i], other[i]) for i in (1, 2, 3)
        )

    def visit(self, task: Callable[..., None], workers: Workers, *arrays: np.ndarray) -> None:
        """Call ``task(runs, first, begin, end, *arrays)`` on ranges of objects, in parallel."""
        cuts = np.searchsorted(self.first, np.arange(0, len(self.runs), TASK_RUNS))
        ends = np.unique(np.r_[cuts, self.labels.size]).tolist()
        workers.map(lambda span: task(self.runs, self.first, *span, *arrays), [*pairwise(ends)])

    def patch(self, index: int) -> Patch:
        own = self.runs[self.first[index] : self.first[index + 1]]
        corner = own[:, :STOP].min(axis=0)
        mask = np.zeros(own[:, [Z, Y, STOP]].max(axis=0) + np.array([1, 1, 0]) - corner, np.uint8)
        moved = own - corner[[Z, Y, START, START]]
        _paint(np.ascontiguousarray(moved), np.array([0, len(own)]), np.ones(1, np.uint8), mask)
        ndim = len(self.shape)
        return Patch(corner[-ndim:], mask.view(bool).reshape(mask.shape[-ndim:]))

    def painted(self, values: np.ndarray) -> np.ndarray:
        """Return an image in which each object has its value, on zeros."""
        image = np.zeros(self.shape, values.dtype)
        _paint(self.runs, self.first, as_bits(np.array(values)), as_bits(as_3d(image)))
        return image

    def nearest(self, index: int, point: np.ndarray) -> list[int]:
        """Return the object's voxel that is nearest to a point."""
        own, target = self.runs[self.first[index] : self.first[index + 1]], np.r_[0, 0, point][-3:]
        voxels = own[:, :STOP].copy()
        voxels[:, 2] = np.clip(np.rint(target[2]), own[:, START], own[:, STOP] - 1)
        return list(voxels[np.square(voxels - target).sum(axis=1).argmin(), -len(point) :].tolist())


@kernel
def _find_runs(
    rows: np.ndarray,
    first: int,
    last: int,
    height: int,
    changes: np.ndarray,
    words: np.ndarray,
    runs: np.ndarray,
) -> int:
    """Return how many runs there are, and list those for which there is room.

    Changes are marked in a vector loop, and then looked for eight at a time, as `words`.
    """
    width, found = rows.shape[1], 0
    changes[width] = 1
    for number in range(first, last):
        start, plane = 0, int64(at(number) // at(height))
        for x in range(1, width):
            changes[at(x)] = rows[at(number), at(x)] != rows[at(number), at(x - 1)]
        for word in range(words.size):
            if words[at(word)] == 0:
                continue
            for x in range(8 * word, 8 * word + 8):
                if changes[at(x)]:
                    if rows[at(number), at(start)] != 0:
                        run, found = at(min(found, len(runs) - 1)), found + 1
                        runs[run, Z], runs[run, Y] = plane, number - plane * height
                        runs[run, START], runs[run, STOP] = start, x
                    start = x
    return found


@kernel
def _paint(runs: np.ndarray, first: np.ndarray, values: np.ndarray, image: np.ndarray) -> None:
    for index in range(values.size):
        for i in range(first[index], first[index + 1]):
            row = image[runs[i, Z], runs[i, Y]]
            for x in range(runs[i, START], runs[i, STOP]):
                row[at(x)] = values[index]
