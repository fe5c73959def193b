"""`Segmenter`: any structure from a few strokes."""

import math
import threading
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..objects.measuring.runs import check_labels
from ..runtime import checks
from ..runtime.calibrated import with_spacing
from ..runtime.grid import as_3d
from ..runtime.machine import require_memory
from ..runtime.workers import Progress, Workers
from .patches import dtype_for
from .strokes.proposing import Proposal, Rules, Strokes
from .strokes.views import Views

BACKGROUND = 1
BYTES_PER_VOXEL, BYTES_PER_CHANNEL = 32, 8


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
        relative = np.append(np.ones(3 - len(shape)), sides / finest)
        needed = (BYTES_PER_VOXEL + BYTES_PER_CHANNEL * count) * math.prod(shape)
        require_memory(needed, "Learning from strokes on this image", "Work in a box of it.")
        pixels = np.asarray(source)
        channels = [pixels] if channel_axis is None else np.moveaxis(pixels, channel_axis, 0)
        copies = [as_3d(np.array(checks.check_image(each), order="C")) for each in channels]
        with Workers(self._threads, progress, cancel) as workers:
            self._views = Views(copies, relative, workers)

    def segment(
        self, strokes: ArrayLike, *, start: ArrayLike | None = None, everywhere: bool = False
    ) -> np.ndarray:
        """Return each voxel's number. The same strokes always give the same result.

        Parameters
        ----------
        strokes
            Whole numbers, in the image's shape: 0 is unknown, 1 the background, and each higher
            number a structure. These voxels keep their numbers.
        start
            Labels to correct, with the numbers of `strokes`. They change only around strokes that
            disagree with them, the further the longer the stroke is. A structure that they lack
            is outlined afresh.
        everywhere
            Take all that looks like a new structure, and not only what its strokes touch.

        Returns
        -------
        numpy.ndarray
            Of the shape of `strokes`, with their numbers.
        """
        checks.check_flag("everywhere", everywhere)
        drawn = self._checked("strokes", strokes)
        voxels = np.unravel_index(np.flatnonzero(drawn != 0), drawn.shape)
        if start is None and not voxels[0].size:
            raise ValueError("strokes is all 0. Draw 2 on a structure, and 1 on the background.")
        given = np.full_like(drawn, BACKGROUND) if start is None else self._checked("start", start)
        values = drawn[voxels]
        classes = given.astype(dtype_for(given.dtype, int(values.max(initial=0))))
        labels = classes * (classes != BACKGROUND)
        lines = Strokes(np.column_stack(voxels), values * (values != BACKGROUND))
        with Workers(self._threads) as workers:
            found = Proposal(self._views, lines, labels, Rules(everywhere), workers).draw()
        has_changed = found != labels
        classes[has_changed] = np.maximum(found[has_changed], BACKGROUND)
        classes[voxels] = values
        return classes.reshape(self._shape)

    def _checked(self, name: str, numbers: ArrayLike) -> np.ndarray:
        array = check_labels(name, checks.check_same_shape(name, numbers, self._shape))
        if array.dtype.kind == "i" and array.min() < 0:
            raise ValueError(f"{name} must not be negative; got {array.min()}.")
        return as_3d(array)


def views_of(segmenter: Segmenter) -> Views:
    """Return a segmenter's analysis of its image, from which the dock makes its own `Proposal`."""
    return segmenter._views
