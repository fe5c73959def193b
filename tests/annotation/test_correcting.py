"""Strokes on labels that are there."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from shapes import ellipsoid, iou
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.annotation.segmenter import views_of
from napari_maxtree.annotation.strokes.cuts import cheapest_set
from napari_maxtree.annotation.strokes.proposing import Proposal, Rules, Strokes
from napari_maxtree.runtime.workers import Workers

SHAPE = 36, 60, 90
ORGAN, NEIGHBOUR = ellipsoid(SHAPE, (18, 30, 30), 15), ellipsoid(SHAPE, (18, 30, 72), 9)
IMAGE = ORGAN - 1.0 * NEIGHBOUR + np.random.default_rng(0).normal(0, 0.2, SHAPE)
BITE, LEAK = ellipsoid(SHAPE, (18, 30, 15), 10) & ORGAN, ellipsoid(SHAPE, (18, 45, 30), 9) & ~ORGAN
ISLAND = ellipsoid(SHAPE, (18, 8, 55), 5)
SPOILT = ORGAN & ~BITE | LEAK | ISLAND
IN_BITE, IN_LEAK, IN_ISLAND = np.s_[18, 25:36, 20], np.s_[18, 50, 25:36], np.s_[18, 8, 52:58]
compiled = pytest.mark.compiled


@pytest.fixture(scope="module")
def segmenter():
    return mt.Segmenter(IMAGE)


def drawn(*places_and_numbers):
    strokes = np.zeros(SHAPE, np.uint8)
    for place, number in places_and_numbers:
        strokes[place] = number
    return strokes


@pytest.mark.parametrize("seed", range(20))
def test_the_cut_is_the_cheapest_of_all_sets(seed):
    rng = np.random.default_rng(seed)
    half = np.triu(rng.integers(0, 5, (8, 8)) * (rng.random((8, 8)) < 0.5), 1)
    edges, costs = half + half.T, rng.integers(-6, 7, 8)

    def cost(chosen):
        return costs[chosen].sum() + edges[chosen][:, ~chosen].sum(), -chosen.sum()

    best = min(np.array([*itertools.product([False, True], repeat=8)]), key=cost)
    assert_identical(cheapest_set(sparse.csr_array(edges), costs), best)


@compiled
@pytest.mark.parametrize(
    ("place", "number", "error"), [(IN_BITE, 5, BITE), (IN_LEAK, 1, LEAK), (IN_ISLAND, 1, ISLAND)]
)
def test_a_stroke_mends_its_own_error_and_nothing_else(segmenter, place, number, error):
    start = np.where(SPOILT, 5, np.where(NEIGHBOUR, 300, 1)).astype(np.uint16)
    start[0, 0, 0] = 0
    changed = segmenter.segment(drawn((place, number)), start=start) != start
    assert iou(changed, error) > 0.85
    assert not (changed & ~ellipsoid(SHAPE, np.argwhere(error).mean(axis=0), 13)).any()


@compiled
def test_strokes_that_agree_change_nothing_and_a_new_structure_takes_from_no_other(segmenter):
    start = 1 + SPOILT.astype(np.uint8)
    for strokes in drawn(), drawn((np.s_[18, 30, 30:40], 2), (np.s_[2, 2], 1)):
        assert_identical(segmenter.segment(strokes, start=start), start)
    start[:, :, 77:][NEIGHBOUR[:, :, 77:]] = 4
    found = segmenter.segment(drawn((np.s_[18, 25:36, 70], 3)), start=start)
    assert iou(found == 3, NEIGHBOUR & (start == 1)) > 0.85
    assert_identical(found[start > 1], start[start > 1])


@compiled
def test_a_stroke_inside_another_label_takes_from_that(segmenter):
    start = np.where(BITE, 3, 1 + ORGAN)
    assert iou(segmenter.segment(drawn((IN_BITE, 2)), start=start) == 2, ORGAN) > 0.97


@compiled
def test_a_long_stroke_in_a_leak_at_the_edge_leaves_the_organ(segmenter):
    start = 1 + (ORGAN | ellipsoid(SHAPE, (18, 59, 30), 20))
    found = segmenter.segment(drawn((np.s_[18, 59, 14:46], 1)), start=start)
    assert iou(found == 2, ORGAN) > 0.9


@compiled
def test_a_small_lesion_in_a_large_image_is_corrected_close_up():
    image = np.random.default_rng(0).normal(0, 0.1, (1000, 1000))
    lesion, strokes = ellipsoid(image.shape, (500, 500), 4), np.zeros(image.shape, int)
    image[lesion] += 1
    start = 1 + lesion
    start[499:502, 504:509], strokes[500, 506:508] = 2, 1
    assert iou(mt.Segmenter(image).segment(strokes, start=start) == 2, lesion) > 0.9


@compiled
def test_the_docks_rules_hold_voxels(segmenter):
    def removed(**rules):
        points = np.argwhere(drawn((IN_LEAK, 1)))
        strokes, labels = Strokes(points, np.zeros(len(points), int)), SPOILT.astype(np.uint8)
        with Workers(1) as workers:
            return (
                Proposal(views_of(segmenter), strokes, labels, Rules(**rules), workers).draw()
                != labels
            )

    spot = ellipsoid(SHAPE, (22, 49, 30), 2)
    assert removed()[spot].all()
    assert not removed(by_hand=spot)[spot].any()
    assert removed(by_hand=LEAK)[spot].all()  # since the stroke is on that piece
    assert not removed(locked=[1]).any()
    assert not removed(cut=[2]).any()


def test_a_bad_start_is_refused_by_name():
    made = mt.Segmenter(IMAGE[0, :6, :6])
    for start, cause in (np.ones((6, 7)), "shape"), (-np.ones((6, 6)), "negative"):
        with pytest.raises(ValueError, match=f"start.*{cause}"):
            made.segment(np.ones((6, 6)), start=start)
