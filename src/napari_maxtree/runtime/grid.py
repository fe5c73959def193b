"""Tiles and neighbourhoods. The engine sees every image as 3D, with leading axes of length 1."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

Shape = tuple[int, ...]
Box = tuple[slice, ...]

# Smaller tiles flood a little faster, but leave more to stitch and more Python between kernels,
# and both of those are serial. Small images get smaller tiles, so that all cores have one.
TILE_VOXELS, SMALLEST_TILE, FEWEST_TILES = 400_000, 120_000, 24
SLAB_TILES = 3  # thinner slabs would spend more on their shared planes than the cache gives back


def as_3d(array: np.ndarray) -> np.ndarray:
    return array[(np.newaxis,) * (3 - array.ndim)]


def shape_of(box: Box) -> Shape:
    return tuple(part.stop - part.start for part in box)


def grown(box: Box, margin: Sequence[int], shape: Shape) -> Box:
    """Add a margin on both sides, as far as the image reaches."""
    return tuple(
        slice(max(0, part.start - more), min(length, part.stop + more))
        for part, more, length in zip(box, margin, shape, strict=True)
    )


def overlap(one: Box, other: Box) -> Box:
    """Return what two boxes share, which is empty along an axis where they do not meet."""
    starts = [max(a.start, b.start) for a, b in zip(one, other, strict=True)]
    stops = (min(a.stop, b.stop) for a, b in zip(one, other, strict=True))
    return tuple(slice(a, max(a, b)) for a, b in zip(starts, stops, strict=True))


def whole(shape: Shape) -> Box:
    return tuple(slice(0, length) for length in shape)


def within(box: Box, outer: Box) -> Box:
    """Return where a box lies in the array that was cut out by `outer`."""
    return tuple(
        slice(part.start - around.start, part.stop - around.start)
        for part, around in zip(box, outer, strict=True)
    )


def without_flat_axes(shape: Shape) -> Shape:
    """Move axes of length 1 to the front, which changes neither the flat order nor the tree."""
    return tuple(sorted(shape, key=lambda length: length > 1))


def neighbour_steps(shape: Shape, connectivity: int) -> list[Shape]:
    """List the (z, y, x) steps to a voxel's neighbours, along the axes that have a length."""
    choices = [(-1, 0, 1) if length > 1 else (0,) for length in shape]
    return [
        step
        for step in itertools.product(*choices)
        if 0 < sum(abs(move) for move in step) <= connectivity
    ]


class Tile(NamedTuple):
    """A box of voxels, and what the engine reads for it.

    `read` is one voxel longer than `own` towards each next tile. Every pair of neighbours,
    diagonal ones too, then lies within one tile, and tiles are joined where they share a voxel.
    """

    own: Box
    read: Box
    has_previous: tuple[bool, ...]
    following: tuple[int | None, ...]  # per axis, the number of the next tile


@dataclass(frozen=True)
class Tiling:
    """An image cut at the given positions along each axis, both ends included."""

    cuts: tuple[tuple[int, ...], ...]

    @classmethod
    def even(cls, shape: Shape, counts: Shape) -> "Tiling":
        axes = zip(shape, counts, strict=True)
        return cls(tuple(tuple(length * i // n for i in range(n + 1)) for length, n in axes))

    @classmethod
    def cubes(cls, shape: Shape) -> "Tiling":
        """Cut into near cubes that fit the cache. The number of threads plays no part."""
        counts = [1, 1, 1]
        fewest = FEWEST_TILES * (1 if shape[0] > 1 else 2)  # a plane has little to stitch
        voxels = min(TILE_VOXELS, max(SMALLEST_TILE, math.prod(shape) // fewest))
        while True:
            sides = [-(-length // count) for length, count in zip(shape, counts, strict=True)]
            if math.prod(sides) <= voxels:
                return cls.even(shape, tuple(counts))
            # Long rows copy faster, so the last axis is cut less.
            weighted = [sides[0] - 1, sides[1] - 1, (sides[2] - 1) * 0.6]
            axis = weighted.index(max(weighted))
            counts[axis] = min(shape[axis], counts[axis] + 1 + counts[axis] // 16)

    @classmethod
    def of_at_most(cls, shape: Shape, voxels: float) -> "Tiling":
        """Cut any number of axes into near cubes."""
        counts = [1] * len(shape)
        while True:
            sides = [-(-length // count) for length, count in zip(shape, counts, strict=True)]
            if math.prod(sides) <= max(1, voxels):
                return cls.even(shape, tuple(counts))
            counts[sides.index(max(sides))] += 1

    @classmethod
    def slabs(cls, shape: Shape, threads: int) -> "Tiling":
        """Cut along the first axis that has a length, into more slabs than threads."""
        axis = next((axis for axis, length in enumerate(shape) if length > 1), 0)
        wanted = max(4 * threads, math.prod(shape) // (SLAB_TILES * TILE_VOXELS))
        count = max(1, min(wanted, shape[axis] // 2))
        return cls.even(shape, tuple(count if other == axis else 1 for other in range(3)))

    @cached_property
    def boxes(self) -> list[Box]:
        spans = ([slice(*ends) for ends in itertools.pairwise(cuts)] for cuts in self.cuts)
        return list(itertools.product(*spans))

    @cached_property
    def tiles(self) -> list[Tile]:
        counts = [len(cuts) - 1 for cuts in self.cuts]
        strides = (counts[1] * counts[2], counts[2], 1)
        # Per axis and position: own, read, has_previous, and whether a tile follows.
        spans = [
            [
                (slice(a, b), slice(a, min(b + 1, cuts[-1])), a > 0, b < cuts[-1])
                for a, b in itertools.pairwise(cuts)
            ]
            for cuts in self.cuts
        ]
        tiles = []
        for number, axes in enumerate(itertools.product(*spans)):
            own, read, has_previous, has_next = zip(*axes, strict=True)
            following = tuple(number + strides[i] if has_next[i] else None for i in range(3))
            tiles.append(Tile(own, read, has_previous, following))
        return tiles

    @cached_property
    def bounds(self) -> np.ndarray:
        """Per tile, the start and stop of its own voxels along each axis: shape (tiles, 3, 2)."""
        return np.array(list(itertools.product(*map(itertools.pairwise, self.cuts))), np.int64)
