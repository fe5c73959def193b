"""Find cells by their membranes: all that there is to work out is their size."""

from functools import partial
from operator import itemgetter

import numpy as np

from ...objects.large.survey import sample_of
from ...objects.levels import Estimates, Tuning, weighted_quantile
from ...objects.methods.cells import CellFinder
from ...objects.working_grid import WorkingGrid
from ...recipe import Recipe
from ...runtime.workers import Workers
from ..definition import Request, Task, tidy
from ..sizes import Rung, ridge_evidence

FIRST_GUESS = 24  # voxels across
SAMPLE_VOXELS = {2: 1 << 17, 3: 1 << 19}
GROWTH = 0.25  # of the size


def estimate_size(heights: np.ndarray, grid: WorkingGrid, workers: Workers) -> float:
    """Double a guess until its walls are the clearest, and measure the cells within them."""

    def attempt(size: float) -> tuple[float, float]:
        """Return how clear the walls are at this size, and the diameter of the cells found."""
        working = CellFinder.grid_for(grid, size)
        part = sample_of(working.shrink(heights, workers), SAMPLE_VOXELS[heights.ndim])
        on_part = WorkingGrid(part.shape, working.spacing)
        finder = CellFinder(
            partial(np.ascontiguousarray, part), on_part, size, workers, Estimates()
        )
        _, diameter, is_cell = finder.regions(Tuning())
        if not (finder.has_membranes() and (cells := diameter[is_cell]).size):
            return 0.0, size
        return finder.wall, size * weighted_quantile(cells, cells)

    guess = first = FIRST_GUESS * float(grid.spacing.min())
    best = 0.0, first
    while guess < np.sort(grid.extent)[-2] / 2 and not (best[0] and guess > 3 * best[1]):
        best, guess = max(best, attempt(guess), key=itemgetter(0)), 2 * guess
    if best[1] <= first:
        best = max(best, attempt(first / 2), key=itemgetter(0))
    return attempt(best[1])[1]


def _suggest(request: Request) -> Recipe:
    size = request.size or tidy(estimate_size(*request.heights(), request.workers), 3)
    growth = tidy(GROWTH * size)
    return Recipe(kind=request.kind, output="labels", objects="cells", size=size, growth=growth)


def _dark_ridges(scale: Rung, workers: Workers) -> float:
    return ridge_evidence(scale._replace(image=1 - scale.image), workers)


TASK = Task(
    "cells",
    "Find cells by membranes",
    "Labels the spaces that membranes or walls enclose.",
    _suggest,
    ("outline", "splitting"),
    evidence=_dark_ridges,
    rank=2.5,
)
