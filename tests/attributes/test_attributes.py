import copy
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from support import JIT_OFF, cases, scattered, tiles_of

import napari_maxtree as mt
from napari_maxtree.attributes import attributes_for
from napari_maxtree.engine import scattered as batches


@pytest.mark.parametrize("dimensions", sorted({e.dimensions for e in mt.ATTRIBUTES.values()}))
def test_attributes_equal_their_definitions_and_bounds_at_a_value_keep_the_node(dimensions):
    names = [name for name, each in mt.ATTRIBUTES.items() if each.dimensions == dimensions]

    @given(cases(dimensions=dimensions, extreme=False))
    def check(case):
        built, slow, nodes = case.trees()
        for name in names:
            fast = copy.copy(built)  # which has nothing cached from the other attributes
            values = fast.attribute(name)
            expected = [slow.attribute(name, node) for node in nodes]
            np.testing.assert_allclose(values, expected, rtol=1e-9, atol=1e-9, err_msg=name)
            for value in {*expected}:
                is_kept = fast.select({name: (value, value)})
                assert is_kept[np.equal(expected, value)].all(), (name, value)
            if mt.ATTRIBUTES[name].increasing:
                assert (values <= values[fast.parent]).all(), name

    check()


@given(cases())
def test_extreme_levels_give_the_exact_contrast_no_nan_and_no_warning(case):
    fast, slow, nodes = case.trees()
    assert fast.attribute("contrast").tolist() == [slow.contrast(node) for node in nodes]
    for name in attributes_for(fast.ndim):
        assert not np.isnan(fast.attribute(name)).any(), name
        assert not np.isnan(fast.spectrum(name).edges).any(), name


@pytest.mark.parametrize("kind", ["max", "min"])
@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("speck", [0, 4, -4])
def test_constant_images_and_single_voxels_give_finite_values(kind, ndim, speck):
    for side in 1, 3:
        image = np.full((side,) * ndim, 5.0)
        image.flat[image.size // 2] += speck
        tree = mt.build_tree(image, kind=kind)
        for name in attributes_for(ndim):
            assert np.isfinite(tree.attribute(name)).all(), name


@pytest.mark.parametrize(
    ("profile", "contrast"), [([0, 6, 6, 6, 0], 6), ([-10.0, -3.0, -3.0, -10.0], 7)]
)
def test_contrast_of_a_plateau(profile, contrast):
    assert mt.build_tree(profile).attribute("contrast")[1] == contrast


def test_area_is_in_physical_units():
    image = np.zeros((3, 3, 5), np.uint8)
    image[1, 1, 1:4] = 1
    assert mt.build_tree(image, spacing=(4, 1, 1)).attribute("area").tolist() == [180, 12]


@pytest.mark.compiled
def test_moments_stay_exact_where_their_sums_pass_64_bits():
    length = 8_000_000
    image = np.zeros((1, length), np.uint8)
    image[0, -3:] = 1
    expected = [float(Fraction(n * (n * n + 1), 12) / n**2) for n in (length, 3)]
    np.testing.assert_allclose(mt.build_tree(image).attribute("noncompactness"), expected, 1e-14)


def test_attributes_are_cached_and_read_only():
    tree = mt.build_tree([0, 1, 0])
    before = tree.nbytes
    area = tree.attribute("area")
    assert tree.nbytes > before
    assert np.shares_memory(area, tree.attribute("area"))
    assert not area.flags.writeable


def test_peak_of_a_negative_blob():
    assert mt.build_tree([-10.0, -3.0, -10.0]).attribute("peak_intensity").tolist() == [-3, -3]


def test_dynamics_of_two_peaks():
    tree = mt.build_tree([0, 10, 7, 9, 0])
    assert tree.attribute("dynamics")[tree.node_map[[1, 3]]].tolist() == [10, 2]
    assert tree.filter(tree.select({"dynamics": (3, None)})).tolist() == [0, 10, 7, 7, 0]


@pytest.mark.parametrize("kind", ["max", "min"])
@pytest.mark.parametrize("seed", range(5))
def test_extinction_values_equal_higra(kind, seed):
    hg = pytest.importorskip("higra")
    image = np.random.default_rng(seed).permutation(600).reshape(20, 30).astype(float)
    build = hg.component_tree_max_tree if kind == "max" else hg.component_tree_min_tree
    peer, levels = build(hg.get_4_adjacency_graph(image.shape), image)
    with tiles_of(50):
        tree = mt.build_tree(image, kind=kind)
    expected = {
        "dynamics": hg.attribute_dynamics(peer, levels, kind == "min"),
        "area_extinction": hg.attribute_extinction_value(
            peer, levels, hg.attribute_area(peer), kind == "min"
        ),
    }
    for name, values in expected.items():
        own_nodes = peer.parents()[: image.size]
        np.testing.assert_array_equal(
            tree.attribute(name)[tree.node_map.ravel()], values[own_nodes]
        )


def test_shape_and_spread_are_the_same_far_from_the_origin():
    blob = np.random.default_rng(0).integers(1, 9, (3, 4)).astype(np.int64)
    results = []
    for position, offset in (1, 0), (2_000 if JIT_OFF else 2_000_000, 2**52):
        image = np.zeros((3, position + 5), np.int64)
        image[:, position : position + 4] = blob
        tree = mt.build_tree(image + offset, spacing=(0.7, 0.1))
        node = tree.objects(tree.select({}))[0]
        names = "noncompactness", "elongation", "sparseness", "std_intensity", "grey_volume"
        results.append([tree.attribute(name)[node] for name in names])
    np.testing.assert_allclose(*results, rtol=1e-13)


def test_outline_quality_ignores_the_spacing_of_a_flat_axis():
    tree = mt.build_tree(np.pad(np.ones((1, 3, 3)), ((0, 0), (3, 3), (3, 3))), spacing=(0.01, 1, 1))
    assert tree.attribute("outline_quality").tolist() == [0, 1]


@given(cases(dimensions=(2, 3), size=1.5))
def test_sums_in_batches_give_the_same_bits(case):
    tree, names = case.build(), ("noncompactness", "sparseness", "outline_quality")
    expected = [copy.copy(tree).attribute(name) for name in names]
    with scattered(), mock.patch.object(batches, "BATCHES", 1 + case.seed % 5):
        for name, values in zip(names, expected, strict=True):
            assert tree.attribute(name).tobytes() == values.tobytes()
