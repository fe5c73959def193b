"""What a recipe means for one image: its spacing, and the settings of each layer below."""

from dataclasses import replace
from typing import Any

from ..build import GIVEN_MASK, BuildSettings, TreeSettings
from ..objects.settings import FilterSettings
from ..runtime import checks, units
from ..runtime.settings import values_of
from .fields import RecipeFields


def spacing_for(
    recipe: RecipeFields, ndim: int, spacing: Any, unit: str | None
) -> tuple[float, ...]:
    """Express an image's spacing, in `unit`, in the recipe's. `None` means already so."""
    if recipe.dimensions not in (None, ndim):
        raise ValueError(
            f"the recipe is for {recipe.dimensions}D images, and its bounds would mean "
            f"something else in this {ndim}D one."
        )
    if recipe.unit == units.PIXELS:
        return checks.check_spacing(recipe.pixel_spacing, ndim)
    if recipe.unit is not None and (spacing is None or (unit and not units.symbol(unit))):
        raise ValueError(f"the recipe is in {recipe.unit}, but the image is not calibrated.")
    sides, own = checks.check_spacing(spacing, ndim), units.symbol(unit)
    if recipe.unit is None or own is None:
        return sides
    return tuple(units.convert(side, own, recipe.unit) for side in sides)


def settings_of(
    recipe: RecipeFields, **engine_options: Any
) -> tuple[BuildSettings, FilterSettings]:
    build = BuildSettings(**values_of(recipe, TreeSettings), **engine_options)
    build = replace(build, mask=None) if build.mask == GIVEN_MASK else build
    return build, FilterSettings(**values_of(recipe, FilterSettings))
