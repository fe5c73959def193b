"""A recipe as it is being tuned: the selected step, with the others before and after it."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from ...build import ENGINE_OPTIONS, BuildSettings
from ...objects.measuring.columns import parse, suffixed
from ...objects.patch import Point
from ...objects.settings import FilterSettings
from ...operators.selection import Criteria
from ...recipe import Recipe, settings_of
from ...recipe.rescaling import rescaled
from ...recipe.steps import name_of, region_step
from ...runtime.frames import Frame
from ...runtime.units import PIXELS

OWN = "task", "own_kind", "mask_layer", "examples"


class Example(NamedTuple):
    frame: Frame
    voxel: Point
    is_kept: bool


@dataclass(frozen=True)
class Setup:
    """One step, with the choices on screen that a recipe does not hold.

    In its `recipe`, other steps are called by their `id`, which no edit changes.
    """

    recipe: Recipe
    engine: Mapping[str, Any] = field(default_factory=dict)
    task: str | None = None
    own_kind: str | None = None  # the user's choice, if it is automatic or a task overrules it
    mask_layer: Any = None  # by its id, so that a deleted one is not kept alive
    examples: tuple[Example, ...] = ()
    is_on: bool = True
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    before: tuple["Setup", ...] = ()
    after: tuple["Setup", ...] = ()

    @property
    def steps(self) -> list["Setup"]:
        return [*self.before, replace(self, before=(), after=()), *self.after]

    def with_steps(self, steps: Sequence["Setup"], selected: int) -> "Setup":
        """Return these steps with one selected. They keep this setup's engine and white."""
        step, before, after = steps[selected], tuple(steps[:selected]), tuple(steps[selected + 1 :])
        recipe = replace(step.recipe, white=self.recipe.white)
        return replace(step, recipe=recipe, engine=self.engine, before=before, after=after)

    @property
    def last(self) -> "Setup":
        """The same steps, with the last one that is on selected."""
        return self.with_steps(self.steps, max(i for i, s in enumerate(self.steps) if s.is_on))

    @cached_property
    def joined(self) -> Recipe:
        """The recipe up to this step."""
        *earlier, last = as_recipes(self.steps[: len(self.before) + 1]).values()
        units = [step.unit if step.unit == PIXELS else None for step in earlier]
        earlier = [replace(s, unit=u, white=None) for s, u in zip(earlier, units, strict=True)]
        return replace(last, earlier=tuple(earlier)) if earlier else last

    @cached_property
    def settings(self) -> tuple[BuildSettings, FilterSettings]:
        return settings_of(self.joined, **self.engine)

    def changed(self, **changes: Any) -> "Setup":
        """Change fields of its own, of the engine or of the recipe, which checks them."""
        own = {name: changes.pop(name) for name in OWN if name in changes}
        engine = {name: changes.pop(name) for name in ENGINE_OPTIONS if name in changes}
        if changes.get("object_criteria"):  # which come in the table's words
            ids = {name_of(step): own for own, step in as_recipes(self.before).items()}
            changes["object_criteria"] = _with_counts_of(ids, changes["object_criteria"])
        recipe = replace(self.recipe, **changes)
        return replace(self, recipe=recipe, engine={**self.engine, **engine}, **own)

    def rescaled(self, factors: Sequence[float]) -> "Setup":
        """Follow a new voxel size. A loaded recipe has a unit of its own, and stays as it is."""
        steps = [
            step if step.recipe.unit else replace(step, recipe=rescaled(step.recipe, factors))
            for step in self.steps
        ]
        return self.with_steps(steps, len(self.before))

    def differences(self, other: "Setup") -> set[str]:
        mine, theirs = self._by_control(), other._by_control()
        return {name for name in mine | theirs if mine.get(name) != theirs.get(name)}

    def _by_control(self) -> dict[str, Any]:
        recipe = self.recipe
        on_objects = {f"object {k}": v for k, v in (recipe.object_criteria or {}).items()}
        return {**self.engine, **vars(recipe), **recipe.criteria, **on_objects}


def as_recipes(steps: Sequence[Setup]) -> dict[str, Recipe]:
    """Return the steps that are on, by id. Each has a name of its own, by which others call it."""
    recipes, names, channel, handed_on = dict[str, Recipe](), dict[str, str](), None, None
    for number, step in enumerate(steps, 1):
        own, channel = step.recipe, step.recipe.channel or channel
        handed_on = own.channel or handed_on  # by a step that is off
        if not step.is_on:
            continue
        plain = name_of(own)
        choices = plain, f"{plain} in {channel}" if channel else plain, f"{plain} {number}"
        name = next(each for each in choices if each not in names.values())
        named = own.name if name == plain else name
        recipes[step.id] = replace(relinked(own, names), channel=handed_on, name=named)
        names[step.id], handed_on = name, None
    return recipes


def relinked(step: Recipe, names: Mapping[str, str]) -> Recipe:
    """Rename a step's references to other steps, and drop those that `names` lacks."""
    counted = {each: names[each] for each in step.count if each in names}
    return replace(
        step,
        seeds=names.get(step.seeds or ""),
        region=names.get(inside) if (inside := region_step(step)) else step.region,
        count=tuple(counted.values()),
        object_criteria=_with_counts_of(counted, step.object_criteria or {}),
    )


def _with_counts_of(names: Mapping[str, str], criteria: Criteria) -> Criteria:
    """Rename the criteria on what other steps found, and drop those on any step not named."""
    renamed = {}
    for name, bounds in criteria.items():
        if (parsed := parse(name)).stem != "count" or not parsed.of:
            renamed[name] = bounds
        elif parsed.of in names:
            renamed[suffixed("count", names[parsed.of])] = bounds
    return renamed
