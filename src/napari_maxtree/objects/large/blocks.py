"""Small objects, found block by block.

The blocks follow from the image's shape and the objects' size alone, so the result cannot depend
on how the image is stored. Each sees a margin around it, and so all of any object that it cuts.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ...runtime.grid import Box, Tiling, grown, shape_of, within
from ...runtime.workers import Workers
from ..heights import Heights, as_heights
from ..holes import fill_holes
from ..levels import Estimates, Tuning
from ..method import Finder, Method, Search
from ..regions import COUNT, region_sums
from ..working_grid import BYTES_PER_VOXEL, Outlines, WorkingGrid
from . import survey as surveying
from .packed import Packed, unpack
from .survey import Survey, survey_boxes

WHOLE_VOXELS, BLOCK_VOXELS = 1 << 25, 1 << 23  # of the working grid
PLANE_VOXELS = 1 << 26  # of the image; holes are filled in whole planes
SAME_PLACE = 0.25  # of its diameter: how far apart two blocks may see one object's centre


class LocalFinder(ABC):
    """Does what depends on the size alone when it is made, and the rest in `outlines`."""

    is_solid: bool  # whether holes are filled
    reach: float  # sizes, beyond which the image hardly bears on an object

    @staticmethod
    @abstractmethod
    def grid_for(full: WorkingGrid, size: float) -> WorkingGrid: ...

    @abstractmethod
    def __init__(
        self, heights: Heights, grid: WorkingGrid, size: float, workers: Workers, known: Estimates
    ) -> None: ...

    @abstractmethod
    def outlines(self, tuning: Tuning, workers: Workers) -> Outlines | None: ...

    def learn(self, tuning: Tuning, workers: Workers) -> None:  # noqa: B027
        """Make the estimates that come only from what is found, if there are any."""


@dataclass(frozen=True, kw_only=True)
class InBlocks(Method):
    local: type[LocalFinder]

    def finder(self, search: Search, workers: Workers) -> Finder:
        image, _, kind, grid, size = search
        blocking = Blocking(self.local, size, kind, grid)
        is_whole = len(blocking.blocks) == 1
        return _WholeFinder(image, blocking, workers) if is_whole else _BlockFinder(image, blocking)

    def memory(self, grid: WorkingGrid, size: float) -> int:
        working = math.prod(self.local.grid_for(grid, size).shape)
        labels = 10 * math.prod(grid.shape)
        if working > WHOLE_VOXELS:  # they grow beside one block's work
            return BYTES_PER_VOXEL * WHOLE_VOXELS + labels
        return max(BYTES_PER_VOXEL * working, labels)


class Block(NamedTuple):
    core: Box  # on the working grid
    window: Box  # the same with its margin
    own: Box  # the core, in the image


class Levels(NamedTuple):
    span: tuple[float, float]
    estimates: Estimates | None  # a lone block makes its own


class BlockObjects(NamedTuple):
    """A block's objects, by rising label. Lengths are in voxels of the working grid."""

    labels: np.ndarray
    first_voxel: np.ndarray
    centre: np.ndarray
    diameter: np.ndarray  # 0 unless the block cuts it


@dataclass(frozen=True, eq=False)
class Blocking:
    local: type[LocalFinder]
    size: float
    kind: str
    full: WorkingGrid

    @cached_property
    def grid(self) -> WorkingGrid:
        return self.local.grid_for(self.full, self.size)

    @cached_property
    def _cores(self) -> Tiling:
        shape, plane = self.grid.shape, math.prod(self.full.shape[-2:])
        if math.prod(shape) <= WHOLE_VOXELS and plane <= 2 * PLANE_VOXELS:
            return Tiling.of_at_most(shape, math.inf)
        return Tiling.of_at_most(
            shape, min(BLOCK_VOXELS, PLANE_VOXELS * math.prod(shape[-2:]) / plane)
        )

    @cached_property
    def tiling(self) -> Tiling:
        """The blocks in the image."""
        axes = zip(self._cores.cuts, self.full.shape, strict=True)
        return Tiling(tuple(tuple(cut * n // cuts[-1] for cut in cuts) for cuts, n in axes))

    @cached_property
    def blocks(self) -> list[Block]:
        margin = [steps + 2 for steps in self.grid.reach(self.local.reach * self.size)]
        return [
            Block(core, grown(core, margin, self.grid.shape), own)
            for core, own in zip(self._cores.boxes, self.tiling.boxes, strict=True)
        ]

    def levels(self, survey: Survey, tuning: Tuning, workers: Workers) -> Levels:
        span, finder = survey.span(self.full.shape, self.kind), self.local

        def estimates_in(sample: np.ndarray) -> Estimates:
            grid = finder.grid_for(WorkingGrid(sample.shape, self.full.spacing), self.size)
            heights, estimates = as_heights(sample, self.kind, workers, span), Estimates()
            finder(lambda: heights, grid, self.size, workers, estimates).learn(tuning, workers)
            return estimates

        found = [estimates_in(sample) for sample in survey.telling_samples()]
        return Levels(span, Estimates.agreed(found) if found else None)

    def parts(self, block: Block) -> list[tuple[Box, Box]]:
        """Cut a window into parts that are read at once, each with its box in the image."""
        finer = math.prod(self.full.shape) / math.prod(self.grid.shape)
        inner = Tiling.of_at_most(shape_of(block.window), surveying.TILE_VOXELS / finer)
        parts = [
            within(box, tuple(slice(-w.start, 0) for w in block.window)) for box in inner.boxes
        ]
        return [(part, self.grid.covering(part, self.full.shape)) for part in parts]

    def shrink(self, part: Box, levels: Levels, pixels: np.ndarray, workers: Workers) -> np.ndarray:
        heights = as_heights(pixels, self.kind, workers, levels.span)
        return self.grid.shrink(heights, workers, part, self.full.shape)

    def find(
        self, block: Block, levels: Levels, tuning: Tuning, shrunk: Sequence[Any], workers: Workers
    ) -> tuple[Packed, BlockObjects]:
        def heights() -> np.ndarray:
            image = np.empty(shape_of(block.window), np.float32)
            for (part, _), values in zip(self.parts(block), shrunk, strict=True):
                image[within(part, block.window)] = values
            return image

        grid = WorkingGrid(shape_of(block.window), self.grid.spacing)
        finder = self.local(heights, grid, self.size, workers, levels.estimates or Estimates())
        outlines = finder.outlines(tuning, workers)
        del finder
        outlines = outlines or Outlines(np.zeros(grid.shape, np.uint32), np.zeros(grid.shape, "f4"))
        packed = Packed.join(
            [self._draw(block, outlines, slab, workers) for slab in _slabs(block.own)]
        )
        return packed, self._objects(block, outlines, packed)

    def _draw(self, block: Block, outlines: Outlines, slab: Box, workers: Workers) -> Packed:
        is_solid, shape = self.local.is_solid, self.full.shape
        around = [0] * (len(shape) - 2) + [is_solid * n for n in self.full.reach(self.size)[-2:]]
        box = grown(slab, around, shape)
        labels = self.grid.paint(*outlines, shape, workers, (block.window, box))
        return Packed.of((fill_holes(labels, workers) if is_solid else labels)[within(slab, box)])

    def _objects(self, block: Block, outlines: Outlines, packed: Packed) -> BlockObjects:
        labels, drawn = packed.labels(), outlines.labels * (outlines.margin > 0)
        most, ndim = int(outlines.labels.max()), drawn.ndim
        sums = region_sums(drawn, most)[labels]
        deep = tuple(
            slice(part.start + 2, part.stop - 2) for part in within(block.core, block.window)
        )
        is_cut = np.bincount(drawn[deep].ravel(), minlength=most + 1)[labels] < sums[:, COUNT]
        count = np.maximum(sums[:, COUNT], 1)
        centre = sums[:, 4 - ndim : 4] / count[:, None] + [part.start for part in block.window]
        first = packed.first_voxels(block.own, self.full.shape)
        return BlockObjects(labels, first, centre, is_cut * count ** (1 / ndim))


def _slabs(box: Box) -> list[Box]:
    if len(box) == 2:
        return [box]
    step = max(1, surveying.TILE_VOXELS // 4 // math.prod(shape_of(box[1:])))
    starts = range(box[0].start, box[0].stop, step)
    return [(slice(z, min(z + step, box[0].stop)), *box[1:]) for z in starts]


def number_objects(seen: Sequence[BlockObjects]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each block's labels with their numbers in the whole, which follow the scan order."""
    from scipy import sparse, spatial  # slow to import

    _, first, centre, diameter = map(np.concatenate, zip(*seen, strict=True))
    block = np.repeat(np.arange(len(seen)), [each.labels.size for each in seen])
    cut = np.flatnonzero(diameter)
    reach = 0.5 + SAME_PLACE * diameter
    # Eight blocks can meet in one object.
    distance, nearest = (
        spatial.KDTree(centre[cut]).query(centre[cut], 8) if cut.size else np.zeros((2, 0, 8), int)
    )
    one, rank = np.nonzero(np.isfinite(distance))
    apart, one, other = distance[one, rank], cut[one], cut[nearest[one, rank]]
    same = (block[one] != block[other]) & (apart < np.minimum(reach[one], reach[other]))
    links = sparse.coo_array((same[same], (one[same], other[same])), (first.size,) * 2)
    count, objects = sparse.csgraph.connected_components(links, directed=False)
    begins = np.full(count, np.iinfo(np.int64).max)
    np.minimum.at(begins, objects, first)
    numbers = (1 + np.argsort(np.argsort(begins))).astype(np.uint32)[objects]
    ends = np.cumsum([each.labels.size for each in seen])[:-1]
    return list(zip((each.labels for each in seen), np.split(numbers, ends), strict=True))


class _WholeFinder:
    """Works in one block, and keeps that work for the next tuning."""

    def __init__(self, image: np.ndarray, blocking: Blocking, workers: Workers) -> None:
        self._grid, self._shape = blocking.grid, image.shape
        heights = partial(as_heights, image, blocking.kind, workers)
        self._finder = blocking.local(heights, self._grid, blocking.size, workers, Estimates())

    def find(self, tuning: Tuning, workers: Workers) -> np.ndarray:
        outlines = self._finder.outlines(tuning, workers)
        if outlines is None:
            return np.zeros(self._shape, np.uint32)
        labels = self._grid.paint(*outlines, self._shape, workers)
        del outlines
        return fill_holes(labels, workers) if self._finder.is_solid else labels


class _BlockFinder:
    """Goes through the blocks of an image in memory."""

    def __init__(self, image: np.ndarray, blocking: Blocking) -> None:
        self._image, self._blocking = image, blocking
        shape, kind = image.shape, blocking.kind
        surveys = (Survey.of(box, shape, kind, True, image[box]) for box in survey_boxes(shape))
        self._survey = reduce(lambda *two: Survey.join(two), surveys)

    def find(self, tuning: Tuning, workers: Workers) -> np.ndarray:
        blocking, found = self._blocking, []
        levels = blocking.levels(self._survey, tuning, workers)
        for block in blocking.blocks:
            parts = blocking.parts(block)
            shrunk = [
                blocking.shrink(part, levels, self._image[box], workers) for part, box in parts
            ]
            found.append(blocking.find(block, levels, tuning, shrunk, workers))
        labels = np.empty(self._image.shape, np.uint32)
        tables = number_objects([objects for _, objects in found])
        for block, (packed, _), table in zip(blocking.blocks, found, tables, strict=True):
            labels[block.own] = unpack(block.own, [block.own], [packed.relabelled(*table)])
        return labels
