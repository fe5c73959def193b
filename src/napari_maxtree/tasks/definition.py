"""What a task is, and what it is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..attributes.shape import UNIT_BALL
from ..build import require_build_memory
from ..objects.blemishes import Blemishes, Wanted, has_spikes
from ..objects.heights import as_heights
from ..objects.light import evenly_lit
from ..objects.method import check_size
from ..objects.orientation import upright
from ..objects.working_grid import WorkingGrid
from ..recipe import Recipe
from ..runtime.checks import check_image, check_length, check_spacing
from ..runtime.grid import whole
from ..runtime.machine import require_memory
from ..runtime.workers import Workers
from .sizes import Rung, round_evidence

ESTIMATE_BYTES = 24  # per voxel
AUTO = "auto"  # in place of a kind: the image decides


class Request(NamedTuple):
    """Checked arguments of `suggest_recipe`."""

    image: np.ndarray
    size: float | None
    kind: str
    spacing: tuple[float, ...]
    workers: Workers
    channel: str | None = None  # that the image was taken from

    def ball(self, diameter: float) -> float:
        """Return the size of a ball; in a stack of one image, that of a disc."""
        if self.image.ndim == 3 and 1 in self.image.shape:
            return tidy(ball(diameter, 2) * self.spacing[self.image.shape.index(1)], 3)
        return ball(diameter, self.image.ndim)

    def heights(self, either_kind: bool = False) -> tuple[np.ndarray, WorkingGrid]:
        """Return the mended, evenly lit specimen as heights in `upright` order, and its grid."""
        grid = WorkingGrid.of(self.image.shape, self.spacing)
        image = self.image.reshape(grid.shape)
        kind = None if either_kind else self.kind
        wanted = Wanted(kind, has_spikes(self.size, self.spacing), lettering=True)
        blemishes = Blemishes.of(image, wanted, self.workers)
        image = blemishes.mended(image)[blemishes.specimen_in(whole(image.shape))]
        image, axes = upright(image, grid.spacing)
        grid = WorkingGrid(image.shape, grid.spacing[axes])
        return evenly_lit(as_heights(image, self.kind, self.workers), self.workers), grid


@dataclass(frozen=True)
class Task:
    """A common job, with the way to its recipe."""

    name: str
    title: str
    description: str
    suggest: Callable[[Request], Recipe]
    controls: tuple[str, ...] = ()  # the recipe's fields, besides the size, that are worth tuning
    kinds: tuple[str, ...] = ("max", "min")
    has_own_kind: bool = False  # whatever kind it is given
    evidence: Callable[[Rung, Workers], float] = round_evidence  # of bright objects, at one scale
    is_told_by_ranks: bool = False  # whether bright or dark is judged on the levels' ranks
    stains: tuple[str, ...] = ()  # of its objects on a slide: the usual one, and another
    rank: float = math.inf  # its place in lists


def check_task_input(image: Any, spacing: Any, size: object) -> tuple[float, ...]:
    """Check what tasks and picking are given, before anything is loaded. Return the spacing."""
    source = check_image(image)
    shape = tuple(source.shape)
    if len(shape) < 2:
        raise ValueError(f"this needs a 2D or 3D image; got shape {shape}.")
    sides = check_spacing(spacing, len(shape))
    if size is not None:
        if not (length := check_length("size", size)):
            raise ValueError("size must be above 0, or None to estimate it.")
        check_size(length, sides)
    require_build_memory(shape, source.dtype, False, 0)
    require_memory(ESTIMATE_BYTES * math.prod(shape), "Looking at this image", "Use a crop of it.")
    return sides


def tidy(value: float, digits: int = 2) -> float:
    """Round to so many significant digits."""
    return float(f"{value:.{digits}g}")


def ball(diameter: float, ndim: int) -> float:
    return tidy(UNIT_BALL[ndim] * (diameter / 2) ** ndim, 3)


def size_of(recipe: Recipe, ndim: int) -> float | None:
    """Return the objects' size; for a plain filter, the diameter below which things go."""
    least = recipe.criteria.get("area", (None, None))[0]
    if recipe.size or not least or least < 0:
        return recipe.size or None
    return tidy(2 * (least / UNIT_BALL[ndim]) ** (1 / ndim), 3)


def resized(recipe: Recipe, size: float, spacing: tuple[float, ...]) -> Recipe:
    """Scale all that follows the size, and keep whatever else was tuned."""
    ndim, criteria = len(spacing), dict(recipe.criteria)
    least, most = criteria.get("area", (None, None))
    if not recipe.objects:
        return replace(recipe, criteria=criteria | {"area": (ball(size, ndim), most)})
    factor = size / recipe.size
    if "area" in criteria:
        criteria["area"] = (
            least and tidy(least * factor**ndim, 3),
            most and tidy(most * factor**ndim, 3),
        )
    flatten = recipe.flatten and max(tidy(recipe.flatten * factor, 3), min(spacing))
    smooth = tidy(recipe.smooth * factor, 3)
    return replace(recipe, size=size, criteria=criteria, smooth=smooth, flatten=flatten)
