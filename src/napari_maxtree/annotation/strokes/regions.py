"""Small regions that follow an image's edges, and the graph of those that touch.

Each cell of a coarse grid starts a region, and voxels then go to the nearest of the regions around
them, in place and in level, as in SLIC (Achanta et al. 2012). Lengths are in the finest side.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ...runtime.jit import at, inline, kernel
from ...runtime.workers import Workers
from .paths import shortest_paths

REGIONS = 70_000  # about as many as a stroke can be answered on in a fraction of a second
SMALLEST, LARGEST = 3, 64  # voxels: smaller ones gain nothing, and larger ones lose thin parts
LEVEL_WEIGHT = 0.8  # of a cell's own variance in level, against its side squared
ROUNDS = 2
THICK = 3  # finest sides, from which on neighbouring planes say little of each other
SUM_COLUMNS = 4  # the count and the three coordinates, before those of the channels


def region_side(shape: tuple[int, ...], spacing: np.ndarray) -> float:
    voxels = np.clip(math.prod(shape) / REGIONS, SMALLEST, LARGEST)
    fine = spacing[fine_axes(shape, spacing)]
    return float((voxels * fine.prod()) ** (1 / max(1, fine.size)))


def fine_axes(shape: tuple[int, ...], spacing: np.ndarray) -> np.ndarray:
    return np.asarray((np.array(shape) > 1) & (spacing <= THICK))


@dataclass(frozen=True, eq=False)
class Regions:
    labels: np.ndarray  # each voxel's region
    sizes: np.ndarray
    centres: np.ndarray
    side: float
    contacts: sparse.csr_array  # the area that two share

    @classmethod
    def of(
        cls, channels: np.ndarray, spacing: np.ndarray, calm: float, workers: Workers
    ) -> "Regions":
        """Divide smoothed `channels` into regions. `calm` is a floor under their variance."""
        shape, labels = channels.shape[1:], np.empty(channels.shape[1:], np.int32)
        side = region_side(shape, spacing)
        cells = np.clip(np.rint(spacing * shape / side), 1, shape).astype(np.int64)
        count, width = int(cells.prod()), SUM_COLUMNS + len(channels)
        means, weights = np.zeros((count, width), np.float32), np.zeros(count, np.float32)
        for is_first in True, *[False] * ROUNDS:
            assign = partial(
                _assign, channels, cells, spacing / side, means, weights, is_first, labels
            )
            workers.over_range(
                lambda rows, assign=assign: assign(rows.start, rows.stop),  # type: ignore[misc]
                shape[0] * shape[1],
                max(1, (1 << 16) // shape[2]),
            )
            sums = np.zeros((count, width + 1))
            _add_up(channels, labels, spacing / side, sums)
            present = sums[:, 0] > 0
            means[present] = sums[present, :width] / sums[present, :1]
            if is_first:
                exact = sums[:, SUM_COLUMNS:] / sums[:, :1]
                variance = np.maximum(exact[:, -1] - np.square(exact[:, :-1]).sum(axis=1), 0)
                weights[:] = LEVEL_WEIGHT / (variance + calm)
        numbers, flat = (np.cumsum(present) - 1).astype(np.int32), labels.reshape(-1)
        workers.over_range(lambda span: np.copyto(flat[span], numbers[flat[span]]), flat.size)
        contacts = _contacts(labels, spacing, int(present.sum()), workers)
        return cls(labels, sums[present, 0], side * means[present, 1:SUM_COLUMNS], side, contacts)

    def __len__(self) -> int:
        return self.sizes.size

    def mean_of(self, volume: np.ndarray) -> np.ndarray:
        sums = np.zeros(len(self))
        _sum_by(self.labels.reshape(-1), np.ascontiguousarray(volume).reshape(-1), sums)
        return np.asarray(sums / self.sizes, np.float32)

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The two regions of each contact."""
        counts = np.diff(self.contacts.indptr)
        return np.repeat(np.arange(len(self), dtype=np.int32), counts), self.contacts.indices

    @cached_property
    def lengths(self) -> np.ndarray:
        """From centre to centre across each contact, in sides."""
        squares = sum(np.square(axis[self.ends[0]] - axis[self.ends[1]]) for axis in self.centres.T)
        return np.asarray(np.sqrt(squares) / self.side, np.float32)

    def spread(self, chosen: np.ndarray) -> float:
        """Return the root mean square distance of some regions from their centroid, in sides."""
        return np.sqrt(self.centres[chosen].var(axis=0).sum()) / self.side

    def graph(self, weights: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(
            (weights, self.contacts.indices, self.contacts.indptr), self.contacts.shape
        )

    def averaging(self, openness: np.ndarray | float) -> sparse.csr_array:
        """Return the matrix that gives each region the mean of its neighbours."""
        weights = self.contacts.data * openness
        totals = (self.graph(weights) @ np.ones(len(self), np.float32))[self.ends[0]]
        return self.graph((weights / totals).astype(np.float32))

    @cached_property
    def blurring(self) -> sparse.csr_array:
        return self.averaging(1.0)

    def distances(self, costs: np.ndarray, sources: np.ndarray) -> np.ndarray:
        return shortest_paths(self.graph(costs), sources)


def _contacts(
    labels: np.ndarray, spacing: np.ndarray, count: int, workers: Workers
) -> sparse.csr_array:
    def in_rows(rows: slice) -> np.ndarray:
        pairs = np.empty(3 * (rows.stop - rows.start) * labels.shape[2], np.int64)
        pairs = np.sort(pairs[: _list_faces(labels, count, rows.start, rows.stop, pairs)])
        starts = np.flatnonzero(np.diff(pairs >> 2, prepend=-1))
        areas = np.add.reduceat((1 / spacing)[pairs & 3], starts) if starts.size else starts
        return np.array([*np.divmod(pairs[starts] >> 2, count), areas], float)

    rows, step = labels.shape[0] * labels.shape[1], max(1, (1 << 20) // labels.shape[2])
    one, other, areas = np.hstack(workers.over_range(in_rows, rows, step))
    ends = one.astype(np.int32), other.astype(np.int32)
    half = sparse.coo_array((areas.astype(np.float32), ends), (count, count)).tocsr()
    return sparse.csr_array(half + half.T)


@inline
def _around(position: int, cells: int, length: int) -> tuple[int, int, int]:
    """Return a voxel's own cell along an axis, and the ends of the range of the nearest two."""
    place = (position + 0.5) * cells / length
    own = int(place)
    if cells == length:
        return own, own, own + 1
    return own, max(0, int(place - 0.5)), min(cells, int(place + 0.5) + 1)


@kernel
def _assign(
    channels: np.ndarray,
    cells: np.ndarray,
    steps: np.ndarray,
    means: np.ndarray,
    weights: np.ndarray,
    is_first: bool,
    labels: np.ndarray,
    start: int,
    stop: int,
) -> None:
    count, depth, height, width = channels.shape
    for row in range(start, stop):
        z, y = divmod(row, height)
        own_z, first_z, stop_z = _around(z, cells[0], depth)
        own_y, first_y, stop_y = _around(y, cells[1], height)
        for x in range(width):
            own_x, first_x, stop_x = _around(x, cells[2], width)
            best = (own_z * cells[1] + own_y) * cells[2] + own_x
            least, weight = np.inf, weights[at(best)]
            for a in range(first_z, first_z if is_first else stop_z):
                for b in range(first_y, stop_y):
                    for c in range(first_x, stop_x):
                        region = (a * cells[1] + b) * cells[2] + c
                        i = at(region)
                        far = (z * steps[0] - means[i, 1]) ** 2 + (y * steps[1] - means[i, 2]) ** 2
                        far += (x * steps[2] - means[i, 3]) ** 2
                        for k in range(count):
                            far += weight * (channels[k, z, y, x] - means[i, SUM_COLUMNS + k]) ** 2
                        if far < least:
                            least, best = far, region
            labels[z, y, x] = best


@kernel
def _add_up(channels: np.ndarray, labels: np.ndarray, steps: np.ndarray, sums: np.ndarray) -> None:
    """The last column is the sum of all squared levels."""
    count, depth, height, width = channels.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                i = at(labels[z, y, x])
                sums[i, 0] += 1
                sums[i, 1] += z * steps[0]
                sums[i, 2] += y * steps[1]
                sums[i, 3] += x * steps[2]
                for k in range(count):
                    level = np.float64(channels[k, z, y, x])
                    sums[i, SUM_COLUMNS + k] += level
                    sums[i, SUM_COLUMNS + count] += level * level


@kernel
def _sum_by(labels: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    for i in range(labels.size):
        sums[at(labels[i])] += values[i]


@kernel
def _list_faces(labels: np.ndarray, count: int, start: int, stop: int, pairs: np.ndarray) -> int:
    """Write one number for each face between two regions: both of them, and then its axis."""
    (depth, height, width), filled = labels.shape, 0
    for row in range(start, stop):
        z, y = divmod(row, height)
        for axis in range(3):
            next_z, next_y = min(z + (axis == 0), depth - 1), min(y + (axis == 1), height - 1)
            for x in range(width - (axis == 2)):
                one, other = labels[z, y, x], labels[next_z, next_y, x + (axis == 2)]
                if one != other:
                    pairs[filled] = (np.int64(min(one, other)) * count + max(one, other)) * 4 + axis
                    filled += 1
    return filled
