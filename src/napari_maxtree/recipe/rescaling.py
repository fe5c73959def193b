"""A recipe's lengths and bounds for an image whose voxel size has changed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context

import numpy as np

from ..attributes import ATTRIBUTES
from ..objects.measuring.columns import parse
from ..operators.selection import Criteria
from .recipe import Recipe

DIGITS = 6  # which fit into a field


def rescaled(step: Recipe, factors: Sequence[float]) -> Recipe:
    """Return a step for voxels whose sides are `factors` times as long.

    If the factors differ, lengths take their geometric mean, so that volumes stay right.
    """
    ndim = len(factors)
    mean = math.prod(factors) ** (1 / ndim)

    def of_attribute(name: str) -> float:
        return float(mean ** ATTRIBUTES[name].length_power(ndim))

    def of_column(name: str) -> float:
        column, axis = parse(name).column, parse(name).number
        side = mean if axis is None else factors[axis % ndim]
        return float(side ** column.length_power(ndim))

    on_objects, region = step.object_criteria or {}, step.region
    if isinstance(region, tuple):
        polygons = (np.multiply(each, factors[-len(each[0]) :]).tolist() for each in region)
        region = tuple(tuple(map(tuple, each)) for each in polygons)
    return replace(
        step,
        size=_times(step.size, mean),
        growth=_times(step.growth, mean),
        smooth=_times(step.smooth, mean),
        flatten=_times(step.flatten, mean),
        mask_radius=_times(step.mask_radius, mean),
        criteria=_bounds(step.criteria, of_attribute),
        object_criteria=_bounds(on_objects, of_column),
        region=region,
    )


def _times(value: float, factor: float, rounding: str = ROUND_HALF_EVEN) -> float:
    if factor == 1:
        return value
    return float(Context(DIGITS, rounding).create_decimal(f"{value * factor:.12g}"))


def _bounds(criteria: Criteria, factor_of: Callable[[str], float]) -> Criteria:
    """Round outwards, so that an object which lay exactly on a bound stays."""
    return {
        name: (
            low and _times(low, factor_of(name), ROUND_FLOOR),
            high and _times(high, factor_of(name), ROUND_CEILING),
        )
        for name, (low, high) in criteria.items()
    }
