"""Criteria from examples."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from shapes import ellipsoid

import napari_maxtree as mt
from napari_maxtree.operators.pointing.rows import answer_for_rows
from napari_maxtree.operators.pointing.search import UNWANTED, WANTED, WeightedCases, best_bounds
from napari_maxtree.runtime.workers import Workers

SHAPE = (100, 160)
RADII = {"discs": (6, 6), "rods": (2.2, 14), "specks": (2.2, 2.2)}
CENTRES = {kind: [(20 + 30 * i, x) for x in (20, 60, 100, 140)] for i, kind in enumerate(RADII)}


def scene(levels=(90, 150, 120, 200)):
    """Rows of three shapes, in uneven light. Brightness does not tell them apart."""
    image = np.zeros(SHAPE) + np.linspace(20, 60, SHAPE[1])
    for kind, centres in CENTRES.items():
        for centre, level in zip(centres, levels, strict=True):
            image += level * ndimage.gaussian_filter(1.0 * ellipsoid(SHAPE, centre, RADII[kind]), 1)
    return np.rint(image + np.random.default_rng(0).normal(0, 1, SHAPE)).astype(np.uint16)


def left(tree, criteria):
    """Name the kinds of which all objects stay. Of the others, none may."""
    result = tree.filter(tree.select(criteria), "subtractive").astype(float)
    result = abs(result - np.median(result))
    heights = {kind: result[tuple(np.transpose(at))] for kind, at in CENTRES.items()}
    stay = {kind: each > result.max() / 5 for kind, each in heights.items()}
    assert all(each.all() or not each.any() for each in stay.values()), heights
    return {kind for kind, each in stay.items() if each.all()}


@pytest.mark.compiled
@pytest.mark.parametrize("kind", RADII)
@pytest.mark.parametrize("removes", [True, False])
def test_two_examples_keep_all_of_their_kind(kind, removes):
    tree = mt.build_tree(scene())
    remove = [at[2] for other, at in CENTRES.items() if other != kind and removes]
    criteria = tree.criteria_for(keep=CENTRES[kind][:2], remove=remove)
    assert left(tree, criteria) == {kind}
    assert len(criteria) <= 4


@pytest.mark.compiled
def test_only_examples_to_remove_leave_all_else():
    tree = mt.build_tree(scene())
    assert left(tree, tree.criteria_for(remove=CENTRES["specks"][:2])) == {"discs", "rods"}


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda image: 999 - image, {"kind": "min"}),
        (lambda image: image.astype("f4") / 1000 - 7, {"spacing": 0.01}),
        (lambda image: image.astype("i8") + 10**9, {"spacing": 500}),
    ],
)
def test_neither_levels_nor_units_matter(change, options):
    tree = mt.build_tree(change(scene()), **options)
    criteria = tree.criteria_for(keep=CENTRES["rods"][:2], remove=CENTRES["discs"][:1])
    assert left(tree, criteria) == {"rods"}


@pytest.mark.compiled
def test_brightness_serves_where_shapes_are_the_same():
    tree, discs = mt.build_tree(scene((60, 200, 60, 200))), CENTRES["discs"]
    criteria = tree.criteria_for(keep=discs[1:2], remove=discs[::2])
    result = tree.filter(tree.select(criteria), "subtractive")
    faint, bright = (result[discs[i]] - np.median(result) for i in (2, 3))
    assert bright > 10 * max(faint, 5), criteria


@pytest.mark.compiled
def test_it_says_when_nothing_tells_examples_apart():
    tree, point = mt.build_tree(scene()), CENTRES["discs"][0]
    with pytest.warns(mt.InseparableWarning, match="1 of 2 wrong"):
        tree.criteria_for(keep=[point], remove=[point])


@pytest.mark.parametrize(
    ("examples", "message"),
    [({}, "at least one"), ({"keep": [(9, 9)]}, "outside"), ({"remove": [(1, 1, 1)]}, "2 coord")],
)
def test_bad_examples_are_refused(examples, message):
    with pytest.raises(ValueError, match=message):
        mt.build_tree(np.eye(4)).criteria_for(**examples)


@pytest.mark.compiled
@pytest.mark.parametrize(
    "image",
    [
        np.zeros((3, 3)),
        np.eye(5, dtype=bool),
        np.array([np.inf, 1, np.nan, -np.inf, 3]),
        np.array([[[1e308, -1e308, 5]]]),
        np.array([2**64 - 1, 0, 7], np.uint64),
    ],
)
def test_odd_images_give_criteria_that_can_be_used(image):
    tree = mt.build_tree(image)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mt.InseparableWarning)
        criteria = tree.criteria_for(keep=np.zeros((1, image.ndim)))
    assert mt.Recipe(criteria=criteria).apply(image).shape == image.shape


@given(st.integers(0, 999), st.booleans())
def test_a_bound_lies_in_the_middle_of_a_gap(seed, wants_large):
    rng = np.random.default_rng(seed)
    sizes = np.r_[rng.uniform(5, 10, 20), 10, 90, rng.uniform(90, 99, 20)]
    is_wanted, ones = (sizes > 50) == wants_large, np.ones(sizes.size)
    cases = WeightedCases(
        np.where(is_wanted, WANTED, UNWANTED), ones, np.arange(sizes.size + 1), ones, ones
    )
    candidates = {"chance": rng.random(sizes.size), "size": sizes}
    bounds = best_bounds(cases, candidates, np.array([0.5]), 4, Workers(1))
    assert bounds == {"size": (30, None) if wants_large else (None, 30)}


def test_of_many_objects_no_more_are_dropped_than_the_examples_need():
    areas = np.linspace(10, 1000, 500)
    looks = np.log(areas)[:, None] / 2
    answer = answer_for_rows({"area": areas}, looks, keep=[20, 400], remove=[18])
    ((least, most),) = answer.criteria.values()
    assert (areas[18] < least <= areas[20], most, answer.problem) == (True, None, "")
