"""How bright a component is, and how far it stands out."""

import numpy as np

from .accumulators.components import Components
from .definition import Attribute


def _as_numbers(levels: np.ndarray) -> np.ndarray:
    """Widen levels, so that comparing them with a bound never rounds the bound."""
    return levels.astype({"f": np.float64, "b": np.uint8}.get(levels.dtype.kind, levels.dtype))


def mean_intensity(c: Components) -> np.ndarray:
    sign = 1 if c.encoding.kind == "max" else -1
    return c.per_node(
        lambda level, rise, count: np.where(np.isinf(level), level, level + sign * rise / count),
        c.tree.level,
        c.rise,
        c.count,
    )


def std_intensity(c: Components) -> np.ndarray:
    """Squares are taken from each node's own level, so no offset of the levels costs accuracy."""

    def formula(squares: np.ndarray, rise: np.ndarray, count: np.ndarray) -> np.ndarray:
        variance = squares / count - np.square(rise / count)
        return np.where(np.isnan(variance), np.inf, np.sqrt(np.maximum(variance, 0)))

    # Moving the reference down by a step adds step * (2 * rise + count * step) to the squares.
    added = c.per_node(
        lambda step, a, b: np.where(step > 0, step * (a + b), 0), c.step, c.volume, c.rise
    )
    squares = c.above_level("energy", c.gather("energy", added)[:, 0])
    return c.per_node(formula, squares, c.rise, c.count)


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
        title="summed contrast",
    ),
    Attribute(
        "level",
        lambda c: _as_numbers(c.tree.level),
        "The grey level at the object's outline: the threshold at which it has this shape.",
        "grey",
        title="threshold",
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
        title="intensity deviation",
    ),
]
