import numpy as np
import pytest
from scipy import ndimage
from shapes import ellipsoid, iou

import napari_maxtree as mt


def disc(centre, radius):
    return ellipsoid((60, 80), centre, radius)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_outlines_that_move_branch_and_end_are_filled(axis):
    labels = np.zeros((11, 60, 80), np.uint8)
    labels[0][disc((10, 10), 5)] = labels[10][disc((10, 30), 5)] = 1
    labels[0][disc((40, 25), 12)] = labels[10][disc((40, 16), 6) | disc((40, 34), 6)] = 2
    labels[0][disc((40, 65), 6)] = 2
    turned = mt.fill_between_slices(np.moveaxis(labels, 0, axis))
    filled = np.moveaxis(turned, axis, 0)
    np.testing.assert_array_equal(filled[[0, 10]], labels[[0, 10]])
    assert iou(filled[5] == 1, disc((10, 20), 5)) > 0.9
    assert ndimage.label(filled == 2)[1] == 2
    assert (filled[:, 40, 65] > 0).tolist() == [True] * 7 + [False] * 4
    np.testing.assert_array_equal(mt.fill_between_slices(turned), turned)


def test_filling_changes_no_drawn_voxel_and_takes_a_given_axis():
    labels = np.zeros((7, 5), ">i2")
    labels[0:2], labels[3, 2], labels[5:] = 4, -1, 4
    expected = np.where(labels, labels, 4)
    np.testing.assert_array_equal(mt.fill_between_slices(labels, axis=-2), expected)
    np.testing.assert_array_equal(mt.fill_between_slices(labels, axis=1), labels)
    with pytest.raises(ValueError, match="axis 2"):
        mt.fill_between_slices(labels, axis=2)


def between(first, last, number=1, dtype="u1"):
    labels = np.zeros((7, 60, 80), dtype)
    labels[0][first] = labels[6][last] = number
    return mt.fill_between_slices(labels)


def test_pieces_go_to_their_own_partners():
    parallel = between(disc((15, 20), 4) | disc((15, 32), 4), disc((15, 28), 4) | disc((15, 40), 4))
    assert iou(parallel[3] > 0, disc((15, 24), 4) | disc((15, 36), 4)) > 0.85
    assert ndimage.label(between(disc((8, 8), 4), disc((52, 72), 4)))[1] == 2


def test_a_ring_that_widens_stays_a_ring():
    first, middle, last = (disc((30, 40), r + 2) & ~disc((30, 40), r) for r in (8, 14, 20))
    assert iou(between(first, last)[3] > 0, middle) > 0.7


def test_filling_goes_on_after_an_earlier_fill_and_with_any_number():
    number = 2**40
    labels = np.zeros((14, 60, 80), np.int64)
    labels[:7] = between(disc((30, 30), 9), disc((30, 32), 9), number, "i8")
    labels[13][disc((30, 34), 9)] = number
    assert (mt.fill_between_slices(labels)[:, 30, 32] == number).all()


def test_a_plane_that_is_drawn_for_one_piece_does_not_break_another():
    labels = np.zeros((11, 60, 80), np.uint8)
    labels[::10, disc((30, 20), 8)] = labels[::5, disc((30, 60), 8)] = 1
    assert mt.fill_between_slices(labels)[:, 30, [20, 60]].all()
