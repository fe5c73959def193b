"""Fill dark holes."""

import math

from ...recipe import Recipe
from ..definition import Request, Task, tidy

COARSE_SIDE = 128  # voxels; in a smaller image everything is thin


def _suggest(request: Request) -> Recipe:
    image, size, spacing = request.image, request.size, request.spacing
    largest = max(4, image.size / 100) * math.prod(spacing)
    # In 3D nearly every hole leaks through some crack, so links of two voxels are cut.
    cuts = max(image.shape) >= COARSE_SIDE
    return Recipe(
        criteria={"area": (request.ball(size) if size else tidy(largest), None)},
        kind="min",
        mask="opening" if cuts else None,
        mask_radius=tidy(1.2 * min(spacing)) if cuts else 0.0,
    )


TASK = Task(
    "holes",
    "Fill dark holes",
    "Raises small dark regions and cracks to their surroundings.",
    _suggest,
    rank=1,
    has_own_kind=True,
)
