"""One pass over the voxels, for the signs that no lens can have made them."""

from typing import NamedTuple

import numpy as np

from ...runtime.grid import as_3d
from ...runtime.jit import at, inline, kernel
from ...runtime.workers import Workers

RUN = 12  # equal voxels in a line: noise never has so many, and a small disc's edge has fewer
EVERY = RUN // 2  # one of so many voxels is tried for a run
STEP = 3.0  # deviations of the noise that an edge must rise
SPIKE = 10.0  # and that a lone voxel must stand out
SHARP = 0.85  # of a rise over two voxels that the first makes; any blur leaves less


class Signs(NamedTuple):
    """Flat indices."""

    spikes: np.ndarray  # far above or below both neighbours along one of the last two axes
    edges: np.ndarray  # each begins a run of one level, along which the image steps away

    @classmethod
    def of(cls, image: np.ndarray, noise: float, workers: Workers) -> "Signs":
        volume = as_3d(image)
        rows, width = volume.shape[0] * volume.shape[1], volume.shape[2]
        step = max(1, (1 << 17) // width)

        def scan(span: slice) -> tuple[np.ndarray, np.ndarray]:
            marks = workers.scratch("signs", (span.stop - span.start) * width, np.uint8)
            _scan(volume.reshape(-1), volume.shape, noise, span.start, span.stop, marks)
            found = np.flatnonzero(marks.view(bool))
            return found + span.start * width, marks[found]

        places, marks = map(np.concatenate, zip(*workers.over_range(scan, rows, step), strict=True))
        spikes = np.union1d(places[marks & 1 > 0], [0, image.size - 1])  # which have one neighbour
        return cls(spikes, np.repeat(places, marks >> 1))


@inline
def _is_off_edges(flat: np.ndarray, voxel: int, strides: tuple[int, ...]) -> bool:
    """Say whether a voxel equals all its neighbours, or none: on a straight edge it equals some."""
    level, equal, last = flat[at(voxel)], 0, flat.size - 1
    for stride in strides:
        equal += flat[at(max(voxel - stride, 0))] == level
        equal += flat[at(min(voxel + stride, last))] == level
    return equal % 6 == 0


@kernel
def _scan(
    flat: np.ndarray, shape: tuple[int, ...], noise: float, start: int, stop: int, marks: np.ndarray
) -> None:
    """Mark spikes by 1, and add 2 for each edge."""
    (_, height, width), spike = shape, np.float32(SPIKE * noise)
    strides, origin = (height * width, width, 1), start * width
    for i in range(marks.size):
        marks[i] = 0
    for stride in strides[1:]:
        first = max(origin, stride)
        before, own, after = flat[first - stride :], flat[first:], flat[first + stride :]
        out = marks[first - origin :]
        for i in range(min(out.size, after.size)):
            level = np.float32(own[i])
            one, other = level - np.float32(before[i]), level - np.float32(after[i])
            out[i] |= ((one > spike) & (other > spike)) | ((one < -spike) & (other < -spike))
    for row in range(start, stop):
        z, y = row // height, row % height
        # On diagonals, every line along any axis has its share of the tries.
        for x in range(-(z + y) % EVERY, width, EVERY):
            voxel, place = row * width + x, (z, y, x)
            level = flat[at(voxel)]
            if _is_off_edges(flat, voxel, strides):
                continue
            for along in range(3):
                if place[along] + RUN > shape[along]:
                    continue
                if flat[at(voxel + (RUN - 1) * strides[along])] != level:
                    continue
                for side in range(6):
                    across, sign = side // 2, 2 * (side % 2) - 1
                    if across == along or not 0 <= place[across] + 2 * sign < shape[across]:
                        continue
                    out_step, sharp = sign * strides[across], 0
                    for k in range(RUN):
                        inner = voxel + k * strides[along]
                        if flat[at(inner)] != level or flat[at(inner + out_step)] == level:
                            sharp = 0
                            break
                        near = abs(float(flat[at(inner + out_step)]) - float(level))
                        far = abs(float(flat[at(inner + 2 * out_step)]) - float(level))
                        sharp += near > max(STEP * noise, SHARP * far - 2 * noise)
                    marks[voxel - origin] += 2 * (2 * sharp > RUN)
