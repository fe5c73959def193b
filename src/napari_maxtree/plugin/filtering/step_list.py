"""Adding, removing, selecting and linking the steps of the document's recipe."""

from collections.abc import Sequence
from dataclasses import replace

from ...objects.measuring.keeping import GIVEN_REGION
from ...recipe import Recipe
from ...recipe.steps import taken_by
from ...tasks.definition import AUTO
from ..document.document import Document
from ..document.results.live_filter import LiveFilter
from ..document.session import UNFILTERED
from ..document.setup import Setup
from ..layers.channels import name_in_file

MUST_BE_LAST = (
    "A step that takes a mask, a region or nuclei from a layer must be the last. To go on from it, "
    "press More > Keep result, or Apply to all frames, and choose that layer as the Image."
)


def has_objects(step: Setup) -> bool:
    return step.is_on and bool(step.recipe.objects or step.recipe.output == "labels")


class StepList:
    def __init__(self, live: LiveFilter) -> None:
        self._live = live

    @property
    def _document(self) -> Document:
        assert self._live.session.document
        return self._live.session.document

    def _take(self, steps: Sequence[Setup], selected: int, is_edit: bool = True) -> None:
        history = self._document.history
        setup = history.now.with_steps(steps, selected)
        check_earlier_steps(setup)
        (history.push if is_edit else history.amend)(setup)
        self._live.follow_document()

    def select(self, position: int) -> None:
        self._take(self._document.setup.steps, position, is_edit=False)

    def add(self) -> None:
        """A step after one with objects starts from a channel, if possible from an unused one."""
        document, setup = self._document, self._document.setup
        if self._live.is_seeded_by_layer and not setup.after:
            raise ValueError(MUST_BE_LAST)
        steps, position, channel = setup.steps, len(setup.before) + 1, None
        if has_objects(setup) or name_in_file(document.layer):
            steps[0] = steps[0].changed(channel=steps[0].recipe.channel or document.channels.own)
        if has_objects(setup):
            used = [step.recipe.channel for step in steps]
            channel = document.channels.first_unused(used) or used[0]
        shared = {n: getattr(setup.recipe, n) for n in ("unit", "pixel_spacing", "dimensions")}
        recipe = Recipe(criteria=UNFILTERED.criteria, channel=channel, **shared)
        self._take([*steps[:position], Setup(recipe, own_kind=AUTO), *steps[position:]], position)

    def remove(self, position: int) -> None:
        steps, selected = self._without(position)
        gone = steps.pop(position)
        if position < len(steps) and steps[position].recipe.channel is None:
            steps[position] = steps[position].changed(channel=gone.recipe.channel)
        self._take(steps, selected - (selected > position))

    def switch(self, position: int, is_on: bool) -> None:
        steps, selected = self._document.setup.steps, len(self._document.setup.before)
        if not is_on:
            steps, selected = self._without(position)
        steps[position] = replace(steps[position], is_on=is_on)
        self._take(steps, selected)

    def _without(self, position: int) -> tuple[list[Setup], int]:
        """Return the steps, and the one to select in place of that at `position`."""
        steps, selected = self._document.setup.steps, len(self._document.setup.before)
        others = [i for i, step in enumerate(steps) if step.is_on and i != position]
        if not others:
            raise ValueError("A recipe needs at least one step that is on.")
        return steps, min(others, key=lambda i: abs(i - selected))

    def link(self, **links: object) -> None:
        """Take other steps' objects. Those that come later are moved before the selected one."""
        setup = self._document.setup.changed(**links)
        chains: list[list[Setup]] = []  # each starts from a channel
        for step in setup.steps:
            chains += [[]] if step.recipe.channel or not chains else []
            chains[-1].append(step)
        own = next(i for i, chain in enumerate(chains) if setup.id in _ids(chain))
        wanted = {*taken_by(setup.recipe)}
        moved = [chain for chain in chains[own + 1 :] if wanted & _ids(chain)]
        rest = [chain for chain in chains[own:] if chain not in moved]
        steps = [step for chain in (*chains[:own], *moved, *rest) for step in chain]
        for position, step in enumerate(steps):
            if {*taken_by(step.recipe)} & _ids(steps[position:]):
                raise ValueError("That step depends on this one, so it cannot come before it.")
        self._take(steps, [step.id for step in steps].index(setup.id))


def _ids(steps: Sequence[Setup]) -> set[str]:
    return {step.id for step in steps}


def check_earlier_steps(setup: Setup) -> None:
    for step in setup.before:
        if step.is_on and (step.mask_layer or step.recipe.region == GIVEN_REGION):
            raise ValueError(MUST_BE_LAST)
