"""An image at ever coarser levels, and outlines brought back from those."""

from typing import NamedTuple

import numpy as np

from ...objects.heights import sample_rows
from ...objects.levels import Noise
from ...objects.patch import Patch
from ...objects.working_grid import WorkingGrid, interpolated
from ...runtime.grid import as_3d
from ...runtime.workers import Workers

BUDGET = {2: 1500, 3: 3000}  # voxels of a flood, and so of the coarsest level
NOWHERE = np.zeros((0, 0, 0), bool)
SMOOTH = 0.7  # voxels of each level


class Level(NamedTuple):
    grid: WorkingGrid
    image: np.ndarray
    side: float
    noise: float
    known: np.ndarray  # where objects have been found already; empty if none


class ScoredOutline(NamedTuple):
    score: float
    slope: float  # the fall per voxel of its level
    level: Level
    voxels: np.ndarray
    threshold: float


class Pyramid:
    def __init__(
        self, heights: np.ndarray, full: WorkingGrid, known: np.ndarray | None, workers: Workers
    ) -> None:
        self.full, side = full, float(full.spacing.min())
        self.levels: list[Level] = []
        # Made of flat patches, as a mask or a drawing is.
        self.is_clean = (
            np.unique(sample_rows(heights)).size <= 24 and not Noise.of(heights).deviation
        )
        while not self.levels or heights.size > BUDGET[heights.ndim]:
            grid = full.coarsened(side)
            heights = grid.shrink(heights, workers)
            sigma = 0 if self.is_clean and not self.levels else SMOOTH * side
            noise = Noise.white(heights).after_blur(sigma / grid.spacing)
            taken = NOWHERE if known is None else as_3d(grid.nearest(known) > 0)
            self.levels.append(Level(grid, grid.blur(heights, sigma, workers), side, noise, taken))
            side *= 2
        self.image = self.levels[0].image

    def draw(self, outline: ScoredOutline, solid: bool = True) -> Patch:
        """Bring an outline to the image's own voxels."""
        grid, image = outline.level.grid, outline.level.image
        coarse = Patch.of_points(outline.voxels)
        coarse = coarse.filled() if solid else coarse
        if grid.shape == self.full.shape:
            return coarse
        coarse = coarse.padded(1, grid.shape)
        # Clipped, the margin follows the grey levels across the edge and the flood elsewhere.
        margin = np.clip((image[coarse.box] - outline.threshold) / outline.slope, -1, 1)
        margin = np.where(coarse.mask, np.maximum(margin, 0.1), np.minimum(margin, -0.1))
        zoom = np.divide(self.full.shape, grid.shape)
        start, stop = (np.rint(end * zoom).astype(int) for end in (coarse.corner, coarse.stop))
        for axis, (first, last) in enumerate(zip(start, stop, strict=True)):
            places = (np.arange(first, last) + 0.5) / zoom[axis] - 0.5 - coarse.corner[axis]
            margin = interpolated(margin, places, axis)
        return Patch(start, margin > 0)
