import threading
from unittest import mock

import naive
import numpy as np
import pytest
from hypothesis import given
from support import DTYPES, assert_identical, assert_invariants, cases, match, tiles_of

import napari_maxtree as mt
from napari_maxtree import build
from napari_maxtree.engine import levels
from napari_maxtree.preparation.steps import Preparation


@pytest.mark.parametrize("dtype", DTYPES)
def test_tree_equals_the_definition(dtype):
    @given(cases([dtype]))
    def check(case):
        before = case.image.tobytes()
        case.trees()
        assert case.image.tobytes() == before

    check()


@given(cases(["u4", "i4", "u8", "i8", "f4", "f8"]))
def test_wide_levels_on_a_grid_give_the_same_tree_from_16_bit_keys(case):
    case.image = Preparation("round").run(case.image) if case.seed % 3 else case.image
    with mock.patch.object(levels, "GRID_FROM_VOXELS", 0):
        case.trees()


@pytest.mark.parametrize("dtype", ["f4", ">f8", "i8"])
def test_one_voxel_off_the_grid_needs_wide_keys(dtype):
    image = (np.arange(90_000) % 4001 * 256 - 512).astype(dtype)
    for change, algorithm in (0, "flood"), (1, "saddles" if dtype == "f4" else "flood"):
        image[7] += change
        with mock.patch.object(build, "build_keyed", wraps=build.build_keyed) as built:
            tree = mt.build_tree(image, kind="min")
        assert built.call_args.args[0].dtype == (np.uint32 if change else np.uint16)
        assert tree.report.algorithm == algorithm
        np.testing.assert_array_equal(tree.level[tree.node_map], image)


@pytest.mark.parametrize("shape", [(1,), (1, 1), (1, 8), (8, 1), (2, 6, 6), (6, 6, 2), (4, 1, 5)])
@pytest.mark.parametrize("tile", [3, 1000])
def test_thin_shapes_with_more_threads_than_slices(shape, tile):
    image = np.random.default_rng(0).integers(0, 5, shape, np.uint8)
    for connectivity in range(1, len(shape) + 1):
        with tiles_of(tile):
            tree = mt.build_tree(image, connectivity=connectivity, threads=16)
        match(tree, naive.Tree(image, connectivity=connectivity))


@pytest.mark.parametrize(("connectivity", "kept"), [(6, False), (18, False), (26, True)])
def test_voxels_that_touch_at_a_corner(connectivity, kept):
    image = np.zeros((4, 4, 4), np.uint8)
    image[1, 1, 1] = image[2, 2, 2] = 9
    with tiles_of(8):
        result = mt.attribute_filter(image, {"area": (2, None)}, connectivity=connectivity)
    assert_identical(result, image if kept else np.zeros_like(image))


def test_memory_layout_and_byte_order_do_not_matter(tmp_path):
    image = np.random.default_rng(1).choice(np.array([1, 256], np.uint16), (5, 6, 7))
    swapped = image.astype(">u2")
    swapped.flags.writeable = False
    np.save(tmp_path / "image.npy", image)
    reversed_twice = image[::-1, :, ::-1].copy()[::-1, :, ::-1]
    memmap = np.load(tmp_path / "image.npy", mmap_mode="r")
    expected = mt.attribute_filter(image, {"area": (3, None)})
    assert (expected != image).any()
    for variant in swapped, np.asfortranarray(image), reversed_twice, memmap:
        assert_identical(mt.attribute_filter(variant, {"area": (3, None)}), expected)


@pytest.mark.parametrize("dtype", [">f4", ">f8", ">i8", ">f2"])
def test_other_big_endian_types(dtype):
    image = np.array([-3, 5, -3, 2, 2, 0], dtype)
    assert mt.attribute_filter(image, {"area": (2, None)}).tolist() == [-3, -3, -3, 2, 2, 0]


def test_nan_separates_and_comes_back():
    image = np.array([[0, 5, np.nan, 5, 5, 0]] * 2, np.float32)
    expected = np.array([[0, 0, np.nan, 5, 5, 0]] * 2, np.float32)
    assert_identical(mt.attribute_filter(image, {"area": (3, None)}), expected)
    assert np.isnan(mt.attribute_filter(np.full((3, 3), np.nan), {"area": (2, None)})).all()


def test_tiny_floats_in_a_min_tree():
    image = (np.random.default_rng(2).random((9, 9)) * 1e-8).astype(np.float32)
    result = mt.attribute_filter(image, {"area": (5, None)}, kind="min")
    assert np.isin(result, image).all()
    assert (result >= image).all()
    assert (result > image).any()


@pytest.mark.compiled
@pytest.mark.parametrize(("size", "dtype"), [(65_536, np.uint16), (10_000_000, np.float32)])
def test_long_ramps(size, dtype):
    """At these sizes, anything quadratic would not end."""
    ramp = np.arange(size).astype(dtype)
    tree = mt.build_tree(ramp)
    assert tree.num_nodes == size
    assert_identical(tree.filter(tree.select({"area": (100, None)})), np.minimum(ramp, ramp[-100]))
    assert size - 50 in tree.component(tree.pick(size - 50))[0]


@pytest.mark.compiled
@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "f8"])
@pytest.mark.parametrize("connectivity", [1, 2, 3])
def test_many_full_size_tiles_equal_higra(dtype, connectivity):
    hg = pytest.importorskip("higra")
    from scipy import ndimage

    noise = np.random.default_rng(3).normal(size=(70, 90, 80))
    image = (ndimage.gaussian_filter(noise, 0.8) * 90 + 128).astype(dtype)
    neighbours = hg.mask_2_neighbours(ndimage.generate_binary_structure(3, connectivity))
    graph = hg.get_nd_regular_implicit_graph(image.shape, neighbours)
    peer, levels = hg.component_tree_max_tree(graph, image)
    tree = mt.build_tree(image, connectivity=connectivity)
    assert_invariants(tree)
    assert tree.num_nodes == peer.num_vertices() - image.size
    expected = hg.reconstruct_leaf_data(peer, levels, hg.attribute_area(peer) < 500)
    assert_identical(tree.filter(tree.select({"area": (500, None)})), expected)


def test_progress_rises_to_one_on_the_calling_thread():
    seen = []
    with tiles_of(10):
        mt.build_tree(
            np.arange(200).reshape(10, 20) % 7,
            progress=lambda fraction: seen.append((fraction, threading.current_thread())),
            threads=1,
        )
    fractions, threads = zip(*seen, strict=True)
    assert len(fractions) > 10
    assert list(fractions) == sorted(set(fractions))
    assert fractions[-1] == 1
    assert set(threads) == {threading.current_thread()}


@pytest.mark.parametrize("when", [0.0, 0.5, 0.85])
def test_cancelling_stops_the_build_and_its_threads(when):
    cancel, seen, before = threading.Event(), [], threading.active_count()

    def progress(fraction):
        seen.append(fraction)
        if fraction > when:
            cancel.set()

    with tiles_of(10), pytest.raises(mt.CancelledError):
        mt.build_tree(
            np.arange(900).reshape(30, 30) % 7, progress=progress, cancel=cancel, threads=3
        )
    assert sum(fraction > when for fraction in seen) == 1
    assert threading.active_count() == before
