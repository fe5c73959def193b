"""Sum or maximise values over every node's whole component, in parallel and without locks."""

from collections.abc import Callable
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from ..runtime.cpu.prefetch import box_row, prefetch
from ..runtime.jit import at, inline, kernel
from ..runtime.workers import Workers
from .arrays import TreeArrays

CACHED_BYTES = 1 << 24


class Totals(NamedTuple):
    """One thread's view of a row per node. Its rows for shared nodes lie `offset` further on."""

    rows: np.ndarray
    shared: int
    offset: int


# Adds the voxels of a box to the rows of the nodes that own them.
VoxelKernel = Callable[[np.ndarray, np.ndarray, Totals], None]


@inline
def row_of(table: Totals, node: int) -> np.uintp:
    return at(node + table.offset * (node < table.shared))


@inline
def fetch_rows(table: Totals, nodes: np.ndarray) -> None:
    """Start to load the nodes' rows if they are scattered, as in a tree of floats."""
    columns = table.rows.shape[1]
    if 4 * table.shared > len(table.rows) and table.rows.nbytes > CACHED_BYTES:
        for x in range(nodes.size):
            first = np.int64(row_of(table, nodes[x])) * columns
            prefetch(table.rows, first)
            prefetch(table.rows, first + columns - 1)


def accumulate(
    tree: TreeArrays,
    workers: Workers,
    own: VoxelKernel | np.ndarray,
    *,
    columns: int = 1,
    dtype: type = np.int64,
    maximum: bool = False,
) -> np.ndarray:
    """Return an array of shape (nodes, columns). Maxima are of values that are not negative.

    `own` gives what each node adds itself: a kernel over its voxels, or a row per node.
    """
    nodes, shared, starts = tree.parent.size, tree.layout.shared, tree.layout.starts
    # Each further thread needs its own copy of the shared rows, which must not outgrow the work.
    work = nodes if isinstance(own, np.ndarray) else tree.node_map.size // 2
    lanes = max(1, min(workers.threads, len(starts) - 1, work // shared))
    size = nodes + (lanes - 1) * shared
    if isinstance(own, np.ndarray):
        given = own.reshape(nodes, -1)
        rows = np.zeros((size, given.shape[1]), own.dtype)
        workers.over_range(lambda span: np.copyto(rows[span], given[span]), nodes)
    else:
        rows = np.zeros((size, columns), dtype)
    offsets = [0, *range(nodes, size, shared)]
    free: SimpleQueue[int] = SimpleQueue()
    for offset in offsets:
        free.put(offset)

    def add_box(i: int) -> None:
        table = Totals(rows, shared, free.get())
        try:
            if not isinstance(own, np.ndarray):
                own(tree.node_map, tree.layout.bounds[i], table)
            _fold_into_parents(table, tree.parent, starts[i], starts[i + 1], maximum)
        finally:
            free.put(table.offset)

    def merge_lanes(span: slice) -> None:
        for offset in offsets[1:]:
            lane = rows[offset + span.start : offset + span.stop]
            (np.maximum if maximum else np.add)(rows[span], lane, out=rows[span])

    workers.map(add_box, range(len(starts) - 1))
    with np.errstate(invalid="ignore", over="ignore"):
        workers.over_range(merge_lanes, shared)
    _fold_into_parents(Totals(rows, shared, 0), tree.parent, 1, shared, maximum)
    return rows[:nodes]


@kernel
def add_counts(node_map: np.ndarray, box: np.ndarray, table: Totals) -> None:
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            nodes, differences = box_row(node_map, box, z, y), 0
            fetch_rows(table, nodes)
            for x in range(nodes.size):
                differences |= nodes[x] ^ nodes[0]
            if not differences:  # on flat background, each addition would wait for the last
                table.rows[row_of(table, nodes[0]), 0] += nodes.size
                continue
            for x in range(nodes.size):
                table.rows[row_of(table, nodes[x]), 0] += 1


@kernel
def _fold_into_parents(
    table: Totals, parent: np.ndarray, start: int, stop: int, maximum: bool
) -> None:
    rows = table.rows
    for node in range(stop - 1, start - 1, -1):
        if parent[at(node)] == node:  # in a chunk, nodes that are not complete yet
            continue
        above = row_of(table, parent[at(node)])
        for column in range(rows.shape[1]):
            mine, theirs = rows[at(node), column], rows[above, column]
            if not maximum:
                rows[above, column] = theirs + mine
            else:
                rows[above, column] = mine if mine > theirs else theirs
