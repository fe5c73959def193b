"""Reading the input, prepared, one chunk at a time.

Each pass reads anew, and only once the pass before has ended. Shared between passes, or read
ahead, all of the input would stay in memory.
"""

import operator
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import List, Task, TaskRef

from ..objects.blemishes import Blemishes
from ..objects.working_grid import WorkingGrid
from ..preparation.steps import LevelRange, Preparation
from ..runtime.grid import Box, grown, shape_of, within
from .graph_builder import Graph, after, inline
from .volume import PackedVolume, tiling_of

Position = tuple[int, ...]  # in the grid of chunks, along three axes


@dataclass(frozen=True)
class ChunkSource:
    """A Dask array, or anything else that can be sliced, with the steps that prepare it."""

    graph: Graph
    source: Any
    chunks: tuple[tuple[int, ...], ...]
    spacing: tuple[float, ...]
    steps: tuple[Preparation, ...] = ()
    levels: tuple[TaskRef | None, ...] = ()  # per step, the range of its input if it needs that
    blemishes: TaskRef | None = None  # which are mended before the steps

    def then(self, step: Preparation) -> "ChunkSource":
        levels = None
        if step.needs_levels(self.source.dtype):
            stage = len(self.steps), id(self)
            ranges = [
                self.graph.add("range", (*stage, *position), LevelRange.of, block)
                for position, block in self.read().items()
            ]
            levels = self.graph.add("levels", stage, LevelRange.join, List(*ranges))
        return replace(self, steps=(*self.steps, step), levels=(*self.levels, levels))

    def read(self, start: TaskRef | None = None) -> dict[Position, Task]:
        """Return the task that reads each chunk, once `start` has run."""
        window, indices = self.reader(start), np.ndindex(*map(len, self.chunks))
        return {
            (0,) * (3 - len(index)) + index: window(box)
            for index, box in zip(indices, tiling_of(self.chunks).boxes, strict=True)
        }

    def reader(self, start: TaskRef | None = None) -> Callable[[Box], Task]:
        """Return a function from a box to the task that reads it, once `start` has run."""
        shape = tuple(self.source.shape)
        margins = [step.margin(self.spacing, shape) for step in self.steps]
        margin = np.sum([[0] * len(shape), *margins], axis=0).tolist()
        earlier = start, *reversed(self.levels), self.blemishes
        window = self._windows(next(filter(None, earlier), None))

        def prepared(own: Box) -> Task:
            box = grown(own, margin, shape)
            prepare = partial(_prepare, self.steps, self.spacing, within(own, box))
            pixels = window(box)
            if self.blemishes:
                pixels = inline(partial(_mended, shape, box), self.blemishes, pixels)
            return inline(prepare, pixels, *self.levels)

        return prepared

    def _windows(self, start: TaskRef | None) -> Callable[[Box], Task]:
        if isinstance(self.source, PackedVolume):
            return self.source.window
        if isinstance(self.source, da.Array):
            edges = tiling_of(self.source.chunks).cuts
            return partial(_from_blocks, self.graph.repeat(self.source, start), edges)
        held = inline(after, self.graph.hold(self.source), start)
        return lambda box: inline(operator.getitem, held, box)


def _from_blocks(block: Callable[..., TaskRef], edges: Sequence[Sequence[int]], box: Box) -> Task:
    """Put a box together from the blocks that it meets."""

    def nested(index: tuple[int, ...], parts: Box) -> Any:
        if len(index) == len(box):
            return inline(operator.getitem, block(*index), parts)
        ends, wanted = edges[len(index)], box[len(index)]
        met = range(bisect_right(ends, wanted.start) - 1, bisect_left(ends, wanted.stop))
        within = (slice(max(0, wanted.start - ends[i]), wanted.stop - ends[i]) for i in met)
        return List(*(nested((*index, i), (*parts, s)) for i, s in zip(met, within, strict=True)))

    return inline(np.block, nested((), ()))


def _mended(shape: tuple[int, ...], box: Box, blemishes: Blemishes, window: Any) -> np.ndarray:
    """Mend the blemishes in a window. Those of a volume of one plane are given in 2D."""
    own = tuple(box[axis] for axis in WorkingGrid.axes_of(shape))
    return blemishes.mended(np.reshape(window, shape_of(own)), own).reshape(shape_of(box))


def _prepare(
    steps: Sequence[Preparation], spacing: tuple[float, ...], crop: Box, window: Any, *levels: Any
) -> np.ndarray:
    for step, ends in zip(steps, levels, strict=True):
        window = step.run(window, ends, spacing, threads=1)
    return np.asarray(window)[crop]
