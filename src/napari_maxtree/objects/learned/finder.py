"""The learned method: from a model's opinion to classes or to separate objects."""

import math
from dataclasses import dataclass

import numpy as np

from ...runtime.workers import Workers
from ..levels import Tuning
from ..method import Method, Search
from ..working_grid import WorkingGrid
from .model import CORE, Model
from .opinion import Opinion

ODDS = 12.0  # the factor on the odds of foreground at a sensitivity of 1
BELIEVED = 0.7  # the mean probability that a separate object must have
NOTHING_LIKE_IT = "No objects were found: nothing looks like what the recipe has learned."


@dataclass(frozen=True, kw_only=True)
class Learned(Method):
    model: Model
    true_size: float = 0.0
    nothing_found: str = NOTHING_LIKE_IT

    def finder(self, search: Search, workers: Workers) -> "LearnedFinder":
        names = self.model.channels
        channels = map(search.channel, names) if names else [search.image]
        opinion = Opinion(self.model, channels, search.grid, workers)
        opinion.advance(self.model, workers)
        grid, chances = opinion.grid, opinion.chances
        del opinion
        return LearnedFinder(self.model, chances, grid, search.grid.shape)

    def memory(self, grid: WorkingGrid, size: float) -> int:
        return memory_for(self.model, grid)


def memory_for(model: Model, full: WorkingGrid) -> int:
    """Estimate the peak in bytes. Each input has two full blurs, and the coarser ones' features."""
    each = 8 + 4 * model.width / (2 ** len(full.shape) - 1)
    on_grid = len(model.scales(1)) * each + 4 * model.outputs + 24
    return int(on_grid * math.prod(model.grid_for(full).shape)) + 12 * math.prod(full.shape)


class LearnedFinder:
    def __init__(
        self, model: Model, chances: np.ndarray, grid: WorkingGrid, shape: tuple[int, ...]
    ) -> None:
        self._model, self._grid, self._shape = model, grid, shape
        self._chance = 1 - chances[0]
        self._least = model.least / grid.spacing.prod()
        if model.instances:
            self._owners = _around_cores(chances[CORE], self._chance > _threshold(1))
            surest = np.maximum(self._chance, chances[0])
        else:
            self._owners = np.array(model.classes, np.uint32)[chances[1:].argmax(axis=0)]
            surest = chances.max(axis=0)
        # One minus the Dice that is to be expected, if the probabilities are true.
        wrong = float((1 - surest).sum(dtype=float))
        right = float(surest.sum(where=self._chance > 0.5, dtype=float))
        self.doubt = wrong / max(wrong + 2 * right, 1)

    def find(self, tuning: Tuning, workers: Workers) -> np.ndarray:
        margin = self._chance - np.float32(_threshold(tuning.sensitivity))
        labels = self._owners * (inside := margin > 0)
        if self._model.instances:
            sizes = np.bincount(labels[inside], minlength=1)
            sums = np.bincount(labels[inside], self._chance[inside], minlength=1)
            is_believed = sums > _threshold(tuning.sensitivity, BELIEVED) * sizes
            labels *= (is_believed & (sizes >= self._least))[labels]
            margin[inside & (labels == 0)] = -0.5
        return self._grid.paint(labels, margin, self._shape, workers)


def _threshold(sensitivity: float, usual: float = 0.5) -> float:
    return float(usual / (usual + (1 - usual) * ODDS**sensitivity))


def _around_cores(core: np.ndarray, possible: np.ndarray) -> np.ndarray:
    """Share out what may be an object among the cores. A piece without one is an object too."""
    from scipy import ndimage  # slow to import
    from skimage.segmentation import watershed

    cores, count = ndimage.label(core > 0.5)
    owners = watershed(-core, cores, mask=possible)
    rest = ndimage.label(possible & (owners == 0))[0]
    return np.where(rest, rest + count, owners).astype(np.uint32)
