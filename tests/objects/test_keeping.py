"""Criteria on whole objects, and bounds that hold in spite of rounding."""

import json
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from shapes import ellipsoid, imaged
from support import assert_identical

import napari_maxtree as mt

TOUCHING = np.zeros((8, 14), np.uint16)
TOUCHING[1:7, 1:7], TOUCHING[1:3, 7:9], TOUCHING[3:7, 7:13], TOUCHING[1:3, 11:13] = 7, 9, 5, 3


def of_labels(**fields):
    return mt.Recipe(objects="labels", **fields)


def test_touching_labels_keep_their_numbers():
    kept = of_labels(object_criteria={"area": (10, None)}).apply(TOUCHING)
    assert_identical(kept, TOUCHING * np.isin(TOUCHING, (7, 5)))


@given(st.integers(0, 2**32 - 1))
def test_equals_filtering_the_table(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 8, rng.integers(2, 4))
    labels, image, other, region = rng.integers(0, (40, 99, 99, 2), (*shape, 4)).T
    images = {"": image, "gfp": other}
    table = mt.measure(labels, images, spacing=0.3)
    criteria, passes = {}, np.ones(len(table), bool)
    for name in rng.choice(table.columns, 2, replace=False) if len(table) else ():
        low, high = criteria[str(name)] = np.sort(rng.choice(table[name], 2)).tolist()
        near = np.isclose(table[name], low, 1e-11, 0) | np.isclose(table[name], high, 1e-11, 0)
        passes &= table[name].between(low, high) | near
    passes &= np.array([region[labels == label].mean() >= 0.5 for label in table["label"]], bool)
    expected = table[passes].sort_values("area", ascending=False, kind="stable")["label"][:3]
    recipe = of_labels(object_criteria=criteria, region="image", largest=3)
    recipe = mt.Recipe.from_dict(json.loads(json.dumps(recipe.to_dict())))
    kept = recipe.apply(labels, spacing=0.3, region=region, intensity=images)
    assert_identical(kept, labels * np.isin(labels, expected))


@pytest.mark.compiled
@pytest.mark.parametrize(
    "fields",
    [
        {"objects": "nuclei", "size": 20},
        {"criteria": {"area": (100, 500), "contrast": (150, None)}, "smooth": 1},
    ],
)
def test_dropping_cut_objects_changes_no_other_and_intensities_are_raw(fields):
    discs = [ellipsoid((70, 110), centre, 10) for centre in ((4, 30), (25, 30), (45, 80))]
    image = imaged(discs[0] + discs[1] + 0.7 * discs[2])
    recipe = mt.Recipe(output="labels", **fields)
    before = recipe.apply(image)
    table = mt.measure(before, image)
    assert table["touches_border"].tolist() == [1, 0, 0]
    after = replace(recipe, object_criteria={"touches_border": (None, 0)}).apply(image)
    assert_identical(after, np.maximum(before, 1) - 1)
    peak = table["max_intensity"][2]
    exact = replace(recipe, object_criteria={"max_intensity": (peak, peak)})
    assert_identical(exact.apply(image), (before == 3).astype(np.uint8))


def test_a_polygon_reaches_through_all_planes():
    labels = ndimage.label(np.indices((5, 9, 9)).prod(axis=0) % 2)[0]
    square = [(0, 0, 0), (0, 0, 2), (0, 2, 2), (0, 2, 0)]
    recipe = of_labels(region=[square], dimensions=3, unit="µm")
    kept = recipe.apply(labels, spacing=(3000, 500, 500), unit="nm")
    assert np.unique(kept).tolist() == np.unique(labels[:, :5, :5]).tolist()


def test_the_file_and_the_code_give_the_same_recipe(tmp_path):
    criteria = {"area": (1.5, None), "mean_intensity_=a b": (None, 3), "centroid-1": (0, 2)}
    recipe = of_labels(object_criteria=criteria, region=[np.eye(3)], dimensions=3, unit="um")
    recipe.save(tmp_path / "r.json")
    assert mt.Recipe.load(tmp_path / "r.json") == recipe
    assert recipe.to_dict()["object_criteria"]["area"]["unit"] == "µm³"
    names = {}
    exec(recipe.to_python().rpartition("result =")[0], names)
    assert names["recipe"] == recipe
    assert mt.Recipe(object_criteria={}) == mt.Recipe()


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"object_criteria": {"aera": (1, 2)}}, "'area'"),
        ({"object_criteria": {"area": (2, 1)}}, "above the upper"),
        ({"object_criteria": {"flatness": (1, 2)}}, "2D have no flatness"),
        ({"object_criteria": {"centroid-2": (1, 2)}}, "2D have no"),
        ({"object_criteria": {"mean_intensity": (1, 2)}}, "needs an image"),
        ({"criteria": {"area": (1, 2)}}, "object_criteria"),
        ({"region": "image"}, "region image"),
        ({"region": [[(0, 0), (1, 1)]]}, "three or more"),
        ({"region": [np.eye(3)]}, "2 finite"),
    ],
)
def test_bad_input(fields, words):
    with pytest.raises(ValueError, match=words):
        of_labels(**fields).apply(TOUCHING)


SQUARE = np.pad(np.ones((10, 10), np.float32), 3)


@pytest.mark.parametrize(
    ("image", "spacing", "name", "value"),
    [
        (SQUARE, 0.1, "area", 1),
        (SQUARE, 0.7, "area", 49),
        (SQUARE, 0.07, "diameter", 0.7),
        (SQUARE * np.float32(0.7), 1, "peak_intensity", 0.7),
        (SQUARE * np.float32(0.1), 1, "level", 0.1),
        (SQUARE.astype("f2") * np.float16(0.7), 1, "level", 0.7),
        (SQUARE * np.float32(0.7), 1, "mean_intensity", 0.7),
        (np.where(SQUARE, 0.7, 0.6).astype("f4"), 1, "contrast", 0.1),
    ],
)
def test_bounds_are_inclusive_in_spite_of_rounding(image, spacing, name, value):
    tree = mt.build_tree(image, spacing=spacing)
    refilter = tree.refilter()
    refilter.prepare(name)
    for bound, is_kept in (value, True), (value * 1.002, False), (value, True):
        criteria = {name: (bound, bound)}
        expected = image if is_kept else np.full_like(image, image.min())
        assert_identical(mt.attribute_filter(image, criteria, spacing=spacing), expected)
        assert_identical(refilter.update(criteria), expected)
        chunked = mt.attribute_filter(da.from_array(image, 7), criteria, spacing=spacing)
        assert_identical(chunked.compute(), expected)
        column = {"area": "area", "mean_intensity": name, "level": "max_intensity"}.get(name)
        if column:
            recipe = of_labels(object_criteria={column: (bound, bound)})
            assert recipe.apply(SQUARE, spacing=spacing, intensity=image).any() == is_kept


def test_the_next_level_is_still_out_of_bounds():
    for dtype in np.float32, np.float64:
        image = np.array([0, np.nextafter(dtype(0.7), dtype(0)), 0, 0.7], dtype)
        assert mt.attribute_filter(image, {"level": (0.7, None)}).nonzero()[0].tolist() == [3]
