"""A recipe as it is being tuned, and the way back to earlier ones."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ...build import ENGINE_OPTIONS, BuildSettings
from ...objects.settings import FilterSettings
from ...recipe import Recipe, settings_of

SAME_GESTURE = 0.7  # seconds within which changes of one setting, as in a drag, are one step
MOST_STEPS = 200


@dataclass(frozen=True)
class Setup:
    """A recipe, with the choices on screen that it does not hold."""

    recipe: Recipe
    engine: Mapping[str, Any] = field(default_factory=dict)
    task: str | None = None
    own_kind: str | None = None  # the user's choice, if it is automatic or a task overrules it
    mask_layer: Any = None  # by its id, so that a deleted one is not kept alive

    @cached_property
    def settings(self) -> tuple[BuildSettings, FilterSettings]:
        return settings_of(self.recipe, **self.engine)

    def changed(self, **changes: Any) -> "Setup":
        """Change fields of its own, of the engine or of the recipe, which checks them."""
        own = {n: changes.pop(n) for n in ("task", "own_kind", "mask_layer") if n in changes}
        engine = {name: changes.pop(name) for name in ENGINE_OPTIONS if name in changes}
        recipe = replace(self.recipe, **changes)
        return replace(self, recipe=recipe, engine={**self.engine, **engine}, **own)

    def differences(self, other: "Setup") -> set[str]:
        mine, theirs = self._by_control(), other._by_control()
        return {name for name in mine | theirs if mine.get(name) != theirs.get(name)}

    def _by_control(self) -> dict[str, Any]:
        recipe = self.recipe
        on_objects = {f"object {k}": v for k, v in (recipe.object_criteria or {}).items()}
        return {**self.engine, **vars(recipe), **recipe.criteria, **on_objects}


class History:
    def __init__(self, first: Setup) -> None:
        self.now, self.before, self.after = first, list[Setup](), list[Setup]()
        self._gesture: object = None
        self._last_at = 0.0

    def push(self, setup: Setup, gesture: object = None) -> None:
        """Add a step. Those of one `gesture` that follow each other quickly become one."""
        if setup == self.now:
            return
        is_quick = time.monotonic() <= self._last_at + SAME_GESTURE
        if not (gesture and gesture == self._gesture and is_quick):
            self.before = [*self.before[-MOST_STEPS:], self.now]
        elif self.before[-1:] == [setup]:  # the gesture has come back to where it began
            self.before, gesture = self.before[:-1], None
        self.now, self.after = setup, []
        self._gesture, self._last_at = gesture, time.monotonic()

    def amend(self, setup: Setup) -> None:
        """Take over what follows from the last step, as part of it."""
        self.now, self._gesture = setup, None

    def undo(self) -> None:
        if self.before:
            self.after.append(self.now)
            self.amend(self.before.pop())

    def redo(self) -> None:
        if self.after:
            self.before.append(self.now)
            self.amend(self.after.pop())
