"""Cells between their membranes.

The membranes are brought out as ridges, whose basins are joined into one hierarchy. Cells are a cut
through that. Lengths below are shares of the cells' diameter, and heights of a typical ridge's.
"""

import math
from functools import partial

import numpy as np

from ...preparation.boxes import box_extreme
from ...runtime.workers import Workers
from ..basins import Walls, basins_of
from ..heights import Heights, quantiles, sample_rows
from ..holes import fill_holes
from ..joining import Hierarchy
from ..large.blocks import InBlocks, LocalFinder
from ..levels import NOISELESS, RARE, Estimates, Noise, Tuning
from ..regions import COUNT, diameters, ovalness, region_sums
from ..working_grid import Outlines, WorkingGrid, interpolated

VOXELS_ACROSS = {2: 40, 3: 20}
DENOISE = 0.054  # the σ against noise
KNEE = 3.5  # times the median's height over the darkest, from where levels count by their ratios
NEAR = 0.12  # the σ of the surroundings that a ridge stands above
FAR_SHARE = 0.22  # of those, that is taken from a whole cell's width instead
SATURATION = 1.8  # so that one bright stretch does not make up for a missing wall
CUT, TEXTURE = 0.55, 1.6  # the cut's shares of the walls between cells, and of those inside them
SENSITIVITY, SPLITTING = 2, 2.5  # what each control does at its end
SIGNIFICANT = 1.5  # deviations of the noise that a wall must have
NOISE_WALL, GAUSSIAN = 0.6, 0.25  # the most that coarse noise has: of walls, and `_unlike_noise`
# Diameters of what is no cell: anywhere, and at the image's edge if it is hollow by so much, as
# space around tissue is.
HUGE, HOLLOW, HOLLOW_EXCESS = 5.0, 2.0, 0.35
NO_MEMBRANES = "No cells were found: the image shows no membranes that enclose any."


class CellFinder(LocalFinder):
    is_solid, reach = False, 4.0

    @staticmethod
    def grid_for(full: WorkingGrid, size: float) -> WorkingGrid:
        return full.coarsened(size / VOXELS_ACROSS[len(full.shape)])

    def __init__(
        self, heights: Heights, grid: WorkingGrid, size: float, workers: Workers, known: Estimates
    ) -> None:
        self._grid = grid = WorkingGrid(grid.shape, grid.spacing / size)
        image = 1 - heights()
        self._structure = known.get("structure", partial(_unlike_noise, image, grid, workers))
        smoothed, noise = _compressed(image, grid, workers, known)
        del image
        self._basins = basins_of(smoothed, grid.spacing, workers)
        self._ridges, typical = _ridges(smoothed, grid, workers, known)
        del smoothed
        self._sums = region_sums(self._basins, int(self._basins.max()))
        self._on_edge = np.zeros(len(self._sums), bool)
        for axis in np.flatnonzero(grid.extent > 1):  # a thin stack cuts all cells
            self._on_edge[self._basins.take([0, -1], axis)] = True
        voxel = grid.spacing.prod()
        self._hierarchy = Hierarchy.of(
            Walls.of(self._basins, self._ridges, grid.spacing, workers),
            self._sums[:, COUNT] * voxel / grid.extent.clip(max=1).prod(),
        )
        inside, between = _two_kinds_of_wall(self._hierarchy)
        self.wall = known.get("wall", lambda: between)
        self._level = known.get("level", lambda: CUT * between + TEXTURE * inside)
        self._least = SIGNIFICANT * noise / typical

    def has_membranes(self, sensitivity: float = 0.0) -> bool:
        """Say whether the walls are higher than noise makes them. Around blobs they are lower."""
        wall = self.wall * SENSITIVITY**sensitivity
        least = NOISE_WALL / 2 if self._structure > GAUSSIAN else NOISE_WALL
        return wall > max(self._least, least)

    def _labels(self, tuning: Tuning) -> np.ndarray:
        owner, _, is_cell = self.regions(tuning)
        return (np.cumsum(is_cell, dtype=np.uint32) * is_cell)[owner].take(self._basins)

    def regions(self, tuning: Tuning) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each basin's region, the regions' diameters, and which of them are cells."""
        level = max(self._level, self._least) / SPLITTING**tuning.splitting
        owner = self._hierarchy.cut(level)
        sums = np.column_stack([np.bincount(owner, column) for column in self._sums.T])
        diameter = diameters(sums[:, COUNT], self._grid)
        excess, elongation = ovalness(sums, self._grid.spacing)
        length = diameter * np.sqrt(elongation)
        is_open = (length > HUGE) | ((length > HOLLOW) & (excess > HOLLOW_EXCESS))
        is_outside = (np.bincount(owner, self._on_edge) > 0) & is_open
        is_cell = (diameter > 0) & (diameter < HUGE) & ~is_outside
        return owner, diameter, is_cell & (len(sums) > 2)  # one region alone has no walls

    def outlines(self, tuning: Tuning, workers: Workers) -> Outlines | None:
        if not self.has_membranes(tuning.sensitivity):
            return None
        labels = self._labels(tuning)
        if tuning.outline < 0:  # the membranes are left out, from their crests down
            labels *= self._ridges < SATURATION * (1 + tuning.outline) ** 2
            labels = fill_holes(labels, workers)
        elif steps := round(tuning.outline * NEAR / self._grid.spacing.min()):
            self._grid.spread(labels, steps, workers)
        return Outlines(labels, np.subtract(labels > 0, 0.5, dtype=np.float32))


def _unlike_noise(image: np.ndarray, grid: WorkingGrid, workers: Workers) -> float:
    """Return how far the detail's skewness and kurtosis are from a Gaussian's (Jarque and Bera)."""
    coarse = grid.coarsened(DENOISE)
    image = coarse.shrink(image, workers)
    detail = sample_rows(coarse.blur(image, DENOISE, workers) - coarse.blur(image, NEAR, workers))
    detail = (detail - detail.mean()) / max(float(detail.std()), NOISELESS)
    squares = detail * detail
    return math.hypot((squares * detail).mean(), ((squares * squares).mean() - 3) / 2)


def _compressed(
    image: np.ndarray, grid: WorkingGrid, workers: Workers, known: Estimates
) -> tuple[np.ndarray, float]:
    """Return the smoothed logarithm, which evens out the membranes, and its noise."""
    low, middle = quantiles(sample_rows(grid.blur(image, DENOISE, workers)), 0.01, 0.5)
    knee = max(KNEE * (middle - low), 0.01 * quantiles(sample_rows(image), 1 - RARE)[0], NOISELESS)
    image -= np.float32(known.get("low", lambda: low))
    np.maximum(image, 0, out=image)
    image += np.float32(known.get("knee", lambda: knee, 1.0))
    np.log(image, out=image)
    noise = known.get("noise", lambda: Noise.white(image).after_blur(DENOISE / grid.spacing))
    return grid.blur(image, DENOISE, workers), noise


def _ridges(
    smoothed: np.ndarray, grid: WorkingGrid, workers: Workers, known: Estimates
) -> tuple[np.ndarray, float]:
    """Return how far each voxel stands above its surroundings, and what was typical of that."""
    ridges = smoothed - (1 - FAR_SHARE) * grid.blur(smoothed, NEAR, workers)
    ridges -= FAR_SHARE * _far_blur(smoothed, grid, workers)
    reach = [max(1, steps) for steps in grid.reach(NEAR)]  # what is wider is an edge
    thin = box_extreme(smoothed, reach, np.minimum, workers)
    np.subtract(smoothed, box_extreme(thin, reach, np.maximum, workers, out=thin), out=thin)
    np.minimum(ridges, thin, out=ridges)
    del thin
    squares = np.square(sample_rows(ridges), dtype=float)
    squares = squares.clip(0, quantiles(squares, 1 - RARE)[0] or None)
    own = float(np.sqrt(np.square(squares).sum() / (squares.sum() or 1)))
    typical = max(known.get("ridge", lambda: own, 1.0), NOISELESS)
    ridges /= np.float32(typical * SATURATION)
    np.tanh(ridges, out=ridges)
    ridges *= SATURATION
    return ridges, typical


def _far_blur(image: np.ndarray, grid: WorkingGrid, workers: Workers) -> np.ndarray:
    """Blur with a σ of one cell, on a coarse grid, and interpolate the result back."""
    coarse = grid.coarsened(1 / 3)
    blurred = coarse.blur(coarse.shrink(image, workers), 1, workers)
    for axis in reversed(range(image.ndim)):
        few, many = coarse.shape[axis], image.shape[axis]
        blurred = interpolated(blurred, (np.arange(many) + 0.5) * few / many - 0.5, axis)
    return blurred


def _two_kinds_of_wall(hierarchy: Hierarchy) -> tuple[float, float]:
    """Cluster the walls' levels by 2-means, and return the weak and the strong mean."""
    level, area = (each[hierarchy.area > 0] for each in hierarchy[1:])
    if not level.any():
        return 0.0, 0.0
    weak, strong = 0.0, np.average(level, weights=area * level)
    for _ in range(20):
        is_strong = level > (weak + strong) / 2
        weak = np.average(level, weights=area * ~is_strong) if not is_strong.all() else 0.0
        strong = np.average(level, weights=area * is_strong)
    return float(weak), float(strong)


METHOD = InBlocks(
    name="cells",
    local=CellFinder,
    true_size=0.0,
    takes_seeds=True,
    nothing_found=NO_MEMBRANES,
    size_from_examples=True,
)
