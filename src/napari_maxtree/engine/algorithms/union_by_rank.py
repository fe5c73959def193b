"""Najman and Couprie's balanced union-find, with one set in place of their two.

See Carlinet and Géraud 2014, Fig. 4. A set's root is no longer its component's lowest voxel, so
that is noted apart.
"""

from typing import Any

import numpy as np

from ...runtime.grid import Shape
from ...runtime.jit import at, int64, kernel
from ...runtime.workers import Workers
from ..merging.sorted_union_find import find_root
from ..ranked_tile import RankedTile, TileTree
from .immersion import Immersion, immerse
from .neighbours import Probe, first_neighbour, marked_neighbours, toggle_trios


def union_by_rank_tile(tile: RankedTile, steps: list[Shape], workers: Workers) -> TileTree:
    height = workers.scratch("height", tile.cells.size, np.uint8)
    lowest = workers.scratch("lowest", tile.cells.size, np.uint32)
    return immerse(_unite, tile, steps, workers, height, lowest)


@kernel
def _unite(
    state: Immersion, trios: Any, probe: Probe, height: np.ndarray, lowest: np.ndarray
) -> None:
    _, order, parent, sets = state
    for i in range(order.size - 1, -1, -1):
        own = order[at(i)]
        voxel = int64(own)
        reached = marked_neighbours(sets, trios, probe, voxel)
        parent[own], sets[own], height[own] = own, own, 0
        toggle_trios(trios, voxel)
        while reached:
            other = find_root(sets, sets[at(first_neighbour(probe, voxel, reached))])
            if other != own:
                parent[lowest[other]] = voxel
                if height[own] <= height[other]:
                    own, other = other, own
                height[own] += height[own] == height[other]
                sets[other] = own
            reached &= reached - 1
        lowest[own] = voxel
