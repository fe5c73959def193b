"""What the union-find algorithms share: sorting the voxels before, and making nodes after."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...runtime.grid import Shape
from ...runtime.jit import at, kernel
from ...runtime.workers import Workers
from ..ranked_tile import RankedTile, TileTree
from .neighbours import make_probe
from .numbering import SpacedNodes, close_gaps


class Immersion(NamedTuple):
    """Flat arrays over a tile's cells."""

    rank: np.ndarray
    order: np.ndarray  # the voxels above rank 0, ascending; afterwards, parents first
    parent: np.ndarray
    sets: np.ndarray  # the union-find; 0 until a voxel is reached


def immerse(
    unite: Callable[..., None],
    tile: RankedTile,
    steps: list[Shape],
    workers: Workers,
    *more: object,
) -> TileTree:
    """Call ``unite(state, trios, probe, *more)`` to give each sorted voxel its parent."""
    cells = tile.cells.reshape(-1)
    order, parent, sets = (
        workers.scratch(name, cells.size, np.uint32) for name in ("order", "links", "sets")
    )
    sets.fill(0)
    _counting_sort(cells, tile.below - tile.below[1], order)
    state = Immersion(cells, order[: tile.below[-1] - tile.below[1]], parent, sets)
    probe, trios = make_probe(tile, steps, sets, workers)
    unite(state, trios, probe, *more)
    nodes = SpacedNodes.of(tile, workers)
    _make_nodes(state, nodes)
    np.negative(sets.view(np.int32), out=cells)
    return close_gaps(tile, nodes)


@kernel
def _counting_sort(cells: np.ndarray, cursor: np.ndarray, order: np.ndarray) -> None:
    for voxel in range(cells.size):
        if cells[voxel]:
            order[cursor[at(cells[voxel])]] = voxel
            cursor[at(cells[voxel])] += 1


@kernel
def _make_nodes(state: Immersion, nodes: SpacedNodes) -> None:
    """Canonicalise from the root up. `sets` has served, and takes each voxel's node."""
    node_of = state.sets
    for voxel in state.order:
        above, rank = state.parent[voxel], at(state.rank[voxel])
        if above != voxel and state.rank[above] == state.rank[voxel]:
            node_of[voxel] = node_of[above]
        else:
            node = nodes.next_number[rank]
            nodes.parent[node] = node_of[above] if above != voxel else 0
            node_of[voxel], nodes.next_number[rank] = node, node + 1
