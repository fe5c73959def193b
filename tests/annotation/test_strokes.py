import threading

import numpy as np
import pytest
from scipy import ndimage, sparse
from shapes import ellipsoid, iou

import napari_maxtree as mt
from napari_maxtree.annotation import segmenter
from napari_maxtree.annotation.accepting import accepted
from napari_maxtree.annotation.strokes import storing
from napari_maxtree.annotation.strokes.regions import Regions
from napari_maxtree.runtime.workers import Workers

SHAPE = 90, 120
ONE, TWIN, OTHER = (ellipsoid(SHAPE, centre, 14) for centre in [(25, 25), (65, 95), (25, 75)])
NOISE = np.random.default_rng(0).normal(0, 0.15, SHAPE)
IMAGE = NOISE + ONE + TWIN - 1.0 * OTHER
compiled = pytest.mark.compiled


def strokes(other=0, background=1):
    drawn = np.zeros(SHAPE, np.uint8)
    drawn[25, 16:35], drawn[25, 66:85], drawn[55, 5:60] = 2, other, background
    return drawn


@pytest.mark.parametrize("shape", [(5, 6, 7), (1, 9, 11), (3, 1, 2)])
def test_regions_and_their_graph_equal_the_definitions(shape):
    rng, spacing = np.random.default_rng(1), np.array([2.0, 1, 1])
    channels = rng.random((2, *shape), np.float32)
    with Workers(2) as workers:
        regions = Regions.of(channels, spacing, 1e-3, workers)
    labels, areas = regions.labels, np.zeros((len(regions),) * 2)
    for axis in range(3):
        along = np.moveaxis(labels, axis, 0)
        np.add.at(areas, (along[1:], along[:-1]), 1 / spacing[axis])
    np.fill_diagonal(areas, 0)
    np.testing.assert_allclose(regions.contacts.toarray(), areas + areas.T)
    index = np.arange(len(regions))
    np.testing.assert_allclose(
        regions.mean_of(channels[0]), ndimage.mean(channels[0], labels, index), 1e-5
    )
    centres = ndimage.center_of_mass(np.ones(shape), labels, index)
    np.testing.assert_allclose(regions.centres, centres * spacing, atol=1e-5)
    costs, sources = rng.random(regions.contacts.nnz, np.float32), index[::4]
    expected = sparse.csgraph.dijkstra(regions.graph(costs), indices=sources, min_only=True)
    np.testing.assert_allclose(regions.distances(costs, sources), expected, 1e-5)


@compiled
def test_structures_are_what_their_strokes_touch_or_all_alike():
    made, drawn = mt.Segmenter(IMAGE), strokes(other=7)
    classes = made.segment(drawn)
    assert np.unique(classes).tolist() == [1, 2, 7]
    assert (classes == drawn)[drawn > 0].all()
    assert min(iou(classes == 2, ONE), iou(classes == 7, OTHER)) > 0.9
    assert iou(made.segment(drawn, everywhere=True) == 2, ONE | TWIN) > 0.95
    np.testing.assert_array_equal(mt.Segmenter(IMAGE, threads=1).segment(drawn), classes)


@compiled
def test_a_first_result_needs_no_background_and_the_background_alone_gives_nothing():
    made = mt.Segmenter(IMAGE)
    assert iou(made.segment(strokes(background=0)) == 2, ONE) > 0.85
    assert (made.segment(strokes() == 1) == 1).all()


@compiled
@pytest.mark.parametrize("kind", ["colour", "texture", "nan", "huge"])
def test_other_kinds_of_image(kind):
    image, axis = {
        "colour": (np.stack([NOISE, NOISE[::-1] + ONE, NOISE - ONE]), 0),
        "texture": (NOISE * (1 + 5 * ONE), None),
        "nan": (np.where(np.arange(120) > 100, np.nan, IMAGE), None),
        "huge": (IMAGE * 1e308, None),
    }[kind]
    assert iou(mt.Segmenter(image, channel_axis=axis).segment(strokes()) == 2, ONE) > 0.8


@compiled
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
@pytest.mark.parametrize("depth", [2, 6])
def test_a_ball_in_thick_planes(order, depth):
    z, y, x = np.ogrid[: 60 // depth, :60, :60]
    ball = np.sqrt((z * depth - 30) ** 2 + (y - 30) ** 2 + (x - 30) ** 2) < 17
    drawn = np.zeros(ball.shape, int)
    drawn[30 // depth, 30, 20:40], drawn[30 // depth, 5, 10:50] = 2, 1
    image = ball + np.random.default_rng(0).normal(0, 0.2, ball.shape)
    made = mt.Segmenter(image.transpose(order), spacing=np.take((depth, 1, 1), order))
    assert iou(made.segment(drawn.transpose(order)) == 2, ball.transpose(order)) > 0.88


@compiled
def test_a_small_lesion_in_a_large_image_is_parted_from_its_like():
    image = np.random.default_rng(0).normal(0, 0.1, (1000, 1000))
    lesion, drawn = ellipsoid(image.shape, (500, 500), 5), np.zeros(image.shape, int)
    image[lesion] += 1
    image[400:600, 505:520] += 1
    drawn[500, 497:503], drawn[490:510, 509] = 2, 1
    assert iou(mt.Segmenter(image).segment(drawn) == 2, lesion) > 0.65


@pytest.mark.parametrize(
    "image", [np.zeros((1, 1)), np.ones((6, 7), bool), np.full((3, 4, 5), np.nan)]
)
def test_an_empty_image_keeps_its_strokes(image):
    drawn = np.zeros(image.shape, int)
    drawn.flat[-1], drawn.flat[0] = 1, 3
    classes = mt.Segmenter(image).segment(drawn)
    assert (classes == drawn)[drawn > 0].all()
    assert {*np.unique(classes)} <= {1, 3}


def test_bad_input_is_refused_by_name(monkeypatch):
    made = mt.Segmenter(IMAGE[:6, :6])
    for drawn, cause in (
        (np.zeros((6, 6)), "all 0"),
        (np.ones((6, 7)), "shape"),
        (-np.ones((6, 6)), "negative"),
        (IMAGE[:6, :6], "whole"),
    ):
        with pytest.raises(ValueError, match=cause):
            made.segment(drawn)
    for options in {"channel_axis": 2}, {"channel_axis": 0}:
        with pytest.raises(ValueError, match="channel_axis"):
            mt.Segmenter(IMAGE, **options)
    (cancel := threading.Event()).set()
    with pytest.raises(mt.CancelledError):
        mt.Segmenter(IMAGE, cancel=cancel)
    monkeypatch.setattr(segmenter, "BYTES_PER_VOXEL", 1 << 40)
    with pytest.raises(MemoryError, match="box"):
        mt.Segmenter(IMAGE)


def test_strokes_survive_as_text():
    drawn = strokes(other=9).astype(np.uint16)
    np.testing.assert_array_equal(storing.from_text(storing.as_text(drawn), SHAPE), drawn)
    with pytest.raises(ValueError, match="do not fit"):
        storing.from_text(storing.as_text(drawn), (200, 200))


@pytest.mark.parametrize(
    ("current", "locked", "preserve", "expected"),
    [
        (1, [], True, [0, 1, 1, 9, 0, 1, 2, 2, 0]),
        (1, [], False, [0, 1, 1, 1, 0, 1, 2, 2, 0]),
        (1, [9], False, [0, 1, 1, 9, 0, 1, 2, 2, 0]),
        (2, [], True, [1, 1, 0, 9, 0, 1, 0, 2, 2]),
        (2, [2], True, [1, 1, 0, 9, 0, 1, 2, 2, 0]),
    ],
)
def test_accepting_replaces_only_what_is_being_worked_on(current, locked, preserve, expected):
    labels, proposal = np.array([[1, 1, 0, 9, 0, 1, 2, 2, 0], [0, 1, 1, 1, 0, 0, 0, 2, 2]])
    drawn = {1: (np.array([1]),), 2: (np.array([7]),)}
    assert accepted(labels, proposal, drawn, current, locked, preserve).tolist() == expected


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


@compiled
def test_a_click_decides_between_bright_and_dark():
    picker = mt.Picker(IMAGE, either_kind=True)
    for centre, truth in ((25, 25), ONE), ((25, 75), OTHER):
        found = np.zeros(SHAPE, bool)
        found[picker.pick(centre)] = True
        assert iou(found, truth) > 0.8


@compiled
def test_a_further_click_adds_only_what_is_near_it():
    image = np.random.default_rng(0).normal(0, 0.03, (200, 200))
    image[20:180, 20:180] += 0.5
    image[ellipsoid(image.shape, (100, 100), 12)] += 1
    picker = mt.Picker(image)
    first, both = picker.pick((100, 100)), picker.pick([(100, 100), (100, 125)])
    assert first[0].size < both[0].size < 3.5 * first[0].size
