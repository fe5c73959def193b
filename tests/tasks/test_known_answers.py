"""Each task on scenes with a known answer, told nothing but the kind and the spacing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from shapes import best_iou, ellipsoid, gaussian_spots, imaged, iou, tube
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.plugin.samples import nuclei, vessel_phantom

pytestmark = pytest.mark.compiled
FINDERS = "nuclei", "spots", "vessels"


def run(image, task, spacing=None, **options):
    return mt.suggest_recipe(image, task, spacing=spacing, **options).apply(image, spacing=spacing)


def assert_objects(labels, masks, least=0.8):
    assert labels.max() == len(masks)
    assert min(best_iou(labels, mask) for mask in masks) > least


def halved(labels):
    blocks = labels.reshape(len(labels) // 2, 2, -1, 2)
    return blocks.max(axis=(1, 3)) * (np.count_nonzero(blocks, axis=(1, 3)) >= 2)


def scene(task, shape=(120, 160)):
    if task == "nuclei":
        centres = (30, 30), (30, 48), (80, 40), (40, 110), (90, 120)
        return np.any([ellipsoid(shape, centre, 10) for centre in centres], axis=0)
    if task == "spots":
        centres = [(15 + 22 * (i // 6), 15 + 25 * (i % 6)) for i in range(30)]
        return gaussian_spots(shape, centres, np.linspace(0.6, 1.4, 30), 2)
    return tube(shape, (10, 5), (50, 150), 2) | tube(shape, (110, 10), (75, 140), 3)


@pytest.mark.parametrize("task", FINDERS)
@pytest.mark.parametrize("kind", ["max", "min"])
@pytest.mark.parametrize("shape", [(64, 64), (512, 512), (24, 96, 96)])
@pytest.mark.parametrize("photons", [0, 0.5, 5, 100])
def test_nothing_is_found_in_noise_or_a_constant_image_and_that_is_said(task, kind, shape, photons):
    image = np.random.default_rng(1).poisson(photons, shape).astype(np.uint16) + 100
    with pytest.warns(mt.NoObjectsWarning, match="No objects were found"):
        assert not run(image, task, kind=kind).any()


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(
    ("shape", "spacing", "radius"),
    [((70, 100), (1, 1), 8), ((160, 220), (1, 1), 30), ((24, 60, 80), (2, 1, 1), 12)],
)
class TestNuclei:
    @pytest.fixture
    def ball(self, shape, spacing, radius):
        def ball(shift=0, stretch=1, scale=1):
            centre, radii = np.multiply(shape, spacing) / 2, np.full(len(shape), radius * scale)
            centre[-1] += shift * radius
            return ellipsoid(shape, centre, radii * [*[1] * (len(shape) - 1), stretch], spacing)

        return ball

    @pytest.fixture
    def find(self, spacing, noise):
        return lambda scene: run(imaged(scene, 0.7 * bool(noise), noise), "nuclei", spacing)

    def test_two_that_overlap_with_no_dip_are_two(self, ball, find):
        assert_objects(find(ball(-0.8) | ball(0.8)), [ball(-0.8), ball(0.8)], 0.75)

    def test_a_long_one_is_one(self, ball, find):
        assert_objects(find(ball(stretch=2)), [ball(stretch=2)])

    @pytest.mark.parametrize("shift", [0, 0.3])
    def test_a_dark_spot_leaves_no_hole(self, ball, find, shift):
        labels = find(ball() & ~ball(shift, scale=0.35))
        assert_objects(labels, [ball()])
        assert labels[ball(shift, scale=0.35)].all()

    def test_a_dim_one_beside_a_bright_one_keeps_its_own_outline(self, ball, find):
        assert_objects(find(0.35 * ball(-1.1) + ball(1.1)), [ball(-1.1), ball(1.1)], 0.7)


@pytest.mark.parametrize("margin", [0, 8])
def test_nuclei_need_no_common_size_or_brightness(margin):
    discs = ((20, 20), 7, 0.4), ((20, 60), 10, 0.9), ((70, 25), 14, 0.3), ((70, 75), 17, 0.6)
    image = imaged(sum(level * ellipsoid((100, 100), at, r) for at, r, level in discs), 0, 0.015)
    areas = np.sort(np.bincount(run(np.pad(image, margin), "nuclei").ravel())[1:])
    np.testing.assert_allclose(np.sqrt(areas / np.pi), [7, 10, 14, 17], atol=0.7)


def test_neither_a_large_faint_patch_nor_bright_debris_sets_what_is_typical():
    discs = [ellipsoid((200, 200), (20 + 32 * i, 40), 7) for i in range(6)]
    image = np.sum(discs, axis=0) + 20.0 * ellipsoid((200, 200), (180, 150), 4)
    image[40:120, 100:180] += 0.2
    labels = run(imaged(image), "nuclei")
    assert min(best_iou(labels, disc) for disc in discs) > 0.75


def test_the_samples_nuclei_are_whole_and_solid():
    image, options, _ = nuclei()[0]
    labels = run(image, "nuclei", options["scale"])
    centres = [(44, 92), (66, 140), (110, 24), (128, 90), (152, 32), (160, 150)]
    assert len({labels[18, y, x] for y, x in centres} - {0}) == 6
    assert 14 <= labels.max() <= 16  # 15 with those at the edge, and one is dividing
    for label in range(1, labels.max() + 1):
        assert_identical(ndimage.binary_fill_holes(labels == label), labels == label)
        assert labels[ndimage.binary_fill_holes(labels == label, axes=(1, 2))].all()


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("shape", [(40, 220), (21, 30, 220)])
def test_a_spots_size_does_not_follow_its_height(shape, noise):
    centres = [(*np.array(shape[:-1]) // 2, 20 + 20 * i) for i in range(10)]
    image = imaged(gaussian_spots(shape, centres, range(1, 11), 2), 0, noise)
    recipe = mt.suggest_recipe(image, "spots")
    labels = recipe.apply(image)
    sizes = [(labels == labels[centre]).sum() for centre in centres]
    assert labels.max() == len({labels[centre] for centre in centres} - {0}) == 10
    np.testing.assert_allclose(sizes, ellipsoid(shape, centres[0], 2.355).sum(), rtol=0.35)
    assert max(sizes) <= 1.2 * min(sizes)
    assert_identical(replace(recipe, sensitivity=0.2).apply(image) > 0, labels > 0)


def test_spots_that_touch_are_two_on_a_sloping_background():
    centres = [(20, 20), (20, 26), (50, 30), (40, 70), (15, 60)]
    labels = run(
        imaged(gaussian_spots((70, 90), centres, [1] * 5, 1.6) + np.arange(90) / 30), "spots"
    )
    assert labels.max() == len({labels[centre] for centre in centres} - {0}) == 5


def test_the_rim_of_a_bright_cell_is_no_row_of_spots():
    centres = [(50, 40), (60, 70), (75, 50), (40, 60), (10, 10), (110, 100)]
    cell = 2 * ellipsoid((120, 120), (60, 60), 40)
    labels = run(imaged(cell + gaussian_spots((120, 120), centres, [1] * 6, 1.6)), "spots", size=4)
    assert labels.max() == len({labels[centre] for centre in centres} - {0}) == 6


@pytest.mark.parametrize("depth", [None, 40])
def test_wide_and_fine_vessels_are_kept_whole_and_blobs_are_not(depth):
    shape, z = ((200, 200), ()) if depth is None else ((depth, 200, 200), (depth // 2,))
    wide = tube(shape, (*z, 40, -10), (*z, 60, 210), 10)
    fine = np.any([tube(shape, (*z, 50, x), (*z, 190, x + 20), 1.8) for x in (20, 70, 120)], axis=0)
    blob = ellipsoid(shape, (*z, 150, 175), 7)
    image = imaged(wide | fine | blob)
    recipe = mt.suggest_recipe(image, "vessels")
    labels, enhanced = recipe.apply(image), replace(recipe, output="filtered").apply(image)
    assert labels.max() == 1
    assert labels[wide].mean() > 0.97
    assert labels[fine].mean() > 0.9
    assert iou(labels > 0, wide | fine) > 0.65
    assert not labels[blob].any()
    assert np.median(enhanced[wide]) - np.median(enhanced[blob]) > 700


def test_the_vessel_sample_has_neither_noise_nor_blobs():
    labels = run(vessel_phantom(), "vessels", 0.5)
    at_edge = set(np.unique([labels[..., 0], labels[..., -1]]))
    assert labels.max() <= 3  # two branches leave the volume and come back
    assert at_edge == set(range(labels.max() + 1))
    assert 0.005 < (labels > 0).mean() < 0.03


def test_only_the_largest_networks_can_be_kept():
    image = imaged(scene("vessels"))
    recipe = mt.suggest_recipe(image, "vessels")
    labels = recipe.apply(image)
    assert labels.max() == 2
    assert_identical(replace(recipe, largest=1).apply(image), (labels == 2).astype(np.uint8))


def test_specks_of_both_kinds_go_and_edges_stay():
    clean = np.full((60, 60), 100, np.uint8)
    clean[10:40, 10:40] = 150
    image = clean.copy()
    image[[5, 20, 50], [5, 20, 50]], image[[7, 30, 55], [50, 30, 8]] = 250, 3
    assert_identical(run(image, "specks", size=3), np.minimum(image, clean))
    assert_identical(run(image, "specks", size=3, kind="min"), np.maximum(image, clean))
    assert_identical(run(image, "specks", size=3, kind="both"), clean)


@pytest.mark.parametrize("task", FINDERS)
class TestAnyFinder:
    @pytest.fixture
    def image(self, task):
        return imaged(scene(task))

    @pytest.mark.parametrize(
        "change",
        [
            lambda image: image // 8 + 30,
            lambda image: (image * 1e-9 - 5e-6).astype(np.float32),
            lambda image: (image.astype(np.int64) + 2**40).astype(">i8"),
        ],
    )
    def test_a_recipe_carries_to_another_gain_offset_and_dtype(self, task, image, change):
        recipe = replace(mt.suggest_recipe(image, task), sensitivity=0.1, outline=-0.2)
        labels, other = recipe.apply(image), recipe.apply(change(image))
        assert other.max() == labels.max() == {"nuclei": 5, "spots": 30, "vessels": 2}[task]
        assert iou(other > 0, labels > 0) > 0.97

    def test_dark_flipped_enlarged_or_stacked_it_finds_the_same(self, task, image):
        labels = run(image, task)
        for other in (
            run(~image, task, kind="min"),
            np.flip(run(np.flip(image), task)),
            halved(run(ndimage.zoom(image, 2, order=1, mode="nearest", grid_mode=True), task)),
            run(image[None], task)[0],
            run(image, task, spacing=1e-7),
        ):
            assert other.max() == labels.max()
            assert iou(other > 0, labels > 0) > 0.7

    def test_threads_change_nothing_and_labels_come_in_scan_order(self, task, image):
        image = np.tile(image, (5, 5))
        recipe = mt.suggest_recipe(image, task, threads=1)
        assert mt.suggest_recipe(image, task, threads=5) == recipe
        labels = recipe.apply(image, threads=1)
        assert_identical(recipe.apply(image, threads=5), labels)
        values, firsts = np.unique(labels, return_index=True)
        assert values.tolist() == list(range(len(values)))
        assert (np.diff(firsts[1:]) > 0).all()
        assert labels.dtype == np.min_scalar_type(values[-1])

    def test_outlines_go_from_tight_to_wide(self, task, image):
        recipe = mt.suggest_recipe(image, task)
        sizes = [np.count_nonzero(replace(recipe, outline=o).apply(image)) for o in (-1, 0, 1)]
        assert sizes[0] < 0.9 * sizes[1] < 0.8 * sizes[2]

    def test_sensitivity_decides_on_a_faint_object(self, task):
        faint = {"nuclei": 0.11, "spots": 0.25, "vessels": 0.1}[task]
        image = imaged(np.hstack([scene(task), scene(task), faint * scene(task)]), noise=0.01)
        recipe = mt.suggest_recipe(image, task)
        few, many = (replace(recipe, sensitivity=s).apply(image) for s in (-0.7, 1))
        assert few[:, :320].any()
        assert not few[:, 320:].any()
        assert many[:, 320:].any()

    def test_nan_and_infinity_do_not_spread(self, task, image):
        spoilt = image.astype(np.float32)
        spoilt[0, -1], spoilt[-1, :4] = np.nan if task == "vessels" else -np.inf, np.nan
        assert run(spoilt, task).max() == run(image, task).max()

    @pytest.mark.filterwarnings("ignore::napari_maxtree.NoObjectsWarning")
    @pytest.mark.parametrize(
        "shape", [(1, 1), (1, 8), (2, 2), (9, 9), (2, 6, 6), (6, 6, 2), (1, 1, 5)]
    )
    def test_tiny_and_degenerate_images(self, task, shape):
        values = np.random.default_rng(0).random(shape)
        for image in values, values > 0.7, values * np.nan, (values * 9).astype(np.float16):
            assert run(image, task).shape == run(image, task, size=1e6).shape == shape


def test_splitting_joins_or_parts_what_touches():
    def count(distance, splitting):
        pair = [ellipsoid((80, 100), (40, 50 + side * distance / 2), 15) for side in (-1, 1)]
        recipe = mt.Recipe(objects="nuclei", size=30, output="labels", splitting=splitting)
        return recipe.apply(imaged(pair[0] | pair[1])).max()

    assert [count(24, -1), count(24, 0), count(16, 0), count(16, 1)] == [1, 2, 1, 2]


@pytest.mark.parametrize("pitch", [10, 12])
def test_a_dense_field_of_spots_is_not_taken_for_noise(pitch):
    field = np.zeros((200, 200))
    field[5::pitch, 5::pitch] = 14_000
    image = np.random.default_rng(0).poisson(ndimage.gaussian_filter(field, 1.5) + 100)
    assert run(image, "spots").max() == np.count_nonzero(field)


@pytest.mark.parametrize(("radius", "noise"), [(7, 0), (9, 0), (7, 3), (9, 3)])
def test_dense_nuclei_on_a_background_of_zeros(radius, noise):
    y, x = np.indices((200, 200))
    levels = np.where((y // 20 + x // 20) % 2, 100, 200)
    levels = levels + np.random.default_rng(0).normal(0, noise, y.shape)
    assert run((np.hypot(y % 20 - 9.5, x % 20 - 9.5) < radius) * levels, "nuclei").max() == 100


@pytest.mark.parametrize("task", ["nuclei", "spots"])
def test_padding_and_a_wild_pixel_change_no_count(task):
    image = imaged(scene(task)).astype(np.float32)
    count = run(image, task).max()
    for padding in 0, -9999:
        assert run(np.pad(image, 60, constant_values=padding), task).max() == count
    image[115, 3] = 1e12
    assert count <= run(image, task).max() <= count + 1


def test_a_stack_of_one_image_has_that_images_blobs_and_specks():
    image = imaged(scene("vessels") | ellipsoid((120, 160), (65, 30), 5))
    assert run(image[None], "vessels").max() == 2
    assert_identical(run(image[None], "specks", size=8)[0], run(image, "specks", size=8))


def test_the_flattening_follows_a_given_width():
    wide = tube((200, 200), (100, 0), (100, 199), 14)
    estimated, given = (mt.suggest_recipe(imaged(wide), "vessels", size=s) for s in (None, 4))
    assert given.flatten < 1.5 * 4 < estimated.flatten
