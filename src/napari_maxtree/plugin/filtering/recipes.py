"""The Filter dock's state as a recipe, and back."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...objects.measuring.keeping import GIVEN_REGION
from ...objects.method import check_size
from ...recipe import GIVEN_MASK, Recipe, check_dimensions, spacing_for, takes_labels
from ...recipe.steps import channels_of, check_channels, name_of
from ...runtime.checks import check_connectivity
from ...runtime.colours import PRIMARIES
from ...runtime.units import PIXELS
from ..document.document import Document
from ..document.results.live_filter import LiveFilter
from ..document.setup import Setup, relinked
from ..layers.source import Source
from .step_list import check_earlier_steps


def current_recipe(live: LiveFilter) -> Recipe:
    """Return all steps. The last, if it is on screen, may have a tree older than the options."""
    built, document = live.session.built, live.session.document
    if built is None or document is None:
        raise ValueError("There is no result yet. Press Build first.")
    if (setup := document.setup.last).id == built.inputs.step_id:
        return built.inputs.recipe(live.settings)
    check_earlier_steps(setup)
    reading = replace(
        document.reading, unit=setup.recipe.unit, pixel_spacing=setup.recipe.pixel_spacing
    )
    return document.snapshot(reading, setup).recipe(setup.settings[1])


def not_in_the_recipe(live: LiveFilter) -> list[str]:
    """Name what else decides the result on screen, with the flags that give it to the command."""
    built, document, missing = live.session.built, live.session.document, []
    if live.is_seeded_by_layer:
        missing.append("the layer of nuclei (--seeds FILE)")
    if built and document and document.correction(built.source):
        sides = ",".join(f"{side:g}" for side in built.source.finest_spacing)
        missing.append(f"your voxel size (--spacing {sides} --unit {built.source.unit})")
    return missing


def current_python(live: LiveFilter) -> str:
    recipe, built = current_recipe(live), live.session.built
    return recipe.to_python(built and built.source.spacing, seeds=live.is_seeded_by_layer)


def load_recipe(live: LiveFilter, path: Path) -> None:
    """Take over a recipe's settings and build. If it does not suit the layer, nothing changes."""
    session, recipe = live.session, Recipe.load(path)
    document = session.document
    if document is None:
        raise ValueError("Open an image first.")
    ndim = len(document.reading.axes)
    reading = replace(document.reading, unit=recipe.unit, pixel_spacing=recipe.pixel_spacing)
    spacing_for(recipe, ndim, 1, None)
    source = Source(document.layer, replace(reading, unit=None, pixel_spacing=None))
    if source.unit == PIXELS and recipe.unit not in (None, PIXELS):
        raise ValueError(f"The recipe is in {recipe.unit}. Give the image its Voxel size first.")
    if recipe.mask == GIVEN_MASK and document.mask_layer is None:
        raise ValueError(
            "The recipe connects by a mask. Choose its layer under Build options first."
        )
    if takes_labels(recipe):
        raise ValueError("The recipe is for label images. Load it in the Measure dock.")
    if recipe.region == GIVEN_REGION and document.layer.unique_id not in session.others.now.regions:
        raise ValueError("The recipe needs a region. Choose its layer in the Measure dock first.")
    check_dimensions(recipe, ndim)
    check_channels(recipe, _channels_for(recipe, document))
    if recipe.size:
        check_size(recipe.size, Source(document.layer, reading).spacing)
    if recipe.channel and not (recipe.earlier or document.layer.rgb):
        layer = document.channels.layers_for([recipe.channel]).get(recipe.channel)
        if layer is not None:
            recipe = replace(recipe, channel=None)
            session.choose_layer(layer)
            document = session.documents[layer]
    steps = _as_steps(recipe, document, ndim)
    setup = replace(steps[-1], engine=document.setup.engine, before=(*steps[:-1],))
    document.snapshot(reading, setup)  # which says if a channel is missing
    document.history.push(setup)
    live.follow_document()


def _channels_for(recipe: Recipe, document: Document) -> Sequence[str]:
    """A recipe for grey images takes the layer that was chosen, whatever others there are."""
    if document.layer.rgb:
        return PRIMARIES
    return [*document.channels.layers] if channels_of(recipe) else []


def _as_steps(recipe: Recipe, document: Document, ndim: int) -> list[Setup]:
    steps, ids, is_the_only = list[Setup](), dict[str, str](), len(channels_of(recipe)) == 1
    for step in *recipe.earlier, recipe:
        channel = step.channel and document.channels.called(step.channel, is_the_only)
        if document.layer.rgb and not steps:
            channel = channel or document.build.colour
        has_mask, calibrated = step.mask == GIVEN_MASK, step if step.unit else recipe
        own = replace(
            relinked(step, ids),
            earlier=(),
            connectivity=check_connectivity(step.connectivity, ndim),
            channel=channel,
            unit=calibrated.unit,
            pixel_spacing=calibrated.pixel_spacing,
            dimensions=ndim if calibrated.pixel_spacing else None,
            mask=None if has_mask else step.mask,
        )
        steps.append(
            Setup(own, {}, own.objects, None, document.setup.mask_layer if has_mask else None)
        )
        ids[name_of(step)] = steps[-1].id
    return steps
