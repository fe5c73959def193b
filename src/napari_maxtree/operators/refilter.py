"""Filtering again after a small change of the bounds, at a cost that follows the change.

Nodes sorted by attribute give those whose decision flips. Only their subtrees can change level,
and each subtree's nodes and voxels are one run.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

import numpy as np

from ..attributes import ATTRIBUTES, Components
from ..runtime.cpu.radix import HALF, sort_by_high_half
from ..runtime.jit import at, kernel
from .filtering import filtered_image
from .painting import NodeImage, as_bits
from .rules import Rule
from .runs import Runs, runs_of
from .selection import (
    Bounds,
    Criteria,
    check_criteria,
    criterion,
    exact_bounds,
    select,
    select_nodes,
)

# Measured costs, in units of one node in a plain pass. Scattered access is that much dearer, so
# large changes are left to plain passes.
PLAIN_VOXEL, CANDIDATE_NODE, SUBTREE_NODE, SUBTREE_VOXEL = 0.4, 400, 10, 4
TASK_VOXELS = 1 << 16


class Refilter:
    """Keeps one filtered image up to date with changing criteria. Made by `Tree.refilter`."""

    def __init__(
        self,
        components: Callable[[], AbstractContextManager[Components]],
        image_of: Callable[[np.ndarray], NodeImage],
        rule: Rule,
    ) -> None:
        self._components, self._image_of, self._rule = components, image_of, rule
        self._criteria: dict[str, Bounds] | None = None
        self._keep = self._levels = self._out = np.empty(0)
        self._out_is_current = False

    def prepare(self, *names: str) -> None:
        """Index the tree for changes in these attributes. Until then, updates are full ones."""
        with self._components() as c:
            for name in check_criteria(dict.fromkeys(names, (None, None)), c.ndim):
                c.cached(f"nodes by {name}", partial(_sort_nodes, name=name))
            runs_of(c)

    def update(self, criteria: Criteria) -> np.ndarray:
        """Filter with new criteria, recomputing only what they change.

        Returns
        -------
        numpy.ndarray
            The filtered image: a read-only array that the next update overwrites.
        """
        image = self._advance(criteria, paint=True)
        if not self._out_is_current:
            self._out = image.compute(self._out if self._out.shape == image.shape else None)
            self._out_is_current = True
        elif image.oddities is not None:
            image.oddities.restore(self._out, ...)
        view = self._out.view()
        view.flags.writeable = False
        return view

    def update_lazily(self, criteria: Criteria) -> NodeImage:
        """Like `update`, but look up voxels only when they are indexed.

        Returns
        -------
        array-like
            As from `Tree.lazy`.
        """
        return self._advance(criteria, paint=False)

    def _advance(self, criteria: Criteria, paint: bool) -> NodeImage:
        with self._components() as c:
            new = check_criteria(criteria, c.ndim)
            # Until the new state is whole, an interruption must lead to a full update.
            old, self._criteria = self._criteria, None
            is_whole = paint
            paint, self._out_is_current = paint and self._out_is_current, False
            tests = [criterion(c, name, bounds) for name, bounds in new.items()]
            budget = c.tree.parent.size + (PLAIN_VOXEL * c.tree.node_map.size if paint else 0)
            heads = None if old is None else self._flip(c, old, new, tests, budget)
            step = self._rule.step(c.tree.level.dtype)
            if heads is None:
                self._keep = select_nodes(c, new)
                self._apply_rule(c, step)
            else:
                self._out_is_current = self._follow(c, heads, paint)
            self._criteria = new
            if step is None or (c.is_scattered and is_whole and not self._out_is_current):
                return filtered_image(c, self._rule, self._keep, self._image_of(c.tree.level))
        return self._image_of(self._levels)

    def _apply_rule(self, c: Components, step: Callable[..., None] | None) -> None:
        """Keep each node's level, if later changes can be followed from there."""
        if step is None:
            return
        if not self._levels.size:
            self._levels = self._rule.levels(c.tree, self._keep, c.workers)
            return
        # In place, since a new table would cost as much again in page faults.
        arrays = c.tree.parent, as_bits(c.tree.level), self._keep, as_bits(self._levels)
        c.tree.layout.top_down(lambda a, b: step(*arrays, a, b, None), c.workers)

    def _flip(
        self,
        c: Components,
        old: dict[str, Bounds],
        new: dict[str, Bounds],
        tests: list[tuple[np.ndarray, Bounds]],
        budget: float,
    ) -> np.ndarray | None:
        """Update `keep`; return the places of the outermost flips, or None if they are too many."""
        if self._rule.step(c.tree.level.dtype) is None or "runs" not in c.store.arrays:
            return None
        stretches = [np.empty(0, np.uint32)]
        for name in old.keys() | new.keys():
            before, after = old.get(name, (None, None)), new.get(name, (None, None))
            if before != after:
                if (order := c.store.arrays.get(f"nodes by {name}")) is None:
                    return None
                ends = [
                    _positions(*criterion(c, name, bounds), order) for bounds in (before, after)
                ]
                stretches += [order[min(pair) : max(pair)] for pair in zip(*ends, strict=True)]
        if CANDIDATE_NODE * sum(map(len, stretches)) > budget:
            return None
        nodes, runs = np.concatenate(stretches), runs_of(c)
        keep = select(nodes.size, [(values[nodes], bounds) for values, bounds in tests], c.workers)
        flipped = nodes[(keep != self._keep[nodes]) & (nodes > 0)]
        sort_by_high_half(packed := runs.place[flipped].astype(np.uint64) << HALF)
        places = (packed >> HALF).astype(np.uint32)
        self._keep[nodes] = keep
        heads = places[: _drop_nested(places, runs.size)]
        return heads if SUBTREE_NODE * int(runs.size[heads].sum()) <= budget else None

    def _follow(self, c: Components, heads: np.ndarray, paint: bool) -> bool:
        """Apply the rule inside the flipped subtrees. Say whether the voxels were painted too."""
        runs, step = runs_of(c), self._rule.step(c.tree.level.dtype)
        voxels = np.cumsum(runs.start[heads + runs.size[heads]] - runs.start[heads], dtype=np.int64)
        total = int(voxels[-1]) if heads.size else 0
        paint &= SUBTREE_VOXEL * total <= PLAIN_VOXEL * runs.voxels.size
        level, levels = as_bits(c.tree.level), as_bits(self._levels)

        def follow(group: np.ndarray) -> None:
            nodes = _subtrees(group, runs)
            assert step
            step(c.tree.parent, level, self._keep, levels, 0, nodes.size, nodes)
            if paint:
                _paint_subtrees(group, runs, levels, as_bits(self._out.reshape(-1)))

        cuts = np.unique(np.searchsorted(voxels, np.arange(TASK_VOXELS, total, TASK_VOXELS)))
        c.workers.map(follow, np.split(heads, cuts))
        return paint


def _sort_nodes(c: Components, name: str) -> np.ndarray:
    # Stable, so that nodes with equal values stay in memory order.
    return np.argsort(ATTRIBUTES[name].values(c), kind="stable").astype(np.uint32)


def _positions(values: np.ndarray, bounds: Bounds, order: np.ndarray) -> tuple[int, int]:
    """Return the stretch of the sorted nodes that lies within the bounds."""
    lower, upper = exact_bounds(bounds, values)
    sorted_values, value_of = range(order.size), lambda i: values[order[i]]
    return (
        0 if lower is None else bisect_left(sorted_values, lower, key=value_of),
        order.size if upper is None else bisect_right(sorted_values, upper, key=value_of),
    )


@kernel
def _drop_nested(places: np.ndarray, size: np.ndarray) -> int:
    """Move the ascending places that lie in no other one's subtree to the front; count them."""
    count = end = 0
    for place in places:
        if place >= end:
            places[count], end = place, np.int64(place) + size[place]
            count += 1
    return count


@kernel
def _subtrees(heads: np.ndarray, runs: Runs) -> np.ndarray:
    count = 0
    for head in heads:
        count += runs.size[head]
    nodes, count = np.empty(count, np.uint32), 0
    for head in heads:
        for place in range(head, head + runs.size[head]):
            nodes[at(count)] = runs.node[at(place)]
            count += 1
    return nodes


@kernel
def _paint_subtrees(heads: np.ndarray, runs: Runs, levels: np.ndarray, out: np.ndarray) -> None:
    for head in heads:
        for place in range(head, head + runs.size[head]):
            level = levels[runs.node[at(place)]]
            for i in range(runs.start[at(place)], runs.start[at(place + 1)]):
                out[at(runs.voxels[at(i)])] = level
