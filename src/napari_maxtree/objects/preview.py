"""A small tree that stands in for a large one while a slider moves.

It has only the components that hold one of the voxels on screen, at only as many levels as a
screen can tell apart. Its nodes are nodes of the large tree, and have the same attributes.
"""

from typing import Any

import numpy as np

from ..engine.arrays import Layout, TreeArrays
from ..operators.painting import NodeImage
from ..operators.selection import Criteria, select, with_slack_for
from ..runtime.grid import Tiling, as_3d
from ..runtime.jit import at, kernel
from ..runtime.workers import Workers
from ..tree import Tree

LEVELS = 1024  # four times a screen's, since a filtered image is shown with more contrast
OUTLIERS = 0.001  # of the voxels at either end, which do not widen the steps between levels
PROBE_VOXELS = 1 << 16


class PreviewTree:
    """Filters `region` of a tree's image as if its levels were rounded to multiples of `step`.

    `tree` is the small tree, and `nodes` holds the node of the large one for each of its own.
    """

    def __init__(self, large: Tree, region: Any = ...) -> None:
        self._large = large
        self._attributes: dict[str, np.ndarray] = {}
        sample = np.ascontiguousarray(large.node_map[region])
        self.step = _step_between_levels(large.level, sample)
        with Workers(large.report.threads) as workers:
            number = np.zeros(large.num_nodes, np.uint32)
            self.nodes, parent = _coarsen(large, sample.reshape(-1), self.step, number, workers)
            node_map = NodeImage(sample, number, workers.threads).compute_on(workers, None)
        boxes = Tiling.cubes(as_3d(node_map).shape).bounds
        layout = Layout(boxes, np.full(len(boxes) + 1, parent.size))
        arrays = TreeArrays(parent, large.level[self.nodes], as_3d(node_map), layout)
        self.tree = Tree(arrays, None, large.kind, large.connectivity, large.spacing, large.report)

    def attribute(self, name: str) -> np.ndarray:
        if name not in self._attributes:
            self._attributes[name] = self._large.attribute(name)[self.nodes]
        return self._attributes[name]

    def select(self, criteria: Criteria) -> np.ndarray:
        tests = []
        for name, bounds in criteria.items():
            values = self.attribute(name)
            tests.append((values, with_slack_for(name, bounds, values, self.tree.dtype)))
        return select(self.nodes.size, tests, Workers(1))


def _step_between_levels(level: np.ndarray, sample: np.ndarray) -> float:
    """Return 0 where no two levels would be merged, or where it cannot be told."""
    probe = level[sample.reshape(-1)[:: 1 + sample.size // PROBE_VOXELS]].astype(float)
    if not (probe := probe[np.isfinite(probe)]).size:
        return 0.0
    low, high = np.quantile(probe, [OUTLIERS, 1 - OUTLIERS], method="nearest")
    step = high / LEVELS - low / LEVELS
    return 0.0 if level.dtype.kind != "f" and step <= 1 else float(step)


def _coarsen(
    tree: Tree, sample: np.ndarray, step: float, number: np.ndarray, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Give each node above the sample its `number` in the small tree. Return that tree."""
    # Levels that are not rounded are not read, so that their dtype costs no compiling.
    level = tree.level if step else np.zeros(0, np.float32)
    level = level if level.dtype.itemsize > 2 or level.dtype.kind != "f" else level.astype("f4")
    count = _mark_ancestors(tree.parent, sample, number)
    workers.check_cancelled()
    nodes, parent = np.empty((2, count), np.uint32)  # of which only the used pages cost memory
    count = _merge_levels(tree.parent, level, step, number, nodes, parent, np.empty(count))
    return nodes[:count].copy(), parent[:count].copy()


@kernel
def _mark_ancestors(parent: np.ndarray, sample: np.ndarray, marked: np.ndarray) -> int:
    for node in sample:
        marked[node] = 1
    count = 1
    for node in range(parent.size - 1, 0, -1):
        if marked[at(node)]:
            marked[parent[at(node)]] = 1
            count += 1
    return count


@kernel
def _merge_levels(
    parent: np.ndarray,
    level: np.ndarray,
    step: float,
    number: np.ndarray,
    nodes: np.ndarray,
    small_parent: np.ndarray,
    rounded: np.ndarray,
) -> int:
    """A marked node joins its parent's small node if both levels round down to the same."""
    nodes[0] = small_parent[0] = number[0] = 0
    count, rounded[0] = 1, np.floor(level[0] / step) if step else 0
    for node in range(1, parent.size):
        if number[at(node)]:
            above = number[parent[at(node)]]
            own = np.floor(level[at(node)] / step) if step else node
            if own == rounded[above]:
                number[at(node)] = above
            else:
                nodes[at(count)], small_parent[at(count)], rounded[at(count)] = node, above, own
                number[at(node)] = count
                count += 1
    return count
