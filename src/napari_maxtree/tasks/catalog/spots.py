"""Find spots: all that there is to work out is their width at half height."""

from ...recipe import Recipe
from ..definition import Request, Task, tidy
from ..sizes import blob_scales

WIDTH_PER_SIGMA = {2: 3.0, 3: 3.6}  # of the band-pass that a Gaussian spot answers best


def _estimate_size(request: Request) -> float:
    heights, grid = request.heights()
    sigma = blob_scales(heights, grid, 1.0, 0.0, request.workers).best
    return WIDTH_PER_SIGMA[heights.ndim] * sigma


def _suggest(request: Request) -> Recipe:
    size = request.size or tidy(_estimate_size(request), 3)
    return Recipe(kind=request.kind, output="labels", objects="spots", size=size)


TASK = Task(
    "spots",
    "Find spots",
    "Labels each small peak that stands out from the noise, at half of its own height.",
    _suggest,
    ("sensitivity", "outline", "splitting"),
    rank=3,
)
