"""`Segmenter`: any structure from a few strokes."""

import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..objects.measuring.runs import check_labels
from ..runtime import checks
from ..runtime.calibrated import with_spacing
from ..runtime.grid import Box, as_3d, shape_of
from ..runtime.machine import require_memory
from ..runtime.stage_cache import StageCache
from ..runtime.workers import Progress, Workers
from .strokes.outlines import Decision
from .strokes.regions import REGIONS, SMALLEST
from .strokes.scene import Scene

BACKGROUND = 1
BYTES_PER_VOXEL, BYTES_PER_CHANNEL = 32, 8
# Small structures get finer regions of their own, in a box that reaches this many times their
# strokes' extent beyond them, and at least so many sides, if that is a small share of the image.
CLOSE_UP_EXTENTS, CLOSE_UP_SIDES, CLOSE_UP_SHARE = 2, 20, 0.125
SNAP = 8  # voxels to which that box is rounded, so that further strokes can use it too


class Proposal(NamedTuple):
    """A result that has been decided, but not yet drawn. Boxes have three axes."""

    decision: Decision
    window: Box  # of the image, in which that lies
    numbers: np.ndarray  # of its classes

    def _in_image(self, box: Box) -> Box:
        pairs = zip(self.window, box, strict=True)
        return tuple(slice(w.start + own.start, w.start + own.stop) for w, own in pairs)

    def draw(
        self, workers: Workers, plane: tuple[int, int] | None = None
    ) -> tuple[Box, np.ndarray]:
        """Return a box around all structures with the numbers in it, or one `plane` of that."""
        box = self.decision.box
        if plane is None:
            return self._in_image(box), self.numbers[self.decision.draw(workers)]
        axis, place = plane[0], plane[1] - self.window[plane[0]].start
        place = min(max(place, box[axis].start), box[axis].stop - 1)
        part = (*box[:axis], slice(place, place + 1), *box[axis + 1 :])
        return self._in_image(part), self.numbers[self.decision.draw(workers, part)]

    def least_sure(self, axis: int) -> int:
        return int(self.window[axis].start + self.decision.doubt_along(axis).argmax())


class Segmenter:
    """Learns from strokes what each structure looks like and where it ends.

    Making one looks at the whole image once. Each result then works on small regions, which are
    far fewer than the voxels.

    Parameters
    ----------
    image
        2 or 3 dimensions of space, and perhaps colours or channels. NaN counts as dark.
    spacing
        A voxel's sides, along the axes of space.
    channel_axis
        The axis of the colours or channels, if there is one.
    threads, progress, cancel
        As for `build_tree`. The threads never change a result.

    References
    ----------
    Achanta et al., "SLIC superpixels compared to state-of-the-art superpixel methods", 2012. He,
    Sun and Tang, "Guided image filtering", 2013.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(0, 0.1, (60, 60))
    >>> image[20:40, 20:40] += 1
    >>> strokes = np.zeros((60, 60), int)
    >>> strokes[30, 25:35], strokes[10, 10:50] = 2, 1
    >>> classes = Segmenter(image).segment(strokes)
    >>> int(classes[22, 30]), int(classes[50, 30])
    (2, 1)
    """

    def __init__(
        self,
        image: ArrayLike,
        *,
        spacing: float | Sequence[float] | None = None,
        channel_axis: int | None = None,
        threads: int | None = None,
        progress: Progress | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        image, spacing = with_spacing(image, spacing)
        source = checks.check_array("image", image)
        shape, count = list(source.shape), 1
        if channel_axis is not None:
            if not -len(shape) <= checks.check_integer("channel_axis", channel_axis) < len(shape):
                raise ValueError(
                    f"channel_axis {channel_axis} is not an axis of the shape {source.shape}."
                )
            count = shape.pop(channel_axis)
        if len(shape) not in (2, 3) or not math.prod(source.shape):
            raise ValueError(
                f"image must have 2 or 3 axes besides any channel_axis; got {source.shape}."
            )
        checks.check_hooks(progress, cancel)
        self._shape, self._threads = tuple(shape), checks.check_threads(threads)
        sides = np.array(checks.check_spacing(spacing, len(shape)))
        finest = min(sides[np.array(shape) > 1], default=1)
        self._spacing = np.append(np.ones(3 - len(shape)), sides / finest)
        needed = (BYTES_PER_VOXEL + BYTES_PER_CHANNEL * count) * math.prod(shape)
        require_memory(needed, "Learning from strokes on this image", "Work in a box of it.")
        pixels = np.asarray(source)
        channels = [pixels] if channel_axis is None else np.moveaxis(pixels, channel_axis, 0)
        # A close-up is made from these later, so they must not change meanwhile.
        self._channels = [as_3d(np.array(checks.check_image(each), order="C")) for each in channels]
        self._close_ups = StageCache()
        with Workers(self._threads, progress, cancel) as workers:
            self._scene = Scene.of(self._channels, self._spacing, workers)

    def segment(self, strokes: ArrayLike, *, everywhere: bool = False) -> np.ndarray:
        """Return each voxel's number. The same strokes always give the same result.

        Parameters
        ----------
        strokes
            Whole numbers, in the image's shape: 0 is unknown, 1 the background, and each higher
            number a structure. These voxels keep their numbers.
        everywhere
            Take all that looks like a structure, and not only the pieces that its strokes touch.

        Returns
        -------
        numpy.ndarray
            Of the shape of `strokes`, with their numbers.
        """
        checks.check_flag("everywhere", everywhere)
        drawn = check_labels("strokes", checks.check_same_shape("strokes", strokes, self._shape))
        classes = np.full(self._shape, BACKGROUND, drawn.dtype)
        with Workers(self._threads) as workers:
            if proposal := propose(self, drawn, everywhere, workers):
                box, numbers = proposal.draw(workers)
                as_3d(classes)[box] = numbers
        return classes


def propose(
    segmenter: Segmenter, strokes: np.ndarray, everywhere: bool, workers: Workers
) -> Proposal | None:
    """Return None if no structure has a stroke. For the dock, which shows one plane first."""
    volume = as_3d(strokes)
    voxels = np.unravel_index(np.flatnonzero(volume != 0), volume.shape)
    if not voxels[0].size:
        raise ValueError("strokes is all 0. Draw 2 on a structure, and 1 on the background.")
    if (values := volume[voxels]).min() < 0:
        raise ValueError(f"strokes must not be negative; got {values.min()}.")
    numbers = np.unique(np.append(values, values.dtype.type(BACKGROUND)))
    classes, whole = np.searchsorted(numbers, values), tuple(slice(0, n) for n in volume.shape)
    if not classes.any():
        return None
    points, spacing = np.column_stack(voxels), segmenter._spacing
    window = None if everywhere else _close_up(points[classes > 0], volume.shape, spacing)
    if window is not None:
        channels = [np.ascontiguousarray(each[window]) for each in segmenter._channels]
        scene = segmenter._close_ups.get(
            "scene", window, lambda: Scene.of(channels, spacing, workers)
        )
        points = points - [side.start for side in window]
        is_in = ((points >= 0) & (points < shape_of(window))).all(axis=1)
        decision = Decision.of(scene, tuple(points[is_in].T), classes[is_in], False, workers)
        ends = zip(decision.box, window, whole, strict=True)
        if all(
            (own.start or not w.start) and (w.start + own.stop < w.stop or w.stop == all_.stop)
            for own, w, all_ in ends
        ):
            return Proposal(decision, window, numbers)
    return Proposal(
        Decision.of(segmenter._scene, voxels, classes, everywhere, workers), whole, numbers
    )


def _close_up(points: np.ndarray, shape: tuple[int, ...], spacing: np.ndarray) -> Box | None:
    first, last = points.min(axis=0), points.max(axis=0)
    reach = max(CLOSE_UP_SIDES, CLOSE_UP_EXTENTS * ((last - first) * spacing).max()) / spacing
    start = np.maximum(np.floor((first - reach) / SNAP) * SNAP, 0).astype(int)
    stop = np.minimum(np.ceil((last + 1 + reach) / SNAP) * SNAP, shape).astype(int)
    is_finer = (stop - start).prod() < CLOSE_UP_SHARE * math.prod(shape)
    is_coarse = math.prod(shape) > 2 * REGIONS * SMALLEST
    return tuple(map(slice, start.tolist(), stop.tolist())) if is_finer and is_coarse else None
