"""Common jobs in plain words. A task is a function from an image to a `Recipe`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..objects.large.survey import sample_of
from ..recipe import Recipe
from ..runtime import units
from ..runtime.checks import check_image, check_threads
from ..runtime.registry import Registry, declared_in, require_choice
from ..runtime.workers import Workers
from .definition import AUTO, Request, Task, check_task_input
from .kinds import guess_kind

__all__ = ["TASKS", "Task", "suggest_recipe"]

WHOLE_VOXELS, SAMPLE_VOXELS = 1 << 25, 1 << 24
_CATALOG: list[Task] = declared_in(f"{__name__}.catalog", "TASK")
TASKS = Registry("task", sorted(_CATALOG, key=lambda task: task.rank))


def suggest_recipe(
    image: ArrayLike,
    task: str,
    *,
    size: float | None = None,
    kind: str = "max",
    spacing: float | Sequence[float] | None = None,
    unit: str | None = None,
    threads: int | None = None,
) -> Recipe:
    """Work out the recipe for a task from an image. It can be tuned, saved and run on others.

    Parameters
    ----------
    image
        One grey image of 2 or 3 dimensions. Of a large one, which may be a Dask or Zarr array,
        only a sample is read.
    task
        One of `TASKS`.
    size
        The objects' typical diameter, or a vessel's width, in the units of `spacing`.
        By default it is estimated.
    kind
        ``"max"`` for bright objects, ``"min"`` for dark ones, or ``"auto"`` to have that told from
        the image. Specks may also be ``"both"``, and holes are always dark.
    spacing, unit
        The image's calibration. With a `unit`, the recipe converts other images' to it.
    threads
        Default: the cores this process may use. It never changes the result.

    Examples
    --------
    >>> y, x = np.indices((60, 90))
    >>> discs = 100 * (np.hypot(y - 30, x % 30 - 15) < 9)
    >>> int(suggest_recipe(discs, "nuclei").apply(discs).max())
    3
    """
    chosen, source = TASKS.require(task), check_image(image)
    image = sample_of(source, SAMPLE_VOXELS) if math.prod(source.shape) > WHOLE_VOXELS else source
    sides = check_task_input(image, spacing, size)
    unit = unit and units.check_unit(unit)
    if unit not in (None, units.PIXELS) and spacing is None:
        raise ValueError(f"unit {unit!r} needs the spacing in that unit.")
    require_choice("kind", kind, (*chosen.kinds, AUTO))
    with Workers(check_threads(threads)) as workers:
        request = Request(np.asarray(image), size and float(size), kind, sides, workers)
        if kind == AUTO and not chosen.has_own_kind:
            request = request._replace(kind=guess_kind(request, chosen))
        recipe = chosen.suggest(request)
    scaled = unit == units.PIXELS and set(sides) != {1}
    return replace(
        recipe, dimensions=len(sides), unit=unit, pixel_spacing=sides if scaled else None
    )
