import numpy as np
from hypothesis import given
from scipy import ndimage
from support import assert_identical, cases

import napari_maxtree as mt


def spread_until_stable(marker, image, kind, connectivity):
    structure = ndimage.generate_binary_structure(image.ndim, connectivity)
    spread, limit = (ndimage.grey_dilation, np.minimum)
    if kind == "min":
        spread, limit = (ndimage.grey_erosion, np.maximum)
    while ((grown := limit(spread(marker, footprint=structure), image)) != marker).any():
        marker = grown
    return marker


@given(cases(["u1", "i2", "i8", "f4"], extreme=False, masked=False))
def test_reconstruction_equals_geodesic_spreading(case):
    tree, rng = case.build(), np.random.default_rng(case.seed)
    image, limit = case.image, np.minimum if tree.kind == "max" else np.maximum
    marker = limit(image, rng.integers(0, 60, image.shape).astype(image.dtype))
    expected = spread_until_stable(marker, image, tree.kind, tree.connectivity)
    assert_identical(tree.reconstruct(marker), expected)

    seeds = rng.random(image.shape) < 0.1
    marker = np.where(seeds, image, tree.level[0])
    expected = spread_until_stable(marker, image, tree.kind, tree.connectivity)
    assert_identical(tree.reconstruct(seeds), expected)


def test_points_as_marker():
    tree = mt.build_tree([[0, 5, 2, 7, 0, 4]])
    assert tree.reconstruct([(0, 1)]).tolist() == [[0, 5, 2, 2, 0, 0]]
    assert tree.reconstruct((0, 5)).tolist() == [[0, 0, 0, 0, 0, 4]]
