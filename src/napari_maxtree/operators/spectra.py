"""Pattern spectra: how the image's grey volume is spread over the values of attributes."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..attributes import Attribute, Components


class Spectrum(NamedTuple):
    """Grey volume per bin, and the bins' edges: one array, or a tuple of two for a 2D spectrum."""

    volume: np.ndarray
    edges: Any


def value_range(values: np.ndarray, logarithmic: bool) -> tuple[float, float]:
    """Return a finite range that is not empty, and is positive for a logarithmic scale."""
    usable = np.isfinite(values) & (values > 0 if logarithmic else True)
    if not usable.any():
        return 1.0, 2.0
    chosen = values if usable.all() else values[usable]
    low, high = np.clip([float(chosen.min()), float(chosen.max())], -1e300, 1e300).tolist()
    if high - low > 1e-9 * abs(high):
        return low, high
    return low, high + (abs(high) or 1.0)


def bin_edges(attribute: Attribute, values: np.ndarray, bins: Any) -> np.ndarray:
    if isinstance(bins, numbers.Integral) and not isinstance(bins, bool) and int(bins) >= 1:
        low, high = value_range(values, attribute.logarithmic)
        return (np.geomspace if attribute.logarithmic else np.linspace)(low, high, int(bins) + 1)
    edges = np.asarray(bins)
    if (
        edges.ndim != 1
        or edges.size < 2
        or edges.dtype.kind not in "iuf"
        or not (edges[1:] > edges[:-1]).all()
    ):
        raise ValueError(
            f"bins must be a positive count, or two or more rising edges; got {bins!r}."
        )
    return edges.astype(float)


def spectrum(c: Components, columns: Sequence[tuple[Attribute, np.ndarray]], bins: Any) -> Spectrum:
    each = [bins] * len(columns)
    if len(columns) == 2 and isinstance(bins, Sequence):
        if len(bins) != 2:
            raise ValueError(f"bins of a 2D spectrum must be a count or a pair; got {bins!r}.")
        each = list(bins)
    edges = [
        bin_edges(attribute, values[1:], own)
        for (attribute, values), own in zip(columns, each, strict=True)
    ]
    shape = tuple(own.size - 1 for own in edges)
    count, step = c.count, c.step

    def count_span(span: slice) -> np.ndarray:
        index = [
            np.searchsorted(own[1:-1], values[span], side="right")
            for own, (_, values) in zip(edges, columns, strict=True)
        ]
        with np.errstate(over="ignore"):
            slices = count[span] * step[span] * c.voxel_size
        return np.bincount(np.ravel_multi_index(index, shape), slices, int(np.prod(shape)))

    volume = np.sum(c.workers.over_range(count_span, count.size), axis=0).reshape(shape)
    return Spectrum(volume, edges[0] if len(edges) == 1 else tuple(edges))
