"""Rules: what level each node takes once some nodes are removed. The root always stays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..attributes import Components
from ..engine.arrays import TreeArrays
from ..runtime.jit import at, inline, kernel
from ..runtime.registry import Registry
from ..runtime.workers import Workers
from .painting import as_bits

Survivors = Callable[[TreeArrays, np.ndarray, Workers], np.ndarray]


def _as_kept(tree: TreeArrays, keep: np.ndarray, workers: Workers) -> np.ndarray:
    return keep


@dataclass(frozen=True)
class Rule:
    name: str
    title: str
    description: str
    survivors: Survivors = _as_kept  # a rule that removes whole branches changes which nodes stay
    sinks: bool = False  # whether what is kept sinks with a removed node around it

    def levels(self, tree: TreeArrays, keep: np.ndarray, workers: Workers) -> np.ndarray:
        lower = subtractive if self.sinks else direct
        return lower(tree, self.survivors(tree, keep, workers), workers)

    def step(self, dtype: np.dtype) -> Callable[..., None] | None:
        """Return the kernel that applies it to a list of nodes, if a subtree is all it needs."""
        if self.survivors is not _as_kept or (self.sinks and dtype.kind == "f"):
            return None
        return _sink_integers if self.sinks else _inherit


def _propagate(
    step: Callable[..., None],
    tree: TreeArrays,
    keep: np.ndarray,
    level: np.ndarray,
    workers: Workers,
    given: np.ndarray | None,
) -> np.ndarray:
    """Run a rule's kernel top-down. For several roots, `given` has their levels and is filled."""
    result = np.empty_like(level) if given is None else given.view(level.dtype)
    if given is None:
        result[0] = level[0]
    tree.layout.top_down(lambda a, b: step(tree.parent, level, keep, result, a, b, None), workers)
    return result


def direct(
    tree: TreeArrays, keep: np.ndarray, workers: Workers, given: np.ndarray | None = None
) -> np.ndarray:
    bits = _propagate(_inherit, tree, keep, as_bits(tree.level), workers, given)
    return bits.view(tree.level.dtype)


def subtractive(
    tree: TreeArrays, keep: np.ndarray, workers: Workers, given: np.ndarray | None = None
) -> np.ndarray:
    dtype = tree.level.dtype
    if dtype.kind == "f":
        level = tree.level.astype(float)
        return _propagate(_sink_floats, tree, keep, level, workers, given).astype(dtype)
    # Modulo 2^bits one sum serves signed and unsigned levels, rising and falling.
    return _propagate(_sink_integers, tree, keep, as_bits(tree.level), workers, given).view(dtype)


def residue(c: Components, filtered: np.ndarray) -> np.ndarray:
    """Return each node's distance from its filtered level."""
    level = c.tree.level
    if level.dtype.kind == "f":
        return c.per_node(lambda a, b: c.distance(a, b).astype(level.dtype), level, filtered)
    upper, lower = (level, filtered) if c.encoding.kind == "max" else (filtered, level)
    distance: np.ndarray = as_bits(upper) - as_bits(lower)
    return distance.view(bool) if level.dtype == bool else distance


def with_kept_ancestors(
    tree: TreeArrays, keep: np.ndarray, workers: Workers, out: np.ndarray | None = None
) -> np.ndarray:
    """Mark the kept nodes whose ancestors below the root are all kept. `out` holds the roots'."""
    stays = np.empty_like(keep) if out is None else out
    if out is None:
        stays[0] = True
    tree.layout.top_down(lambda a, b: _and_parent(tree.parent, keep, stays, a, b), workers)
    return stays


def above_kept(tree: TreeArrays, keep: np.ndarray, workers: Workers) -> np.ndarray:
    """Mark the nodes that have a kept descendant."""
    above = np.zeros_like(keep)
    tree.layout.bottom_up(lambda a, b: _mark_parents(tree.parent, keep, above, a, b), workers)
    return above


def _fewest_overturned(tree: TreeArrays, keep: np.ndarray, workers: Workers) -> np.ndarray:
    gain: np.ndarray = np.zeros(keep.size, np.int64 if keep.size >= 2**31 else np.int32)
    _sum_gains(tree.parent, keep, gain)
    return with_kept_ancestors(tree, gain > 0, workers)


@kernel
def _and_parent(
    parent: np.ndarray, keep: np.ndarray, stays: np.ndarray, start: int, stop: int
) -> None:
    last = stays[at(start - 1)]
    for node in range(start, stop):
        is_chained = parent[at(node)] == node - 1  # whose store a load would have to wait for
        stored = stays[at(parent[at(node)] * (not is_chained))]
        last = stays[at(node)] = keep[at(node)] & ((last & is_chained) | (stored > is_chained))


@kernel
def _mark_parents(
    parent: np.ndarray, keep: np.ndarray, above: np.ndarray, start: int, stop: int
) -> None:
    for node in range(stop - 1, start - 1, -1):
        if keep[at(node)] | above[at(node)]:
            above[parent[at(node)]] = True  # threads that meet here write the same value


@kernel
def _sum_gains(parent: np.ndarray, keep: np.ndarray, gain: np.ndarray) -> None:
    """Count how many fewer decisions a node's best subtree overturns than its removal would."""
    for node in range(parent.size - 1, 0, -1):
        gain[at(node)] += 1 if keep[at(node)] else -1
        gain[parent[at(node)]] += max(0, gain[at(node)])


@inline
def _node_at(nodes: Any, i: int) -> np.uintp:
    """Run through the listed nodes or, without a list, through the numbers themselves."""
    return at(i) if nodes is None else at(nodes[at(i)])


@kernel
def _inherit(
    parent: np.ndarray,
    level: np.ndarray,
    keep: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
    nodes: Any,
) -> None:
    for i in range(start, stop):
        node = _node_at(nodes, i)
        own, inherited = level[node], out[parent[node]]
        out[node] = own if keep[node] else inherited


@kernel
def _sink_integers(
    parent: np.ndarray,
    level: np.ndarray,
    keep: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
    nodes: Any,
) -> None:
    for i in range(start, stop):
        node = _node_at(nodes, i)
        above = parent[node]
        rise = np.uint64(np.int64(level[node]) - np.int64(level[above]))
        out[node] = np.uint64(out[above]) + rise * np.uint64(keep[node])


@kernel
def _sink_floats(
    parent: np.ndarray,
    level: np.ndarray,
    keep: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
    nodes: Any,
) -> None:
    for i in range(start, stop):
        node = _node_at(nodes, i)
        above = parent[node]
        out[node] = sunk(level[node], level[above], out[above]) if keep[node] else out[above]


@inline
def sunk(own: float, below: float, base: float) -> float:
    """Return a kept node's level, once its parent has gone from `below` to `base`."""
    if base == below:  # nothing was removed: no rounding either
        return own
    if np.isinf(base):  # an infinite contrast was removed
        return base
    moved = base + (own - below)
    return min(moved, own) if own > base else max(moved, own)


RULES = Registry(
    "rule",
    [
        Rule(
            "direct",
            "Keep brightness",
            "Removed objects merge into their surroundings; what is kept keeps its brightness.",
        ),
        Rule(
            "subtractive",
            "Flatten the background",
            "What is kept inside a removed object sinks with it. Best for shape filters: "
            "the background goes flat.",
            sinks=True,
        ),
        Rule(
            "min",
            "Strict",
            "An object stays only if everything around it stays too. The strictest rule.",
            with_kept_ancestors,
        ),
        Rule(
            "max",
            "Lenient",
            "An object stays if anything inside it is kept. The most lenient rule.",
            lambda tree, keep, workers: keep | above_kept(tree, keep, workers),
        ),
        Rule(
            "viterbi",
            "Balanced",
            "Cuts each branch once, where that goes against the fewest decisions. "
            "A steady middle way between min and max.",
            _fewest_overturned,
        ),
    ],
)
