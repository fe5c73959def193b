"""How bright a component is, and how far it stands out."""

import numpy as np

from .components import Components
from .definition import Attribute


def contrast(c: Components) -> np.ndarray:
    level = c.tree.level
    return c.per_node(lambda peak, parent: c.distance(peak, level[parent]), c.peak, c.tree.parent)


INTENSITY = [
    Attribute(
        "contrast",
        contrast,
        "How far the peak stands out from the surroundings. Raise the minimum to flatten noise.",
        "grey",
        increasing=True,
        logarithmic=True,
    ),
]
