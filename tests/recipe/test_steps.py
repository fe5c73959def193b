"""Recipes of several steps."""

import pickle
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from shapes import ellipsoid, imaged, slide
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.cli import main

pytestmark = pytest.mark.compiled
DISCS = sum(ellipsoid((50, 90), (25, x), 9) for x in (20, 45, 70))
IMAGE, SPACING = imaged(DISCS, noise=0.1), (0.5, 0.5)
SPECKS = mt.Recipe(criteria={"area": (2, None)}, unit="µm")
HOLES = mt.Recipe(criteria={"area": (3, None)}, kind="min", smooth=0.5)
NUCLEI = mt.Recipe(objects="nuclei", size=9, output="labels", unit="µm")
LARGEST = mt.Recipe(objects="labels", largest=2)
WHOLE = SPECKS.then(HOLES).then(NUCLEI)


def one_by_one(*steps):
    image = IMAGE
    for step in steps:
        image = step.apply(image, spacing=SPACING)
    return image


@pytest.mark.parametrize(
    "steps", [(SPECKS, HOLES), (HOLES, SPECKS, NUCLEI), (NUCLEI, SPECKS), (NUCLEI, LARGEST)]
)
def test_each_step_works_on_the_result_before_it(steps):
    first, *others = steps
    recipe = first.then(others[0].then(others[1]) if others[1:] else others[0])
    expected = one_by_one(*steps)
    assert_identical(recipe.apply(IMAGE, spacing=(500, 500), unit="nm"), expected)
    lazy = recipe.apply(da.from_array(IMAGE, 32), spacing=SPACING)
    np.testing.assert_array_equal(lazy.compute(scheduler="sync"), expected)


def test_it_is_stored_as_one(tmp_path):
    WHOLE.save(tmp_path / "r.json")
    assert mt.Recipe.load(tmp_path / "r.json") == pickle.loads(pickle.dumps(WHOLE)) == WHOLE
    assert SPECKS.then(HOLES.then(NUCLEI)) == WHOLE
    exec(WHOLE.to_python(SPACING), names := {"image": IMAGE})
    assert names["recipe"] == WHOLE


def test_the_command_runs_it_and_measures_the_raw_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", IMAGE, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    SPECKS.then(HOLES).save("filter.json")
    WHOLE.save("r.json")
    assert main(["filter", "a.tif", "b.tif", "--recipe", "r.json", "--measure", "t.csv"]) == 0
    assert main(["filter", "a.tif", "c.zarr", "--recipe", "filter.json", "--chunks", "32"]) == 0
    labels = tifffile.imread("b.tif")
    assert_identical(labels, one_by_one(SPECKS, HOLES, NUCLEI))
    assert_identical(zarr.open("c.zarr")["0"][:], one_by_one(SPECKS, HOLES))
    assert pd.read_csv("t.csv")["max intensity"].tolist() == [
        IMAGE[labels == label].max() for label in (1, 2, 3)
    ]


def test_the_first_step_chooses_the_channel():
    picture, first = slide(0.5 * DISCS), replace(SPECKS, channel="haematoxylin")
    expected = NUCLEI.apply(first.apply(picture, spacing=SPACING), spacing=SPACING)
    assert_identical(first.then(NUCLEI).apply(picture, spacing=SPACING), expected)


def test_a_step_in_pixels_ignores_the_calibration():
    in_pixels = replace(SPECKS, unit="px")
    assert_identical(
        in_pixels.then(SPECKS).apply(IMAGE, spacing=SPACING), one_by_one(in_pixels, SPECKS)
    )


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (SPECKS, replace(SPECKS, unit="mm"), "one unit"),
        (replace(SPECKS, dimensions=2), replace(HOLES, dimensions=3), "different dimensions"),
        (SPECKS, replace(HOLES, channel="red"), "first must name its channel"),
        (replace(SPECKS, mask="image"), HOLES, "only the last step"),
    ],
)
def test_steps_that_do_not_fit_are_refused(first, second, message):
    with pytest.raises(ValueError, match=message):
        first.then(second)


def test_both_kinds_is_two_steps():
    expected = SPECKS.then(replace(SPECKS, kind="min")).apply(IMAGE, spacing=SPACING)
    for image in IMAGE, da.from_array(IMAGE, 32):
        both = replace(SPECKS, both_kinds=True).apply(image, spacing=SPACING)
        assert_identical(np.asarray(both), expected)


def test_every_step_keeps_objects_by_the_raw_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = np.array([[9, 9, 0, 50, 50, 0, 70, 70, 70]] * 2, "u1")
    bright = mt.Recipe(objects="labels", object_criteria={"mean_intensity": (40, None)})
    found = mt.Recipe(criteria={"level": (1, None)}, output="labels")
    recipe = found.then(bright).then(replace(bright, object_criteria={"max_intensity": (0, 60)}))
    assert recipe.apply(image)[0].tolist() == [0, 0, 0, 2, 2, 0, 0, 0, 0]
    tifffile.imwrite("a.tif", image)
    recipe.save("r.json")
    assert main(["filter", "a.tif", "b.tif", "--recipe", "r.json", "--table", "t.csv"]) == 0
    assert pd.read_csv("t.csv")["mean_intensity (grey)"].tolist() == [50]
