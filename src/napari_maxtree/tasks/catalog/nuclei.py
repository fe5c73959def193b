"""Find nuclei: all that there is to work out is their size."""

from functools import partial

import numpy as np

from ...objects.levels import Estimates, Tuning, weighted_quantile
from ...objects.methods.nuclei import NucleusFinder
from ...objects.working_grid import WorkingGrid
from ...recipe import Recipe
from ...runtime.colours import NUCLEAR_STAIN
from ...runtime.workers import Workers
from ..definition import Request, Task, tidy
from ..sizes import blob_scales, compressed, round_evidence

DIAMETER_PER_SIGMA = 3.3
FINEST_SIGMA = {2: 1.4, 3: 2.0}  # voxels; measuring the objects corrects a guess twice too large
SETTLED = 0.15  # of the size: a change after which it is not measured again
# Blobs so many times wider than what was measured may be nuclei, and those their chromatin.
IN_PIECES = 1.7
IN_TISSUE = -0.5  # the sensitivity in haematoxylin, which also tints what lies between nuclei
ROOM = 8000  # cubes of an object's size


def estimate_size(heights: np.ndarray, grid: WorkingGrid, workers: Workers) -> float:
    """Guess from the scale of the blobs, then measure the objects that the guess finds."""
    # A blob counts by its outline, since texture inside it makes many small ones.
    finest, power = FINEST_SIGMA[heights.ndim], heights.ndim - 1
    scales = blob_scales(compressed(heights, workers), grid, finest, power, workers)
    size = _measured_size(heights, grid, DIAMETER_PER_SIGMA * scales.best, workers)
    widest = DIAMETER_PER_SIGMA * scales.widest
    if widest > IN_PIECES * size:
        return _measured_size(heights, grid, widest, workers)
    return size


def _measured_size(heights: np.ndarray, grid: WorkingGrid, size: float, workers: Workers) -> float:
    voxel = float(grid.spacing.min())
    heights = _brightest_part(heights, grid, size)
    grid = WorkingGrid(heights.shape, grid.spacing)
    for _ in range(2):
        working = NucleusFinder.grid_for(grid, size)
        finder = NucleusFinder(
            partial(working.shrink, heights, workers), working, size, workers, Estimates()
        )
        found = finder.candidates(Tuning(), workers)
        if found is None:
            break
        weights = np.minimum(found.quality, 1) ** 2 * found.diameter
        guess, size = size, max(weighted_quantile(found.diameter, weights), voxel)
        if abs(size / guess - 1) < SETTLED:
            break
    return size


def _brightest_part(heights: np.ndarray, grid: WorkingGrid, size: float) -> np.ndarray:
    """Halve the image until it has room for no more objects than are worth measuring."""
    while (across := grid.spacing * heights.shape / size).clip(1).prod() > ROOM:
        halves = np.array_split(heights, 2, int(across.argmax()))
        heights = max(halves, key=lambda half: float(half.mean()))
    return np.ascontiguousarray(heights)


def _suggest(request: Request) -> Recipe:
    size = request.size or tidy(estimate_size(*request.heights(), request.workers), 3)
    sensitivity = IN_TISSUE if request.channel == NUCLEAR_STAIN else 0.0
    return Recipe(
        kind=request.kind, output="labels", objects="nuclei", size=size, sensitivity=sensitivity
    )


TASK = Task(
    "nuclei",
    "Find nuclei and blobs",
    "Labels whole, solid objects, and parts those that touch.",
    _suggest,
    ("sensitivity", "outline", "splitting"),
    evidence=partial(round_evidence, size_weight=1),  # each blob counts by its outline
    is_told_by_ranks=True,
    stains=(NUCLEAR_STAIN, "dab"),
    rank=2,
)
