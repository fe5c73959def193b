"""The Filter dock's state as a recipe, and back."""

from dataclasses import replace
from pathlib import Path

from ...build import ENGINE_OPTIONS
from ...objects.measuring.keeping import GIVEN_REGION
from ...objects.method import check_size
from ...objects.methods import GIVEN_LABELS
from ...recipe import GIVEN_MASK, Recipe, check_dimensions, settings_of, spacing_for
from ...runtime.checks import check_connectivity
from ...runtime.units import PIXELS
from ..session.results.live_filter import LiveFilter
from ..session.source import Source
from .history import History, State


def current_recipe(live: LiveFilter) -> Recipe:
    """Return the recipe of the result on screen, whose tree may be older than the options."""
    if live.session.built is None:
        raise ValueError("There is no result yet. Press Build first.")
    return live.session.built.inputs.recipe(live.settings)


def current_python(live: LiveFilter) -> str:
    recipe, built = current_recipe(live), live.session.built
    return recipe.to_python(built and built.source.spacing, seeds=live.is_seeded)


def load_recipe(live: LiveFilter, history: History, path: Path) -> None:
    """Take over a recipe's settings and build. If it does not suit the layer, nothing changes."""
    session, recipe = live.session, Recipe.load(path)
    options = session.options
    if options is None:
        raise ValueError("Open an image first.")
    ndim = len(options.reading.axes)
    reading = replace(options.reading, unit=recipe.unit, pixel_spacing=recipe.pixel_spacing)
    spacing_for(recipe, ndim, 1, None)
    source = Source(options.layer, replace(reading, unit=None, pixel_spacing=None))
    if source.unit == PIXELS and recipe.unit not in (None, PIXELS):
        raise ValueError(f"The recipe is in {recipe.unit}. Give the image its Voxel size first.")
    if recipe.mask == GIVEN_MASK and options.mask_layer is None:
        raise ValueError(
            "The recipe connects by a mask. Choose its layer under Build options first."
        )
    if recipe.objects == GIVEN_LABELS:
        raise ValueError("The recipe is for label images. Load it in the Measure dock.")
    if recipe.region == GIVEN_REGION and options.layer.unique_id not in session.others.now.regions:
        raise ValueError("The recipe needs a region. Choose its layer in the Measure dock first.")
    check_dimensions(recipe, ndim)
    if recipe.objects:
        check_size(recipe.size, Source(options.layer, reading).spacing)
    engine = {name: getattr(options.settings, name) for name in ENGINE_OPTIONS}
    build, filtering = settings_of(recipe, **engine)
    build = replace(build, connectivity=check_connectivity(build.connectivity, ndim))
    build = replace(build, channel=recipe.channel or options.settings.channel)
    mask = (
        options.mask_layer.unique_id if options.mask_layer and recipe.mask == GIVEN_MASK else None
    )
    history.adopt(State(recipe.objects, build, filtering, mask, recipe.unit, recipe.pixel_spacing))
