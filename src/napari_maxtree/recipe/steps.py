"""How the steps of a recipe depend on each other, and on the channels of the image."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from ..build import GIVEN_MASK
from ..objects.measuring.keeping import GIVEN_REGION
from ..objects.methods import GIVEN_LABELS
from ..objects.settings import FilterFields
from ..runtime.colours import CHANNELS, PRIMARIES
from .fields import RecipeFields

AnyRecipe = TypeVar("AnyRecipe", bound=RecipeFields)


def steps_of(recipe: RecipeFields) -> tuple[Any, ...]:
    """Return all steps in order. The last is the recipe itself."""
    return *recipe.earlier, recipe


def name_of(step: FilterFields) -> str:
    """Return what later steps call its objects."""
    return step.name or step.objects or "objects"


def region_step(step: FilterFields) -> str | None:
    return step.region if isinstance(step.region, str) and step.region != GIVEN_REGION else None


def taken_by(step: FilterFields) -> Iterator[str]:
    """Name the earlier steps whose objects it takes."""
    return filter(None, (step.seeds, region_step(step), *step.count))


def find_step(name: str, earlier: Sequence[FilterFields]) -> int:
    """Return the position of the last of these steps that has a name."""
    names = [name_of(step) for step in earlier]
    if name not in names:
        others = f" They are {', '.join(map(repr, names))}." if names else ""
        raise ValueError(f"no earlier step of the recipe is named {name!r}.{others}")
    return len(names) - 1 - names[::-1].index(name)


def channels_of(recipe: RecipeFields) -> list[str]:
    """Name all channels and colours that its steps start from."""
    return list(dict.fromkeys(name for step in steps_of(recipe) for name in channels_taken(step)))


def channels_taken(step: RecipeFields) -> tuple[str, ...]:
    """Name the channels that one step starts from. A model of RGB counts as one channel."""
    if step.model and step.model.channels not in ((), PRIMARIES):
        return step.model.channels
    return (step.channel,) if step.channel else ()


def check_channels(recipe: RecipeFields, keys: Sequence[str]) -> None:
    """Refuse an image with these channels or colours, if a learned step was taught by others."""
    steps = steps_of(recipe)
    for position, step in enumerate(steps):
        is_given_one = any(each.channel for each in steps[: position + 1])
        if step.model and (step.model.channels or not is_given_one):
            step.model.check_channels(keys if len(keys) > 1 else ())


def channel_of(recipe: RecipeFields) -> str | None:
    """Return the channel that leads to the result: that of the last step which names one."""
    return next((step.channel for step in reversed(steps_of(recipe)) if step.channel), None)


def colour_of(recipe: RecipeFields) -> str | None:
    return channel if (channel := channel_of(recipe)) in CHANNELS else None


def on_channel(recipe: AnyRecipe, channel: str | None) -> AnyRecipe:
    """Let a recipe of one channel start from another."""
    if len(named := channels_of(recipe)) > 1:
        raise ValueError(f"the recipe's steps name their own channels: {', '.join(named)}.")
    steps = [
        replace(step, channel=channel) if step.channel or not position else step
        for position, step in enumerate(steps_of(recipe))
    ]
    return replace(steps[-1], earlier=tuple(steps[:-1]))


def takes_labels(recipe: RecipeFields) -> bool:
    """Say whether a recipe's input is a label image."""
    return steps_of(recipe)[0].objects == GIVEN_LABELS


def check_earlier(recipe: RecipeFields) -> None:
    """Check the steps' masks and channels. `check_complete` checks the names that they use."""
    earlier = recipe.earlier
    if any(step.mask == GIVEN_MASK or step.region == GIVEN_REGION for step in earlier):
        raise ValueError("only the last step of a recipe can take a mask or a region image.")
    if earlier and not earlier[0].channel and (named := channels_of(recipe)):
        raise ValueError(
            f"a later step starts from {named[0]}, so the first must name its channel."
        )
    if len({name in CHANNELS for name in channels_of(recipe)}) > 1:
        raise ValueError("the steps must start from colours or from channels, not from both.")


def check_complete(recipe: RecipeFields) -> None:
    """Check that each step which is named, as seeds, region or count, comes earlier."""
    for position, step in enumerate(steps_of(recipe)):
        for name in taken_by(step):
            if recipe.earlier[find_step(name, recipe.earlier[:position])].both_kinds:
                raise ValueError(f"the step {name!r} has both kinds, and so has no objects.")
