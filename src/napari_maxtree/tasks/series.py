"""The frame of a series that a task should look at, since the first may be empty."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ..objects.blemishes import Blemishes
from ..objects.heights import as_heights, span_of
from ..objects.large.survey import sample_of
from ..objects.levels import Noise
from ..objects.working_grid import WorkingGrid
from ..preparation.steps import LevelRange
from ..runtime.frames import Frame, Frames
from ..runtime.workers import Workers

MOST_FRAMES, SAMPLE_VOXELS = 12, 1 << 20
FINE, COARSE = 1.5, 6.0  # voxels: the σ of a band-pass that passes spots and larger things' edges
CLEAR = 5.0  # deviations of its noise
ENOUGH = 1 / 3  # of what the fullest frame shows


def telling_frame(
    frames: Frames, read: Callable[[Frame], Any], first: Frame, channel_axes: Collection[int]
) -> Frame:
    """Return `first`, unless other frames of its channel show far more."""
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
    """Rate what stands out from the noise, in the image's own levels."""
    grid, workers = WorkingGrid.of(image.shape, (1.0,) * image.ndim), Workers(1)
    image = image.reshape(grid.shape)
    image = Blemishes.of(image, "max", workers).mended(image)
    low, high = span_of(LevelRange.of(image), "max")
    heights = as_heights(image, "max", workers, (low, high))
    band = abs(grid.blur(heights, FINE, workers) - grid.blur(heights, COARSE, workers))
    band -= CLEAR * Noise.of(heights).after_blur(FINE / grid.spacing)
    return float(np.linalg.norm(band[band > 0])) * (high / 2 - low / 2)
