"""Criteria: inclusive bounds on attributes."""

import math
import numbers
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ..attributes import ATTRIBUTES, Components, require_attribute
from ..runtime.workers import Workers

BLOCK_NODES = 64
SPARSE_SHARE = 0.08  # of the blocks; gathering more would cost as much as testing all

Bounds = tuple[float | None, float | None]
Criteria = Mapping[str, Bounds]


def check_criteria(criteria: object, ndim: int) -> dict[str, Bounds]:
    if not isinstance(criteria, Mapping):
        raise TypeError(
            "criteria must map attribute names to (lower, upper) bounds, such as "
            f"{{'area': (100, None)}}; got {criteria!r}."
        )
    return {
        require_attribute(name, ndim).name: _check_bounds(name, bounds)
        for name, bounds in criteria.items()
    }


def _check_bounds(name: str, bounds: object) -> Bounds:
    pair = bounds.tolist() if isinstance(bounds, np.ndarray) else bounds
    if not (
        isinstance(pair, Sequence)
        and len(pair) == 2
        and all(bound is None or isinstance(bound, numbers.Real) for bound in pair)
    ):
        raise TypeError(
            f"criteria[{name!r}] must be a (lower, upper) pair of numbers, with None for an "
            f"open end; got {bounds!r}."
        )
    lower, upper = (
        None
        if bound is None
        else int(bound)
        if isinstance(bound, numbers.Integral)
        else float(bound)
        for bound in pair
    )
    if any(isinstance(bound, float) and math.isnan(bound) for bound in (lower, upper)):
        raise ValueError(f"criteria[{name!r}] holds NaN; use None for an open end.")
    if lower is not None and upper is not None and lower > upper:
        raise ValueError(
            f"criteria[{name!r}]: the lower bound {lower} is above the upper bound {upper}."
        )
    return lower, upper


def select(nodes: int, tests: list[tuple[np.ndarray, Bounds]], workers: Workers) -> np.ndarray:
    """Return which nodes have all their values within bounds."""
    comparisons = [
        (compare, values, bound)
        for values, bounds in tests
        for compare, bound in zip(
            (np.greater_equal, np.less_equal), exact_bounds(bounds, values), strict=True
        )
        if bound is not None
    ]
    if not comparisons:
        return np.ones(nodes, bool)
    keep = np.empty(nodes, bool)

    def select_span(span: slice) -> None:
        (compare, values, bound), *others = comparisons
        compare(values[span], bound, out=keep[span])
        for compare, values, bound in others:
            keep[span] &= compare(values[span], bound)

    workers.over_range(select_span, nodes, step=1 << 19)
    return keep


def select_nodes(c: Components, criteria: dict[str, Bounds]) -> np.ndarray:
    """Like `select`, but skip the blocks of nodes that lie wholly under a lower bound.

    Most nodes of an image are tiny and faint, so that is often nearly all blocks.
    """
    tests = [(ATTRIBUTES[name].values(c), bounds) for name, bounds in criteria.items()]
    nodes = c.tree.parent.size
    possible = np.ones(nodes // BLOCK_NODES, bool)
    for name, (values, bounds) in zip(criteria, tests, strict=True):
        if bounds[0] is not None:
            maxima = c.cached(f"block maxima of {name}", partial(_block_maxima, values=values))
            possible &= maxima >= exact_bounds(bounds, values)[0]
    blocks = np.flatnonzero(possible)
    if blocks.size >= possible.size * SPARSE_SHARE:
        return select(nodes, tests, c.workers)
    keep, tail = np.zeros(nodes, bool), slice(possible.size * BLOCK_NODES, nodes)
    taken = [(_in_blocks(values).take(blocks, 0).ravel(), bounds) for values, bounds in tests]
    passed = select(blocks.size * BLOCK_NODES, taken, c.workers)
    _in_blocks(keep)[blocks] = _in_blocks(passed)
    keep[tail] = select(nodes % BLOCK_NODES, [(v[tail], bounds) for v, bounds in tests], c.workers)
    return keep


def _in_blocks(values: np.ndarray) -> np.ndarray:
    return values[: values.size - values.size % BLOCK_NODES].reshape(-1, BLOCK_NODES)


def _block_maxima(c: Components, values: np.ndarray) -> np.ndarray:
    blocks = _in_blocks(values)
    maxima = np.empty(len(blocks), values.dtype)
    c.workers.over_range(lambda s: blocks[s].max(axis=1, out=maxima[s]), len(blocks), step=1 << 13)
    return maxima


def exact_bounds(bounds: Bounds, values: np.ndarray) -> Bounds:
    """Compare integers with integers: through floats, those above 2^53 would be rounded."""
    lower, upper = (
        rounding(bound)
        if values.dtype.kind in "iu" and isinstance(bound, float) and math.isfinite(bound)
        else bound
        for bound, rounding in zip(bounds, (math.ceil, math.floor), strict=True)
    )
    return lower, upper
