"""What shape a component has, whatever its size."""

from collections.abc import Callable

import numpy as np

from .accumulators.components import Components
from .definition import Attribute

UNIT_BALL = {2: np.pi, 3: 4 * np.pi / 3}


def noncompactness(c: Components) -> np.ndarray:
    """The moment of inertia over that of its size: Wilkinson's φ1, with voxels as solid boxes."""
    weights = np.square(c.relative_spacing)

    def formula(count: np.ndarray, squares: np.ndarray) -> np.ndarray:
        inertia = count * (weights.sum() / 12)
        for axis, weight in enumerate(weights, start=c.axes.start):
            inertia += weight * squares[axis]
        return inertia / (count * (count if c.ndim == 2 else np.square(np.cbrt(count))))

    return c.of_squares(formula)


def _axis_ratio(longer: int) -> Callable[[Components], np.ndarray]:
    return lambda c: c.of_variances(lambda _, v: np.sqrt(v[longer] / v[longer + 1]))


def sparseness(count: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """A solid ellipsoid with variance λ along an axis has the semi-axis √((d + 2) λ)."""
    ndim = len(variances)
    return UNIT_BALL[ndim] * np.sqrt(((ndim + 2) * variances).prod(axis=0)) / count


def sphericity(size: np.ndarray, surface: np.ndarray, ndim: int) -> np.ndarray:
    """The boundary of the ball of the same size, over the component's own."""
    radius = (size / UNIT_BALL[ndim]) ** (1 / ndim)
    # The surface of a few voxels comes out short, but nothing is rounder than a ball.
    return np.minimum(ndim * size / radius / surface, 1)


def extent(c: Components) -> np.ndarray:
    return c.per_node(
        lambda count, box: count / np.prod(box[:, 1] - box[:, 0], axis=1, dtype=float),
        c.count,
        c.box,
    )


SHAPE = [
    Attribute(
        "noncompactness",
        noncompactness,
        "How far from a solid ball: about 0.2 for blobs, above 1 for vessels and fibres, "
        "branched or curved ones too.",
        logarithmic=True,
        dimensions=(2, 3),
        title="thinness",
    ),
    Attribute(
        "elongation",
        _axis_ratio(0),
        "Length over width: 1 for round objects, high for straight rods and fibres.",
        logarithmic=True,
        dimensions=(2, 3),
    ),
    Attribute(
        "flatness",
        _axis_ratio(1),
        "Width over thickness: 1 for balls and rods, high for plates and membranes.",
        logarithmic=True,
        dimensions=(3,),
    ),
    Attribute(
        "sparseness",
        lambda c: c.of_variances(sparseness),
        "1 for solid ovals, higher for hollow, bent or branching objects and for clumps.",
        logarithmic=True,
        dimensions=(2, 3),
    ),
    Attribute(
        "sphericity",
        lambda c: c.per_node(
            lambda count, surface: sphericity(count * c.voxel_size, surface, c.ndim),
            c.count,
            c.surface,
        ),
        "How little boundary the object has for its size: 1 for a ball or a disc, "
        "near 0 for ragged or thin objects.",
        accumulates=False,
        dimensions=(2, 3),
        title=("roundness", "sphericity"),
    ),
    Attribute(
        "extent",
        extent,
        "The share of its bounding box that the object fills, from 0 to 1.",
        dimensions=(2, 3),
        title="box filling",
    ),
]
