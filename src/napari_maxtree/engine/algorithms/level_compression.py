"""Union-find in which a flat zone keeps its first root (Carlinet and Géraud 2014, Fig. 6)."""

from typing import Any

from ...runtime.grid import Shape
from ...runtime.jit import at, int64, kernel
from ...runtime.workers import Workers
from ..merging.sorted_union_find import find_root
from ..ranked_tile import RankedTile, TileTree
from .immersion import Immersion, immerse
from .neighbours import Probe, first_neighbour, marked_neighbours, toggle_trios


def level_compression_tile(tile: RankedTile, steps: list[Shape], workers: Workers) -> TileTree:
    return immerse(_unite, tile, steps, workers)


@kernel
def _unite(state: Immersion, trios: Any, probe: Probe) -> None:
    rank, order, parent, sets = state
    # Parents no longer come in sorted order, so the order is rewritten as voxels are attached.
    attached = order.size
    for i in range(order.size - 1, -1, -1):
        own = order[at(i)]
        voxel = int64(own)
        reached = marked_neighbours(sets, trios, probe, voxel)
        parent[own] = sets[own] = own
        toggle_trios(trios, voxel)
        while reached:
            other = find_root(sets, sets[at(first_neighbour(probe, voxel, reached))])
            if other != own:
                if rank[other] == rank[own]:
                    own, other = other, own
                parent[other] = sets[other] = own
                attached -= 1
                order[at(attached)] = other
            reached &= reached - 1
    for cell in range(sets.size):
        if rank[cell] and sets[cell] == cell:  # its parent is the tile's root
            attached -= 1
            order[at(attached)] = cell
