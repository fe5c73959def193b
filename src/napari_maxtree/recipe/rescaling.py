"""A recipe's lengths and bounds for an image whose voxel size has changed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..attributes import ATTRIBUTES
from ..objects.measuring.columns import parse
from ..operators.selection import Criteria
from .recipe import Recipe


def rescaled(step: Recipe, factors: Sequence[float]) -> Recipe:
    """Return a step for voxels whose sides are `factors` times as long.

    If the factors differ, lengths take their geometric mean, so that volumes stay right.
    """
    ndim = len(factors)
    mean = math.prod(factors) ** (1 / ndim)

    def times(value: float, power: int = 1) -> float:
        return float(f"{value * mean**power:.6g}") if power else value

    def bounds(criteria: Criteria, power_of: Callable[[str], int]) -> Criteria:
        return {
            name: (low and times(low, power_of(name)), high and times(high, power_of(name)))
            for name, (low, high) in criteria.items()
        }

    on_objects, region = step.object_criteria or {}, step.region
    if isinstance(region, tuple):
        polygons = (np.multiply(each, factors[-len(each[0]) :]).tolist() for each in region)
        region = tuple(tuple(map(tuple, each)) for each in polygons)
    return replace(
        step,
        size=times(step.size),
        growth=times(step.growth),
        smooth=times(step.smooth),
        flatten=times(step.flatten),
        mask_radius=times(step.mask_radius),
        criteria=bounds(step.criteria, lambda name: ATTRIBUTES[name].length_power(ndim)),
        object_criteria=bounds(on_objects, lambda name: parse(name).column.length_power(ndim)),
        region=region,
    )
