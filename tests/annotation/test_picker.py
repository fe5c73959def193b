from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from scipy import ndimage
from shapes import ellipsoid, imaged, iou, tube
from support import assert_identical, cases

import napari_maxtree as mt
from napari_maxtree.annotation.picking.flooding import LEVEL, flood_from


def mask_of(voxels, shape):
    mask = np.zeros(shape, bool)
    mask[voxels] = True
    return mask


def picked(image, *points, kind="max", **options):
    return mask_of(mt.Picker(image, kind=kind).pick(points, **options), image.shape)


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("shape", "radius"), [((200, 200), 85), ((200, 200), 40), ((70, 70, 70), 30)]
)
@pytest.mark.parametrize("kind", ["max", "min"])
def test_a_click_takes_the_lesion_and_not_the_brain(shape, radius, kind):
    centre = np.array(shape) // 2
    lesion = ellipsoid(shape, centre + 8, 4)
    image = imaged(ellipsoid(shape, centre, radius) + 0.5 * lesion)
    image = image if kind == "max" else ~image
    assert iou(picked(image, centre + 9, kind=kind), lesion) > 0.7
    tree = mt.build_tree(image, kind=kind)
    assert iou(mask_of(tree.component(tree.pick(centre + 9)), shape), lesion) > 0.6


@pytest.mark.compiled
class TestOnDiscs:
    SHAPE = 90, 130
    CENTRES = (40, 30), (40, 52), (40, 74), (75, 110)

    @pytest.fixture
    def discs(self):
        return [ellipsoid(self.SHAPE, centre, 12) for centre in self.CENTRES]

    @pytest.fixture
    def image(self, discs):
        return imaged(
            np.max([level * d for level, d in zip((0.4, 1, 1, 1), discs, strict=True)], 0)
        )

    def test_a_click_takes_its_own_disc_however_dim(self, image, discs):
        for (y, x), disc in zip(self.CENTRES, discs, strict=True):
            assert iou(picked(image, (y + 4, x)), disc) > 0.75
        assert not picked(image, (5, 120)).any()

    def test_a_further_click_adds_its_object_or_moves_the_outline(self, image, discs):
        assert iou(picked(image, *self.CENTRES[1:3]), discs[1] | discs[2]) > 0.8
        plain = picked(image, (75, 110))
        wider, tighter = (
            picked(image, (75, 110), (75, 95)),
            picked(image, (75, 110), exclude=[(75, 99)]),
        )
        assert (wider[75, 95], tighter[75, 99]) == (True, False)
        assert 0.6 * plain.sum() < tighter.sum() < plain.sum() < wider.sum() < 1.6 * plain.sum()

    def test_a_box_and_a_largest_size_bind(self, image):
        boxed = picked(image, (75, 110), box=[(60, 80), (0, 115)])
        assert boxed[65:80, 105:115].all()
        assert boxed.sum() == boxed[:80, :115].sum()
        assert picked(image, (75, 110), largest=10).sum() <= 100

    def test_steps_grow_and_shrink_around_the_click(self, image):
        masks = [picked(image, (75, 110), steps=steps) for steps in (-99, -2, -1, 0, 1, 2, 9)]
        assert masks[0][75, 110]
        for smaller, larger in pairwise(masks):
            assert (smaller <= larger).all()
            assert smaller.sum() < 0.9 * larger.sum()

    def test_points_in_one_object_share_it(self, image, discs):
        objects = mt.Picker(image).pick_each([(70, 110), (80, 110), (70, 110), (40, 52)])
        masks = [mask_of(each, self.SHAPE) for each in objects]
        assert (np.sum(masks, axis=0).max(), masks[2].any()) == (1, False)
        assert iou(masks[0] | masks[1], discs[3]) > 0.8
        assert masks[0].sum() == pytest.approx(masks[1].sum(), rel=0.3)

    @pytest.mark.parametrize(
        ("points", "options", "message"),
        [
            ([], {}, "at least one point"),
            ([(90, 0)], {}, "outside the image"),
            ([(1, 2, 3)], {}, "2 coordinates"),
            ([(4, 4)], {"exclude": [(4, 4)]}, "both"),
            ([(4, 4)], {"box": [(5, 9), (0, 9)]}, "within the box"),
            ([(4, 4)], {"box": [0, 9]}, "start and stop"),
            ([(4, 4)], {"largest": 0}, "above 0"),
        ],
    )
    def test_bad_clicks(self, image, points, options, message):
        with pytest.raises(ValueError, match=message):
            mt.Picker(image).pick(points, **options)


@pytest.mark.compiled
@pytest.mark.parametrize("weakness", ["neck", "dip"])
def test_a_cut_runs_through_the_weakest_place_and_not_midway(weakness):
    bar = tube((60, 160), (30, 20), (30, 140), 10).astype(float)
    if weakness == "neck":
        bar[:27, 48:54] = bar[34:, 48:54] = 0
    else:
        bar[:, 48:54] *= 0.75
    picker = mt.Picker(imaged(bar))
    assert picker.split(np.nonzero(bar), (30, 25), (30, 135))[1].min() in range(47, 56)
    assert picker.pick([(30, 25)], exclude=[(30, 135)], compact=False)[1].max() in range(46, 56)


@pytest.mark.compiled
def test_two_clicks_take_a_long_faint_cavity_whole():
    cavity = tube((300, 300), (80, 100), (200, 140), 9) | tube(
        (300, 300), (200, 140), (230, 220), 9
    )
    image = imaged(ellipsoid((300, 300), (150, 150), 140) - 0.15 * cavity, noise=0.02)
    assert iou(picked(image, (85, 102), (228, 214), kind="min"), cavity) > 0.8


@given(cases(dimensions=(2, 3), masked=False, size=1.5))
def test_any_pick_holds_its_points_and_no_excluded_one_whatever_the_threads(case):
    shape, rng = case.image.shape, np.random.default_rng(case.seed)
    flat = rng.permutation(case.image.size)[:4]
    points, exclude = np.split(np.column_stack(np.unravel_index(flat, shape)), [rng.integers(1, 3)])
    options = {name: case.options[name] for name in ("kind", "spacing")}
    how = {"exclude": exclude, "steps": int(rng.integers(-2, 3)), "compact": rng.random() < 0.7}
    voxels = mt.Picker(case.image, threads=1, **options).pick(points, **how)
    mask = mask_of(voxels, shape)
    assert_identical(voxels, np.nonzero(mask))
    assert mask[tuple(points.T)].all() or (len(points) == 1 and not mask.any())
    assert not mask[tuple(exclude.T)].any()
    assert_identical(mt.Picker(case.image, threads=3, **options).pick(points, **how), voxels)


@given(cases(["u1", "f4"], dimensions=(3,), extreme=False, masked=False))
def test_a_floods_running_totals_are_those_of_its_voxels(case):
    image, spacing = case.image.astype(np.float32), np.array(case.options["spacing"])
    start = tuple(map(int, np.unravel_index(case.seed % image.size, image.shape)))
    box, faces = np.array([(0, 0, 0), image.shape]), spacing.prod() / spacing
    voxels, totals = np.empty((image.size, 3), np.int64), np.empty((image.size, LEVEL + 1))
    scratch = np.zeros((0, 0, 0), bool), np.zeros(image.shape, np.uint8)
    taken = flood_from(image, start, box, faces, np.inf, True, *scratch, voxels, totals)
    count = 1 + case.seed % len(voxels)
    mask = mask_of(tuple(voxels[:count].T), image.shape)
    surface = fall = 0
    for axis, face in enumerate(faces):
        crossings = np.diff(mask.astype(int), axis=axis)
        surface += face * np.abs(crossings).sum()
        fall += face**2 * (crossings * np.diff(image.astype(float), axis=axis)).sum()
    assert (taken, ndimage.label(mask)[1]) == (image.size, 1)
    expected = [surface, fall, image[mask].min()]
    np.testing.assert_allclose(totals[count - 1, -3:], expected, rtol=1e-4, atol=0.05)


@pytest.mark.compiled
def test_a_loop_of_vessel_is_not_filled():
    ring = ellipsoid((60, 60), (30, 30), 14) & ~ellipsoid((60, 60), (30, 30), 10)
    assert iou(picked(imaged(ring), (30, 42), compact=False), ring) > 0.8


@pytest.mark.compiled
def test_among_nuclei_a_click_takes_their_tissue_only_if_its_size_is_allowed():
    shape = 200, 200
    tissue = ellipsoid(shape, (100, 130), 40)
    nuclei = np.any([ellipsoid(shape, (y, x), 8) for y in range(20, 200, 32) for x in (20, 50)], 0)
    image = imaged(0.08 * tissue + nuclei)
    assert picked(image, (100, 130)).sum() < 4 * nuclei.sum() / 12
    assert iou(picked(image, (100, 130), largest=100), tissue) > 0.8


@pytest.mark.compiled
def test_a_click_takes_one_of_two_large_nuclei_that_overlap_with_no_dip():
    centres = (60, 60), (60, 112), (170, 60), (170, 170), (60, 220)
    discs = [ellipsoid((240, 280), centre, 32) for centre in centres]
    picker = mt.Picker(imaged(np.any(discs, axis=0)))
    for centre, disc in zip(centres, discs, strict=True):
        assert iou(mask_of(picker.pick([centre]), disc.shape), disc) > 0.85
