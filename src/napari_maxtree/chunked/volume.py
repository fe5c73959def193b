"""An image that one pass makes and later ones read. It is held as runs, which take little room."""

import itertools
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import List, Task, TaskRef

from ..objects.large.packed import Packed, unpack
from ..runtime.grid import Box, Tiling
from .graph_builder import Graph, inline


def tiling_of(chunks: Sequence[Sequence[int]]) -> Tiling:
    return Tiling(tuple(tuple(itertools.accumulate(axis, initial=0)) for axis in chunks))


@dataclass(frozen=True)
class PackedVolume:
    graph: Graph
    tiling: Tiling
    dtype: np.dtype
    pieces: list[TaskRef]  # in the order of the tiling's boxes

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(cuts[-1] for cuts in self.tiling.cuts)

    def window(self, box: Box) -> Task:
        """Return the call that gives a box. Beyond the image it is 0."""
        met = [
            range(
                max(0, bisect_right(cuts, part.start) - 1),
                min(bisect_left(cuts, part.stop), len(cuts) - 1),
            )
            for cuts, part in zip(self.tiling.cuts, box, strict=True)
        ]
        counts = [len(cuts) - 1 for cuts in self.tiling.cuts]
        numbers = [int(np.ravel_multi_index(index, counts)) for index in itertools.product(*met)]
        read = partial(unpack, box, [self.tiling.boxes[i] for i in numbers])
        return inline(read, List(*(self.pieces[i] for i in numbers)))

    def relabelled(self, table_of: Callable[[int], TaskRef], dtype: Any) -> "PackedVolume":
        """`table_of` gives each piece's old labels and their new ones."""
        graph = self.graph.stage()
        pieces = [
            graph.add("relabel", (i,), _relabel, piece, table_of(i))
            for i, piece in enumerate(self.pieces)
        ]
        return replace(self, pieces=pieces, dtype=np.dtype(dtype))

    def as_dask(self, chunks: tuple[tuple[int, ...], ...]) -> da.Array:
        graph = self.graph.stage()
        for index, box in zip(np.ndindex(*map(len, chunks)), tiling_of(chunks).boxes, strict=True):
            graph.add("labels", index, np.asarray, self.window(box), self.dtype)
        return da.Array(graph.tasks, graph.name("labels"), chunks, self.dtype)


def _relabel(piece: Packed, table: tuple[np.ndarray, np.ndarray]) -> Packed:
    return piece.relabelled(*table)
