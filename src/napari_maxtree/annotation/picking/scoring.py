"""What makes one outline around a click better than another."""

from typing import NamedTuple

import numpy as np

from ...objects.regions import COUNT, ovalness
from .flooding import SURFACE
from .pyramid import Level

# An outline's score is the log of its edge's slope, less penalties with these weights: for its
# diameter, coarse voxels, few voxels, not being oval, roughness, and a click that is off centre.
LARGE, COARSE, TINY, RAGGED, ROUGH, OFF_CENTRE = 1.45, 0.8, 1.7, 0.8, 0.45, 1.4
ORGAN = 3.0  # a further penalty for spanning much of the image


class Limits(NamedTuple):
    box: np.ndarray  # shape (2, ndim): start and stop
    largest: float  # diameter
    compact: bool
    exclude: np.ndarray | None = None  # points that no outline may reach
    avoids_known: bool = False
    window: float = np.inf


def demerits_of(
    sums: np.ndarray,
    diameter: np.ndarray,
    off: np.ndarray,
    level: Level,
    compact: bool,
    size: float | None,
    is_clean: bool,
) -> np.ndarray:
    grid, ndim, count = level.grid, len(level.grid.shape), sums[:, COUNT]
    surface = np.maximum(sums[:, SURFACE], 1e-300)
    demerits = np.zeros_like(count) if is_clean else TINY * np.log1p(30 / count)
    demerits += ORGAN * (diameter > 0.4 * np.sort(grid.extent)[-2])
    if not compact:  # a fibre counts by its thickness, however long it is
        return demerits + 0.5 * np.log(level.side + count * grid.spacing.prod() / surface)
    if size is not None:
        demerits += np.log(diameter / size) ** 2
    roughness = np.maximum(surface / (np.pi * diameter ** (ndim - 1)), 0.5)
    demerits += LARGE * np.log(diameter) - COARSE * np.log(count) / ndim + OFF_CENTRE * off**2
    demerits += RAGGED * np.log(ovalness(sums, grid.spacing)[0] + 0.05)
    return demerits + ROUGH * np.log(roughness)
