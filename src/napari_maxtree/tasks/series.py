"""The frame of a series that a task should look at, since the first may be empty."""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ..objects.blemishes import Blemishes, Wanted
from ..objects.heights import as_heights, span_of
from ..objects.large.survey import sample_of
from ..objects.working_grid import WorkingGrid
from ..preparation.steps import LevelRange
from ..runtime.frames import Frame, Frames
from ..runtime.workers import Workers
from .sizes import WIDEST_BLOB, ladder, round_evidence

MOST_FRAMES, SAMPLE_VOXELS = 12, 1 << 20
ENOUGH = 1 / 3  # of what the fullest frame shows


def telling_frame(
    frames: Frames, read: Callable[[Frame], Any], first: Frame, channel_axes: Collection[int]
) -> Frame:
    """Return `first`, or another frame of its channel if `first` is nearly empty beside that."""
    along = [i for i, axis in enumerate(frames.frame_axes) if axis not in channel_axes]
    others = [
        frame
        for frame in frames.frames()
        if all(i in along or frame[i] == first[i] for i in range(len(frame)))
    ]
    if len(others) < 2 or len(frames.axes) < 2:
        return first
    spread_out = np.linspace(0, len(others) - 1, MOST_FRAMES).round().astype(int)
    tried = dict.fromkeys([first, *(others[i] for i in spread_out)])
    shown = {frame: _content(sample_of(read(frame), SAMPLE_VOXELS)) for frame in tried}
    return next(frame for frame in tried if shown[frame] >= ENOUGH * max(shown.values()))


def _content(image: np.ndarray) -> float:
    """Rate the peaks and pits that stand out from the noise, in the image's own levels."""
    grid, workers = WorkingGrid.of(image.shape, (1.0,) * image.ndim), Workers(1)
    image = image.reshape(grid.shape)
    image = Blemishes.of(image, Wanted(None), workers).mended(image)
    low, high = span_of(LevelRange.of(image), "max")
    heights = as_heights(image, "max", workers, (low, high))
    scales = list(ladder(heights, grid, 1, WIDEST_BLOB, workers))
    scales += [scale._replace(image=1 - scale.image) for scale in scales]
    return math.sqrt(sum(round_evidence(scale, workers) for scale in scales)) * (high / 2 - low / 2)
