"""Converting between `Work` and the settings that a batch or a study stores as JSON."""

import itertools
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from ..io.case.opening import SpacingCorrection
from ..io.errors import EXPECTED_ERRORS
from ..io.reading import Choices, open_image
from ..objects.measuring.columns import ColumnChoice
from ..recipe import Recipe
from ..recipe.steps import colour_of
from ..runtime.units import symbol
from .jobs import Job
from .migration import NUMBERED
from .work import Work

# How labels are measured where no recipe has found them: in all channels, and in the first.
WITHOUT_RECIPE = Work(Recipe(output="labels"), assumed=Choices(channel="luminance"), only_channel=0)


def settings_of_work(work: Work, own_recipes: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return all that decides the results. `own_recipes` says how each file gets its recipe."""
    rare = {
        "correction": work.correction and work.correction._asdict(),
        "diameters": work.wanted.diameters,
        "percentiles": work.wanted.percentiles,
    }
    return {
        "recipe": work.recipe.to_dict(),
        "per_image": own_recipes,
        "reading": [_reading(work.choices), _reading(work.assumed)],
        "only_channel": work.only_channel,
        "binary_mask": work.binary_mask,
        "centre_lines": work.wanted.centre_lines,
        "measures": work.measures,
    } | {name: value for name, value in rare.items() if value}


def _reading(choices: Choices) -> dict[str, Any]:
    """Leave out `white`, which the recipe stores."""
    return {name: value for name, value in asdict(choices).items() if name != "white"}


def work_of(settings: Mapping[str, Any], own_recipe: Recipe | None) -> Work:
    """Return how a study treats a case, which has its `own_recipe` once it has been run."""
    if settings["recipe"] is None:
        return replace(WITHOUT_RECIPE, choices=Choices(**settings.get("reading", [{}])[0]))
    recipe = own_recipe or Recipe.from_dict(settings["recipe"])
    choices, assumed = (Choices(**each) for each in settings["reading"])
    wanted = {
        name: settings.get(name, False) for name in ("centre_lines", "diameters", "percentiles")
    }
    return Work(
        recipe,
        choices=replace(choices, channel=choices.channel or colour_of(recipe), white=recipe.white),
        assumed=replace(assumed, channel=assumed.channel or "luminance"),
        correction=(
            SpacingCorrection(**settings["correction"]) if "correction" in settings else None
        ),
        binary_mask=settings["binary_mask"],
        only_channel=settings["only_channel"],
        wanted=ColumnChoice(**wanted),
        names_channels=NUMBERED not in settings,
        measures=settings["measures"],
    )


def in_one_unit(work: Work, jobs: list[Job], so_far: Iterable[str | None] = ()) -> Work:
    """Take the unit of the results `so_far`, or else that of the first file that has one."""
    if work.recipe.unit or work.choices.unit or len(jobs) < 2:
        return work
    found = itertools.chain(so_far, (_unit_of(job, work) for job in jobs))
    unit = next(filter(None, map(symbol, found)), None)
    choices = replace(work.choices, unit=unit) if work.choices.spacing else work.choices
    return replace(work, unit=unit, choices=choices)


def _unit_of(job: Job, work: Work) -> str | None:
    beside = work.image_beside(job)
    with suppress(*EXPECTED_ERRORS):  # which come again when it is that file's turn
        image = open_image(beside) if beside else open_image(job.source, work.choices.series)
        return image.geometry.unit
    return None
