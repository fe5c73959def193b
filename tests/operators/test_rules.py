import copy
from unittest import mock

import naive
import numpy as np
import pytest
from hypothesis import assume, given
from support import assert_identical, cases, kept_nodes, scattered

import napari_maxtree as mt
from napari_maxtree.operators import painting, selection
from napari_maxtree.runtime import grid


def assert_as_defined(result, image, slow, kept, rule):
    if rule == "subtractive" and result.dtype.kind == "f":
        # Sums of levels near the largest float round or overflow; they must stay in range.
        lost = slow.sign * (slow.image > result).astype(int) - slow.sign * (slow.image < result)
        assert (lost >= 0).all()
        assert_identical(np.isnan(result), np.isnan(image))
        if (np.abs(slow.image[np.isfinite(slow.image)]) > 1e3).any():
            return
    assert_identical(result, slow.filter(kept, rule))


def distances(image, filtered):
    pairs = zip(image.ravel().tolist(), filtered.ravel().tolist(), strict=True)
    with np.errstate(over="ignore"):
        unsigned = filtered.dtype.str.replace("i", "u")
        return np.array([naive.distance(*pair) for pair in pairs], unsigned).reshape(image.shape)


@given(cases())
def test_each_rule_and_its_residue_equal_the_definition(case):
    fast, slow, nodes = case.trees()
    keep = case.keep(fast)
    for rule in mt.RULES:
        result = fast.filter(keep, rule)
        assert_as_defined(result, case.image, slow, kept_nodes(nodes, keep), rule)
        assert_identical(fast.residue(keep, rule), distances(case.image, result))
        assert fast.filter(fast.select({}), rule).tobytes() == case.image.tobytes(), rule


@given(cases())
def test_blocks_of_nodes_give_the_same_bits(case):
    built, rng = case.build(), np.random.default_rng(case.seed)
    keep = np.repeat(case.keep(built), rng.integers(1, 9))[: built.num_nodes]
    for rule in mt.RULES:
        tree = copy.copy(built)
        expected = tree.filter(keep, rule)
        with scattered():
            assert tree.filter(keep, rule).tobytes() == expected.tobytes(), rule
            assert tree.lazy(keep, rule)[::2].tobytes() == expected[::2].tobytes(), rule


@pytest.mark.parametrize(("minimum", "kept"), [(3, True), (4, False), (26, False)])
def test_bounds_are_inclusive_and_the_root_stays(minimum, kept):
    image = np.full((5, 5), 2, np.uint8)
    image[2, 1:4] = 7
    result = mt.attribute_filter(image, {"area": (minimum, None)})
    assert_identical(result, image if kept else np.full_like(image, 2))


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64])
def test_binary_images_keep_their_dtype(dtype):
    result = mt.attribute_filter(np.array([1, 1, 0, 1, 1, 1, 1], dtype), {"area": (3, None)})
    assert_identical(result, np.array([0, 0, 0, 1, 1, 1, 1], dtype))


@pytest.mark.parametrize(
    ("dtype", "low", "middle", "high"),
    [(np.int16, -32768, -32767, 32767), (np.uint64, 2**53 + 1, 2**53 + 4, 2**64 - 1)],
)
def test_subtractive_does_not_wrap_around(dtype, low, middle, high):
    image = np.array([low, middle, high, middle], dtype)
    result = mt.attribute_filter(image, {"area": (None, 1)}, "subtractive")
    assert result.tolist() == [low, low, high - (middle - low), low]


def test_criteria_are_anded():
    image = [0, 9, 0, 2, 2, 0, 9, 9, 0, 9, 9, 9, 0]
    result = mt.attribute_filter(image, {"area": (2, 2), "contrast": (5, None)})
    assert result.tolist() == [0, 0, 0, 0, 0, 0, 9, 9, 0, 0, 0, 0, 0]


def test_bounds_on_huge_integers_are_exact():
    tree = mt.build_tree(np.array([0, 2**60 + 1, 0], np.uint64))
    assert not tree.select({"contrast": (None, float(2**60))}).any()
    assert tree.select({"contrast": (2**60 + 1, 2**60 + 1)}).all()


@pytest.mark.parametrize("make", [np.zeros_like, lambda a: a.astype(">u2"), np.asfortranarray])
def test_filter_into_out(make):
    image = np.random.default_rng(0).integers(0, 999, (6, 7), np.uint16)
    tree = mt.build_tree(image)
    keep, out = tree.select({"area": (4, None)}), make(image)
    assert tree.filter(keep, out=out) is out
    np.testing.assert_array_equal(out, tree.filter(keep))


@given(cases(dimensions=(3,)))
def test_lazy_regions_equal_the_whole(case):
    tree = case.build()
    keep = case.keep(tree)
    lazy, whole = tree.lazy(keep), tree.filter(keep)
    for region in np.s_[0], np.s_[:, -1:, ::2], np.s_[0, 0, 0], np.s_[..., 0], np.s_[:0]:
        assert_identical(lazy[region], whole[region])
    assert_identical(np.asarray(lazy), whole)


@given(cases(size=0.45))
def test_viterbi_equals_exhaustive_search(case):
    fast, slow, nodes = case.trees()
    assume(fast.num_nodes <= 14)
    keep = case.keep(fast)
    best = slow.viterbi_by_search(kept_nodes(nodes, keep))
    assert_identical(fast.filter(keep, "viterbi"), slow.filter(best, "direct"))


def test_profile_stacks_one_filter_per_threshold():
    tree = mt.build_tree([0, 4, 0, 3, 3, 0, 2, 2, 2])
    assert tree.profile("area", [1, 2, 3]).tolist() == [
        [0, 4, 0, 3, 3, 0, 2, 2, 2],
        [0, 0, 0, 3, 3, 0, 2, 2, 2],
        [0, 0, 0, 0, 0, 0, 2, 2, 2],
    ]


@pytest.mark.parametrize("shape", [(50,), (7, 9), (7, 5, 6), (2, 5, 6)])
def test_painting_in_strips_reaches_every_voxel(monkeypatch, shape):
    monkeypatch.setattr(painting, "TASK_VOXELS", 12)
    monkeypatch.setattr(grid, "SMALLEST_TILE", 30)
    image = np.random.default_rng(0).integers(1, 99, shape)
    tree = mt.build_tree(image)
    assert_identical(tree.filter(tree.select({}), out=np.zeros_like(image)), image)
    assert_identical(tree.lazy(tree.select({}))[:0], image[:0])


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "f8"])
def test_painting_fills_out_at_every_alignment_and_nothing_beside_it(dtype):
    for size in 1, 15, 16, 17, 47, 100:
        image = np.random.default_rng(size).integers(1, 99, size).astype(dtype)
        tree = mt.build_tree(image)
        for offset in range(1, 18):
            buffer = np.zeros(size + 40, dtype)
            tree.filter(tree.select({}), out=buffer[offset : offset + size])
            assert_identical(buffer, np.pad(image, (offset, 40 - offset)))


@given(cases(extreme=False))
def test_skipping_blocks_selects_the_same_nodes(case):
    tree, rng = case.build(), np.random.default_rng(case.seed)
    criteria, expected = {}, np.ones(tree.num_nodes, bool)
    for name in rng.choice(["area", "num_pixels", "contrast", "mean_intensity"], 2, replace=False):
        values = tree.attribute(name)
        lower, upper = np.sort(rng.choice(values, 2)).tolist()
        criteria[name] = lower, upper
        expected &= (values >= lower) & (values <= upper)
    with mock.patch.multiple(selection, BLOCK_NODES=3, SPARSE_SHARE=2):
        assert_identical(tree.select(criteria), expected)
