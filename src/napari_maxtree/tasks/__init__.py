"""Common jobs in plain words. A task is a function from an image to a `Recipe`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..chunked import is_chunked
from ..chunked.sizing import as_dask
from ..objects.large.survey import sample_of
from ..recipe import Recipe
from ..runtime import units
from ..runtime.calibrated import unit_of, with_spacing
from ..runtime.checks import check_array, check_image, check_threads
from ..runtime.colours import CHANNELS, STAINS, White, check_white, has_colours, is_picture, to_grey
from ..runtime.registry import Registry, declared_in, require_choice
from ..runtime.workers import Workers
from .definition import AUTO, Request, Task, check_task_input
from .kinds import channel_for, guess_kind

__all__ = ["TASKS", "Task", "suggest_recipe"]

WHOLE_VOXELS, SAMPLE_VOXELS = 1 << 25, 1 << 24
_CATALOG: list[Task] = declared_in(f"{__name__}.catalog", "TASK")
TASKS = Registry("task", sorted(_CATALOG, key=lambda task: task.rank), lambda task: [task.title])


def suggest_recipe(
    image: ArrayLike,
    task: str,
    *,
    size: float | None = None,
    kind: str = AUTO,
    spacing: float | Sequence[float] | None = None,
    unit: str | None = None,
    channel: str | None = None,
    white: float | Sequence[float] | None = None,
    threads: int | None = None,
) -> Recipe:
    """Work out the recipe for a task from an image. It can be tuned, saved and run on others.

    Parameters
    ----------
    image
        One image of 2 or 3 dimensions, grey or with a last axis of colours. Of a large one, which
        may be a Dask or Zarr array, only a sample is read.
    task
        One of `TASKS`.
    size
        The objects' typical diameter, or a vessel's width, in the units of `spacing`.
        By default it is estimated.
    kind
        ``"max"`` for bright objects, or ``"min"`` for dark ones. By default that is told from the
        image. Specks may also be ``"both"``, and holes are always dark. Cells within bright
        membranes are dark.
    spacing, unit
        The image's calibration. With a `unit`, the recipe converts other images' to it.
    channel, white
        As in `Recipe`. By default a colour picture gives its luminance. If nuclei are dark in that,
        their task takes the stain, in which they are bright.
    threads
        Default: the cores this process may use. It never changes the result.

    Returns
    -------
    Recipe

    Examples
    --------
    >>> y, x = np.indices((60, 90))
    >>> discs = 100 * (np.hypot(y - 30, x % 30 - 15) < 9)
    >>> int(suggest_recipe(discs, "nuclei").apply(discs).max())
    3
    """
    chosen, unit = TASKS.require(task), unit_of(image, unit)
    image, spacing = with_spacing(image, spacing, channel)
    require_choice("kind", kind, (*chosen.kinds, AUTO))
    glass = None if white is None else check_white("white", white)
    source, channel, kind = grey_for(chosen, image, spacing, channel, glass, kind)
    image = sample_of(source, SAMPLE_VOXELS) if math.prod(source.shape) > WHOLE_VOXELS else source
    sides = check_task_input(image, spacing, size)
    unit = unit and units.check_unit(unit)
    if unit not in (None, units.PIXELS) and spacing is None:
        raise ValueError(f"unit {unit!r} needs the spacing in that unit.")
    with Workers(check_threads(threads)) as workers:
        request = Request(np.asarray(image), size and float(size), kind, sides, workers, channel)
        if kind == AUTO and not chosen.has_own_kind:
            request = request._replace(kind=guess_kind(request, chosen))
        recipe = chosen.suggest(request)
    scaled = unit == units.PIXELS and set(sides) != {1}
    pixel_spacing = sides if scaled else None
    recipe = replace(recipe, dimensions=len(sides), unit=unit, pixel_spacing=pixel_spacing)
    return replace(recipe, channel=channel, white=glass)


def grey_for(
    task: Task, image: Any, spacing: Any, channel: str | None, white: White | None, kind: str
) -> tuple[Any, str | None, str]:
    """Return the grey image that a task works on, with its channel and its kind."""
    source = check_array("image", image)
    shape, ndim = tuple(source.shape), len(spacing) if np.ndim(spacing) == 1 else None
    if channel is None and is_picture(shape, source.dtype, ndim):
        channel = channel_for(task, source, spacing, white, kind)
        kind = "max" if channel in STAINS else kind
    if channel is not None and has_colours(shape, ndim):
        require_choice("channel", channel, CHANNELS)
        is_large = is_chunked(source) or math.prod(shape[:-1]) > WHOLE_VOXELS
        source = to_grey(as_dask(source) if is_large else np.asarray(source), channel, white)
    return check_image(source), channel, kind
