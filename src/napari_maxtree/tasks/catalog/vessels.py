"""Find vessels: flatten what is wider than the widest, and keep what is long and thin."""

import math

from ...recipe import Recipe
from ..definition import Request, Task, tidy
from ..sizes import ridge_scales

THIN = {2: 0.4, 3: 0.5}  # the least noncompactness; a disc has 0.16 and a ball 0.23
SMOOTH, FLATTEN = 0.65, 0.95  # as shares of the σ of the finest and of the widest ridges
OWN = 0.9  # of the width: the least radius that is flattened
WIDTH_PER_SIGMA = 2.1


def _suggest(request: Request) -> Recipe:
    heights, grid = request.heights()
    voxel = float(grid.spacing.min())
    finest, widest = ridge_scales(heights, grid, request.workers) or (voxel, 5 * voxel)
    size = tidy(WIDTH_PER_SIGMA * math.sqrt(finest * widest), 3)
    if request.size:
        size, finest = request.size, max(voxel, request.size / 4)
        widest = min(widest, 1.5 * size)
    speck = math.prod(
        min(3 * finest, n * s) for n, s in zip(request.image.shape, request.spacing, strict=True)
    )
    thin = THIN[request.image.ndim]
    if request.image.ndim == 3:  # in a thin stack a blob is a slab, which is less compact
        depth = min(n * s for n, s in zip(request.image.shape, request.spacing, strict=True))
        thin = max(thin, THIN[2] * (2 * size / depth) ** (2 / 3))
    return Recipe(
        criteria={
            "noncompactness": (tidy(thin), None),
            "area": (tidy(2 * speck), None),
        },
        rule="subtractive",
        kind=request.kind,
        connectivity=request.image.ndim,  # fine vessels hang together by their corners
        smooth=tidy(SMOOTH * finest),
        flatten=tidy(max(FLATTEN * widest, OWN * size, 4.1 * voxel)),
        output="labels",
        objects="vessels",
        size=size,
    )


TASK = Task(
    "vessels",
    "Find vessels and fibres",
    "Labels each network of long thin structures, without blobs and background.",
    _suggest,
    ("sensitivity", "outline", "largest"),
    rank=4,
)
