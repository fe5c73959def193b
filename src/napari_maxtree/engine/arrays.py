"""What every algorithm hands back."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..runtime.cpu.prefetch import box_row
from ..runtime.jit import inline, kernel
from ..runtime.workers import Workers

MAX_NODES = 2**32 - 1
SPAN_NODES = 100_000  # fewer are not worth a thread
SHARED_SPAN = 1 << 20  # nodes between two looks at whether the work was cancelled


class Layout(NamedTuple):
    """Which nodes can be worked on apart, so that passes over the tree need no locks.

    Nodes below ``starts[0]`` are shared, and so are all their ancestors. Nodes from ``starts[i]``
    up to ``starts[i + 1]`` lie wholly inside box ``i``. Calling every node shared is always valid.
    """

    bounds: np.ndarray  # (boxes, 3, 2): start and stop along each axis
    starts: np.ndarray

    @property
    def shared(self) -> int:
        return int(self.starts[0])

    def top_down(self, task: Callable[[int, int], object], workers: Workers) -> None:
        """Call ``task(start, stop)`` on ranges of all nodes but the root, ancestors first."""
        for start in range(1, self.shared, SHARED_SPAN):
            workers.check_cancelled()
            task(start, min(start + SHARED_SPAN, self.shared))
        self._over_inner_nodes(task, workers)

    def bottom_up(self, task: Callable[[int, int], object], workers: Workers) -> None:
        """Like `top_down`, descendants first. Tasks may meet at shared parents."""
        self._over_inner_nodes(task, workers)
        task(1, self.shared)

    def _over_inner_nodes(self, task: Callable[[int, int], object], workers: Workers) -> None:
        spans = min(4 * workers.threads, 1 + (int(self.starts[-1]) - self.shared) // SPAN_NODES)
        wanted = np.linspace(self.shared, self.starts[-1], spans + 1)
        cuts = self.starts[np.searchsorted(self.starts, wanted)].tolist()
        workers.map(lambda i: task(cuts[i], cuts[i + 1]), range(spans))


class TreeArrays(NamedTuple):
    """A tree whose parents come before their children. `node_map` is 3D."""

    parent: np.ndarray
    level: np.ndarray
    node_map: np.ndarray
    layout: Layout


def require_unchanged(readings_agree: bool) -> None:
    """Some voxels are read twice. If they differed, kernels would index out of bounds."""
    if not readings_agree:
        raise ValueError("the image changed while it was being read. Work on a copy of it.")


def require_countable(nodes: int) -> None:
    if nodes > MAX_NODES:
        raise ValueError(
            f"image has {nodes:,} components, and a tree holds at most {MAX_NODES:,}. "
            "Crop the image or round it to fewer grey levels."
        )


@inline
def relabel_box(node_map: np.ndarray, box: np.ndarray, number: np.ndarray) -> None:
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            row = box_row(node_map, box, z, y)
            for x in range(row.size):
                row[x] = number[row[x]]


@kernel
def look_up(indices: np.ndarray, table: np.ndarray) -> None:
    """Replace indices by their entries in `table`."""
    for i in range(indices.size):
        indices[i] = table[indices[i]]
