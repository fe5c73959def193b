"""How far the picture under a held handle can differ from the exact result."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_identical, cases

import napari_maxtree as mt
from napari_maxtree.objects import preview
from napari_maxtree.objects.preview import PreviewTree

NUMBERS = ["u1", "i2", "i4", "f2", "f4", "f8"]
FEW_LEVELS = st.sampled_from([2, 5, 40])


def previewed(case, levels):
    rng, tree = np.random.default_rng(case.seed), case.build()
    region = tuple(slice(rng.integers(n), None, rng.integers(1, 4)) for n in tree.shape)
    with mock.patch.object(preview, "LEVELS", levels):
        return tree, PreviewTree(tree, region), region


@given(cases(NUMBERS, extreme=False), FEW_LEVELS, st.integers(1, 12), st.sampled_from([*mt.RULES]))
def test_a_least_size_is_previewed_to_within_one_step(case, levels, least, rule):
    tree, small, region = previewed(case, levels)
    criteria = {"area": (least, None)}
    exact = tree.filter(tree.select(criteria), rule)[region].astype(float)
    shown = small.tree.filter(small.select(criteria), rule).astype(float)
    rounding = np.finfo(tree.dtype).eps * abs(exact).max() if tree.dtype.kind == "f" else 0
    assert abs(shown - exact).max() <= small.step + rounding


@given(
    cases(NUMBERS, dimensions=(2, 3), extreme=False, masked=False),
    FEW_LEVELS,
    st.sampled_from(["direct", "min"]),
)
def test_a_shape_is_previewed_as_on_the_rounded_image(case, levels, rule):
    tree, small, region = previewed(case, levels)

    def rounded(image):
        return np.floor(image.astype(float) / small.step) if small.step else image

    criteria = {"noncompactness": (float(np.median(tree.attribute("noncompactness"))) + 1e-4, None)}
    coarse = mt.build_tree(rounded(case.image), **case.options)
    expected = coarse.filter(coarse.select(criteria), rule)[region]
    assert_identical(rounded(small.tree.filter(small.select(criteria), rule)), expected)


@given(cases(["?", "u1", "i1"]), st.sampled_from(["direct", "min", "subtractive"]))
def test_few_levels_are_previewed_exactly(case, rule):
    tree, small, region = previewed(case, preview.LEVELS)
    keep = case.keep(tree)
    assert_identical(small.tree.filter(keep[small.nodes], rule), tree.filter(keep, rule)[region])


@given(cases(), FEW_LEVELS)
def test_any_tree_has_a_preview_whose_nodes_are_its_own(case, levels):
    tree, small, region = previewed(case, levels)
    own, shown = tree.node_map[region].ravel(), small.nodes[small.tree.node_map].ravel()
    while (below := own > shown).any():
        own = np.where(below, tree.parent[own], own)
    assert_identical(own, shown)


@pytest.mark.parametrize("hot", [0, 1e30, np.inf])
def test_a_hot_voxel_does_not_coarsen_the_levels(hot):
    image = np.random.default_rng(0).random((40, 40, 40), np.float32)
    image[20, 20, 20] = hot
    assert PreviewTree(mt.build_tree(image)).step == pytest.approx(1 / preview.LEVELS, rel=0.01)
