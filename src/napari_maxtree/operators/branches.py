"""The tree simplified to its most salient branches."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..attributes import Components
from ..runtime.jit import at, int64, kernel
from .objects import most_salient
from .painting import NodeImage

if TYPE_CHECKING:
    import pandas as pd

MEASURES: dict[str, Callable[[Components], np.ndarray]] = {
    "contrast": lambda c: c.contrast,
    "size": lambda c: c.kept_count,
    "both": lambda c: c.per_node(np.multiply, c.contrast, c.kept_count.astype(float)),
}


class Spine(NamedTuple):
    """The branches' nodes, depth first. One holds those from its own place to its `end`."""

    node: np.ndarray
    branch: np.ndarray  # from 0, the most salient
    end: np.ndarray
    level: np.ndarray
    size: np.ndarray  # in voxels


class Branches:
    """A tree's most salient branches. Made by `Tree.branches`.

    `nodes` has each branch's largest node. The other attributes serve the Explore dock: `places`
    takes any node to the place in `spine` of its nearest ancestor there, `bases` and `joins` are
    the places of `nodes` and of their parents, `peaks` holds a voxel of each branch's top, and
    `paint` makes an image of a value per node.
    """

    def __init__(
        self, c: Components, count: int, by: str, paint: Callable[[np.ndarray], NodeImage]
    ) -> None:
        parent, size, first, measure = c.tree.parent, c.kept_count, c.first_voxel, MEASURES[by](c)
        heir = np.zeros(parent.size, np.uint32)
        _choose_heirs(parent, measure, first, heir)
        is_head = c.per_node(
            lambda above, own: heir[above] != own, parent, np.arange(heir.size, dtype=np.uint32)
        )
        heads = np.flatnonzero(is_head[1:]) + 1
        self.nodes: np.ndarray = np.r_[0, most_salient(c, heads, measure, count - 1)]
        nodes, branch, end, tips = _lay_out(parent, heir, self.nodes)
        self.spine = Spine(nodes, branch, end, c.tree.level[nodes], size[nodes])
        self.places = np.zeros(parent.size, np.uint32)
        self.places[nodes] = np.arange(nodes.size)
        c.tree.layout.top_down(lambda a, b: _hand_down(parent, self.places, a, b), c.workers)
        self.bases, self.joins = self.places[[self.nodes, parent[self.nodes]]].astype(np.intp)
        self.peaks = np.column_stack(np.unravel_index(first[tips], c.shape[c.axes]))
        self._tips, self._voxel_size, self.paint = self.places[tips], c.voxel_size, paint
        self._contrast = c.contrast[self.nodes]

    def __len__(self) -> int:
        return self.nodes.size

    @cached_property
    def parents(self) -> np.ndarray:
        return self.spine.branch[self.joins]

    def table(self) -> "pd.DataFrame":
        """Describe the branches.

        Returns
        -------
        pandas.DataFrame
            A row per branch, the most salient first.
        """
        import pandas as pd  # slow to import

        spine, labels = self.spine, np.arange(1, len(self) + 1)
        columns = {
            "label": labels,
            "parent": (self.parents + 1) * (labels > 1),
            "base_level": spine.level[self.joins],
            "top_level": spine.level[self._tips],
            "contrast": self._contrast,
            "area": spine.size[self.bases] * self._voxel_size,
        }
        return pd.DataFrame(columns | {f"top-{i}": axis for i, axis in enumerate(self.peaks.T)})

    def labels(self) -> np.ndarray:
        """Draw the branches.

        Returns
        -------
        numpy.ndarray
            For each voxel, the label of the smallest branch node that holds it; 0 for the root.
        """
        labels = (self.spine.branch + 1).astype(np.min_scalar_type(len(self)))
        labels[0] = 0
        return self.paint(labels[self.places]).compute()


@kernel
def _choose_heirs(
    parent: np.ndarray, measure: np.ndarray, first: np.ndarray, heir: np.ndarray
) -> None:
    for node in range(1, parent.size):
        rival, own = heir[parent[at(node)]], measure[at(node)]
        if (
            not rival
            or own > measure[rival]
            or (own == measure[rival] and first[node] < first[rival])
        ):
            heir[parent[at(node)]] = node


@kernel
def _lay_out(
    parent: np.ndarray, heir: np.ndarray, heads: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the branches' nodes depth first, each one's branch and end, and the branches' tips.

    A node's side branches come before its heir, so a branch's nodes all end at one place.
    """
    first_side, next_side = np.zeros(parent.size, np.int32), np.zeros(heads.size, np.int32)
    total, tips = 0, heads.copy()
    for branch in range(heads.size - 1, -1, -1):
        if branch:
            above = parent[heads[branch]]
            next_side[branch], first_side[above] = first_side[above], branch
        total += 1
        while heir[tips[branch]]:
            tips[branch] = heir[tips[branch]]
            total += 1
    nodes, branches = np.empty(total, np.int64), np.empty(total, np.int64)
    stops = np.empty(heads.size, np.int64)
    # Each entry is a branch with its next node; a negative one means that it has ended.
    waiting, place = [(0, np.int64(0))], 0
    while waiting:
        branch, node = waiting.pop()
        if node < 0:
            stops[branch] = place
            continue
        nodes[place], branches[place] = node, branch
        place += 1
        waiting.append((branch, np.int64(heir[node]) if heir[node] else np.int64(-1)))
        side = first_side[node]
        while side:
            waiting.append((int64(side), np.int64(heads[side])))
            side = next_side[side]
    return nodes, branches, stops[branches], tips


@kernel
def _hand_down(parent: np.ndarray, places: np.ndarray, start: int, stop: int) -> None:
    for node in range(start, stop):
        if not places[at(node)]:
            places[at(node)] = places[parent[at(node)]]
