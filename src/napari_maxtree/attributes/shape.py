"""What shape a component has, whatever its size."""

import numpy as np

from .components import Components
from .definition import Attribute


def noncompactness(c: Components) -> np.ndarray:
    """The moment of inertia over that of its size: Wilkinson's φ1, with voxels as solid boxes."""
    # Relative to the voxel's size, no spacing can overflow.
    weights = np.square(c.spacing / c.voxel_size ** (1 / c.ndim))

    def formula(count: np.ndarray, squares: np.ndarray) -> np.ndarray:
        inertia = count * (weights.sum() / 12)
        for axis, weight in enumerate(weights, start=c.axes.start):
            inertia += weight * squares[:, axis]
        return inertia / (count * (count if c.ndim == 2 else np.square(np.cbrt(count))))

    return c.per_node(formula, c.count, c.squares)


SHAPE = [
    Attribute(
        "noncompactness",
        noncompactness,
        "How far from a solid ball: about 0.2 for blobs, above 1 for vessels and fibres, "
        "branched or curved ones too.",
        logarithmic=True,
        dimensions=(2, 3),
    ),
]
