"""An order of the nodes, and one of the voxels, in which every component is one run."""

from typing import NamedTuple

import numpy as np

from ..attributes import Components
from ..engine.accumulate import accumulate
from ..runtime.jit import at, kernel


class Runs(NamedTuple):
    """Depth-first order: a node and its own voxels come first, then its children's subtrees."""

    place: np.ndarray  # per node
    node: np.ndarray  # per place
    size: np.ndarray  # per place: the nodes in its subtree
    start: np.ndarray  # per place, and one beyond: where its own voxels start
    voxels: np.ndarray  # flat indices

    def component(self, node: int) -> np.ndarray:
        place = int(self.place[node])
        return self.voxels[self.start[place] : self.start[place + int(self.size[place])]]


def runs_of(c: Components) -> Runs:
    """Return the tree's runs, which are made on first use."""
    nodes = c.tree.parent.size
    return _split(c.cached("runs", _make_runs), nodes)


def _split(block: np.ndarray, nodes: int) -> Runs:
    return Runs(*np.split(block, [nodes, 2 * nodes, 3 * nodes, 4 * nodes + 1]))


def _make_runs(c: Components) -> np.ndarray:
    node_map, nodes = c.tree.node_map.reshape(-1), c.tree.parent.size
    dtype = np.uint32 if node_map.size < 2**32 else np.int64
    runs = _split(block := np.empty(4 * nodes + 1 + node_map.size, dtype), nodes)
    size = accumulate(c.tree, c.workers, np.ones(nodes, np.uint32))[:, 0]
    _lay_out(c.tree.parent, size, c.count, node_map, runs, *np.zeros((2, nodes), dtype))
    return block


@kernel
def _lay_out(
    parent: np.ndarray,
    size: np.ndarray,
    count: np.ndarray,
    node_map: np.ndarray,
    runs: Runs,
    place_end: np.ndarray,
    voxel_end: np.ndarray,
) -> None:
    """Each node takes its stretch from the end of what is left of its parent's."""
    runs.place[0], runs.node[0], runs.size[0], runs.start[0] = 0, 0, size[0], 0
    place_end[0], voxel_end[0], runs.start[-1] = size[0], count[0], count[0]
    for node in range(1, parent.size):
        above = parent[node]
        place_end[node], voxel_end[node] = place_end[above], voxel_end[above]
        place_end[above] -= size[node]
        voxel_end[above] -= count[node]
        place = at(place_end[above])
        runs.place[node], runs.node[place] = place, node
        runs.size[place], runs.start[place] = size[node], voxel_end[above]
    for voxel in range(node_map.size - 1, -1, -1):
        node = node_map[at(voxel)]
        voxel_end[node] -= 1
        runs.voxels[at(voxel_end[node])] = voxel
