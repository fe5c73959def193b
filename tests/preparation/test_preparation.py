from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from scipy import ndimage
from support import assert_identical, cases

import napari_maxtree as mt
from napari_maxtree.preparation import boxes
from napari_maxtree.preparation.steps import Preparation
from napari_maxtree.runtime import workers

IMAGE = np.random.default_rng(0).integers(-20_000, 20_000, (9, 14, 15), np.int16)
SPACING = (2, 0.5, 1)


def test_smoothing_is_in_physical_units_and_keeps_integers():
    expected = ndimage.gaussian_filter(IMAGE.astype(float), (0.5, 2, 1))
    result = mt.smooth(IMAGE, 1, spacing=SPACING)
    assert result.dtype == IMAGE.dtype
    assert np.abs(result - expected).max() < 0.51


def test_smoothing_does_not_spread_nan():
    image = np.array([3, 3, np.nan, 3, np.inf, 3], np.float32)
    np.testing.assert_allclose(mt.smooth(image, 1), image, rtol=1e-6)


@pytest.mark.parametrize(
    ("make", "bright", "dark"),
    [
        (mt.closing_mask, ndimage.grey_closing, ndimage.grey_opening),
        (mt.opening_mask, ndimage.grey_opening, ndimage.grey_closing),
        (mt.dilation_mask, ndimage.grey_dilation, ndimage.grey_erosion),
    ],
)
def test_masks_equal_scipy_in_physical_units(make, bright, dark):
    assert_identical(make(IMAGE, 2, spacing=SPACING), bright(IMAGE, (3, 9, 5)))
    assert_identical(make(IMAGE, 2, spacing=SPACING, kind="min"), dark(IMAGE, (3, 9, 5)))


def test_large_images_are_filtered_in_slabs_alike():
    image = np.random.default_rng(0).integers(0, 255, (70, 130, 130), np.uint8)
    assert_identical(mt.closing_mask(image, 2), ndimage.grey_closing(image, 5))


def test_masks_of_huge_integers_are_exact():
    image = np.array([3, 1, 3], np.uint64) + 2**63
    assert mt.closing_mask(image, 1).tolist() == [2**63 + 3] * 3


def test_flattening_is_a_top_hat_within_the_range():
    wide = IMAGE.astype(int)
    bright = ndimage.white_tophat(wide, (3, 9, 5)) + wide.min()
    dark = wide.max() - ndimage.black_tophat(wide, (3, 9, 5))
    assert_identical(mt.flatten_background(IMAGE, 2, spacing=SPACING), bright.astype(np.int16))
    result = mt.flatten_background(IMAGE, 2, spacing=SPACING, kind="min")
    assert_identical(result, dark.astype(np.int16))


@given(cases(masked=False))
def test_every_dtype_comes_back_with_its_nan(case):
    image, kind = case.image, case.options["kind"]
    for result in (
        mt.smooth(image, 1),
        mt.flatten_background(image, 1, kind=kind),
        mt.closing_mask(image, 1, kind=kind),
    ):
        assert result.dtype == image.dtype
        assert_identical(np.isnan(result), np.isnan(image))


@pytest.mark.parametrize("kind", ["max", "min"])
@pytest.mark.parametrize("dtype", [np.uint8, bool])
@pytest.mark.parametrize("bridge", [mt.closing_mask, mt.dilation_mask])
def test_a_mask_keeps_the_broken_vessel_that_plain_connectivity_loses(bridge, dtype, kind):
    vessel = np.zeros((9, 9, 40), bool)
    vessel[3:6, 3:6, 4:36] = True
    vessel[:, :, 12::8] = False
    image = vessel.copy()
    image[0, 0, 0] = True  # a speck
    image, vessel = (image, vessel) if kind == "max" else (~image, ~vessel)
    image, long = image.astype(dtype), {"diameter": (20, None)}
    assert np.unique(mt.attribute_filter(image, long, kind=kind)).size == 1
    mask = bridge(image, 1, kind=kind)
    assert_identical(mt.attribute_filter(image, long, kind=kind, mask=mask), vessel.astype(dtype))


def test_an_opening_mask_cuts_a_thin_link():
    image = np.zeros((7, 15), np.uint8)
    image[1:6, 1:6] = image[1:6, 9:14] = image[3, 6:9] = 9
    for mask, areas in (None, [53]), (mt.opening_mask(image, 1), [25, 25]):
        tree = mt.build_tree(image, mask=mask)
        assert tree.measure(tree.select({"area": (2, None)}))["area"].tolist() == areas


@pytest.fixture(params=[False, True], ids=["whole", "in pieces"])
def _pieces(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(workers, "MOST_TASK", 7)
        monkeypatch.setattr(boxes, "BLOCK_BYTES", 40)


@pytest.mark.usefixtures("_pieces")
@given(cases(["?", "u1", "i2", "u2", "i4", "f2", "f4", "f8"], extreme=False, masked=False, size=2))
def test_smoothing_is_scipys_bit_for_bit(case):
    image, spacing = case.image, case.options["spacing"]
    sigma = np.random.default_rng(case.seed).choice([0.1, 0.4, 1, 2.5])
    expected = image.astype("f8" if image.dtype in ("i4", "f8") else "f4")
    for axis, side in enumerate(spacing):
        if radius := int(min(4 * sigma / side + 0.5, 4 * image.shape[axis])):
            expected = ndimage.gaussian_filter1d(expected, sigma / side, axis, radius=radius)
    expected = (expected if image.dtype.kind == "f" else np.rint(expected)).astype(image.dtype)
    assert_identical(mt.smooth(image, sigma, spacing=spacing, threads=case.threads), expected)


@pytest.mark.usefixtures("_pieces")
@given(cases(extreme=False, masked=False, size=2))
def test_masks_are_scipys_for_every_dtype_and_radius(case):
    image, spacing = case.image, case.options["spacing"]
    radius = np.random.default_rng(case.seed).choice([4, 5, 9])
    size = [2 * int(radius / side + 1e-9) + 1 for side in spacing]
    expected = ndimage.grey_opening(image.astype(float), size, mode="nearest").astype(image.dtype)
    assert_identical(
        mt.opening_mask(image, radius, spacing=spacing, threads=case.threads), expected
    )


@given(cases(["u4", "i4", "u8", "i8", "f4", "f8"]))
def test_rounding_leaves_16_bits_in_order_and_within_half_a_step(case):
    image = case.image
    rounded, finite = Preparation("round").run(image), np.isfinite(image)
    assert_identical(rounded[~finite], image[~finite])
    before, after = ([*map(Fraction, each[finite].tolist())] for each in (image, rounded))
    span = max(before, default=0) - min(before, default=0)
    assert all(abs(a - b) <= span / 32767 for a, b in zip(before, after, strict=True))
    assert (np.diff([a for _, a in sorted(zip(before, after, strict=True))]) >= 0).all()


@pytest.mark.parametrize("dtype", ["f4", "f8", "i8"])
def test_rounding_is_a_step_of_the_recipe(dtype):
    image = (np.random.default_rng(0).normal(5, 1, (400, 500)) * 1e7).astype(dtype)
    recipe = mt.Recipe.from_dict(mt.Recipe(rounded=True).to_dict())
    result = recipe.apply(image)
    assert (result.dtype, 15_000 < np.unique(result).size <= 2**16) == (image.dtype, True)
    assert np.abs(result - image).max() <= np.ptp(image) / 65534
