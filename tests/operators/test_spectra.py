import math

import numpy as np
from hypothesis import given
from support import cases

import napari_maxtree as mt


@given(cases(extreme=False))
def test_a_spectrum_sums_to_the_grey_volume_above_the_root(case):
    tree, image = case.build(), case.image.astype(float)
    volume = np.abs(image - float(tree.level[0])).sum() * math.prod(tree.spacing)
    one, two = tree.spectrum("area", bins=5), tree.spectrum("area", "contrast", bins=(5, 3))
    assert two.volume.shape == (5, 3)
    np.testing.assert_allclose(one.volume.sum(), volume)
    np.testing.assert_allclose(two.volume.sum(axis=1), one.volume)


@given(cases(["i2"], extreme=False))
def test_a_bin_holds_what_removing_it_takes_away(case):
    tree = case.build()
    volume, edges = tree.spectrum("num_pixels", bins=[1, 2, 5, 10**6])
    size = tree.attribute("num_pixels")
    for held, low, high in zip(volume, edges, edges[1:], strict=False):
        removed = tree.residue((size < low) | (size >= high), "subtractive").sum()
        np.testing.assert_allclose(held, removed * math.prod(tree.spacing))


def test_two_names_may_come_as_a_pair():
    tree = mt.build_tree([0, 4, 0, 1, 1])
    assert tree.spectrum(("area", "contrast"), bins=2).volume.tolist() == [[0, 4], [2, 0]]
