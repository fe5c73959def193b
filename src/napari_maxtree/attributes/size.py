"""How large a component is."""

import numpy as np

from .components import Components
from .definition import Attribute


def area(c: Components) -> np.ndarray:
    return c.per_node(lambda count: count * c.voxel_size, c.count)


SIZE = [
    Attribute(
        "area",
        area,
        "Size: the area in 2D, the volume in 3D. Raise the minimum to remove small specks.",
        "size",
        increasing=True,
        logarithmic=True,
    ),
    Attribute(
        "num_pixels",
        lambda c: c.count,
        "Size as a count of pixels or voxels, whatever the scale.",
        "voxels",
        increasing=True,
        logarithmic=True,
    ),
]
