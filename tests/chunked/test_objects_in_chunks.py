"""Labels and tables of Dask arrays equal those in memory."""

from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from hypothesis import given, settings
from scipy import ndimage
from shapes import gaussian_spots
from support import Counted, assert_identical, bounds_between_values, cases, chunked, tiles_of

import napari_maxtree as mt
from napari_maxtree import tasks
from napari_maxtree.chunked import limits
from napari_maxtree.objects.large import blocks, survey

pytestmark = pytest.mark.compiled


def assert_same_labels(lazy, expected):
    result = lazy.compute(scheduler="sync")
    assert result.dtype == lazy.dtype
    np.testing.assert_array_equal(result, expected)


def assert_same_table(table, expected):
    pd.testing.assert_frame_equal(table, expected, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize("innermost", [False, True])
def test_kept_nodes_as_labels(innermost):
    @settings(max_examples=70)
    @given(cases(["?", "u1", "i2", "f4"], size=1.3))
    def check(case):
        tree, rng, mask = case.build(), np.random.default_rng(case.seed), case.options.get("mask")
        name = str(rng.choice(["area", "contrast", "level", "diameter"]))
        recipe = mt.Recipe(
            criteria={name: bounds_between_values(tree.attribute(name), rng)},
            output="labels",
            innermost=innermost,
            mask=None if mask is None else "image",
            **{key: case.options[key] for key in ("kind", "connectivity")},
        )
        lazy = recipe.apply(chunked(case.image, rng), spacing=tree.spacing, mask=mask)
        with tiles_of(max(12, case.tile_voxels)):
            assert_same_labels(lazy, tree.labels(tree.select(recipe.criteria), innermost))

    check()


def random_labels(case, rng):
    names = np.array([0, 0, 3, 4, 90, 2**40, -7] if case.seed % 2 else [0, 1, 2, 3, 4, 5], np.int64)
    labels = ndimage.maximum_filter(rng.choice(names.size, case.image.shape), 1 + case.seed % 2)
    return names[(labels + rng.integers(9)) % names.size].astype("i8" if case.seed % 2 else "u2")


@settings(max_examples=50)
@given(cases(["?", "u2", "f4"], extreme=False, size=2))
def test_tables(case):
    rng = np.random.default_rng(case.seed)
    labels, spots = random_labels(case, rng), random_labels(case, rng)
    points = rng.uniform(-1, 9, (20, labels.ndim))
    options = {"spacing": case.options["spacing"], "centres": case.options["kind"]}

    def table(wrap):
        images, counted = {"a": wrap(case.image), "b": spots}, {"c": wrap(spots), "d": points}
        return mt.measure(wrap(labels), images, count=counted, **options)

    assert_same_table(table(lambda array: chunked(array, rng)), table(np.asarray))


@settings(max_examples=40)
@given(cases(["u1", "f4"], (2, 3), extreme=False, size=2))
def test_whole_objects_are_kept_alike(case):
    rng, ndim = np.random.default_rng(case.seed), case.image.ndim
    recipe = mt.Recipe(criteria={"num_pixels": (None, 9)}, output="labels")
    image, options = case.image, {}
    if case.seed % 3 == 0:
        recipe, image = mt.Recipe(objects="labels"), random_labels(case, rng)
        options["intensity"] = case.image
    table = mt.measure(recipe.apply(image), case.image)
    name = str(rng.choice(["area", "mean_intensity", "sphericity", "touches_border", "centroid-1"]))
    region = [None, "image", [rng.uniform(-2, 12, (4, ndim)).tolist()]][rng.integers(3)]
    options |= {"region": rng.random(image.shape) < 0.6} if region == "image" else {}
    recipe = replace(
        recipe,
        object_criteria={name: bounds_between_values(table[name].to_numpy(), rng)},
        region=region,
        largest=[None, 2][rng.integers(2)],
    )
    assert_same_labels(recipe.apply(chunked(image, rng), **options), recipe.apply(image, **options))


def field(shape, width, seed=0):
    """Blobs on a jittered lattice, of unequal brightness, in noise."""
    rng = np.random.default_rng(seed)
    lattice = np.stack(np.meshgrid(*(np.arange(0, n + 1, 2.2 * width) for n in shape)), -1)
    centres = lattice.reshape(-1, len(shape))
    centres = centres + rng.uniform(-0.4, 0.4, centres.shape) * width
    image = gaussian_spots(shape, centres, rng.uniform(600, 1000, len(centres)), width / 2.4)
    return (100 + image + rng.normal(0, 8, shape)).astype(np.uint16)


@contextmanager
def small_blocks(voxels):
    with (
        mock.patch.multiple(blocks, WHOLE_VOXELS=voxels, BLOCK_VOXELS=voxels),
        mock.patch.object(survey, "TILE_VOXELS", 4 * voxels),
    ):
        yield


@pytest.mark.parametrize(
    ("task", "shape", "width", "block", "more"),
    [
        ("nuclei", (400, 380), 44, 9000, {"object_criteria": {"touches_border": (None, 0)}}),
        ("nuclei", (50, 70, 66), 20, 20_000, {}),
        ("nuclei", (130, 1, 140), 14, 3000, {"criteria": {"area": (9, None)}, "smooth": 0.6}),
        ("spots", (150, 160), 5, 3000, {"largest": 30, "rounded": True}),
        ("spots", (24, 50, 54), 5, 9000, {}),
    ],
)
def test_nuclei_and_spots_in_one_block_or_many(task, shape, width, block, more):
    image, rng = field(shape, width), np.random.default_rng(0)
    image = image.astype(np.float32) / 7 if "rounded" in more else image
    recipe = mt.Recipe(objects=task, size=width, output="labels", **more)
    whole = recipe.apply(image)
    assert_same_labels(recipe.apply(chunked(image, rng)), whole)
    with small_blocks(block):
        parted = recipe.apply(image)
        for stored in chunked(image, rng), zarr.array(image):
            assert_same_labels(recipe.apply(stored), parted)
    # No seam: the same objects, none of them cut, and outlines that differ only by the estimates.
    pairs = np.unique((whole.astype(int) << 16 | parted)[(whole > 0) & (parted > 0)])
    assert parted.max() == whole.max() == pairs.size > 5
    assert ((whole > 0) != (parted > 0)).sum() < 0.02 * np.count_nonzero(whole)


def test_a_specimen_in_one_tile_sets_the_levels_for_the_debris_in_the_others():
    image = 100 + np.random.default_rng(0).normal(0, 2, (400, 400))
    debris = [(y, x) for y in (60, 140, 260, 340) for x in (260, 340)] + [(260, 60), (340, 140)]
    image += gaussian_spots(image.shape, debris, [25] * 10, 6)
    image += gaussian_spots(
        image.shape, [(y, x) for y in (40, 90, 140) for x in (50, 120)], [900] * 6, 6
    )
    recipe = mt.Recipe(objects="nuclei", size=14, output="labels")
    with small_blocks(10_000):
        assert recipe.apply(image).max() == 6


@pytest.mark.parametrize("seed", range(3))
def test_vessels_with_a_network_through_every_chunk(seed):
    rng = np.random.default_rng(seed)
    ndim, period = (2, 54) if seed == 2 else (3, 18)
    on_line = (np.indices((period,) * ndim) // 3 == 3).sum(axis=0) >= ndim - 1
    image = ndimage.gaussian_filter(np.tile(100.0 + 800 * on_line, (2, 2, 3)[-ndim:]), 0.8)
    image = (image + rng.normal(0, 20, image.shape)).astype(["u2", "f4", "u2"][seed])
    recipe = mt.suggest_recipe(image, "vessels", size=3)
    expected = recipe.apply(image)
    assert (expected[(slice(10, None, period),) * ndim] == 1).all()
    assert_same_labels(
        recipe.apply(da.from_array(image, 18) if seed == 0 else chunked(image, rng)), expected
    )


def test_an_object_that_hangs_together_by_the_corners_of_chunks():
    image = np.zeros((8, 8, 8), np.uint8)
    image[np.diag_indices(8, 3)] = image[0, 7, 0] = 1
    labels = mt.Recipe(output="labels", connectivity=3).apply(da.from_array(image, 2))
    assert mt.measure(labels)["num_pixels"].tolist() == [8, 1]


def test_nothing_is_read_until_asked_and_an_empty_volume_has_an_empty_table():
    store = Counted(np.zeros((20, 30, 30), np.uint16))
    recipe = mt.Recipe(objects="nuclei", size=6, output="labels", largest=3)
    labels = recipe.apply(da.from_array(store, 16, name=False))
    assert store.read == 0
    assert_same_table(
        mt.measure(labels, store.array), mt.measure(store.array.astype("u4"), store.array)
    )


def test_centre_lines_are_left_out_or_refused_by_name():
    labels = da.ones((6, 6), np.uint8, chunks=3)
    with pytest.warns(UserWarning, match="length, mean_radius, branch_points, end_points"):
        assert "length" not in mt.measure(labels, centre_lines=True)
    with pytest.raises(ValueError, match="'length' needs each object whole"):
        mt.Recipe(objects="labels", object_criteria={"length": (1, None)}).apply(labels)


def test_a_recipe_is_suggested_from_a_bounded_sample_of_where_the_objects_are(monkeypatch):
    image = np.full((900, 900), 100, np.uint16)
    image[560:, 600:] = field((340, 300), 14)
    expected, store = mt.suggest_recipe(image[560:, 600:], "nuclei"), Counted(image)
    monkeypatch.setattr(tasks, "WHOLE_VOXELS", 40_000)
    monkeypatch.setattr(tasks, "SAMPLE_VOXELS", 40_000)
    recipe = mt.suggest_recipe(store, "nuclei")
    assert (recipe.size, store.read < 90_000) == (pytest.approx(expected.size, rel=0.1), True)
    assert mt.suggest_recipe(da.from_array(image, 77), "nuclei") == recipe


def test_floats_whose_merge_would_not_fit_are_refused_with_the_way_out(monkeypatch):
    image, criteria = np.random.default_rng(0).random((60, 60)), {"area": (5, None)}
    monkeypatch.setattr(limits, "available_memory", lambda: 20_000)
    with pytest.raises(MemoryError, match=r"Round it to 16 bits: Recipe\(rounded=True\)"):
        mt.attribute_filter(da.from_array(image, 20), criteria)
    with pytest.raises(MemoryError, match="Round the mask"):
        mt.Recipe(mask="image", rounded=True).apply(da.from_array(image, 20), mask=image)
    for pixels, rounded in (image, True), (np.rint(image * 50), False):
        recipe = mt.Recipe(criteria=criteria, rounded=rounded)
        assert_identical(recipe.apply(da.from_array(pixels, 20)).compute(), recipe.apply(pixels))
