import threading

import numpy as np
import pytest
from scipy import ndimage, sparse
from shapes import ellipsoid, iou

import napari_maxtree as mt
from napari_maxtree.annotation import segmenter
from napari_maxtree.annotation.strokes.regions import Regions
from napari_maxtree.annotation.strokes.storing import Drawn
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
def test_a_first_stroke_in_even_ground_does_not_take_all_of_it():
    image = np.random.default_rng(0).normal(0, 0.1, (300, 300))
    image[ellipsoid(image.shape, (150, 150), 110)] += 1
    drawn = np.zeros(image.shape, int)
    drawn[150, 140:160] = 2
    assert (mt.Segmenter(image).segment(drawn) == 2).mean() < 0.1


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
    drawn = Drawn.of(strokes(other=9))
    for own, read in zip(drawn, Drawn.from_text(drawn.as_text(), IMAGE.size), strict=True):
        np.testing.assert_array_equal(read, own)
    with pytest.raises(ValueError, match="do not fit"):
        Drawn.from_text(drawn.as_text(), 200)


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
