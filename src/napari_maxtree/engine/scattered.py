"""Sums over components in a tree of floats, whose nodes lie anywhere in the image.

There, `accumulate` would miss the cache at every voxel, in a table many times the image's size.
So the voxels are first grouped by ranges of nodes, and the table exists a batch at a time.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..runtime.jit import at, inline, int64, kernel
from ..runtime.workers import Workers
from .arrays import TreeArrays

# An entry has a voxel's place in its span above its node's place in its group.
NODE_BITS, SPAN_BITS = 13, 19
BATCHES = 24


class Grouped(NamedTuple):
    entries: np.ndarray  # uint32, span after span, and by group within each
    starts: np.ndarray  # per span and group, and one beyond the last group
    node_bits: int
    span_bits: int


# Adds the voxels of one group to the rows of its nodes.
GroupKernel = Callable[[Grouped, int, np.ndarray], None]


@inline
def voxel_and_row(grouped: Grouped, span: int, i: int) -> tuple[int, np.uintp]:
    """Return an entry's flat index in the image, and its node's row."""
    entry, bits = int64(grouped.entries[at(i)]), grouped.node_bits
    return span << grouped.span_bits | entry >> bits, at(entry & (1 << bits) - 1)


def sums_in_batches(
    tree: TreeArrays, workers: Workers, add_group: GroupKernel, columns: int
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield ranges of nodes, the last first, with their sums. The next overwrites them."""
    nodes, side = tree.parent.size, 1 << NODE_BITS
    groups = -(-nodes // side)
    grouped, each = _group(tree.node_map.reshape(-1), groups, workers), -(-groups // BATCHES)
    table = np.empty((each * side, columns), np.int64)
    carried: list[tuple[np.ndarray, np.ndarray]] = []  # sums for parents in earlier batches

    def fill(group: int) -> None:
        rows = table[group % each * side :][:side]
        rows[:] = 0
        add_group(grouped, group, rows)

    for first in reversed(range(0, groups, each)):
        batch = slice(first * side, min((first + each) * side, nodes))
        rows, parent = table[: batch.stop - batch.start], tree.parent[batch]
        workers.map(fill, range(first, min(first + each, groups)))
        for parents, sums in carried:
            _add_carried(parents, sums, batch.start, rows)
        _fold(parent, batch.start, rows)
        leaving = np.flatnonzero(parent < batch.start)
        carried.append((parent[leaving], rows.take(leaving, axis=0)))
        yield batch, rows


def _group(node_map: np.ndarray, groups: int, workers: Workers) -> Grouped:
    spans = 1 + (node_map.size - 1 >> SPAN_BITS)
    entries, starts = np.empty(node_map.size, np.uint32), np.zeros((spans, groups + 2), np.int64)
    grouped = Grouped(entries, starts, NODE_BITS, SPAN_BITS)
    workers.map(lambda span: _group_span(node_map, span, grouped), range(spans))
    return grouped


@kernel
def _group_span(node_map: np.ndarray, span: int, grouped: Grouped) -> None:
    """A counting sort. Each group's cursor ends where the next group starts."""
    first, starts, bits = span << grouped.span_bits, grouped.starts[span], grouped.node_bits
    nodes = node_map[first : first + (1 << grouped.span_bits)]
    starts[0] = starts[1] = first
    for i in range(nodes.size):
        starts[at((int64(nodes[i]) >> bits) + 2)] += 1
    for group in range(2, starts.size):
        starts[group] += starts[group - 1]
    for i in range(nodes.size):
        node = int64(nodes[i])
        cursor = at((node >> bits) + 1)
        grouped.entries[at(starts[cursor])] = i << bits | node & (1 << bits) - 1
        starts[cursor] += 1


@kernel
def _add_carried(parents: np.ndarray, sums: np.ndarray, first: int, rows: np.ndarray) -> None:
    for i in range(parents.size):
        if first <= parents[i] < first + len(rows):
            for column in range(rows.shape[1]):
                rows[at(parents[i] - first), column] += sums[i, column]


@kernel
def _fold(parent: np.ndarray, first: int, rows: np.ndarray) -> None:
    for i in range(parent.size - 1, 0, -1):
        if parent[at(i)] >= first:
            for column in range(rows.shape[1]):
                rows[at(parent[at(i)] - first), column] += rows[at(i), column]
