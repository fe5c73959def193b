"""An order of the nodes, and one of the voxels, in which every component is one run."""

import math
from typing import NamedTuple

import numpy as np

from ..attributes import Components
from ..engine.accumulate import accumulate
from ..runtime.jit import at, kernel
from ..runtime.workers import Workers
from .objects import hand_down
from .painting import NodeImage

DENSE = 200  # voxels of the image that are scanned in the time in which one is sorted
SCANS = 4  # of the whole image, which take about as long as making its runs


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


def voxels_of(c: Components, node: int) -> np.ndarray:
    """Return a component's flat indices. The runs are made once scans have cost as much."""
    if "runs" in c.store.arrays or next(c.store.scans) >= SCANS:
        return runs_of(c).component(node)
    inside, tree = np.zeros(c.tree.parent.size, np.uint8), c.tree
    inside[node] = 1
    tree.layout.top_down(lambda a, b: hand_down(tree.parent, inside, a, b), c.workers)
    image = NodeImage(tree.node_map, inside, c.workers.threads, None, tree.layout.bounds)
    return np.flatnonzero(image.compute_on(c.workers, None).view(bool))


def as_nonzero(
    voxels: np.ndarray, shape: tuple[int, ...], workers: Workers
) -> tuple[np.ndarray, ...]:
    """Turn flat indices in any order into coordinates in scan order."""
    if DENSE * voxels.size < math.prod(shape):
        return np.unravel_index(np.sort(voxels), shape)
    mask, found = np.zeros(math.prod(shape), bool), np.empty((len(shape), voxels.size), np.intp)
    workers.over_range(lambda span: mask.put(voxels[span], True), voxels.size)
    voxels = np.flatnonzero(mask)

    def unravel(span: slice) -> None:
        rest = voxels[span]
        for axis in reversed(range(len(shape))):
            rest, last = rest // shape[axis], rest
            np.subtract(last, rest * shape[axis], out=found[axis, span])

    workers.over_range(unravel, voxels.size, step=1 << 16)
    return tuple(found)


def _split(block: np.ndarray, nodes: int) -> Runs:
    return Runs(*np.split(block, [nodes, 2 * nodes, 3 * nodes, 4 * nodes + 1]))


def _make_runs(c: Components) -> np.ndarray:
    node_map, nodes = c.tree.node_map.reshape(-1), c.tree.parent.size
    dtype = np.uint32 if node_map.size < 2**32 else np.int64
    runs = _split(block := np.empty(4 * nodes + 1 + node_map.size, dtype), nodes)
    size = accumulate(c.tree, c.workers, np.ones(nodes, np.uint32))[:, 0]
    place_end, voxel_end = np.empty((2, nodes), dtype)
    _lay_out(c.tree.parent, size, c.count, runs, place_end, voxel_end)

    # One half of the image fills each node's stretch from its start, and the other from its end.
    def fill(step: int) -> None:
        middle = node_map.size // 2
        if step > 0:
            starts = runs.start.take(runs.place, out=place_end, mode="clip")
            _place_voxels(node_map, 0, middle, step, starts, runs.voxels)
        else:
            _place_voxels(node_map, node_map.size - 1, middle - 1, step, voxel_end, runs.voxels)

    c.workers.map(fill, (1, -1))
    return block


@kernel
def _lay_out(
    parent: np.ndarray,
    size: np.ndarray,
    count: np.ndarray,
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


@kernel
def _place_voxels(
    node_map: np.ndarray, first: int, stop: int, step: int, cursors: np.ndarray, voxels: np.ndarray
) -> None:
    for voxel in range(first, stop, step):
        node = node_map[at(voxel)]
        cursor = np.int64(cursors[node])
        voxels[at(cursor - (step < 0))], cursors[node] = voxel, cursor + step
