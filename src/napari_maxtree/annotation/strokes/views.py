"""The scene of a whole image, and finer ones around small structures."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...objects.patch import Voxels
from ...runtime.grid import Box, whole
from ...runtime.workers import Workers
from .regions import REGIONS, SMALLEST
from .scene import Scene

# Small structures get finer regions of their own, in a box that reaches this many times their
# strokes' extent beyond them, and at least so many sides, if that is a small share of the image.
CLOSE_UP_EXTENTS, CLOSE_UP_SIDES, CLOSE_UP_SHARE = 2, 20, 0.125
SNAP = 8  # voxels to which that box is rounded, so that further strokes can use it too
KEPT = 4  # close-ups, since each new stroke asks again for those of the others


class SceneWindow(NamedTuple):
    """The scene of one 3D box of the image."""

    scene: Scene
    window: Box

    @property
    def corner(self) -> np.ndarray:
        return np.array([side.start for side in self.window])

    def holds(self, points: np.ndarray) -> np.ndarray:
        inside = points - self.corner
        return np.asarray(((inside >= 0) & (inside < self.scene.regions.labels.shape)).all(axis=1))

    def voxels(self, points: np.ndarray) -> Voxels:
        return tuple((points[self.holds(points)] - self.corner).T)

    def along(self, axis: int, weights: np.ndarray, length: int) -> np.ndarray:
        """Add up the regions' weights for each of the image's planes."""
        regions, side = self.scene.regions, self.scene.spacing[axis]
        places = np.rint(regions.centres[:, axis] / side).astype(int) + self.window[axis].start
        return ndimage.gaussian_filter1d(np.bincount(places, weights, length), regions.side / side)


class Views:
    def __init__(self, channels: list[np.ndarray], spacing: np.ndarray, workers: Workers) -> None:
        """A close-up is made from the `channels` later, so they must not change meanwhile."""
        self._channels = channels
        self._close_ups: list[SceneWindow] = []
        self.whole = SceneWindow(Scene.of(channels, spacing, workers), whole(channels[0].shape))

    def close_up(self, points: np.ndarray, workers: Workers) -> SceneWindow | None:
        shape, spacing = self._channels[0].shape, self.whole.scene.spacing
        first, last = points.min(axis=0), points.max(axis=0)
        reach = max(CLOSE_UP_SIDES, CLOSE_UP_EXTENTS * ((last - first) * spacing).max()) / spacing
        start = np.maximum(np.floor((first - reach) / SNAP) * SNAP, 0).astype(int)
        stop = np.minimum(np.ceil((last + 1 + reach) / SNAP) * SNAP, shape).astype(int)
        is_finer = (stop - start).prod() < CLOSE_UP_SHARE * math.prod(shape)
        if not (is_finer and math.prod(shape) > 2 * REGIONS * SMALLEST):
            return None
        window = tuple(map(slice, start.tolist(), stop.tolist()))
        known = [view for view in self._close_ups if view.window == window]
        if not known:
            parts = [np.ascontiguousarray(each[window]) for each in self._channels]
            known = [SceneWindow(Scene.of(parts, spacing, workers), window)]
            self._close_ups = [*known, *self._close_ups][:KEPT]
        return known[0]
