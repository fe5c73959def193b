"""Small objects, found block by block.

The blocks follow from the image's shape and the objects' size alone, so the result cannot depend
on how the image is stored. Each sees a margin around it, and so all of any object that it cuts.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from ...runtime.grid import Box, Tiling, grown, shape_of, whole, within
from ...runtime.workers import Workers
from ..blemishes import Blemishes
from ..heights import Heights, as_heights, span_of
from ..holes import fill_planes
from ..levels import Estimates, Tuning
from ..light import evenly_lit
from ..method import Finder, Method, Search
from ..orientation import axes_by_geometry, upright
from ..patch import placed
from ..regions import COUNT, region_sums
from ..working_grid import BYTES_PER_VOXEL, Outlines, WorkingGrid
from . import survey as surveying
from .packed import Packed, unpack
from .survey import TileSurvey

WHOLE_VOXELS, BLOCK_VOXELS = 1 << 25, 1 << 23  # of the working grid
PLANE_VOXELS = 1 << 26  # of the image; holes are filled in whole planes
FIELD = 3  # sizes across, from which a dome that fills the image is no object
SAME_PLACE = 0.25  # of its diameter: how far apart two blocks may see one object's centre


class LocalFinder(ABC):
    """Finds objects in one block, whose heights lie on the grid of `grid_for` already.

    The work that depends only on the size is done when it is made, and the rest in `outlines`.
    """

    is_solid: bool  # whether holes are filled
    reach: float  # sizes, beyond which the image hardly bears on an object

    @staticmethod
    @abstractmethod
    def grid_for(full: WorkingGrid, size: float) -> WorkingGrid: ...

    @abstractmethod
    def __init__(
        self, heights: Heights, grid: WorkingGrid, size: float, workers: Workers, known: Estimates
    ) -> None: ...

    @classmethod
    def of(cls, heights: np.ndarray, full: WorkingGrid, size: float, workers: Workers) -> Self:
        """Make the finder for a whole image, whose `heights` lie on the grid `full`."""
        grid = cls.grid_for(full, size)
        return cls(partial(grid.shrink, heights, workers), grid, size, workers, Estimates())

    @abstractmethod
    def outlines(self, tuning: Tuning, workers: Workers) -> Outlines | None: ...

    def learn(self, tuning: Tuning, workers: Workers) -> None:  # noqa: B027
        """Make the estimates that come only from what is found, if there are any."""


class _Framed:
    """Runs a finder on the specimen's box alone, in `upright` order, and puts the result back."""

    def __init__(
        self,
        blocking: "Blocking",
        heights: Heights,
        grid: WorkingGrid,
        specimen: Box,
        known: Estimates,
        workers: Workers,
    ) -> None:
        grid.require_room()
        self._padding = [(p.start, n - p.stop) for p, n in zip(specimen, grid.shape, strict=True)]
        image, self._axes = upright(grid.shrink(heights(), workers)[specimen], grid.spacing)
        grid = WorkingGrid(image.shape, grid.spacing[self._axes])
        is_field = grid.extent[-2:].min() > FIELD * blocking.size
        only_copy = [evenly_lit(image, workers) if is_field else image]
        del image
        self.finder = blocking.local(only_copy.pop, grid, blocking.size, workers, known)

    def outlines(self, tuning: Tuning, workers: Workers) -> Outlines | None:
        found = self.finder.outlines(tuning, workers)
        return Outlines(*map(self._put_back, found)) if found else None

    def _put_back(self, image: np.ndarray) -> np.ndarray:
        image = image.transpose(np.argsort(self._axes))
        padded = np.pad(image, self._padding, "edge") if np.any(self._padding) else image
        return np.ascontiguousarray(padded)


@dataclass(frozen=True, kw_only=True)
class InBlocks(Method):
    local: type[LocalFinder]

    def finder(self, search: Search, workers: Workers) -> Finder:
        blocking = Blocking(self.local, search.size, search.kind, search.grid)
        if len(blocking.blocks) == 1:
            return _WholeFinder(search, blocking, workers)
        return _BlockFinder(search, blocking)

    def memory(self, grid: WorkingGrid, size: float) -> int:
        working = math.prod(self.local.grid_for(grid, size).shape)
        labels = 10 * math.prod(grid.shape)
        if working > WHOLE_VOXELS:  # they grow beside one block's work
            return BYTES_PER_VOXEL * WHOLE_VOXELS + labels
        return max(BYTES_PER_VOXEL * working, labels)


class SearchBlock(NamedTuple):
    core: Box  # on the working grid
    window: Box  # the same with its margin
    own: Box  # the core, in the image


class Levels(NamedTuple):
    span: tuple[float, float]
    estimates: Estimates | None  # a lone block makes its own
    blemishes: Blemishes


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
        shape = self.grid.shape
        plane, coarse = (
            math.prod(of[a] for a in self.axes[-2:]) for of in (self.full.shape, shape)
        )
        if math.prod(shape) <= WHOLE_VOXELS and plane <= 2 * PLANE_VOXELS:
            return Tiling.of_at_most(shape, math.inf)
        return Tiling.of_at_most(shape, min(BLOCK_VOXELS, PLANE_VOXELS * coarse / plane))

    @cached_property
    def tiling(self) -> Tiling:
        """The blocks in the image."""
        axes = zip(self._cores.cuts, self.full.shape, strict=True)
        return Tiling(tuple(tuple(cut * n // cuts[-1] for cut in cuts) for cuts, n in axes))

    @cached_property
    def blocks(self) -> list[SearchBlock]:
        margin = [steps + 2 for steps in self.grid.reach(self.local.reach * self.size)]
        return [
            SearchBlock(core, grown(core, margin, self.grid.shape), own)
            for core, own in zip(self._cores.boxes, self.tiling.boxes, strict=True)
        ]

    @cached_property
    def axes(self) -> list[int]:
        return axes_by_geometry(self.full.shape, self.full.spacing)

    def framed(
        self,
        heights: Heights,
        box: Box,
        grid: WorkingGrid,
        blemishes: Blemishes,
        known: Estimates,
        workers: Workers,
    ) -> _Framed | None:
        """Make the finder for a `box` of the image that `grid` covers, if there is specimen."""
        specimen = blemishes.specimen_in(box)
        axes = zip(within(specimen, box), grid.shape, shape_of(box), strict=True)
        on_grid = tuple(slice(round(p.start * n / of), round(p.stop * n / of)) for p, n, of in axes)
        if 0 in shape_of(on_grid):
            return None
        return _Framed(self, heights, grid, on_grid, known, workers)

    def levels(
        self, survey: TileSurvey, blemishes: Blemishes, tuning: Tuning, workers: Workers
    ) -> Levels:
        span = span_of(survey.levels, self.kind)

        def estimates_in(box: Box, sample: np.ndarray) -> Estimates:
            grid = self.local.grid_for(WorkingGrid(sample.shape, self.full.spacing), self.size)
            heights = partial(as_heights, sample, self.kind, workers, span)
            estimates = Estimates()
            if found := self.framed(heights, box, grid, blemishes, estimates, workers):
                found.finder.learn(tuning, workers)
            return estimates

        found = [estimates_in(*sample) for sample in survey.telling_samples()]
        return Levels(span, Estimates.agreed(found) if found else None, blemishes)

    def parts(self, block: SearchBlock) -> list[tuple[Box, Box]]:
        """Cut a window into parts that are read at once, each with its box in the image."""
        finer = math.prod(self.full.shape) / math.prod(self.grid.shape)
        inner = Tiling.of_at_most(shape_of(block.window), surveying.TILE_VOXELS / finer)
        parts = [placed(box, block.window) for box in inner.boxes]
        return [(part, self.grid.covering(part, self.full.shape)) for part in parts]

    def shrink(self, part: Box, levels: Levels, pixels: np.ndarray, workers: Workers) -> np.ndarray:
        heights = as_heights(pixels, self.kind, workers, levels.span)
        return self.grid.shrink(heights, workers, part, self.full.shape)

    def find(
        self,
        block: SearchBlock,
        levels: Levels,
        tuning: Tuning,
        shrunk: Sequence[Any],
        workers: Workers,
    ) -> tuple[Packed, BlockObjects]:
        def heights() -> np.ndarray:
            image = np.empty(shape_of(block.window), np.float32)
            for (part, _), values in zip(self.parts(block), shrunk, strict=True):
                image[within(part, block.window)] = values
            return image

        grid = WorkingGrid(shape_of(block.window), self.grid.spacing)
        box, known = self.grid.covering(block.window, self.full.shape), copy(levels.estimates)
        finder = self.framed(heights, box, grid, levels.blemishes, known or Estimates(), workers)
        outlines = finder.outlines(tuning, workers) if finder else None
        del finder
        outlines = outlines or Outlines(np.zeros(grid.shape, np.uint32), np.zeros(grid.shape, "f4"))
        drawn = ((self._draw(block, outlines, slab, workers), slab) for slab in _slabs(block.own))
        packed = Packed.join([Packed.of(levels.blemishes.clear(*each)) for each in drawn])
        return packed, self._objects(block, outlines, packed)

    def _draw(
        self, block: SearchBlock, outlines: Outlines, slab: Box, workers: Workers
    ) -> np.ndarray:
        is_solid, shape = self.local.is_solid, self.full.shape
        reach = enumerate(self.full.reach(self.size))
        around = [steps if is_solid and axis in self.axes[-2:] else 0 for axis, steps in reach]
        box = grown(slab, around, shape)
        labels = self.grid.paint(*outlines, shape, workers, (block.window, box))
        return (fill_planes(labels, self.axes, workers) if is_solid else labels)[within(slab, box)]

    def _objects(self, block: SearchBlock, outlines: Outlines, packed: Packed) -> BlockObjects:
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

    def __init__(self, search: Search, blocking: Blocking, workers: Workers) -> None:
        self._blocking, self._blemishes = blocking, search.blemishes
        heights = partial(as_heights, search.image, blocking.kind, workers)
        box, grid = whole(search.grid.shape), blocking.grid
        self._finder = blocking.framed(heights, box, grid, search.blemishes, Estimates(), workers)

    def find(self, tuning: Tuning, workers: Workers) -> np.ndarray:
        outlines = self._finder.outlines(tuning, workers) if self._finder else None
        blocking = self._blocking
        if outlines is None:
            return np.zeros(blocking.full.shape, np.uint32)
        labels = blocking.grid.paint(*outlines, blocking.full.shape, workers)
        del outlines
        labels = fill_planes(labels, blocking.axes, workers) if blocking.local.is_solid else labels
        return self._blemishes.clear(labels)


class _BlockFinder:
    """Goes through the blocks of an image in memory."""

    def __init__(self, search: Search, blocking: Blocking) -> None:
        self._image, self._blemishes, self._blocking = search.image, search.blemishes, blocking
        self._survey = TileSurvey.in_memory(search.image)

    def find(self, tuning: Tuning, workers: Workers) -> np.ndarray:
        blocking, found = self._blocking, []
        levels = blocking.levels(self._survey, self._blemishes, tuning, workers)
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
