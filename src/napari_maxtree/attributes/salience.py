"""How much a peak or an outline matters among the others."""

import numpy as np

from ..engine.ancestry import Ancestry, ancestors_at
from .accumulators.components import Components
from .definition import Attribute

STABILITY_BAND = 0.02  # of the image's range: about the 5 levels in 255 usual for MSER


def stability(c: Components) -> np.ndarray:
    """By what share the component grows when its threshold is relaxed by the band (Matas 2002)."""
    level = c.tree.level
    if level.dtype.kind == "f":
        # Halved, no difference of two levels overflows.
        height = level.astype(float) * (0.5 if c.encoding.kind == "max" else -0.5)
        finite = height[np.isfinite(height)]
        band = STABILITY_BAND * np.ptp(finite) if finite.size else 0.0
    else:
        height = c.distance(level, level[:1]).astype(float)
        band = max(1.0, STABILITY_BAND * height.max())
    ancestry, count = Ancestry(c.tree.parent, height, c.jump), c.count
    return c.per_node(
        lambda node, own, size: count[ancestors_at(ancestry, node, own - band)] / size - 1,
        np.arange(level.size, dtype=np.uint32),
        height,
        count,
    )


SALIENCE = [
    Attribute(
        "dynamics",
        lambda c: c.contrast[c.branch],
        "How far one must descend from the peak to reach a higher one. "
        "Removes minor peaks whole and leaves the others untouched.",
        "grey",
        increasing=True,
        logarithmic=True,
        accumulates=False,
        title="peak prominence",
    ),
    Attribute(
        "area_extinction",
        lambda c: c.count[c.branch] * c.voxel_size,
        "How large the peak grows before it meets a higher one. "
        "Removes narrow peaks whole and leaves the others untouched.",
        "size",
        increasing=True,
        logarithmic=True,
        accumulates=False,
        title=("peak area", "peak volume"),
    ),
    Attribute(
        "stability",
        stability,
        "How much the object grows when its threshold is relaxed by 2% of the image's range. "
        "Lower the maximum to keep objects with sharp edges.",
        logarithmic=True,
        accumulates=False,
        title="edge blur",
    ),
]
