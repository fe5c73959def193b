"""The Filter dock's state as a recipe, and back."""

from dataclasses import replace
from pathlib import Path

from ...objects.measuring.keeping import GIVEN_REGION
from ...objects.method import check_size
from ...recipe import GIVEN_MASK, Recipe, check_dimensions, spacing_for, takes_labels
from ...runtime.checks import check_connectivity
from ...runtime.units import PIXELS
from ..document.history import Setup
from ..document.results.live_filter import LiveFilter
from ..layers.source import Source


def current_recipe(live: LiveFilter) -> Recipe:
    """Return the recipe of the result on screen, whose tree may be older than the options."""
    if live.session.built is None:
        raise ValueError("There is no result yet. Press Build first.")
    return live.session.built.inputs.recipe(live.settings)


def not_in_the_recipe(live: LiveFilter) -> list[str]:
    """Name what else decides the result on screen, with the flags that give it to the command."""
    built, document, missing = live.session.built, live.session.document, []
    if live.is_seeded:
        missing.append("the layer of nuclei (--seeds FILE)")
    if built and document and document.correction(built.source):
        sides = ",".join(f"{side:g}" for side in built.source.finest_spacing)
        missing.append(f"your voxel size (--spacing {sides} --unit {built.source.unit})")
    return missing


def current_python(live: LiveFilter) -> str:
    recipe, built = current_recipe(live), live.session.built
    return recipe.to_python(built and built.source.spacing, seeds=live.is_seeded)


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
    if recipe.objects:
        check_size(recipe.size, Source(document.layer, reading).spacing)
    has_mask = recipe.mask == GIVEN_MASK
    recipe = replace(
        recipe,
        connectivity=check_connectivity(recipe.connectivity, ndim),
        channel=recipe.channel or document.build.channel,
        dimensions=recipe.dimensions if recipe.pixel_spacing else None,
        mask=None if has_mask else recipe.mask,
    )
    mask_layer = document.setup.mask_layer if has_mask else None
    document.history.push(Setup(recipe, document.setup.engine, recipe.objects, None, mask_layer))
    live.follow_document()
