"""Common jobs in plain words. A task is a function from an image to a `Recipe`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..build import require_build_memory
from ..objects.stage import check_size
from ..recipe import Recipe
from ..runtime import units
from ..runtime.checks import check_image, check_length, check_spacing, check_threads
from ..runtime.machine import require_memory
from ..runtime.registry import Registry, require_choice
from ..runtime.workers import Workers
from .definition import Request, Task
from .holes import HOLES
from .nuclei import NUCLEI
from .specks import SPECKS
from .spots import SPOTS
from .vessels import VESSELS

__all__ = ["TASKS", "Task", "suggest_recipe"]

ESTIMATE_BYTES = 24  # per voxel
TASKS = Registry("task", [SPECKS, HOLES, NUCLEI, SPOTS, VESSELS])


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
        One grey image of 2 or 3 dimensions.
    task
        One of `TASKS`.
    size
        The objects' typical diameter, or a vessel's width, in the units of `spacing`.
        By default it is estimated.
    kind
        ``"max"`` for bright objects, ``"min"`` for dark ones. Specks may also be ``"both"``,
        and holes are always dark.
    spacing, unit
        The image's calibration. With a `unit`, the recipe converts other images' to it.
    threads
        Default: the cores this process may use. It never changes the result.
    """
    chosen, source = TASKS.require(task), check_image(image)
    shape = tuple(source.shape)
    if len(shape) < 2:
        raise ValueError(f"a task needs a 2D or 3D image; got shape {shape}.")
    if size is not None and not (size := check_length("size", size)):
        raise ValueError("size must be above 0, or None to estimate it.")
    sides, unit = check_spacing(spacing, len(shape)), unit and units.check_unit(unit)
    if unit not in (None, units.PIXELS) and spacing is None:
        raise ValueError(f"unit {unit!r} needs the spacing in that unit.")
    require_build_memory(shape, source.dtype, False, 0)
    advice = "Take the recipe from a crop of it."
    require_memory(ESTIMATE_BYTES * math.prod(shape), "Looking at this image", advice)
    if size is not None:
        check_size(size, sides)
    require_choice("kind", kind, chosen.kinds)
    with Workers(check_threads(threads)) as workers:
        recipe = chosen.suggest(Request(np.asarray(source), size, kind, sides, workers))
    scaled = unit == units.PIXELS and set(sides) != {1}
    return replace(
        recipe, dimensions=len(shape), unit=unit, pixel_spacing=sides if scaled else None
    )
