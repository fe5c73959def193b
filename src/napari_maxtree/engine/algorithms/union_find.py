"""Berger's union-find over sorted voxels (Carlinet and Géraud 2014, Fig. 3)."""

from typing import Any

from ...runtime.grid import Shape
from ...runtime.jit import at, int64, kernel
from ...runtime.workers import Workers
from ..merging.sorted_union_find import find_root
from ..ranked_tile import RankedTile, TileTree
from .immersion import Immersion, immerse
from .neighbours import Probe, first_neighbour, marked_neighbours, toggle_trios


def union_find_tile(tile: RankedTile, steps: list[Shape], workers: Workers) -> TileTree:
    return immerse(_unite, tile, steps, workers)


@kernel
def _unite(state: Immersion, trios: Any, probe: Probe) -> None:
    _, order, parent, sets = state
    for i in range(order.size - 1, -1, -1):
        voxel = int64(order[at(i)])
        reached = marked_neighbours(sets, trios, probe, voxel)
        parent[at(voxel)] = sets[at(voxel)] = voxel
        toggle_trios(trios, voxel)
        while reached:
            root = find_root(sets, sets[at(first_neighbour(probe, voxel, reached))])
            parent[root] = sets[root] = voxel  # harmless where the root is the voxel itself
            reached &= reached - 1
