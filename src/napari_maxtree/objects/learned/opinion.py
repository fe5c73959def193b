"""A model's class probabilities for one image. Each round refines those of the one before."""

from collections.abc import Iterable

import numpy as np

from ...preparation.boxes import box_extreme
from ...runtime.workers import Workers
from ..heights import as_heights, quantiles, sample_rows
from ..working_grid import WorkingGrid
from .features import ScaleSpace, voxels_at
from .model import IMAGE_SCALES, OPINION_SCALES, TEXTURE_SCALES, Model
from .network import Network

SAMPLE_VOXELS, TASK_VOXELS, ROWS = 1 << 17, 1 << 15, 1 << 10
OUTLIERS = 0.001  # the share at either end that has no say in the levels
FAINTEST = 0.003  # the least contrast, in deviations of the levels; a drawing has none of its own
SURE = 0.98  # a voxel is not looked at again if all around it are at least so probable
USUAL = 0.9  # the quantile of the detail that is taken as the contrast
GRAIN = 1.5  # the σ in voxels, below which detail is texture


class Opinion:
    """`chances` has the probability of each output, on the model's `grid` for the image."""

    def __init__(
        self, model: Model, channels: Iterable[np.ndarray], full: WorkingGrid, workers: Workers
    ) -> None:
        self._model, self.grid = model, model.grid_for(full)
        grid, self.rounds, self.chances = self.grid, 0, np.empty(0, np.float32)
        self._images: list[ScaleSpace] = []
        self._last: list[ScaleSpace] = []  # of the last round's probabilities
        self._contrasts: list[float] = []
        total = np.zeros(grid.shape, np.float32)
        for channel in channels:
            levels = _normalised(grid.shrink(as_heights(channel, "max", workers), workers))
            self._images.append(ScaleSpace(levels, grid, IMAGE_SCALES, model.width, workers))
            self._contrasts.append(_contrast(levels, grid, workers))
            total += levels
        total -= grid.blur(total, GRAIN * grid.spacing.min(), workers)
        self._images.append(ScaleSpace(abs(total), grid, TEXTURE_SCALES, model.width, workers))
        # Fine slopes and curvatures count against the image's contrast, so faint images are alike.
        fading = np.linspace(-1, 0, len(IMAGE_SCALES))
        self._gains = np.ones((len(self._contrasts), len(IMAGE_SCALES), model.width), np.float32)
        self._gains[..., 1:] = np.reshape(self._contrasts, (-1, 1, 1)) ** fading[:, None]

    def describe(self, places: np.ndarray) -> np.ndarray:
        """Return the next round's features for the voxels at these flat indices."""
        voxels, first = voxels_at(places, self.grid.shape), 0
        rows = np.empty((len(places), self._model.inputs(self.rounds)), np.float32)
        for space in *self._images, *self._last:
            space.describe(voxels, rows, first)
            first += space.columns
        rows[:, : self._gains.size] *= self._gains.ravel()
        if self._model.knows_place:
            rows[:, first:] = (voxels[:, -len(self.grid.shape) :] + 0.5) / self.grid.shape
        return rows

    def open_voxels(self, workers: Workers) -> np.ndarray:
        """Mark the voxels that the next round decides: those near one that is still uncertain."""
        if not self.rounds:
            return np.ones(self.grid.shape, bool)
        reach = self.grid.reach(2 * self.grid.spacing.min())
        return box_extreme(self.chances.max(axis=0) < SURE, reach, np.maximum, workers)

    def advance(self, model: Model, workers: Workers, goes_on: bool = False) -> None:
        """Go through the rounds that are still to come. With `goes_on`, prepare for one more."""
        while self.rounds < len(model.networks):
            network = model.network(self.rounds)
            if self.rounds:
                self._revise(network, self.open_voxels(workers), workers)
            else:
                self._sketch(network, workers)
            self.rounds, self._last = self.rounds + 1, []
            if goes_on or self.rounds < len(model.networks):
                for first in range(1, model.opinions + 1):
                    pooled = self.chances[first :: model.opinions].sum(axis=0)
                    space = ScaleSpace(pooled, self.grid, OPINION_SCALES, model.width, workers)
                    self._last.append(space)

    def _sketch(self, network: Network, workers: Workers) -> None:
        """Look at every other voxel along the fine axes, and interpolate between them."""
        shape, is_fine = self.grid.shape, self.grid.spacing < 2 * self.grid.spacing.min()
        self.chances = np.zeros((self._model.outputs, *shape), np.float32)
        is_open = np.zeros(shape, bool)
        is_open[tuple(slice(None, None, 2 if fine else 1) for fine in is_fine)] = True
        self._revise(network, is_open, workers)
        for axis in np.flatnonzero(is_fine):
            along = np.moveaxis(self.chances, axis + 1, 0)
            along[1::2] = along[:-1:2]
            along[1:-1:2] += along[2::2]
            along[1:-1:2] /= 2

    def _revise(self, network: Network, is_open: np.ndarray, workers: Workers) -> None:
        chances, is_open = self.chances.reshape(len(self.chances), -1), is_open.ravel()

        def decide(span: slice) -> None:
            places = span.start + np.flatnonzero(is_open[span])
            for start in range(0, places.size, ROWS):
                own = places[start : start + ROWS]
                chances[:, own] = network.layers(network.standardise(self.describe(own)))[-1].T

        workers.over_range(decide, is_open.size, TASK_VOXELS)


def _normalised(heights: np.ndarray) -> np.ndarray:
    """Give the levels a mean of 0 and a deviation of 1, in place."""
    sample = sample_rows(heights, SAMPLE_VOXELS).ravel()
    low, high = quantiles(sample, OUTLIERS, 1 - OUTLIERS)
    sample = sample.clip(low, high)
    mean, deviation = sample.mean(dtype=float), sample.std(dtype=float)
    heights -= np.float32(mean)
    heights /= np.float32(max(deviation, 1e-12) if deviation else 1)
    return heights.clip(-50, 50, heights)


def _contrast(levels: np.ndarray, grid: WorkingGrid, workers: Workers) -> float:
    """Return how strong the detail usually is, where there is any."""
    side = grid.spacing.min()
    fine, coarse = (
        sample_rows(grid.blur(levels, s * side, workers), SAMPLE_VOXELS) for s in (1, 2.5)
    )
    detail = abs(fine - coarse)
    detail = detail[detail > 1e-5]
    return max(quantiles(detail, USUAL)[0] if detail.size else 0, FAINTEST)
