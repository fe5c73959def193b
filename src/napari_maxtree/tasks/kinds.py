"""Whether a task's objects are bright or dark."""

import numpy as np

from ..objects.heights import as_heights, quantiles, sample_rows
from ..objects.large.survey import sample_of
from ..runtime.workers import Workers
from .definition import Request, Task
from .sizes import WIDEST_RIDGE, Scale, at_each, ladder

SAMPLE_VOXELS = 1 << 21
RANKS = 64
RARE = 0.001  # of the voxels at each end, which may be glare


def guess_kind(request: Request, task: Task) -> str:
    """Weigh the image against its negative. With nothing to go by, objects are bright."""
    sample = request._replace(image=sample_of(request.image, SAMPLE_VOXELS), kind="max")
    heights, grid = sample.heights(either_kind=True)
    if task.is_told_by_ranks:
        even = _ranks(heights)
    else:
        low, high = quantiles(sample_rows(heights), RARE, 1 - RARE)
        even = as_heights(heights.clip(low, high), "max", request.workers)

    def lead(scale: Scale, workers: Workers) -> float:
        negative = scale._replace(image=1 - scale.image)
        return task.evidence(scale, workers) - task.evidence(negative, workers)

    scales = ladder(even, grid, 1, WIDEST_RIDGE, request.workers)
    total = sum(each for _, each in at_each(lead, scales, even.size, request.workers))
    return "min" if total < 0 else "max"


def _ranks(heights: np.ndarray) -> np.ndarray:
    levels = np.array(quantiles(sample_rows(heights), *np.linspace(0, 1, RANKS + 1)))
    distinct = np.unique(levels)
    ranks = (levels.searchsorted(distinct) + levels.searchsorted(distinct, "right")) / (2 * RANKS)
    return np.asarray(np.interp(heights, distinct, ranks), np.float32)
