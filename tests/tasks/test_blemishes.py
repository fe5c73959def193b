"""What real images contain besides their specimen moves no object, and never erases one."""

import itertools
import logging
from dataclasses import replace
from functools import cache
from unittest import mock

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from shapes import ellipsoid, gaussian_spots, imaged, iou, tube
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.objects.large import blocks, survey
from napari_maxtree.plugin import samples

pytestmark = pytest.mark.compiled
FINDERS = "nuclei", "spots", "vessels"
SHAPE = 200, 240  # whose objects keep to the first 150 rows


def run(image, task, spacing=None, **options):
    return mt.suggest_recipe(image, task, spacing=spacing, **options).apply(image, spacing=spacing)


@cache
def scene(task, depth=None):
    shape, z = (SHAPE, ()) if depth is None else ((depth, *SHAPE), (depth // 2,))
    if task == "vessels":
        ends = ((10, 5), (50, 230), 2), ((140, 10), (85, 220), 3)
        return np.any([tube(shape, (*z, *a), (*z, *b), radius) for a, b, radius in ends], axis=0)
    centres = [(*z, y, x) for y in range(20, 150, 36) for x in range(20, 230, 40)]
    if task == "nuclei":
        return np.any([ellipsoid(shape, centre, 8) for centre in centres], axis=0)
    return gaussian_spots(shape, centres, np.linspace(0.7, 1.3, len(centres)), 1.8)


@cache
def without_blemish(task, depth):
    return run(imaged(scene(task, depth)), task)


def hot_pixels(image):
    image.flat[np.random.default_rng(5).choice(image.size, 40)] = 60_000
    image[..., [0, 199, 170], [0, 100, 239]] = 9000  # at the edge, and in every plane


def dead_pixels(image):
    image.flat[np.random.default_rng(4).choice(image.size, 40)] = 0


def beads(image):
    centres = [(*(n // 2 for n in image.shape[:-2]), 178, x) for x in (30, 90, 150, 210)]
    image += gaussian_spots(image.shape, centres, [9e3, 2e4, 3e4, 6e4], 2.5).astype(image.dtype)


def scale_bar(image):
    image[..., 188:192, 150:220] = 40_000


def lettering(image):
    scale_bar(image)
    for x in 165, 180, 195:
        image[..., 174:183, x : x + 2] = image[..., 174:176, x : x + 7] = 40_000


def faint_scale_bar(image):
    image[..., 160:195, 100:104] = 3100


def missing_tile(image):
    image[..., 160:, 80:160] = 0


def white_frame(image):
    image[..., :3, :] = image[..., -9:, :] = image[..., :3] = image[..., -3:] = 65_535


def turned_corner(image):
    y, x = np.indices(SHAPE)
    image[..., y - 0.6 * x > 160] = 65_535


BLEMISHES = [hot_pixels, dead_pixels, beads, scale_bar, faint_scale_bar, missing_tile]
BLEMISHES += lettering, white_frame, turned_corner


@pytest.mark.parametrize("task", FINDERS)
@pytest.mark.parametrize(
    ("blemish", "depth"),
    [*((each, None) for each in BLEMISHES), (hot_pixels, 20), (beads, 20), (scale_bar, 20)],
)
def test_a_blemish_moves_no_object_and_is_none(task, blemish, depth):
    image, clean = imaged(scene(task, depth)), without_blemish(task, depth)
    blemish(image)
    for labels in run(image, task), run(~image, task, kind="min"):
        assert len(np.unique(labels[..., :155, :])) == clean.max() + 1
        assert iou(labels[..., :155, :] > 0, clean[..., :155, :] > 0) > 0.85
        assert blemish in (beads, lettering) or not labels[..., 155:, :].any()


@pytest.mark.parametrize("task", FINDERS)
@pytest.mark.parametrize("level", [0, 2500, 60_000])
def test_padding_has_no_say_however_much_there_is(task, level):
    image = imaged(scene(task))
    clean, labels = run(image, task), run(np.pad(image, 150, constant_values=level), task)
    assert labels.max() == clean.max()
    assert iou(labels > 0, np.pad(clean, 150) > 0) > 0.85


@pytest.mark.parametrize("task", FINDERS)
@pytest.mark.parametrize("voxels", [1 << 25, 6000])
def test_chunks_mend_as_memory_does(task, voxels):
    image = imaged(scene(task))
    recipe = mt.suggest_recipe(image, task)
    count = recipe.apply(image).max()
    for blemish in hot_pixels, scale_bar, missing_tile:
        blemish(image)
    image = np.pad(image, ((0, 0), (0, 400)), constant_values=50_000)
    with (
        mock.patch.multiple(blocks, WHOLE_VOXELS=voxels, BLOCK_VOXELS=voxels),
        mock.patch.object(survey, "TILE_VOXELS", 4 * voxels),
    ):
        for own in recipe, replace(recipe, criteria={"area": (3, None), **recipe.criteria}):
            labels = own.apply(image)
            assert (labels.max(), labels[155:].any(), labels[:, 240:].any()) == (count, 0, 0)
            lazy = own.apply(da.from_array(image, (77, 130)))
            np.testing.assert_array_equal(lazy.compute(scheduler="sync"), labels)


@pytest.mark.parametrize("depth", [None, 9])
def test_saturated_objects_are_no_marks_even_beside_one(depth):
    squares = np.zeros(SHAPE)
    squares[20:50, 20:50] = squares[80:110, 60:90] = squares[30:60, 150:180] = 1
    image = np.minimum(imaged(squares, 1.5), 2700)
    if depth:  # in which they end at once
        image = np.stack(
            [image if 2 < z < 6 else imaged(0 * squares, seed=z) for z in range(depth)]
        )
    image[..., 188:192, 150:220] = 2700
    labels = run(image, "nuclei", (10, 1, 1)[-image.ndim :])
    assert (labels.max(), labels[..., 155:, :].any()) == (3, False)


@pytest.mark.parametrize("task", FINDERS)
@pytest.mark.parametrize("in_chunks", [False, True])
def test_what_is_left_out_is_said_and_can_be_kept(task, in_chunks, caplog):
    image = imaged(scene(task))
    recipe = mt.suggest_recipe(image, task)
    with caplog.at_level(logging.WARNING):
        recipe.apply(image)
        assert not caplog.records
        image[170, 100], image[188:192, 150:220] = 60_000, 3500
        given = da.from_array(image, 90) if in_chunks else image
        assert not np.asarray(recipe.apply(given))[160:].any()
        assert np.asarray(replace(recipe, mend=False).apply(given))[160:].any()
    (record,) = caplog.records
    assert "1 hot or dead pixel and 280 pixels of padding" in record.message


@pytest.mark.parametrize("task", FINDERS)
@pytest.mark.parametrize("kind", ["max", "min"])
def test_tissue_round_a_lumen_keeps_its_objects(task, kind):
    tissue = ~ellipsoid((320, 360), (160, 180), 100)
    drawn = np.tile(scene(task)[:160, :180], (2, 2))
    drawn = drawn * ndimage.binary_erosion(tissue, iterations=20, border_value=1)
    if task == "nuclei":
        drawn = ndimage.binary_opening(drawn, ellipsoid((13, 13), (6, 6), 6))
    clean, image = run(imaged(drawn), task), imaged(drawn + 0.7 * tissue)
    labels = run(image if kind == "max" else ~image, task, kind=kind)
    assert labels.max() == clean.max()
    assert iou(labels > 0, clean > 0) > 0.8


@pytest.mark.parametrize("task", ["nuclei", "spots"])
@pytest.mark.parametrize("depth", [None, 24])
@pytest.mark.parametrize("times", [8, 50])
def test_one_hot_object_has_the_size_of_the_others(task, depth, times):
    drawn = scene(task, depth).astype(float)
    clean = run(imaged(drawn), task)
    drawn[..., 38:74, 80:120] *= times
    labels, at = run(imaged(drawn), task), (depth // 2, 56, 100) if depth else (56, 100)
    assert labels.max() == clean.max()
    assert (labels == labels[at]).sum() == pytest.approx((clean == clean[at]).sum(), rel=0.15)


@pytest.mark.parametrize("blur", [0.5, 1])
def test_saturated_nuclei_are_no_lettering(blur):
    image = np.minimum(imaged(2 * scene("nuclei"), blur), 3200)
    image[188:192, 150:220] = 3200
    assert run(image, "nuclei").max() == 24


@pytest.mark.parametrize("radius", [96, 100, 104, 120])
@pytest.mark.parametrize("frame", [0, 0.3])
def test_a_round_frame_is_no_vessel(radius, frame):
    field = ellipsoid((200, 200), (99.5, 99.5), radius)
    vessels = np.pad(scene("vessels")[:150, :200], ((25, 25), (0, 0))) & field
    labels = run(imaged(np.where(field, 3 - 0.6 * vessels, frame)), "vessels")
    assert iou(labels > 0, vessels) > 0.7
    assert np.count_nonzero(labels[~ndimage.binary_dilation(vessels, iterations=4)]) < 30


def test_lone_voxels_are_spots_if_spots_so_small_are_asked_for():
    image = imaged(np.zeros(SHAPE))
    image[20::40, 20::40] += 1000
    assert run(image, "spots", size=1.5).max() == 30


def test_the_image_and_its_filtered_version_keep_their_blemishes():
    image = imaged(scene("vessels"))
    scale_bar(image)
    before, recipe = image.copy(), mt.suggest_recipe(image, "vessels")
    assert not recipe.apply(image)[190].any()
    assert replace(recipe, output="filtered").apply(image)[190, 180] > 20_000
    assert_identical(image, before)


def light(shape, centre, power):
    offsets = (np.moveaxis(np.indices(shape), 0, -1) / shape - centre) * 2
    return 1 / (1 + 0.1 * np.square(offsets).sum(axis=-1)) ** power


@pytest.mark.parametrize("task", FINDERS)
@pytest.mark.parametrize("kind", ["max", "min"])
@pytest.mark.parametrize(("centre", "power"), [(0.5, 1), (0.35, 4)])
def test_uneven_light_is_no_object(task, kind, centre, power):
    power = min(power, 2) if task == "vessels" else power  # see "Where it fails" in the manual
    with pytest.warns(mt.NoObjectsWarning):
        assert not run(imaged(2 * light(SHAPE, centre, power), 0), task, kind=kind).any()


def test_faint_nuclei_in_very_uneven_light_set_the_size():
    assert run(imaged(6 * light(SHAPE, 0.5, 4) + 0.3 * scene("nuclei")), "nuclei").max() == 24


def test_a_dark_surround_that_is_not_flat_is_no_vessel():
    vessels = scene("vessels")[:150]
    field = np.pad(ellipsoid(vessels.shape, (75, 120), (72, 112)), 8)
    vessels = np.pad(vessels, 8) & field
    surround = np.pad(np.full((150, 240), 0.8), 8)  # with a darker edge, as film has
    labels = run(imaged(np.where(field, 3 - 0.5 * vessels, surround)), "vessels", kind="min")
    assert iou(labels > 0, vessels) > 0.6
    assert not labels[~ndimage.binary_dilation(field, iterations=3)].any()


@pytest.mark.parametrize("task", FINDERS)
@pytest.mark.parametrize("spacing", [(1, 1, 1), (2, 1, 1)])
def test_the_order_of_axes_changes_nothing(task, spacing):
    drawn = np.repeat(scene(task, 20), 5, axis=0)[:: 5 if spacing[0] > 1 else 1, :100, :100]
    drawn = drawn if spacing[0] > 1 else np.pad(drawn[::5], ((40, 40), (0, 0), (0, 0)))
    grain = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(0, 0.15, drawn.shape), 1, 1)
    image = imaged(drawn + grain)
    labels = run(image, task, spacing)
    assert labels.any()
    for order in itertools.permutations(range(3)):
        other = run(image.transpose(order), task, np.take(spacing, order))
        assert other.max() == labels.max()
        assert iou(other > 0, labels.transpose(order) > 0) > 0.99


@pytest.mark.parametrize("task", [*FINDERS, "specks"])
@pytest.mark.parametrize("blemish", [None, hot_pixels, scale_bar, missing_tile, white_frame])
def test_bright_or_dark_is_told_from_the_image(task, blemish):
    image = imaged(scene("spots" if task == "specks" else task))
    if blemish and task != "specks":
        blemish(image)
    for pixels, kind in (image, "max"), (~image, "min"):
        told = mt.suggest_recipe(pixels, task, kind=kind)
        assert mt.suggest_recipe(pixels, task, kind="auto") == told


def test_crowded_nuclei_are_mistaken_neither_for_their_gaps_nor_for_their_chromatin():
    recipes = [mt.suggest_recipe(plane, "nuclei") for plane in samples.nuclei()[0][0][5::3]]
    assert {recipe.kind for recipe in recipes} == {"max"}
    assert min(recipe.size for recipe in recipes) > 25
