"""The hierarchy in which basins join over ever stronger walls.

A wall counts by its mean height, and not by its lowest point as in the min-tree, so a gap in a
membrane does not leak. Volumes and areas are in units of a cell's diameter.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import kernel
from .basins import Walls

FRAGMENT = 0.28  # below this volume, a region joins the more readily
STEP = 0.02  # between the levels


class Hierarchy(NamedTuple):
    """For each basin: what its region was joined to, and how. The last regions have inf."""

    parent: np.ndarray
    level: np.ndarray
    area: np.ndarray  # of the wall that went

    @classmethod
    def of(cls, walls: Walls, volume: np.ndarray) -> "Hierarchy":
        """At each level, a region joins the larger neighbour behind its weakest wall below that."""
        count, volume = volume.size, volume.copy()
        joined = cls(np.arange(count), np.full(count, np.inf), np.zeros(count))
        owner, alive, level = np.arange(count), np.arange(count), 0.0
        while (walls := _summed(walls, owner, alive.size)).first.size:
            weakest, cost = np.zeros(alive.size, np.int64), np.full(alive.size, np.inf)
            readiness = np.sqrt(np.minimum(volume / FRAGMENT, 1))
            strength = walls.height / walls.area
            _find_weakest(walls.first, walls.second, strength, volume, readiness, weakest, cost)
            level = max(level, np.ceil(cost.min() / STEP) * STEP, cost.min())
            small, parent = np.flatnonzero(cost <= level), np.arange(alive.size)
            gone, moved = weakest[small], alive[small]
            parent[small] = walls.first[gone] + walls.second[gone] - small
            joined.parent[moved], joined.level[moved] = alive[parent[small]], level
            joined.area[moved] = np.minimum(walls.area[gone], 1)
            stays = cost > level
            owner = (np.cumsum(stays) - 1)[_roots(parent)]
            alive, volume = alive[stays], np.bincount(owner, volume)
        return joined

    def cut(self, level: float) -> np.ndarray:
        """Return each basin's region, numbered from 0."""
        stays = self.level > level
        roots = _roots(np.where(stays, np.arange(stays.size), self.parent))
        return np.asarray((np.cumsum(stays) - 1)[roots])


def _roots(parent: np.ndarray) -> np.ndarray:
    while not np.array_equal(above := parent[parent], parent):
        parent = above
    return parent


def _summed(walls: Walls, owner: np.ndarray, regions: int) -> Walls:
    """Return the walls between groups of regions, each once."""
    out = Walls(*map(np.empty_like, walls))
    last, row = np.full((2, regions), -1)
    end = _add_up(*walls, owner, last, np.empty_like(walls.first), row, *out)
    return Walls(*(column[:end] for column in out))


@kernel
def _add_up(
    first: np.ndarray,
    second: np.ndarray,
    area: np.ndarray,
    height: np.ndarray,
    owner: np.ndarray,
    last: np.ndarray,
    earlier: np.ndarray,
    row: np.ndarray,
    new_first: np.ndarray,
    new_second: np.ndarray,
    new_area: np.ndarray,
    new_height: np.ndarray,
) -> int:
    """Sum the walls between each pair of `owner`s into the `new_` arrays, and count them."""
    for wall in range(first.size):
        one, other = owner[first[wall]], owner[second[wall]]
        if one != other:
            earlier[wall], last[min(one, other)] = last[min(one, other)], wall
    end = 0
    for low in range(last.size):
        wall, start = last[low], end
        while wall >= 0:
            high = owner[first[wall]] + owner[second[wall]] - low
            if row[high] < start:
                new_first[end], new_second[end], new_area[end], new_height[end] = low, high, 0, 0
                row[high], end = end, end + 1
            new_area[row[high]] += area[wall]
            new_height[row[high]] += height[wall]
            wall = earlier[wall]
    return end


@kernel
def _find_weakest(
    first: np.ndarray,
    second: np.ndarray,
    strength: np.ndarray,
    volume: np.ndarray,
    readiness: np.ndarray,
    weakest: np.ndarray,
    cost: np.ndarray,
) -> None:
    """Find each region's cheapest wall to a larger neighbour, so that no choices form a ring."""
    for wall in range(first.size):
        small = first[wall] if volume[first[wall]] < volume[second[wall]] else second[wall]
        if strength[wall] * readiness[small] < cost[small]:
            weakest[small], cost[small] = wall, strength[wall] * readiness[small]
