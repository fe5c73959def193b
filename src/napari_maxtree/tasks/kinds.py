"""Whether a task's objects are bright or dark, and in which channel of a picture."""

from itertools import islice, product
from typing import Any

import numpy as np

from ..chunked.sizing import as_dask
from ..objects.heights import as_heights, quantiles, sample_rows
from ..objects.large.survey import sample_of
from ..objects.levels import GLARE
from ..objects.working_grid import WorkingGrid
from ..runtime.checks import check_image, check_spacing
from ..runtime.colours import White, to_grey
from ..runtime.workers import Workers
from .definition import Request, Task
from .sizes import WIDEST_BLOB, Rung, ladder

SAMPLE_VOXELS = 1 << 20
RANKS = 64
# The gaps between crowded nuclei are round too, and outweigh them by up to 1.6 times. They are
# told by being CALMER: by 7 to 13 times there, and at most 4.7 for the dark nuclei of H&E.
HEAD_START, CALMER, CALM_SIGMA = 2, 6, 1.5
STAINED = 0.25  # how much more tinted a slide is where it is dark; 0.44 or more on those tried
TRACE = 0.1  # of another stain's objects, below which the usual one has none of its own


def guess_kind(request: Request, task: Task) -> str:
    """With nothing to go by, objects are bright."""
    return "min" if _lead_of_bright(request, task) < 0 else "max"


def channel_for(task: Task, colours: Any, spacing: Any, white: White | None, kind: str) -> str:
    """Take luminance, unless a task's objects are dark in it because they are stained."""
    if not task.stains:
        return "luminance"
    colours = colours if isinstance(colours, np.ndarray) else as_dask(colours)
    sides = check_spacing(spacing, colours.ndim - 1)
    sample = np.stack([sample_of(colours[..., i], SAMPLE_VOXELS) for i in range(3)], axis=-1)

    head_start = 1 if _is_tinted_where_dark(sample) else HEAD_START

    def lead(channel: str) -> float:
        grey = check_image(to_grey(sample, channel, white))
        return _lead_of_bright(Request(grey, None, kind, sides, Workers(1)), task, head_start)

    if kind != "min" and lead("luminance") >= 0:
        return "luminance"
    usual, other = task.stains
    return usual if lead(usual) >= TRACE * lead(other) else other


def _is_tinted_where_dark(colours: np.ndarray) -> bool:
    """A stain tints what it darkens, whereas fluorescence tints what it lights."""
    pixels = sample_rows(colours).reshape(-1, 3).astype(float)
    fifths = np.array_split(pixels[pixels.sum(axis=1).argsort()], 5)
    dark, bright = (each.sum(axis=0) for each in (fifths[0], fifths[-1]))
    return bool(_tint(dark) - _tint(bright) > STAINED)


def _tint(colour: np.ndarray) -> float:
    """Return the saturation, which is 0 for black, grey and white."""
    return float(np.ptp(colour) / colour.max()) if colour.max() > 0 else 0.0


def _lead_of_bright(request: Request, task: Task, head_start: float = HEAD_START) -> float:
    """Weigh the image against its negative. On a calm background, it has a `head_start`."""
    sample = request._replace(image=sample_of(request.image, SAMPLE_VOXELS), kind="max")
    heights, grid = sample.heights(either_kind=True)
    if task.is_told_by_ranks:
        even = _ranks(heights)
    else:
        low, high = quantiles(sample_rows(heights), GLARE, 1 - GLARE)
        even = as_heights(heights.clip(low, high), "max", request.workers)

    scales = [*islice(ladder(even, grid, 1, WIDEST_BLOB, request.workers), 0, None, 2)]

    def evidence(which: tuple[Rung, bool]) -> float:
        scale, is_negative = which
        image = 1 - scale.image if is_negative else scale.image
        return task.evidence(scale._replace(image=image), request.workers)

    found = request.workers.map(evidence, [*product(scales, (False, True))])
    is_on_black = task.is_told_by_ranks and _has_a_calm_floor(heights, grid, request.workers)
    return (head_start if is_on_black else 1) * sum(found[::2]) - sum(found[1::2])


def _has_a_calm_floor(heights: np.ndarray, grid: WorkingGrid, workers: Workers) -> bool:
    """Say whether the darkest fifth is much flatter than the brightest, as a background is."""
    rows = sample_rows(grid.blur(heights, CALM_SIGMA * grid.spacing[-1], workers))
    slopes, levels = np.abs(np.diff(rows)), rows[..., 1:]
    if not slopes.size:
        return False
    low, high = np.quantile(levels, [0.2, 0.8])
    return bool(CALMER * np.median(slopes[levels <= low]) < np.median(slopes[levels >= high]))


def _ranks(heights: np.ndarray) -> np.ndarray:
    levels = np.array(quantiles(sample_rows(heights), *np.linspace(0, 1, RANKS + 1)))
    distinct = np.unique(levels)
    ranks = (levels.searchsorted(distinct) + levels.searchsorted(distinct, "right")) / (2 * RANKS)
    table = np.interp(np.linspace(0, 1, 1 << 16), distinct, ranks).astype(np.float32)
    return np.asarray(table.take((heights * np.float32(table.size - 1)).astype(np.uint16)))
