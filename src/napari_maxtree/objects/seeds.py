"""The peaks of an image, from its max-tree, and the basin that each grows into."""

import math
from typing import NamedTuple

import numpy as np

from ..build import build_tree
from ..engine.algorithms.flood import flood_tile
from ..engine.ranked_tile import on_ranks
from ..engine.tiled import build_as_one_tile
from ..runtime.grid import as_3d
from ..runtime.jit import at, kernel
from ..runtime.workers import Workers
from ..tree import BuildReport, Tree
from .heights import map_voxels
from .working_grid import SMALL_VOXELS

LEVELS = 1 << 16
UNDER_NOISE = 0.1  # of its deviation: where the levels begin
RATIO = 1.03  # between the tree's levels, which so resolve faint peaks as well as bright ones


class Peaks(NamedTuple):
    """The regional maxima, in scan order. Dips of less than `RATIO` may go unseen."""

    image: np.ndarray
    voxel: np.ndarray  # each peak's highest, as a flat index
    height: np.ndarray
    dynamics: np.ndarray  # how far one must descend to reach a higher peak, or 0

    @classmethod
    def of(cls, image: np.ndarray, lowest: float, workers: Workers) -> "Peaks":
        """Find the peaks on a logarithmic scale of levels that reaches down to `lowest` or less."""
        flat, highest = image.reshape(-1), max(float(image.max()), lowest)
        count = max(255, math.ceil(math.log(highest / lowest, RATIO)))
        first = highest / RATIO ** (count - 0.5)

        def steps(part: np.ndarray) -> np.ndarray:
            return np.log(np.maximum(part / first, 1 / RATIO)) / np.float32(math.log(RATIO)) + 1

        levels = map_voxels(steps, image, np.uint8 if count == 255 else np.uint16, workers)
        tree = _tree_of(levels, workers)
        del levels
        is_peak = np.ones(tree.num_nodes, bool)
        is_peak[tree.parent] = False
        voxels = np.flatnonzero(is_peak[tree.node_map])
        voxels = voxels[np.argsort(-flat[voxels], kind="stable")]
        voxels = np.sort(voxels[np.unique(tree.node_map.flat[voxels], return_index=True)[1]])
        nodes, height = tree.node_map.flat[voxels], flat[voxels].astype(float)
        descent = tree.attribute("dynamics")[nodes]
        saddle = np.where(descent < tree.level[nodes], height / RATIO**descent, 0)
        return cls(image, voxels, height, height - saddle)

    def take(self, chosen: np.ndarray) -> "Peaks":
        return Peaks(self.image, *(column[chosen] for column in self[1:]))

    def basins(self, allowed: np.ndarray, workers: Workers) -> np.ndarray:
        """Label the `allowed` voxels by the peak, from 1, that reaches them on the highest path.

        This is a seeded watershed, with a queue for each of 65,536 levels in place of a heap.
        """
        lowest, highest = float(self.image.min()), float(self.image.max())
        scale = (LEVELS - 1.5) / (highest - lowest or 1)
        levels = map_voxels(lambda part: (part - lowest) * scale, self.image, np.uint16, workers)
        levels = np.pad(levels, 1).reshape(-1)
        inside = (slice(1, -1),) * allowed.ndim
        labels = np.full(np.add(allowed.shape, 2), -1, np.int32)
        labels[inside] += allowed
        place = np.unravel_index(self.voxel, allowed.shape)
        seeds = np.ravel_multi_index(tuple(axis + 1 for axis in place), labels.shape)
        strides = np.array(labels.strides) // labels.itemsize
        following = np.empty(labels.size, np.int32 if labels.size < 2**31 else np.int64)
        _flood(levels, seeds, np.concatenate([strides, -strides]), labels.reshape(-1), following)
        del levels, following
        return np.maximum(labels[inside], 0).view(np.uint32)


def _tree_of(levels: np.ndarray, workers: Workers) -> Tree:
    ndim, threads = levels.ndim, workers.threads
    if levels.size > SMALL_VOXELS:  # or tiles would save little, and be slow to compile
        return build_tree(levels, connectivity=ndim, threads=threads, cancel=workers.cancel)
    arrays = build_as_one_tile(on_ranks(flood_tile), as_3d(levels.astype(np.uint16)), ndim, workers)
    return Tree(arrays, None, "max", ndim, (1.0,) * ndim, BuildReport("flood", "", 1, 0, 0, {}))


@kernel
def _flood(
    levels: np.ndarray,
    seeds: np.ndarray,
    steps: np.ndarray,
    labels: np.ndarray,
    following: np.ndarray,
) -> None:
    """Each level's queue is a list through `following`. Voxel 0, a corner, ends them all."""
    first, last = np.zeros(LEVELS, np.int64), np.zeros(LEVELS, np.int64)

    def push(voxel: int, level: int) -> None:
        following[at(voxel)] = 0
        if first[level]:
            following[at(last[level])] = voxel
        else:
            first[level] = voxel
        last[level] = voxel

    for number in range(seeds.size):
        if labels[seeds[number]] <= 0:  # queued twice, a voxel would follow itself for ever
            labels[seeds[number]] = number + 1
            push(seeds[number], int(levels[seeds[number]]))
    for level in range(LEVELS - 1, -1, -1):
        voxel = first[level]
        while voxel:
            for step in steps:
                if labels[at(voxel + step)] == 0:
                    labels[at(voxel + step)] = labels[at(voxel)]
                    push(voxel + step, min(int(levels[at(voxel + step)]), level))
            voxel = following[at(voxel)]


def grow_seeds(
    basins: np.ndarray, inside: np.ndarray, seeds: np.ndarray, workers: Workers
) -> np.ndarray:
    """Keep of each basin the connected part of `inside` that holds its seed, a flat index."""
    out = np.zeros(basins.shape, np.uint32)
    volumes = as_3d(basins), as_3d(inside), as_3d(out)
    step = workers.step(seeds.size, max(1, out.size // max(1, seeds.size)))
    workers.over_range(lambda span: _grow(*volumes, seeds[span]), seeds.size, step)
    return out


@kernel
def _grow(basins: np.ndarray, inside: np.ndarray, out: np.ndarray, seeds: np.ndarray) -> None:
    """Seeds write only their own label within their own basin, so threads need no locks."""
    depth, height, width = basins.shape
    for seed in seeds:
        start = seed // (height * width), seed // width % height, seed % width
        label, waiting = basins[start], [start]
        while waiting:
            z, y, x = waiting.pop()
            if not inside[z, y, x] or out[z, y, x]:
                continue
            first = last = x
            while first > 0 and basins[z, y, first - 1] == label and inside[z, y, first - 1]:
                first -= 1
            while last + 1 < width and basins[z, y, last + 1] == label and inside[z, y, last + 1]:
                last += 1
            out[z, y, first : last + 1] = label
            for plane, row in (z - 1, y), (z + 1, y), (z, y - 1), (z, y + 1):
                if 0 <= plane < depth and 0 <= row < height:
                    in_run = False
                    for i in range(first, last + 1):
                        joins = basins[plane, row, i] == label and inside[plane, row, i]
                        if joins and not in_run and not out[plane, row, i]:
                            waiting.append((plane, row, i))
                        in_run = joins
