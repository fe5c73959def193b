"""One cell for each nucleus, with its number.

It goes by fixed tiles with a margin, so the result cannot depend on how the image is stored.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..runtime.grid import Box, Shape, Tiling, grown, shape_of, within
from ..runtime.workers import Workers
from .heights import as_heights
from .measuring.measured import as_points
from .measuring.runs import check_labels
from .methods.cells import DENOISE
from .working_grid import WorkingGrid

TILE_VOXELS = 1 << 23
MARGIN = 2.0  # sizes, which a cell may reach from its nucleus
CLAIM = 0.25  # of a nucleus that must lie in a cell, for it to take that besides its main one
COMPACT = 2.0  # deviations of a cell's levels that a way of one size counts for


@dataclass(frozen=True, eq=False)
class Points:
    voxels: np.ndarray

    def __getitem__(self, box: Box) -> np.ndarray:
        """Draw a box of them as labels."""
        places = self.voxels - [part.start for part in box]
        inside = np.flatnonzero(((places >= 0) & (places < shape_of(box))).all(axis=1))[::-1]
        labels = np.zeros(shape_of(box), np.uint32)
        labels[tuple(places[inside].astype(np.intp).T)] = inside + 1
        return labels


def check_seeds(seeds: Any, shape: Shape) -> Any:
    """Return seeds, given as labels or as points, as something that gives labels when sliced."""
    points = as_points(seeds, "seeds", shape)
    if points is None:
        return seeds if hasattr(seeds, "dtype") else np.asarray(seeds)
    return Points(np.floor(points + 0.5))


class Seeding(NamedTuple):
    shape: Shape
    spacing: tuple[float, ...]
    kind: str
    size: float
    growth: float

    @property
    def tiling(self) -> Tiling:
        return Tiling.of_at_most(self.shape, TILE_VOXELS)

    def window(self, tile: Box) -> Box:
        grid = WorkingGrid(self.shape, np.array(self.spacing))
        return grown(tile, grid.reach(MARGIN * self.size + self.growth), self.shape)

    def whole(
        self, cells: np.ndarray, seeds: Any, image: np.ndarray, workers: Workers
    ) -> np.ndarray:
        labels, seeds = np.empty(self.shape, np.uint32), check_seeds(seeds, self.shape)
        for tile in self.tiling.boxes:
            box = self.window(tile)
            labels[tile] = self.tile(tile, cells[box], seeds[box], image[box], workers)
        return labels

    def tile(
        self, tile: Box, cells: np.ndarray, seeds: Any, image: np.ndarray, workers: Workers
    ) -> np.ndarray:
        """Return a tile's cells, numbered by their seeds. The arrays cover the tile's `window`."""
        from scipy import ndimage  # slow to import
        from skimage.segmentation import expand_labels

        seeds = _as_numbers(seeds)
        voxels = np.flatnonzero(seeds)
        numbers, nucleus = np.unique(seeds.flat[voxels], return_inverse=True)
        if numbers.size == 1:
            places = np.unravel_index(voxels, seeds.shape)
            if (np.ptp(places, axis=1) * self.spacing).max() > 2 * MARGIN * self.size:
                raise ValueError(
                    f"all seeds have the number {numbers[0]}, as in a mask. Give each its own, "
                    "as the nuclei task does, or Separate in the Annotate dock."
                )
        pairs, shared = np.unique(nucleus << 32 | cells.flat[voxels], return_counts=True)
        owner, cell, most = pairs >> 32, pairs & 0xFFFFFFFF, np.zeros(numbers.size, np.intp)
        np.maximum.at(most, owner, shared)
        claims = (shared == most[owner]) | (shared >= CLAIM * np.bincount(nucleus)[owner])
        is_loose = (shared == most[owner]) & (cell == 0)
        loose, claims = numbers[owner[is_loose]], claims & (cell > 0)
        owner, cell = numbers[owner[claims]], cell[claims]
        table = np.zeros(int(cells.max()) + 1, np.uint32)
        table[cell] = owner
        labels, contested = table[cells], np.flatnonzero(np.bincount(cell) > 1)
        boxes = ndimage.find_objects(cells, contested.max()) if contested.size else []
        for each in contested:
            inside = cells[box := boxes[each - 1]] == each
            rivals = seeds[box] * (inside & np.isin(seeds[box], owner[cell == each]))
            labels[box][inside] = self._shared_out(image[box], inside, rivals, workers)[inside]
        if loose.size and self.growth:
            expanded = expand_labels(seeds * np.isin(seeds, loose), self.growth, self.spacing)
            np.copyto(labels, expanded, where=cells == 0)
        labels.flat[voxels] = seeds.flat[voxels]
        return labels[within(tile, self.window(tile))]

    def _shared_out(
        self, image: np.ndarray, inside: np.ndarray, seeds: np.ndarray, workers: Workers
    ) -> np.ndarray:
        """Part a cell along any faint membrane between its nuclei, and else halfway."""
        from scipy import ndimage
        from skimage.segmentation import watershed

        grid = WorkingGrid(image.shape, np.array(self.spacing))
        heights = as_heights(np.ascontiguousarray(image), self.kind, workers)
        heights = grid.blur(heights, DENOISE * self.size, workers)
        distance = ndimage.distance_transform_edt(seeds == 0, self.spacing) / self.size
        relief = COMPACT * distance - heights / (heights[inside].std() or 1)
        numbers, markers = np.unique(np.append(0, seeds), return_inverse=True)
        return np.asarray(numbers[watershed(relief, markers[1:].reshape(seeds.shape), mask=inside)])


def _as_numbers(seeds: Any) -> np.ndarray:
    labels = check_labels("seeds", seeds)
    if labels.min() < 0 or labels.max() >= 2**32:
        raise ValueError(f"seeds must be numbered from 1 to {2**32 - 1:,}, with 0 between them.")
    return labels.astype(np.uint32, copy=False)
