"""Rules: what level each node takes once some nodes are removed. The root always stays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..engine.arrays import TreeArrays
from ..engine.jit import at, kernel
from ..engine.registry import Registry
from ..engine.workers import Workers
from .painting import as_bits


@dataclass(frozen=True)
class Rule:
    name: str
    description: str
    levels: Callable[[TreeArrays, np.ndarray, Workers], np.ndarray]


def _propagate(
    step: Callable[..., None],
    tree: TreeArrays,
    keep: np.ndarray,
    level: np.ndarray,
    workers: Workers,
) -> np.ndarray:
    result = np.empty_like(level)
    result[0] = level[0]
    tree.layout.top_down(lambda a, b: step(tree.parent, level, keep, result, a, b), workers)
    return result


def direct(tree: TreeArrays, keep: np.ndarray, workers: Workers) -> np.ndarray:
    return _propagate(_inherit, tree, keep, as_bits(tree.level), workers).view(tree.level.dtype)


def subtractive(tree: TreeArrays, keep: np.ndarray, workers: Workers) -> np.ndarray:
    dtype = tree.level.dtype
    if dtype.kind == "f":
        return _propagate(_sink_floats, tree, keep, tree.level.astype(float), workers).astype(dtype)
    # Modulo 2^bits one sum serves signed and unsigned levels, rising and falling.
    return _propagate(_sink_integers, tree, keep, as_bits(tree.level), workers).view(dtype)


@kernel
def _inherit(
    parent: np.ndarray, level: np.ndarray, keep: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    for i in range(start, stop):
        node = at(i)
        own, inherited = level[node], out[parent[node]]
        out[node] = own if keep[node] else inherited


@kernel
def _sink_integers(
    parent: np.ndarray, level: np.ndarray, keep: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    for i in range(start, stop):
        node, above = at(i), parent[at(i)]
        rise = np.uint64(np.int64(level[node]) - np.int64(level[above]))
        out[node] = np.uint64(out[above]) + rise * np.uint64(keep[node])


@kernel
def _sink_floats(
    parent: np.ndarray, level: np.ndarray, keep: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    for i in range(start, stop):
        node, above = at(i), parent[at(i)]
        base, own = out[above], level[node]
        if not keep[node]:
            out[node] = base
        elif base == level[above]:  # nothing was removed: no rounding either
            out[node] = own
        elif np.isinf(base):  # an infinite contrast was removed
            out[node] = base
        else:
            sunk = base + (own - level[above])
            out[node] = min(sunk, own) if own > base else max(sunk, own)


RULES = Registry(
    "rule",
    [
        Rule(
            "direct",
            "Removed objects merge into their surroundings; what is kept keeps its brightness.",
            direct,
        ),
        Rule(
            "subtractive",
            "What is kept inside a removed object sinks with it. Best for shape filters: "
            "the background goes flat.",
            subtractive,
        ),
    ],
)
