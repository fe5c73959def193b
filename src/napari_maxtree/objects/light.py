"""Uneven light: a smooth dome or slope across the whole field."""

from functools import reduce

import numpy as np
from numpy.polynomial.legendre import legvander

from ..runtime.workers import Workers
from .working_grid import WorkingGrid

CELLS = 32  # along each axis
DEGREE = 6  # of the polynomial that stands for the light
UNEXPLAINED = 0.03  # of the variance; one large nucleus leaves more


def evenly_lit(heights: np.ndarray, workers: Workers) -> np.ndarray:
    """Subtract a polynomial fit if it explains nearly all of the coarse image's variance."""
    coarse = WorkingGrid(tuple(min(n, CELLS) for n in heights.shape), np.ones(heights.ndim))
    cells = coarse.shrink(heights, workers).astype(float)
    bases = [np.linalg.qr(_polynomials(n, n)) for n in cells.shape]
    weights = reduce(
        lambda out, basis: np.tensordot(out, basis.Q, (0, 0)), bases, cells - cells.mean()
    )
    degree = np.indices(weights.shape).sum(axis=0)
    if np.square(weights[degree <= DEGREE]).sum() <= (1 - UNEXPLAINED) * cells.size * cells.var():
        return heights
    light = (weights * (degree <= DEGREE)).astype(np.float32)
    for length, count, basis in zip(heights.shape, cells.shape, bases, strict=True):
        terms = _polynomials(length, count) @ np.linalg.inv(basis.R)
        light = np.tensordot(light, terms.astype(np.float32), (0, 1))
    np.subtract(heights, light, out=light)
    return np.asarray(np.clip(light - light.min(), 0, 1, out=light))


def _polynomials(length: int, cells: int) -> np.ndarray:
    """Return Legendre polynomials along an axis. A short one has few, lest they fit objects."""
    return np.asarray(
        legvander((np.arange(length) + 0.5) * 2 / length - 1, cells * DEGREE // CELLS)
    )
