"""Cut the tree into one branch per peak. Where branches meet, the highest peak's goes on."""

import numpy as np

from ...engine.arrays import TreeArrays
from ...runtime.jit import at, kernel
from ...runtime.workers import Workers


def branch_heads(
    tree: TreeArrays, peak: np.ndarray, first_voxel: np.ndarray, workers: Workers
) -> np.ndarray:
    """Return the last node of each node's branch. Of equal peaks, the first component goes on."""
    heir = np.zeros(peak.size, np.uint32)
    _choose_heirs(tree.parent, peak == peak[tree.parent], first_voxel, heir)
    head = np.zeros(peak.size, np.uint32)
    tree.layout.top_down(lambda a, b: _follow_heirs(tree.parent, heir, head, a, b), workers)
    return head


@kernel
def _choose_heirs(
    parent: np.ndarray, holds_peak: np.ndarray, first_voxel: np.ndarray, heir: np.ndarray
) -> None:
    for node in range(1, parent.size):
        if holds_peak[node]:
            rival = heir[parent[node]]
            if not rival or first_voxel[node] < first_voxel[rival]:
                heir[parent[node]] = node


@kernel
def _follow_heirs(
    parent: np.ndarray, heir: np.ndarray, head: np.ndarray, start: int, stop: int
) -> None:
    for node in range(start, stop):
        above = parent[at(node)]
        head[at(node)] = head[above] if heir[above] == node else node
