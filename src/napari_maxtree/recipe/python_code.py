"""A recipe as Python."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, fields, replace

from ..build import GIVEN_MASK
from ..objects.measuring.columns import COUNT, LEVELS, PARTS, parse
from ..objects.measuring.keeping import GIVEN_REGION
from ..runtime import units
from ..runtime.colours import CHANNELS
from .fields import RecipeFields
from .steps import channels_of, colour_of


def as_python(recipe: RecipeFields, spacing: tuple[float, ...] | None, seeds: bool) -> str:
    lines = ["import napari_maxtree as mt", ""]
    steps: Sequence[RecipeFields] = *recipe.earlier, replace(recipe, earlier=())
    if any(step.model for step in steps):
        lines.append("# What was learned is too long for code. Save the recipe under this name.")
        lines.append('recipe = mt.Recipe.load("recipe.json")')
        steps = ()
    for position, step in enumerate(steps):
        call = [f"    {argument}," for argument in _arguments(step)]
        if position:
            lines += ["step = mt.Recipe(", *call, ")", "recipe = recipe.then(step)"]
        else:
            lines += ["recipe = mt.Recipe(", *call, ")"]
    if len(channels := channels_of(recipe)) > 1 and not colour_of(recipe):
        lines.append(f"# image is what mt.read gives, or a dict with the keys {channels}")
    arguments = "" if recipe.unit == units.PIXELS or spacing is None else f", spacing={spacing}"
    arguments += "".join(f", {each}" for each in _other_images(recipe, seeds))
    return "\n".join([*lines, f"result = recipe.apply(image{arguments})", ""])


def _other_images(recipe: RecipeFields, seeds: bool) -> Iterator[str]:
    if recipe.mask == GIVEN_MASK:
        yield "mask=mask"
    if recipe.region == GIVEN_REGION:
        yield "region=region"
    if seeds:
        yield "seeds=nuclei"
    others = [parse(name) for name in recipe.object_criteria or ()]
    channels = CHANNELS[1:] if colour_of(recipe) else channels_of(recipe)
    for argument, groups, own in (
        ("intensity", (LEVELS, PARTS), channels),
        ("count", (COUNT,), recipe.count),
    ):
        if names := sorted(
            {each.of for each in others if each.column.group in groups} - {"", *own}
        ):
            yield f"{argument}={{{', '.join(f'{name!r}: ...' for name in names)}}}"


def _arguments(recipe: RecipeFields) -> Iterator[str]:
    """Yield, as code, the fields that differ from their defaults."""
    for each in fields(recipe):
        default = 0 if each.name == "outline" and not recipe.size else each.default
        if default is MISSING or getattr(recipe, each.name) != default:
            yield f"{each.name}={_as_code(getattr(recipe, each.name))}"


def _as_code(value: object) -> str:
    """Like `repr`, whose ``inf`` is no name that Python knows."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name!r}: {_as_code(each)}" for name, each in value.items()) + "}"
    if isinstance(value, tuple) and len(value) > 1:
        return f"({', '.join(map(_as_code, value))})"
    return f"float('{value}')" if isinstance(value, float) and math.isinf(value) else repr(value)
