"""Criteria: inclusive bounds on attributes."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..attributes import ATTRIBUTES, Components, require_attribute
from ..runtime.checks import check_not_huge
from ..runtime.workers import Workers

BLOCK_NODES = 64
SPARSE_SHARE = 0.08  # of the blocks; gathering more would cost as much as testing all
# Shares of a bound: for spacings of 12 digits and sums in float64, and for levels in float32.
SLACK, FLOAT32_SLACK = 1e-11, 5e-7

Bounds = tuple[float | None, float | None]
Criteria = Mapping[str, Bounds]


def check_criteria(criteria: object, ndim: int) -> dict[str, Bounds]:
    return {
        require_attribute(name, ndim).name: check_bounds(f"criteria[{name!r}]", bounds)
        for name, bounds in check_mapping("criteria", criteria).items()
    }


def check_mapping(argument: str, criteria: object) -> Mapping[str, object]:
    if not isinstance(criteria, Mapping):
        raise TypeError(
            f"{argument} must map attribute names to (lower, upper) bounds, such as "
            f"{{'area': (100, None)}}; got {criteria!r}."
        )
    return criteria


def check_bounds(argument: str, bounds: object) -> Bounds:
    pair = bounds.tolist() if isinstance(bounds, np.ndarray) else bounds
    if not (
        isinstance(pair, Sequence)
        and len(pair) == 2
        and all(bound is None or isinstance(bound, numbers.Real) for bound in pair)
    ):
        raise TypeError(
            f"{argument} must be a (lower, upper) pair of numbers, with None for an "
            f"open end; got {bounds!r}."
        )
    for bound in pair:
        check_not_huge(argument, bound)
    lower, upper = (None if bound is None else _plain_number(bound) for bound in pair)
    if any(isinstance(bound, float) and math.isnan(bound) for bound in (lower, upper)):
        raise ValueError(f"{argument} holds NaN; use None for an open end.")
    if lower is not None and upper is not None and lower > upper:
        raise ValueError(f"{argument}: the lower bound {lower} is above the upper bound {upper}.")
    return lower, upper


def with_slack(bounds: Bounds, values: np.ndarray, levels: np.dtype, is_level: bool) -> Bounds:
    """Widen bounds by what rounding may have cost the values, so that they stay inclusive.

    `levels` is the dtype of the grey levels that the values come from. With `is_level` they are
    such levels, and a bound takes in just the one that it would be stored as.
    """
    if values.dtype.kind != "f":
        return bounds
    is_narrow = levels.kind == "f" and levels.itemsize < 8
    share = 0 if is_level else FLOAT32_SLACK if is_narrow else SLACK

    def widened(bound: float | None, further: Callable[..., float], sign: int) -> float | None:
        if bound is None or not abs(bound) < 1e300:
            return bound
        fits = is_narrow and abs(bound) <= float(np.finfo(levels).max)
        stored = float(levels.type(bound)) if fits else bound
        return further(stored, bound + sign * share * abs(bound))

    return widened(bounds[0], min, -1), widened(bounds[1], max, 1)


def criterion(c: Components, name: str, bounds: Bounds) -> tuple[np.ndarray, Bounds]:
    """Return what `select` needs for one criterion."""
    values = ATTRIBUTES[name].values(c)
    return values, with_slack_for(name, bounds, values, c.tree.level.dtype)


def with_slack_for(attribute: str, bounds: Bounds, values: np.ndarray, image: np.dtype) -> Bounds:
    levels = image if ATTRIBUTES[attribute].unit.startswith("grey") else np.dtype(float)
    return with_slack(bounds, values, levels, attribute in ("level", "peak_intensity"))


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
    """Like `select`, but settle whole blocks of nodes by their least and greatest values.

    Most nodes of an image are tiny and faint, and the rest are numbered side by side, so that is
    often nearly all blocks.
    """
    tests = [criterion(c, name, bounds) for name, bounds in criteria.items()]
    nodes = c.tree.parent.size
    certain, possible = np.ones((2, nodes // BLOCK_NODES), bool)
    for name, (values, bounds) in zip(criteria, tests, strict=True):
        ends = c.cached(f"block ends of {name}", partial(_block_ends, values=values))
        lower, upper = exact_bounds(bounds, values)
        if lower is not None:
            certain &= ends[0] >= lower
            possible &= ends[1] >= lower
        if upper is not None:
            certain &= ends[1] <= upper
            possible &= ends[0] <= upper
    blocks = np.flatnonzero(possible & ~certain)
    if blocks.size >= possible.size * SPARSE_SHARE:
        return select(nodes, tests, c.workers)
    keep, tail = np.empty(nodes, bool), slice(possible.size * BLOCK_NODES, nodes)
    _in_blocks(keep)[:] = certain[:, None]
    taken = [(_in_blocks(values).take(blocks, 0).ravel(), bounds) for values, bounds in tests]
    passed = select(blocks.size * BLOCK_NODES, taken, c.workers)
    _in_blocks(keep)[blocks] = _in_blocks(passed)
    keep[tail] = select(nodes % BLOCK_NODES, [(v[tail], bounds) for v, bounds in tests], c.workers)
    return keep


def _in_blocks(values: np.ndarray) -> np.ndarray:
    return values[: values.size - values.size % BLOCK_NODES].reshape(-1, BLOCK_NODES)


def _block_ends(c: Components, values: np.ndarray) -> np.ndarray:
    blocks = _in_blocks(values)
    ends = np.empty((2, len(blocks)), values.dtype)

    def find(span: slice) -> None:
        ends[0, span], ends[1, span] = blocks[span].min(axis=1), blocks[span].max(axis=1)

    c.workers.over_range(find, len(blocks), step=1 << 11)
    return ends


def exact_bounds(bounds: Bounds, values: np.ndarray) -> Bounds:
    """Compare integers with integers: through floats, those above 2^53 would be rounded."""
    lower, upper = (
        rounding(bound)
        if values.dtype.kind in "iu" and isinstance(bound, float) and math.isfinite(bound)
        else bound
        for bound, rounding in zip(bounds, (math.ceil, math.floor), strict=True)
    )
    return lower, upper


def _plain_number(number: Any) -> float:
    return int(number) if isinstance(number, numbers.Integral) else float(number)
