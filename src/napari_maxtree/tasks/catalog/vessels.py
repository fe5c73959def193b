"""Find vessels: flatten what is wider than the widest, and keep what is long and thin."""

import math

import numpy as np

from ...objects.heights import quantiles, sample_rows
from ...objects.levels import GLARE
from ...recipe import Recipe
from ..definition import Request, Task, tidy
from ..sizes import ridge_evidence, ridge_scales

THIN = 0.5  # the least noncompactness; a disc has 0.16 and a ball 0.23
SLAB = 0.4  # the same for a blob that fills the depth of a stack, as deep as half its width
SMOOTH, FLATTEN = 0.65, 0.95  # as shares of the σ of the finest and of the widest ridges
GIVEN = 0.25, 1.5  # of a width that is given: the σ of the finest and of the widest ridges
WIDTH_PER_SIGMA = 2.1


def _suggest(request: Request) -> Recipe:
    heights, grid = request.heights()
    voxel = float(grid.spacing.min())
    heights = np.minimum(heights, quantiles(sample_rows(heights), 1 - GLARE)[0])
    finest, widest = ridge_scales(heights, grid, request.workers) or (voxel, voxel)
    size = tidy(WIDTH_PER_SIGMA * math.sqrt(finest * widest), 3)
    if request.size:
        size, finest = request.size, max(voxel, request.size * GIVEN[0])
        widest = min(widest, GIVEN[1] * size)
    thin = THIN
    if request.image.ndim == 3:  # in a thin stack a blob is a slab, which is less compact
        depth = min(n * s for n, s in zip(request.image.shape, request.spacing, strict=True))
        thin = max(thin, SLAB * (2 * size / depth) ** (2 / 3))
    return Recipe(
        criteria={"noncompactness": (tidy(thin), None)},
        rule="subtractive",
        kind=request.kind,
        connectivity=request.image.ndim,  # fine vessels hang together by their corners
        smooth=tidy(SMOOTH * finest),
        flatten=tidy(max(FLATTEN * widest, size)),
        output="labels",
        objects="vessels",
        size=size,
    )


TASK = Task(
    "vessels",
    "Find vessels and fibres",
    "Labels each network of long thin structures, without blobs and background.",
    _suggest,
    ("sensitivity", "outline"),
    evidence=ridge_evidence,
    rank=4,
)
