"""Criteria: inclusive bounds on attributes."""

import math
import numbers
from collections.abc import Mapping, Sequence

import numpy as np

from ..attributes import require_attribute
from ..engine.workers import Workers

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


def exact_bounds(bounds: Bounds, values: np.ndarray) -> Bounds:
    """Compare integers with integers: through floats, those above 2^53 would be rounded."""
    lower, upper = (
        rounding(bound)
        if values.dtype.kind in "iu" and isinstance(bound, float) and math.isfinite(bound)
        else bound
        for bound, rounding in zip(bounds, (math.ceil, math.floor), strict=True)
    )
    return lower, upper
