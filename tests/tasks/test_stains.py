"""Stains as channels."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from shapes import ellipsoid, imaged, slide
from skimage import color, data
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.plugin import samples

pytestmark = pytest.mark.compiled

STAINS = "haematoxylin", "eosin", "dab"
CENTRES = [(25 + 40 * (n // 4), 25 + 40 * (n % 4)) for n in range(12)]
DISCS = [ellipsoid((130, 170), centre, 9) for centre in CENTRES]
# Eight nuclei, of which three are positive, and four deposits.
SLIDE = slide(0.5 * sum(DISCS[:8]), 0.1, 0.5 * sum(DISCS[5:8]) + sum(DISCS[8:]))


@pytest.mark.parametrize("index", range(3))
def test_a_stain_is_scikit_images_as_an_optical_density(index):
    recipe, picture = mt.Recipe(channel=STAINS[index]), data.immunohistochemistry()[:99].clip(1)
    density = recipe.apply(picture)
    assert np.allclose(density, 6 * color.rgb2hed(picture)[..., index], atol=1e-5)
    for scaled in picture / 255, picture.astype(int), picture * np.uint16(257):
        assert np.allclose(recipe.apply(scaled).clip(0), density, atol=1e-5)
    assert np.allclose(replace(recipe, white=510).apply(2.0 * picture), density, atol=1e-5)
    assert_identical(recipe.apply(da.from_array(picture, (40, 200, 3))).compute(), density)


@pytest.mark.parametrize("kind", ["max", "min", "auto"])
def test_nuclei_are_taken_from_haematoxylin_unasked(kind):
    recipe = mt.suggest_recipe(SLIDE, "nuclei", kind=kind)
    assert (recipe.channel, recipe.kind, recipe.dimensions) == ("haematoxylin", "max", 2)
    assert [bool(recipe.apply(SLIDE)[at]) for at in CENTRES] == [True] * 8 + [False] * 4
    assert recipe == mt.suggest_recipe(SLIDE, "nuclei", channel="haematoxylin")


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_a_picture_is_known_by_its_shape_and_its_nuclei_are_found_in_any_hue(dtype):
    glow = (imaged(sum(DISCS)) // 16 - 110).clip(0, 255).astype("u1")
    for picture, channel in (
        (np.dstack([glow * 0, glow // 2, glow]), "luminance"),
        (np.dstack([glow] * 3 + [glow * 0 + 255]), "luminance"),
        (np.dstack([255 - glow] * 3), "haematoxylin"),
        (slide(0, 0, 0.1 + 0.7 * sum(DISCS)), "dab"),
    ):
        recipe = mt.suggest_recipe(picture.astype(dtype), "nuclei")
        assert (recipe.channel, recipe.dimensions) == (channel, 2)
        assert recipe.apply(picture.astype(dtype)).max() == 12


def test_three_planes_are_a_volume_if_the_dtype_or_the_spacing_says_so():
    assert mt.suggest_recipe(SLIDE.astype("i2"), "specks").dimensions == 3
    assert mt.suggest_recipe(SLIDE, "specks", spacing=(1, 1, 4)).dimensions == 3
    assert mt.suggest_recipe(SLIDE, "specks").channel == "luminance"


@pytest.mark.parametrize("stain", STAINS)
@pytest.mark.parametrize("white", [None, (2200, 2100, 2300)])
def test_a_pixels_density_depends_on_no_other_pixel(stain, white):
    picture, recipe = SLIDE * np.uint16(8), mt.Recipe(channel=stain, white=white)
    densities = recipe.apply(picture)
    assert_identical(recipe.apply(picture[20:30, 20:30]), densities[20:30, 20:30])
    assert np.ptp(densities) > 0.05
    assert mt.Recipe.from_dict(recipe.to_dict()) == recipe


@pytest.mark.parametrize("white", [0, -1, (1, 2), "glass", float("nan"), (1, 2, None)])
def test_bad_whites(white):
    with pytest.raises(ValueError, match="white must be a level above 0"):
        mt.Recipe(channel="dab", white=white)


def test_a_criterion_counts_the_positive_nuclei():
    recipe = mt.suggest_recipe(SLIDE, "nuclei")
    labels = replace(recipe, object_criteria={"mean_intensity_dab": (0.2, None)}).apply(SLIDE)
    assert [labels[at] for at in CENTRES] == [0] * 5 + [1, 2, 3] + [0] * 4


def test_slides_of_any_depth_and_with_tissue_anywhere_are_known():
    corner = np.pad(SLIDE, ((0, 1300), (0, 0), (0, 0)), constant_values=250)
    for gain in 1, 4, 64:
        picture = corner if gain == 1 else SLIDE * np.uint16(gain)
        assert mt.suggest_recipe(picture, "nuclei", size=18).channel == "haematoxylin"
        dab = mt.Recipe(channel="dab", white=250 * gain).apply(picture)
        assert dab[DISCS[0].nonzero()].mean() < 0.03


@pytest.mark.parametrize("density", [0.8, 1.2])
def test_crowded_dark_nuclei_on_a_slide_are_not_a_calm_background(density):
    rng = np.random.default_rng(0)
    centres = np.argwhere(np.ones((8, 8))) * 30 + 16 + rng.integers(-3, 4, (64, 2))
    nuclei = np.any([ellipsoid((240, 240), centre, 12) for centre in centres], axis=0)
    texture = gaussian_filter(rng.normal(size=nuclei.shape), 4)
    eosin = 0.3 * (1 + texture / texture.std()).clip(0)
    picture = slide(0.1 + density * gaussian_filter(nuclei * 1.0, 1), eosin)
    assert mt.suggest_recipe(picture, "nuclei").channel == "haematoxylin"


@pytest.mark.parametrize("tint", [(1, 1, 1), (0, 0, 1), (0.2, 0.5, 1)])
def test_crowded_fluorescent_nuclei_saved_in_colour_are_no_slide(tint):
    plane = samples.nuclei()[0][0][14]
    picture = (plane[..., None] / plane.max() * 255 * tint).round().astype(np.uint8)
    recipe = mt.suggest_recipe(picture, "nuclei")
    assert (recipe.channel, recipe.kind) == ("luminance", "max")


def test_a_fit_takes_the_stain_too():
    assert mt.fit_recipe(SLIDE, DISCS[0], "nuclei").channel == "haematoxylin"
