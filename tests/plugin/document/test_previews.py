"""While a handle is held, the canvas shows every n-th voxel, and nothing else ever sees that."""

import threading

import numpy as np
import pytest
from gui import balls, noise
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.objects import preview
from napari_maxtree.operators.refilter import Refilter
from napari_maxtree.plugin.document.results import live_filter, previews, slider_steps
from napari_maxtree.plugin.filtering import histograms
from napari_maxtree.runtime.workers import Workers

pytestmark = pytest.mark.on_screen
IMAGE = noise((12, 20, 24)) // 8 + balls((12, 20, 24), ((6, 8, 9), 5, 120), ((5, 15, 19), 3, 200))
FLOATS = IMAGE + np.random.default_rng(0).random(IMAGE.shape, np.float32)
SAMPLE = np.s_[1::3, 1::3, 1::3]
EACH_RULE_AND_OUTPUT = [(rule, "filtered") for rule in mt.RULES]
EACH_RULE_AND_OUTPUT += ("direct", "residue"), ("direct", "labels")


@pytest.fixture(autouse=True)
def _any_image_is_large(monkeypatch):
    monkeypatch.setattr(previews, "SMOOTH", 0)
    monkeypatch.setattr(previews, "MOST_VOXELS", IMAGE.size // 26)
    monkeypatch.setattr(previews, "FEWEST_ALONG", 2)
    monkeypatch.setattr(previews, "REST", 60)


def on_screen(layer):
    return layer._slice.image.raw


def step(user, slider, position, shown):
    arrived = []
    shown.connect(note := lambda: arrived.append(True))
    slider.setValue(position)
    user.qtbot.waitUntil(lambda: bool(arrived), timeout=120_000)
    shown.disconnect(note)


def filtered_in_3d(user, viewer, image=IMAGE):
    viewer.add_image(image, scale=(2, 1, 1), translate=(5, 6, 7))
    viewer.dims.ndisplay = 3
    return user.filtered()


def take_handle(user, dock, **settings):
    dock.live.update(**settings)
    user.wait()
    user.type(dock.rows[0].minimum, 5)  # a whole step, which is timed
    dock.rows[0].slider.setSliderDown(True)
    step(user, dock.rows[0].slider, (400, 1000), dock.live.shown)


def hold(user, viewer, image=IMAGE):
    dock = filtered_in_3d(user, viewer, image)
    take_handle(user, dock)
    return dock


def expected(dock, image=IMAGE):
    own = {name: getattr(dock.live.settings, name) for name in ("criteria", "rule", "output")}
    return mt.Recipe(**own).apply(image, spacing=(2, 1, 1))


def test_a_held_handle_shows_exact_samples_and_its_release_the_whole(user, viewer):
    dock = filtered_in_3d(user, viewer)
    for rule, output in EACH_RULE_AND_OUTPUT:
        take_handle(user, dock, rule=rule, output=output)
        layer, whole = dock.live.output, expected(dock)
        assert_identical(on_screen(layer), whole[SAMPLE])
        for taken in np.asarray(layer.data), layer.data[:], layer.as_layer_data_tuple()[0]:
            assert_identical(np.asarray(taken), whole)
        dock.rows[0].slider.setSliderDown(False)
        user.wait()
        assert_identical(on_screen(layer), whole)
        assert (dock.live.output, len(viewer.layers)) == (layer, 2)


def test_a_pause_shows_the_whole_and_only_that_is_counted(user, viewer, monkeypatch):
    dock, settled = hold(user, viewer), []
    dock.live.settled.connect(lambda: settled.append(on_screen(dock.live.output).shape))
    monkeypatch.setattr(previews, "REST", 0.2)
    step(user, dock.rows[0].slider, (500, 1000), dock.live.shown)
    user.wait()
    assert dock.rows[0].slider.isSliderDown()
    assert settled == [IMAGE.shape]
    assert_identical(on_screen(dock.live.output), expected(dock))


def test_a_preview_lies_where_the_whole_does(user, viewer):
    image = np.zeros(IMAGE.shape, np.uint16)
    image[3:9, 6:12, 15:21] = 200
    image[0, 0, 0] = 9
    dock = hold(user, viewer, image)
    viewer.scene.camera.angles = 20, 30, 40
    viewer.fit_to_view()
    dock.live.output.interpolation3d = "nearest"

    def centre_and_size():
        lit = viewer.screenshot(flash=False)[..., 0] > 128
        return [*np.mean(np.nonzero(lit), axis=1), lit.sum() ** 0.5]

    assert on_screen(dock.live.output).size < image.size
    coarse = centre_and_size()
    dock.rows[0].slider.setSliderDown(False)
    user.wait()
    voxel, whole = viewer.scene.camera.zoom, centre_and_size()  # in pixels on screen
    np.testing.assert_allclose(coarse[:2], whole[:2], atol=voxel / 2)
    np.testing.assert_allclose(coarse[2], whole[2], atol=voxel)


def test_one_frame_of_a_series_is_previewed(user, viewer):
    dock = hold(user, viewer, np.stack([IMAGE, IMAGE]))
    assert_identical(on_screen(dock.live.output), expected(dock)[SAMPLE])


def test_the_explore_docks_slider_is_previewed(user, viewer):
    viewer.add_image(IMAGE)
    viewer.dims.ndisplay = 3
    dock = user.open("Explore")
    user.wait()
    user.choose(dock.view, "Colour all")
    step(user, dock.slider, 20, dock.canvas.pictured)
    dock.slider.setSliderDown(True)
    step(user, dock.slider, 3, dock.canvas.pictured)
    layer = dock.canvas.picture.layer
    coarse = on_screen(layer).copy()
    dock.slider.setSliderDown(False)
    user.wait()
    assert_identical(coarse, on_screen(layer)[SAMPLE])


@pytest.mark.parametrize(
    ("shape", "strides"),
    [
        ((512, 512, 512), [4, 4, 4]),
        ((128, 128, 128), [1, 1, 1]),
        ((20, 4096, 4096), [1, 13, 13]),
        ((8000, 8000), [6, 6]),
    ],
)
def test_a_sample_has_at_most_two_million_voxels(monkeypatch, shape, strides):
    monkeypatch.undo()  # the real constants
    assert [part.step for part in previews.sample_region(shape)] == strides


def test_a_large_2d_image_is_previewed_in_its_place(user, viewer, monkeypatch):
    monkeypatch.setattr(live_filter, "LARGE_SLICE", 0)
    monkeypatch.setattr(previews, "MOST_VOXELS", 220)
    image = np.kron(noise((12, 18)), np.ones((3, 3), np.uint16))
    viewer.add_image(image)
    dock = user.filtered()
    user.type(dock.rows[0].minimum, 2)
    dock.rows[0].slider.setSliderDown(True)
    step(user, dock.rows[0].slider, (300, 1000), dock.live.shown)
    assert on_screen(dock.live.output).shape == (12, 18)
    coarse = viewer.screenshot(flash=False)
    dock.rows[0].slider.setSliderDown(False)
    user.wait()
    assert (coarse != viewer.screenshot(flash=False)).mean() < 0.01


@pytest.fixture
def _any_tree_is_large(monkeypatch):
    for module in slider_steps, histograms:
        monkeypatch.setattr(module, "LARGE_TREE", 0)
    monkeypatch.setattr(preview, "LEVELS", 16)


@pytest.mark.usefixtures("_any_tree_is_large")
def test_a_small_tree_draws_the_picture_and_the_data_stays_exact(user, viewer):
    dock = filtered_in_3d(user, viewer, FLOATS)
    for rule, output in EACH_RULE_AND_OUTPUT:
        take_handle(user, dock, rule=rule, output=output)
        layer, whole = dock.live.output, expected(dock, FLOATS)
        assert on_screen(layer).shape == whole[SAMPLE].shape, output
        if output == "filtered":
            assert 0 < abs(on_screen(layer) - whole[SAMPLE]).max() < np.ptp(FLOATS) / 16, rule
        for taken in np.asarray(layer.data), layer.data[:], layer.as_layer_data_tuple()[0]:
            assert_identical(np.asarray(taken), whole)
        dock.rows[0].slider.setSliderDown(False)
        user.wait()
        assert dock.live.output is layer
        for taken in on_screen(layer), np.asarray(layer.data):
            assert_identical(taken, whole)


@pytest.mark.usefixtures("_any_tree_is_large")
def test_the_plane_in_view_has_a_small_tree_and_other_planes_are_exact(user, viewer):
    viewer.add_image(FLOATS, scale=(2, 1, 1))
    viewer.dims.set_current_step(0, 6)
    dock = user.filtered()
    user.type(dock.rows[0].minimum, 5)
    dock.rows[0].slider.setSliderDown(True)
    step(user, dock.rows[0].slider, (400, 1000), dock.live.shown)
    layer, whole = dock.live.output, expected(dock, FLOATS)
    assert 0 < abs(on_screen(layer) - whole[6]).max() < np.ptp(FLOATS) / 16
    viewer.dims.set_current_step(0, 3)
    assert_identical(on_screen(layer), whole[3])


@pytest.mark.usefixtures("_any_tree_is_large")
def test_a_newer_step_cancels_the_exact_pass(user, viewer, monkeypatch):
    dock, begun, update = hold(user, viewer, FLOATS), threading.Event(), Refilter.update

    def endless(self, criteria):
        begun.set()
        with Workers(1) as workers:
            assert workers.cancel.wait(60)
        return update(self, criteria)

    with monkeypatch.context() as patch:
        patch.setattr(Refilter, "update", endless)
        dock.rows[0].slider.setSliderDown(False)
        user.qtbot.waitUntil(begun.is_set, timeout=60_000)
        dock.rows[0].slider.setSliderDown(True)
        step(user, dock.rows[0].slider, (600, 1000), dock.live.shown)
    assert on_screen(dock.live.output).shape == FLOATS[SAMPLE].shape
    dock.rows[0].slider.setSliderDown(False)
    user.wait()
    assert_identical(on_screen(dock.live.output), expected(dock, FLOATS))
