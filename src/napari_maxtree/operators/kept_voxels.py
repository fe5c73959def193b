"""Filtering a tree of floats, where a look-up per voxel would miss the cache each time.

Its largest components are numbered first and own most voxels. While they are all kept, their
voxels come from a copy of the image, in order, and only the others are looked up.
"""

import numpy as np

from ..attributes import Components
from ..runtime.cpu.prefetch import prefetch
from ..runtime.jit import at, int64, kernel
from .painting import NodeImage, Unchanged, as_bits

LEAST_KEPT = 0.3  # of the nodes; below that, there is little to spare
AHEAD = 32  # nodes, whose parents lie anywhere among the first


def unchanged_voxels(c: Components, keep: np.ndarray) -> Unchanged | None:
    """Find the first nodes that are all kept, which only the Viterbi rule may change."""
    if not c.is_scattered or keep.size == 1:
        return None
    first_removed = 1 + int(keep[1:].argmin())
    count = keep.size if keep[first_removed] else first_removed
    return Unchanged(count, c.cached("image", _image)) if count > LEAST_KEPT * keep.size else None


def _image(c: Components) -> np.ndarray:
    return NodeImage(c.tree.node_map, c.tree.level, c.workers.threads).compute()


def later_levels(c: Components, keep: np.ndarray, first: int) -> np.ndarray:
    """Apply the direct rule to the nodes from `first` on. Those before are all kept."""
    parent, level = c.tree.parent, as_bits(c.tree.level)
    result = np.empty(level.size - first, level.dtype)
    c.tree.layout.top_down(
        lambda a, b: _inherit_from(first, parent, level, keep, result, max(a, first), b), c.workers
    )
    return result.view(c.tree.level.dtype)


@kernel
def _inherit_from(
    first: int,
    parent: np.ndarray,
    level: np.ndarray,
    keep: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for node in range(start, stop):
        prefetch(level, int64(parent[at(min(node + AHEAD, stop - 1))]))
        source = node if keep[at(node)] else np.int64(parent[at(node)])
        is_own = source == node or source < first
        out[at(node - first)] = level[at(source)] if is_own else out[at(source - first)]
