"""Cells from their membranes, with and without seeds."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from shapes import best_iou, ellipsoid, imaged
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.objects import seeding
from napari_maxtree.objects.large import blocks
from napari_maxtree.plugin.samples import tissue_phantom

pytestmark = pytest.mark.compiled

MEMBRANES, STAINED_NUCLEI, TRUTH = tissue_phantom((200, 260), size=26)
CELLS = mt.Recipe(objects="cells", size=28, kind="min", output="labels", growth=5)
DEPTH = ndimage.distance_transform_edt(ndimage.morphological_gradient(TRUTH, 3) == 0)
POINTS = np.array(ndimage.maximum_position(DEPTH, TRUTH, range(1, TRUTH.max() + 1)))
NUCLEI = (1000 * TRUTH * (DEPTH > 5)).astype(np.uint32)


def overlaps(labels, truth):
    return np.array([best_iou(labels, truth == each) for each in range(1, truth.max() + 1)])


@pytest.mark.parametrize("kind", ["min", "max"])
def test_each_cell_is_found_and_the_space_around_the_tissue_is_not(kind):
    image = MEMBRANES if kind == "min" else 500 - MEMBRANES
    recipe = mt.suggest_recipe(image, "cells", kind="auto")
    labels = recipe.apply(image)
    assert (recipe.kind, labels.max()) == (kind, TRUTH.max())
    assert 24 < recipe.size < 34
    assert overlaps(labels, TRUTH).min() > 0.8
    assert not labels[ndimage.distance_transform_edt(TRUTH == 0) > 4].any()


def test_a_stack_with_thick_planes_gives_its_cells_in_any_order_of_axes():
    image, _, truth = tissue_phantom((14, 110, 110), (3, 1, 1), 21)
    recipe = mt.suggest_recipe(image, "cells", kind="min", spacing=(3, 1, 1))
    labels = recipe.apply(image, spacing=(3, 1, 1))
    assert labels.max() == truth.max()
    assert overlaps(labels, truth).min() > 0.7
    assert overlaps(recipe.apply(image.T, spacing=(1, 1, 3)).T, labels).min() > 0.99


def test_a_gap_in_a_membrane_does_not_join_two_cells():
    image, (one, other) = MEMBRANES.copy(), POINTS[[15, 16]]
    image[ellipsoid(image.shape, (one + other) / 2, (2, 12))] = 10
    labels = CELLS.apply(image)
    assert 0 != labels[tuple(one)] != labels[tuple(other)] != 0


def test_the_slider_only_ever_joins_whole_cells():
    cuts = [replace(CELLS, splitting=each).apply(MEMBRANES) for each in (1, 0, -0.6)]
    assert cuts[0].max() >= cuts[1].max() > cuts[2].max()
    for cell in range(1, cuts[1].max() + 1):
        core = ndimage.binary_erosion(cuts[1] == cell)
        assert len(np.unique(cuts[2][core])) == 1


def test_tighter_outlines_leave_the_membranes_out():
    tight, plain, wide = (replace(CELLS, outline=x).apply(MEMBRANES) > 0 for x in (-0.6, 0, 1))
    assert tight.sum() < plain.sum() < wide.sum()
    assert tight[DEPTH > 4][TRUTH[DEPTH > 4] > 0].mean() > 0.99
    assert tight[DEPTH == 0].mean() < 0.2


@pytest.mark.parametrize("kind", ["min", "max"])
@pytest.mark.parametrize(
    "image",
    [
        np.full((80, 80), 7),
        np.random.default_rng(0).poisson(20, (200, 200)),
        np.random.default_rng(0).poisson(20, (40, 60, 60)),
        ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(250, 250)), 2),
        imaged(sum(ellipsoid((200, 200), at, 9) for at in POINTS[::3] * 0.8)),
    ],
    ids=["constant", "noise", "noise in 3D", "texture", "nuclei"],
)
def test_without_membranes_there_are_no_cells(image, kind):
    with pytest.warns(mt.NoObjectsWarning, match="no membranes"):
        assert not mt.suggest_recipe(image, "cells", kind=kind).apply(image).any()


@pytest.mark.parametrize("gaps", [0, 0.15])
@pytest.mark.parametrize("noise", [0.05, 0.4])
def test_faint_and_broken_membranes_are_not_refused(gaps, noise):
    patches = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=DEPTH.shape), 3)
    walls = (DEPTH == 0) * (TRUTH > 0) * (patches > np.quantile(patches, gaps))
    image = imaged(2 * walls, 1, noise)
    assert mt.suggest_recipe(image, "cells").apply(image).max() > TRUTH.max() / 2


def test_each_seed_gives_one_cell_its_number():
    labels = CELLS.apply(MEMBRANES, seeds=NUCLEI * (TRUTH != 5))
    assert np.unique(labels).tolist() == [1000 * n for n in range(TRUTH.max() + 1) if n != 5]
    assert (labels == 1000 * TRUTH)[(DEPTH > 2) & (TRUTH != 5)].all()
    by_points = CELLS.apply(MEMBRANES, seeds=POINTS)
    assert (by_points == TRUTH)[DEPTH > 2].all()


def test_two_nuclei_part_the_cell_that_they_share():
    joined = replace(CELLS, splitting=-0.5)
    assert joined.apply(MEMBRANES).max() < TRUTH.max()
    inner = (joined.apply(MEMBRANES) > 0) & (DEPTH > 2)
    assert (joined.apply(MEMBRANES, seeds=POINTS) == TRUTH)[inner].mean() > 0.98


def test_without_membranes_nuclei_grow_by_the_given_distance():
    shape, spacing = (12, 40, 60), (2, 1, 1)
    seeds = 7 * ellipsoid(shape, (12, 20, 20), 4, spacing) + 9 * ellipsoid(
        shape, (12, 20, 31), 4, spacing
    )
    image = np.random.default_rng(0).poisson(20, shape)
    labels = CELLS.apply(image, spacing=spacing, seeds=seeds)
    first, second = (ndimage.distance_transform_edt(seeds != n, spacing) for n in (7, 9))
    assert_identical(labels > 0, np.minimum(first, second) <= 5)
    assert (labels == np.where(first < second, 7, 9))[(labels > 0) & (first != second)].all()


def test_dropping_cells_keeps_the_seeds_numbers():
    every = mt.measure(CELLS.apply(MEMBRANES, seeds=NUCLEI))
    kept = replace(CELLS, object_criteria={"area": (700, None)}).apply(MEMBRANES, seeds=NUCLEI)
    assert np.unique(kept)[1:].tolist() == every.query("area >= 700")["label"].tolist()
    assert 0 < kept.any() * len(np.unique(kept)) < len(every)


@pytest.mark.parametrize("seeds", [None, NUCLEI, POINTS], ids=["alone", "labels", "points"])
def test_chunks_and_blocks_change_nothing(seeds, monkeypatch):
    whole = CELLS.apply(MEMBRANES, seeds=seeds)
    monkeypatch.setattr(blocks, "WHOLE_VOXELS", 20_000)
    monkeypatch.setattr(blocks, "BLOCK_VOXELS", 20_000)
    monkeypatch.setattr(seeding, "TILE_VOXELS", 15_000)
    recipe = replace(CELLS, object_criteria={"area": (100, None)})
    in_blocks = recipe.apply(MEMBRANES, seeds=seeds)
    lazy = recipe.apply(da.from_array(MEMBRANES, 70), seeds=seeds)
    assert np.array_equal(lazy.compute(), in_blocks)
    assert len(np.unique(in_blocks)) == len(np.unique(whole))
    assert min(best_iou(in_blocks, whole == n) for n in np.unique(whole)[1:]) > 0.95


def test_a_fit_repeats_the_examples():
    tight = replace(CELLS, outline=-0.7).apply(MEMBRANES)
    assert mt.fit_recipe(MEMBRANES, tight * (tight % 7 == 0), "cells", kind="min").outline < -0.4


def test_its_recipe_is_stored_whole():
    assert mt.Recipe.from_dict(CELLS.to_dict()) == CELLS


@pytest.mark.parametrize(
    ("recipe", "seeds", "message"),
    [
        (CELLS, NUCLEI[1:], "seeds must have the image's shape"),
        (CELLS, NUCLEI + 0.5, "whole numbers"),
        (CELLS, NUCLEI > 0, "as in a mask"),
        (CELLS, -TRUTH, "numbered from 1"),
        (replace(CELLS, objects="nuclei", growth=0), NUCLEI, "go with the cells task"),
    ],
)
def test_bad_seeds_are_refused(recipe, seeds, message):
    with pytest.raises(ValueError, match=message):
        recipe.apply(MEMBRANES, seeds=seeds)


def test_empty_seeds_are_named():
    with pytest.warns(mt.NoObjectsWarning, match="no seeds"):
        CELLS.apply(MEMBRANES, seeds=0 * NUCLEI)


def test_intensity_is_measured_in_each_part_of_a_cell():
    cells, nuclei = np.zeros((2, 9, 16), int)
    cells[:8, 1:8], cells[:8, 8:15], nuclei[3:5, 3:6] = 4, 2, 77
    image = np.full(cells.shape, 100)
    image[:7, 2:7] = image[:7, 9:14] = 10  # the image's edge is no membrane
    image[nuclei > 0] = 50
    table = mt.measure(cells, {"actin": image}, nuclei=nuclei)
    parts = [f"{part}_intensity_actin" for part in ("nucleus", "cytoplasm", "membrane")]
    assert np.array_equal(table[parts], [[np.nan, 10, 100], [50, 10, 100]], equal_nan=True)
    lazy = mt.measure(da.from_array(cells, (4, 7)), {"actin": image}, nuclei=nuclei)
    pd.testing.assert_frame_equal(lazy, table)
    choosy = mt.Recipe(objects="labels", object_criteria={"nucleus_intensity": (40, None)})
    assert_identical(choosy.apply(cells, intensity=image, seeds=nuclei), cells * (cells == 4))
    with pytest.raises(ValueError, match="needs the labels of nuclei"):
        choosy.apply(cells, intensity=image)
