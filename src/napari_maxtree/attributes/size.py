"""How large a component is."""

from collections.abc import Callable

import numpy as np

from .accumulators.components import Components
from .definition import Attribute


def area(c: Components) -> np.ndarray:
    return c.per_node(lambda count: count * c.voxel_size, c.count)


def touches_border(c: Components) -> np.ndarray:
    """Along an axis of length 1, the image has no edge."""
    shape = np.array(c.shape[c.axes])

    def formula(box: np.ndarray) -> np.ndarray:
        touching = (box[:, 0, c.axes] == 0) | (box[:, 1, c.axes] == shape)
        return (touching & (shape > 1)).any(axis=1).astype(np.uint8)

    return c.per_node(formula, c.box)


def _of_box(formula: Callable[..., np.ndarray]) -> Callable[[Components], np.ndarray]:
    """Make an attribute that reduces the sides of the bounding box to one number."""
    return lambda c: c.per_node(
        lambda box: formula((box[:, 1, c.axes] - box[:, 0, c.axes]) * c.spacing, axis=1), c.box
    )


SIZE = [
    Attribute(
        "area",
        area,
        "Size: the area in 2D, the volume in 3D. Raise the minimum to remove small specks.",
        "size",
        increasing=True,
        logarithmic=True,
        title=("area", "volume"),
    ),
    Attribute(
        "num_pixels",
        lambda c: c.kept_count,
        "Size as a count of pixels or voxels, whatever the scale.",
        "voxels",
        increasing=True,
        logarithmic=True,
        title=("pixel count", "voxel count"),
    ),
    Attribute(
        "diameter",
        _of_box(np.max),
        "The longest side of the box around the object. Keeps long objects, however thin.",
        "length",
        increasing=True,
        logarithmic=True,
        title="longest side",
    ),
    Attribute(
        "bbox_diagonal",
        _of_box(np.linalg.norm),
        "The diagonal of the box around the object: a length that depends less on direction.",
        "length",
        increasing=True,
        logarithmic=True,
        title="box diagonal",
    ),
    Attribute(
        "bbox_area",
        _of_box(np.prod),
        "The area or volume of the box around the object: how much room it spans.",
        "size",
        increasing=True,
        logarithmic=True,
        title=("box area", "box volume"),
    ),
    Attribute(
        "surface",
        lambda c: c.surface,
        "The area of the object's smooth surface; in 2D, its perimeter.",
        "boundary",
        accumulates=False,
        logarithmic=True,
        dimensions=(2, 3),
        title=("perimeter", "surface"),
    ),
    Attribute(
        "touches_border",
        touches_border,
        "1 if the outline touches the edge of the image, else 0. A bound on it shrinks outlines; "
        "to drop cut objects whole, use Keep objects in the Measure dock.",
        increasing=True,
        title="touches edge",
    ),
]
