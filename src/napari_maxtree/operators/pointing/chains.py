"""The components round a voxel, sampled at growing sizes.

Under the subtractive rule, a voxel is as bright as the steps of those of them that are kept.
"""

from typing import NamedTuple

import numpy as np

from ...attributes import Components
from ...engine.ancestry import Ancestry, ancestor_at
from ...runtime.jit import at, kernel
from ..picking import GROWTH_PER_STEP, by_size

HUGE = 1e150  # stands for infinite levels, so that differences stay finite


class Chains(NamedTuple):
    first: np.ndarray  # of each voxel's nodes, and their number at the end
    nodes: np.ndarray  # each stands for itself and for those since the one before
    heights: np.ndarray  # of those nodes
    steps: np.ndarray  # the levels that each spans

    @classmethod
    def of(cls, c: Components, leaves: np.ndarray) -> "Chains":
        longest = 2 + int(np.log(c.tree.node_map.size) / np.log(GROWTH_PER_STEP))
        nodes, starts = np.empty((2, leaves.size * longest), np.uint32)
        first = np.zeros(leaves.size + 1, np.int64)
        _sample(by_size(c), leaves, first, nodes, starts)
        nodes, starts = nodes[: first[-1]], starts[: first[-1]]
        steps = heights_of(c, starts) - heights_of(c, c.tree.parent[nodes])
        return cls(first, nodes, heights_of(c, nodes), steps)

    @property
    def voxel(self) -> np.ndarray:
        """For each of `nodes`, the index of the voxel whose chain it is in."""
        return np.repeat(np.arange(self.first.size - 1), np.diff(self.first))

    def cut_at(self, heights: np.ndarray) -> np.ndarray:
        """Return each voxel's largest node that reaches a height, or else its smallest."""
        voxel = self.voxel
        reaching = np.bincount(voxel, self.heights >= heights[voxel]).astype(int)
        return np.asarray(self.nodes[self.first[:-1] + np.maximum(reaching - 1, 0)])

    def merged(self, least: float) -> "Chains":
        """Join the nodes of a chain that together span less than so many levels."""
        band = np.floor(np.cumsum(np.minimum(self.steps, least)) / least)
        is_last = np.diff(band, prepend=0) > 0
        is_last[self.first[1:] - 1] = True
        steps = np.add.reduceat(self.steps, np.flatnonzero(np.append(True, is_last[:-1])))
        first = np.append(0, np.cumsum(is_last))[self.first]
        return Chains(first, self.nodes[is_last], self.heights[is_last], steps)

    def only(self, voxels: np.ndarray) -> "Chains":
        first = np.append(0, np.cumsum(np.diff(self.first)[voxels]))
        taken = voxels[self.voxel]
        return Chains(first, self.nodes[taken], self.heights[taken], self.steps[taken])


def heights_of(c: Components, nodes: np.ndarray) -> np.ndarray:
    return as_heights(c, c.tree.level[nodes])


def as_heights(c: Components, levels: np.ndarray) -> np.ndarray:
    """Return levels as floats that rise towards the peaks."""
    heights = levels.astype(float).clip(-HUGE, HUGE)
    return np.asarray(heights if c.encoding.kind == "max" else -heights)


@kernel
def _sample(
    tree: Ancestry, leaves: np.ndarray, first: np.ndarray, nodes: np.ndarray, starts: np.ndarray
) -> None:
    """List each leaf's ancestors at growing sizes. The root is listed only if it is the leaf."""
    count = 0
    for i in range(leaves.size):
        start = leaves[i]
        while start or count == first[i]:
            size = min(int(-tree.key[start] * GROWTH_PER_STEP), -tree.key[0] - 1)
            node = ancestor_at(tree, start, -size)
            nodes[at(count)], starts[at(count)] = node, start
            start, count = tree.parent[at(node)], count + 1
        first[i + 1] = count
