import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import ndimage
from skimage.measure import regionprops_table
from support import assert_identical, cases, kept_nodes, tiles_of

import napari_maxtree as mt


@pytest.mark.parametrize("innermost", [False, True])
@given(cases())
def test_labels_equal_the_definition(innermost, case):
    fast, slow, nodes = case.trees()
    keep = case.keep(fast)
    assert_identical(fast.labels(keep, innermost), slow.labels(kept_nodes(nodes, keep), innermost))


@pytest.mark.compiled
@pytest.mark.parametrize(("count", "dtype"), [(0, "u1"), (255, "u1"), (300, "u2"), (70_000, "u4")])
def test_labels_take_the_narrowest_dtype(count, dtype):
    tree = mt.build_tree(np.arange(2 * count + 1) % 2)
    labels = tree.labels(tree.select({}))
    assert_identical(labels[1::2], np.arange(1, count + 1, dtype=dtype))
    assert len(tree.measure(tree.select({}))) == count


@pytest.mark.parametrize(("shape", "spacing"), [((40, 50), (0.5, 2)), ((12, 20, 16), (3, 1, 0.5))])
def test_measure_agrees_with_regionprops(shape, spacing):
    image = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.2)
    with tiles_of(300):
        tree = mt.build_tree(image, spacing=spacing)
    keep = tree.select({"num_pixels": (5, 120)})
    table = tree.measure(keep)
    ours = {
        "num_pixels": "num_pixels",
        "area": "area",
        "area_bbox": "bbox_area",
        "extent": "extent",
        "intensity_mean": "mean_intensity",
        "intensity_std": "std_intensity",
        "intensity_max": "peak_intensity",
        "intensity_min": "level",
    }
    properties = ["label", "centroid", "bbox", *ours]
    expected = pd.DataFrame(
        regionprops_table(tree.labels(keep), image, properties, spacing=spacing)
    )
    assert len(expected) > 5
    for column in expected:
        np.testing.assert_allclose(table[ours.get(column, column)], expected[column], rtol=1e-10)


def test_measure_chosen_attributes():
    tree = mt.build_tree([0, 2, 3, 0, 5])
    assert tree.measure(tree.select({}), innermost=True, attributes=["level"]).to_dict("list") == {
        "label": [1, 2],
        "centroid-0": [2, 4],
        "bbox-0": [2, 4],
        "bbox-1": [3, 5],
        "level": [3, 5],
    }


@pytest.mark.parametrize("by", ["dynamics", "area_extinction"])
@given(cases(extreme=False))
def test_select_peaks_keeps_exactly_the_most_salient(by, case):
    tree, count = case.build(), 1 + case.seed % 4
    keep, values = tree.select_peaks(count, by), tree.attribute(by)
    peaks = np.setdiff1d(np.arange(tree.num_nodes), tree.parent[1:])
    assert sorted(values[peaks[keep[peaks]]]) == sorted(values[peaks])[-count:]
    assert (keep[tree.parent] >= keep).all()
    untiled = mt.build_tree(case.image, **case.options)
    assert_identical(tree.filter(keep), untiled.filter(untiled.select_peaks(count, by)))
