"""Stains as channels."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from shapes import ellipsoid, imaged, slide
from skimage import color, data
from support import assert_identical

import napari_maxtree as mt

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
    for scaled in picture / 255, picture.astype("f4"), picture * np.uint16(257):
        assert np.allclose(recipe.apply(scaled), density, atol=1e-5)
    assert_identical(recipe.apply(da.from_array(picture, (40, 200, 3))).compute(), density)


@pytest.mark.parametrize("kind", ["max", "min", "auto"])
def test_nuclei_are_taken_from_haematoxylin_unasked(kind):
    recipe = mt.suggest_recipe(SLIDE, "nuclei", kind=kind)
    assert (recipe.channel, recipe.kind, recipe.dimensions) == ("haematoxylin", "max", 2)
    assert [bool(recipe.apply(SLIDE)[at]) for at in CENTRES] == [True] * 8 + [False] * 4
    assert recipe == mt.suggest_recipe(SLIDE, "nuclei", channel="haematoxylin")


def test_other_colour_pictures_are_not_taken_for_slides():
    glow = (imaged(sum(DISCS)) // 16 - 110).clip(0, 255).astype("u1")
    for picture in (
        np.dstack([glow * 0, glow // 2, glow]),
        np.dstack([glow * 0 + 3] * 2 + [glow + 75]),
        np.dstack([255 - glow] * 3),
    ):
        with pytest.raises(ValueError, match="spacing"):
            mt.suggest_recipe(picture, "nuclei", spacing=(1, 1))
        assert mt.suggest_recipe(picture, "nuclei", channel="blue").channel == "blue"


def test_a_criterion_counts_the_positive_nuclei():
    recipe = mt.suggest_recipe(SLIDE, "nuclei")
    labels = replace(recipe, object_criteria={"mean_intensity_dab": (0.2, None)}).apply(SLIDE)
    assert [labels[at] for at in CENTRES] == [0] * 5 + [1, 2, 3] + [0] * 4


def test_slides_of_any_depth_and_with_tissue_anywhere_are_known():
    corner = np.pad(SLIDE, ((0, 1300), (0, 0), (0, 0)), constant_values=250)
    for picture in corner, SLIDE * np.uint16(4), SLIDE * np.uint16(64):
        assert mt.suggest_recipe(picture, "nuclei", size=18).channel == "haematoxylin"
        assert mt.Recipe(channel="dab").apply(picture)[DISCS[0].nonzero()].mean() < 0.03


def test_a_fit_takes_the_stain_too():
    assert mt.fit_recipe(SLIDE, DISCS[0], "nuclei").channel == "haematoxylin"
