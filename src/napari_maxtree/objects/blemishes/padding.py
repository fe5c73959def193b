"""What software put into a picture: regions of exactly one level, whose edges have no blur.

A saturated object has one level too, but the lens has lifted the voxels beside it.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...runtime.grid import Box, as_3d, grown, shape_of, whole, within
from ...runtime.jit import inline, kernel
from ...runtime.workers import Workers
from .spikes import SPILL

RUN = 12  # equal voxels in a line, which noise never has
STEP = 3.0  # deviations of the noise that an edge must rise
BAR = 4  # a scale bar is at least so many times as long as it is wide


class Padding(NamedTuple):
    box: Box
    mask: np.ndarray  # within the box
    level: float
    fill: float  # the level beside it


def find_padding(
    image: np.ndarray, noise: float, kind: str | None, workers: Workers
) -> Iterator[Padding]:
    """Yield margins, missing tiles and scale bars. With a `kind`, also a turned image's corners."""
    everywhere = whole(image.shape)
    for level in {image.flat[0], image.flat[-1]}:
        if (margins := _margins(image, level)) is not None:
            near = np.concatenate([near for near, _ in _beside(image, margins)])
            yield Padding(everywhere, margins, float(level), float(np.median(near)))
    for box, mask in _rectangles(image, STEP * noise, workers):
        yield from _if_cut(image, box, mask, STEP * noise)
    if not kind:
        return
    for mask in _corners(image, kind, STEP * noise):
        for found in _if_cut(image, everywhere, mask, STEP * noise):
            # On the background's side it may be the background itself, round masked objects.
            if (found.level > found.fill) == (kind == "max"):
                yield found


def with_lettering(image: np.ndarray, regions: Iterator[Padding]) -> Iterator[Padding]:
    """Add to each scale bar all that has its level, within half its length of it."""
    for region in regions:
        box = grown(region.box, [max(region.mask.shape) // 2] * image.ndim, image.shape)
        is_bar = max(region.mask.shape) >= BAR * min(region.mask.shape)
        yield region._replace(box=box, mask=image[box] == region.level) if is_bar else region


def bounding_box(mask: np.ndarray) -> Box | None:
    axes = range(mask.ndim)
    held = [np.flatnonzero(mask.any(tuple({*axes} - {axis}))) for axis in axes]
    if not held[0].size:
        return None
    return tuple(slice(int(lines[0]), int(lines[-1]) + 1) for lines in held)


def _margins(image: np.ndarray, level: float) -> np.ndarray | None:
    """Mark the whole rows, columns and planes of a level after which the picture begins at once."""
    axes = range(image.ndim)
    if not any((image.take(end, axis) == level).all() for axis in axes for end in (0, -1)):
        return None
    content = image != level
    if (picture := bounding_box(content)) is None:
        return None
    margins = np.zeros(image.shape, bool)
    for axis, part in enumerate(picture):
        for end, beyond in (0, slice(part.start)), (-1, slice(part.stop, None)):
            if content[picture].take(end, axis).mean() > 0.5:  # masked objects peter out instead
                np.moveaxis(margins, axis, 0)[beyond] = True
    return margins if margins.any() else None


def _rectangles(
    image: np.ndarray, step: float, workers: Workers
) -> Iterator[tuple[Box, np.ndarray]]:
    """Yield missing tiles and scale bars, each as a box with room around it and a mask in that."""
    volume = as_3d(image)
    rows = volume.shape[0] * volume.shape[1]

    def scan(span: slice) -> list[tuple[int, ...]]:
        return _flat_boxes(volume, step, span.start, span.stop)

    for found in workers.over_range(scan, rows, workers.step(rows, volume.shape[2])):
        for ends in found:
            own = tuple(map(slice, ends[:3], ends[3:]))[-image.ndim :]
            box, sides = grown(own, [2] * image.ndim, image.shape), shape_of(own)
            is_at_edge = np.any(np.subtract(shape_of(box), sides) < 4)
            is_black = image[own].flat[0] == 0
            if is_at_edge or is_black or max(sides) >= BAR * min(sides):
                mask = np.zeros(shape_of(box), bool)
                mask[within(own, box)] = True
                yield box, mask


@kernel
def _flat_boxes(volume: np.ndarray, step: float, start: int, stop: int) -> list[tuple[int, ...]]:
    """List the boxes of one level whose first corner is a step along every axis."""
    depth, height, width = volume.shape
    found: list[tuple[int, ...]] = []
    marks = np.zeros(width, np.uint8)
    for row in range(start, stop):
        z, y = divmod(row, height)
        if not _mark_corners(volume[z], y, np.float32(step), marks):
            continue
        for x in range(width - 1):
            if not marks[x]:
                continue
            level = volume[z, y, x]
            if z and not abs(np.float64(volume[z - 1, y, x]) - level) > step:
                continue
            back, bottom, right = z + 1, y + 1, x + 1
            while right < width and volume[z, y, right] == level:
                right += 1
            if y and volume[z, y - 1, right - 1] == level:  # ragged, which is soonest seen here
                continue
            while bottom < height and _is_flat(volume[z:back, bottom : bottom + 1, x:right], level):
                bottom += 1
            while back < depth and _is_flat(volume[back : back + 1, y:bottom, x:right], level):
                back += 1
            box = z, y, x, back, bottom, right
            if max(back - z, bottom - y, right - x) >= RUN and not _is_ragged(volume, box):
                found.append(box)
    return found


@inline
def _mark_corners(plane: np.ndarray, y: int, step: np.float32, marks: np.ndarray) -> bool:
    """Mark where four equal pixels begin behind a step. Without branches, this is vectorised."""
    line, above, below = plane[y], plane[max(y - 1, 0)], plane[min(y + 1, len(plane) - 1)]
    left, own, right, up, down, out = line[:-2], line[1:], line[2:], above[1:], below[1:], marks[1:]
    count = marks[0] = line[0] == below[0] and (y == 0 or line[0] != above[0])
    for x in range(left.size):
        level = np.float32(own[x])
        is_step = abs(np.float32(left[x]) - level) > step
        is_step &= (y == 0) | (abs(np.float32(up[x]) - level) > step)
        out[x] = is_step & (right[x] == own[x]) & (down[x] == own[x]) & (down[x + 1] == own[x])
        count |= out[x] > 0
    return bool(count)


@inline
def _is_ragged(volume: np.ndarray, box: tuple[int, ...]) -> bool:
    """Most boxes are parts of a larger region, such as a background of zeros."""
    (z, y, x, back, bottom, right), (depth, height, width) = box, volume.shape
    level, plane = volume[z, y, x], volume[(z + back) // 2]
    down, across = (y + bottom) // 2, (x + right) // 2
    return bool(
        (x > 0 and plane[down, x - 1] == level)
        or (right < width and plane[down, right] == level)
        or (y > 0 and plane[y - 1, across] == level)
        or (bottom < height and plane[bottom, across] == level)
        or (z > 0 and volume[z - 1, down, across] == level)
        or (back < depth and volume[back, down, across] == level)
    )


@inline
def _is_flat(part: np.ndarray, level: float) -> bool:
    for each in part.flat:  # noqa: SIM110
        if each != level:
            return False
    return True


def _corners(image: np.ndarray, kind: str, step: float) -> Iterator[np.ndarray]:
    """Mark the flat regions that hold a corner, and might pass for objects."""
    from scipy import ndimage  # slow to import

    corners = [
        corner
        for corner in itertools.product(*((0, n - 1) for n in image.shape))
        if np.ptp(image[tuple(slice(max(0, i - 2), i + 3) for i in corner)]) == 0
        and _fall_from(corner, image) * (1 if kind == "max" else -1) > step
    ]
    for level in sorted({image[corner] for corner in corners}):
        regions = ndimage.label(image == level)[0]
        for number in {regions[corner] for corner in corners} - {0}:
            yield regions == number


def _fall_from(corner: tuple[int, ...], image: np.ndarray) -> float:
    """Return how far the level falls where it first changes, on the way to the opposite corner."""
    ways = (
        np.linspace(i, n - 1 - i, max(image.shape))
        for i, n in zip(corner, image.shape, strict=True)
    )
    levels = image[tuple(way.round().astype(int) for way in ways)].astype(float)
    return float(levels[0] - levels[(levels != levels[0]).argmax()])


def _beside(image: np.ndarray, mask: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each direction in which a region ends, list the two levels beyond each of its faces."""
    sides = []
    for axis, way in itertools.product(range(image.ndim), (1, -1)):
        inside, levels = (np.moveaxis(each, axis, 0)[::way] for each in (mask, image))
        last, *others = np.nonzero(inside[:-1] > inside[1:])
        if last.size:
            near, far = (np.minimum(last + steps, len(levels) - 1) for steps in (1, 2))
            sides.append((levels[near, *others].astype(float), levels[far, *others].astype(float)))
    return sides


def _if_cut(image: np.ndarray, box: Box, mask: np.ndarray, step: float) -> Iterator[Padding]:
    """Yield a region if on each of its sides there is a step that has no blur."""
    level, sides = float(image[box].flat[mask.argmax()]), _beside(image[box], mask)
    for near, far in sides:
        rise = np.median(level - near)
        if not (abs(rise) > step and np.median(near - far) / rise < SPILL):
            return
    if sides:
        yield Padding(box, mask, level, float(np.median(np.concatenate([s[0] for s in sides]))))
