import tracemalloc

import dask.array as da
import numpy as np
import pytest

import napari_maxtree as mt
from napari_maxtree.cli import main

IMAGE = np.array([[0, 1, 0], [2, 0, 3]], np.uint8)


@pytest.mark.parametrize(
    ("image", "error", "message"),
    [
        (np.zeros((0, 3)), ValueError, r"image must not be empty.*\(0, 3\)"),
        (np.zeros(3, complex), TypeError, "image must hold.*complex128"),
        (np.array(["a"]), TypeError, "image must hold.*<U1"),
        (None, TypeError, "image must hold.*object"),
        (np.zeros((2,) * 4), ValueError, "image must have 1 to 3 dimensions; got 4"),
        (np.float32(1), ValueError, "image must have 1 to 3 dimensions; got 0"),
        ([[1], [1, 2]], ValueError, "image must be a rectangular array"),
        (np.ma.masked_less([1, 2], 2), TypeError, "image is a masked array"),
    ],
)
def test_bad_images(image, error, message):
    with pytest.raises(error, match=message):
        mt.build_tree(image)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"kind": "bright"}, ValueError, "kind must be one of 'max', 'min'; got 'bright'"),
        ({"connectivity": 6}, ValueError, r"connectivity of a 2D image.*\(4, 8\); got 6"),
        ({"connectivity": 0}, ValueError, "connectivity.*got 0"),
        ({"connectivity": 1.0}, TypeError, "connectivity.*got 1.0"),
        ({"algorithm": "flod"}, ValueError, "algorithm must be one of.*Did you mean 'flood'"),
        ({"threads": 0}, ValueError, "threads must be at least 1; got 0"),
        ({"threads": "2"}, TypeError, "threads must be an integer"),
        ({"spacing": (1, 0)}, ValueError, r"spacing must be 2 positive.*\(1, 0\)"),
        ({"spacing": (-1, -1)}, ValueError, "spacing must be 2 positive"),
        ({"spacing": (1, np.nan)}, ValueError, "spacing must be 2 positive"),
        ({"spacing": (1, 1, 1)}, ValueError, "spacing must be 2 positive"),
        ({"spacing": "1"}, TypeError, "spacing must be 2 positive"),
        ({"mask": np.ones((3, 2))}, ValueError, r"mask must have the image's shape \(2, 3\); got"),
        ({"mask": IMAGE * 1j}, TypeError, "mask must hold"),
        ({"progress": True}, TypeError, "progress must be a function"),
        ({"cancel": True}, TypeError, "cancel must be a threading.Event"),
    ],
)
def test_bad_build_options(options, error, message):
    with pytest.raises(error, match=message):
        mt.build_tree(IMAGE, **options)


@pytest.mark.parametrize(
    ("criteria", "error", "message"),
    [
        ({"Area": (1, 2)}, ValueError, "attribute must be one of.*Did you mean 'area'"),
        ({"area": 5}, TypeError, r"criteria\['area'\] must be a \(lower, upper\) pair"),
        ({"area": ("1", None)}, TypeError, "pair of numbers"),
        ({"area": (5, 2)}, ValueError, "lower bound 5 is above the upper bound 2"),
        ({"area": (np.nan, 2)}, ValueError, "holds NaN"),
        ("area", TypeError, "criteria must map attribute names"),
    ],
)
def test_bad_criteria(criteria, error, message):
    with pytest.raises(error, match=message):
        mt.build_tree(IMAGE).select(criteria)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"keep": np.ones(3, bool)}, ValueError, r"keep must have.*4 nodes; got shape \(3,\)"),
        ({"keep": np.ones(4)}, TypeError, "keep must be a bool array"),
        ({"rule": "gentle"}, ValueError, "rule must be one of 'direct', 'subtractive'"),
        ({"out": np.zeros((3, 2), np.uint8)}, ValueError, r"out must have.*\(2, 3\); got \(3, 2\)"),
        ({"out": np.zeros((2, 3))}, TypeError, "out must have dtype uint8; got float64"),
        ({"out": np.broadcast_to(np.uint8(0), (2, 3))}, ValueError, "out must be writable"),
        ({"out": []}, TypeError, "out must be a NumPy array"),
    ],
)
def test_bad_filter_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        mt.build_tree(IMAGE).filter(**{"keep": np.ones(4, bool), **arguments})


def test_attribute_without_meaning_in_this_dimension():
    with pytest.raises(ValueError, match="'noncompactness' has no meaning in a 1D image"):
        mt.build_tree([0, 1]).attribute("noncompactness")


def test_attribute_filter_checks_before_it_builds():
    fractions = []
    with pytest.raises(ValueError, match="rule must be"):
        mt.attribute_filter(IMAGE, {}, "gentle", progress=fractions.append)
    assert not fractions


@pytest.mark.parametrize(
    "image",
    [np.broadcast_to(np.uint16(0), (50_000,) * 3), da.zeros((50_000,) * 3, "u2", chunks=10_000)],
    ids=["numpy", "dask"],
)
def test_a_volume_that_cannot_fit_is_refused_before_any_copy(image):
    tracemalloc.start()
    try:
        with pytest.raises(
            MemoryError, match=r"needs about \d PB of memory.*available.*Dask or Zarr"
        ):
            mt.build_tree(image)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda t: t.reconstruct([(0, 3)]), ValueError, r"marker \(0, 3\) lies outside the image"),
        (lambda t: t.reconstruct((-1, 0)), ValueError, "marker.*lies outside the image"),
        (lambda t: t.reconstruct(IMAGE + 1), ValueError, "marker lies outside.*above it at"),
        (lambda t: t.reconstruct(np.ones((4, 4))), ValueError, r"marker must.*shape \(2, 3\)"),
        (lambda t: t.spectrum("area", bins=0), ValueError, "bins must be a positive count"),
        (lambda t: t.spectrum("area", bins=[2, 1]), ValueError, "rising edges"),
        (lambda t: t.spectrum(["area"] * 3), ValueError, "one or two attribute names"),
        (lambda t: t.profile("area", 5), TypeError, "thresholds must be a sequence"),
        (lambda t: t.select_peaks(-1), ValueError, "count must be at least 0"),
        (lambda t: t.select_peaks(1, by="area"), ValueError, "by must be one of 'dynamics'"),
        (lambda t: t.attribute("flatness"), ValueError, "no meaning in a 2D image"),
        (lambda t: t.pick((2, 0)), ValueError, r"point \(2, 0\) lies outside the image"),
        (lambda t: t.pick((0, np.nan)), ValueError, "point.*lies outside the image"),
        (lambda t: t.pick((0, 0, 0)), ValueError, "point must have 2 coordinates"),
        (lambda t: t.component(4), ValueError, "node must be below 4"),
        (lambda t: t.component(-1), ValueError, "node must be at least 0"),
        (lambda t: t.labels([True]), ValueError, "keep must have"),
        (lambda t: t.lazy(t.select({}), output="x"), ValueError, "output must be one of"),
        (lambda _: mt.smooth(IMAGE, -1), ValueError, "sigma must be finite and not negative"),
        (lambda _: mt.closing_mask(IMAGE, 1, spacing=2), ValueError, "neighbouring voxel, 2 away"),
        (lambda _: mt.flatten_background(IMAGE, "3"), TypeError, "radius must be a number"),
    ],
)
def test_bad_questions(call, error, message):
    with pytest.raises(error, match=message):
        call(mt.build_tree(IMAGE))


@pytest.mark.parametrize(
    ("fields", "right"),
    [
        ({"criteria": {"thinness": (1, None)}}, "noncompactness"),
        ({"criteria": {"Volume": (1, None)}}, "area"),
        ({"criteria": {"longest_side": (1, None)}}, "diameter"),
        ({"object_criteria": {"roundness": (1, None)}}, "sphericity"),
        ({"kind": "dark"}, "min"),
        ({"output": "objects"}, "labels"),
        ({"mask": "bridge gaps"}, "closing"),
        ({"touching": 1}, "splitting"),
    ],
)
def test_a_word_from_the_docks_is_answered_with_that_of_the_code(fields, right):
    with pytest.raises((ValueError, TypeError), match=f"the docks call .* is '{right}' here"):
        mt.Recipe(**fields)


@pytest.mark.parametrize(("flag", "right"), [("--touching=1", "splitting"), ("--kind=dark", "min")])
def test_so_is_one_among_the_flags(flag, right, capsys):
    with pytest.raises(SystemExit):
        main(["filter", "a.tif", "b.tif", flag])
    assert f"is '{right}' here" in capsys.readouterr().err
