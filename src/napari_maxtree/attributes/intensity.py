"""How bright a component is, and how far it stands out."""

import numpy as np

from .components import Components
from .definition import Attribute


def _as_numbers(levels: np.ndarray) -> np.ndarray:
    """Widen levels, so that comparing them with a bound never rounds the bound."""
    return levels.astype({"f": np.float64, "b": np.uint8}.get(levels.dtype.kind, levels.dtype))


def _mean_rise(c: Components) -> np.ndarray:
    """How far the mean lies beyond the node's own level. No offset of the levels enters it."""
    return c.over_children(c.volume) / c.count


def mean_intensity(c: Components) -> np.ndarray:
    sign = 1 if c.encoding.kind == "max" else -1
    return c.per_node(
        lambda level, rise: np.where(np.isinf(level), level, level + sign * rise),
        c.tree.level,
        _mean_rise(c),
    )


def std_intensity(c: Components) -> np.ndarray:
    """Pool the variance of a node's parts from the distances between their means (Chan 1979)."""
    rise = _mean_rise(c)
    between = c.per_node(
        lambda count, volume, parent: count * np.square(volume / count - rise[parent]),
        c.count,
        c.volume,
        c.tree.parent,
    )
    own = c.per_node(
        lambda voxels, rise, between: voxels * np.square(rise) + between,
        c.count - c.over_children(c.count),
        rise,
        c.over_children(between),
    )
    return c.per_node(
        lambda squares, count: np.where(np.isnan(squares), np.inf, np.sqrt(squares / count)),
        c.total(own),
        c.count,
    )


INTENSITY = [
    Attribute(
        "contrast",
        lambda c: c.contrast,
        "How far the peak stands out from the surroundings. Raise the minimum to flatten noise.",
        "grey",
        increasing=True,
        logarithmic=True,
    ),
    Attribute(
        "grey_volume",
        lambda c: c.per_node(lambda volume: volume * c.voxel_size, c.volume),
        "Size times brightness above the surroundings. Removes what is both small and faint.",
        "grey size",
        increasing=True,
        logarithmic=True,
    ),
    Attribute(
        "level",
        lambda c: _as_numbers(c.tree.level),
        "The grey level at the object's outline: the threshold at which it has this shape.",
        "grey",
    ),
    Attribute(
        "peak_intensity",
        lambda c: _as_numbers(c.peak),
        "The brightest value in the object; the darkest, for dark structures.",
        "grey",
    ),
    Attribute("mean_intensity", mean_intensity, "The mean value inside the object.", "grey"),
    Attribute(
        "std_intensity",
        std_intensity,
        "How much the values inside the object vary: low for even objects, high for textured ones.",
        "grey",
    ),
]
