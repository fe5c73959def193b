"""Saving results, figures and films, and what else leads out of the Filter dock."""

import imageio.v3 as imageio
import numpy as np
import pytest
import tifffile
from gui import noise
from PIL import Image
from qtpy.QtWidgets import QFileDialog, QTextBrowser

import napari_maxtree as mt
from napari_maxtree.plugin.controls.dock import Dock
from napari_maxtree.plugin.filtering import figures


@pytest.fixture
def dock(user, viewer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    about = {"axes": "ZYX", "unit": "um", "spacing": 2}
    tifffile.imwrite("a.tif", noise(), imagej=True, resolution=(2, 2), metadata=about)
    viewer.open("a.tif", plugin="napari-maxtree")
    dock = user.built()
    user.type(dock.rows[0].minimum, 200)
    return dock


@pytest.fixture
def save(user, monkeypatch):
    def press(button, name, kind=""):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (name, kind))
        user.press(button)

    return press


def test_a_saved_result_replaces_nothing_and_has_its_voxel_size_and_its_recipe(
    user, dock, save, errors, tmp_path
):
    (tmp_path / "b.recipe.json").write_text("mine")
    for name, reason in ("a.tif", "is open"), ("b.tif", "b.recipe.json exists"):
        save(dock.save_result, name)
        assert reason in errors.pop()
    np.testing.assert_array_equal(tifffile.imread("a.tif"), noise())
    assert (tmp_path / "b.recipe.json").read_text() == "mine"
    for shown, stem in ("Filtered", "c"), ("Objects", "d"):
        user.choose(dock.output, shown)
        save(dock.save_result, f"{stem}.tif")
        saved, recipe = mt.read(f"{stem}.tif"), mt.Recipe.load(f"{stem}.recipe.json")
        assert (saved.spacing, saved.unit) == ((2, 0.5, 0.5), "µm")
        np.testing.assert_array_equal(saved.data, dock.live.output.data)
        np.testing.assert_array_equal(saved.data, recipe.apply(mt.read("a.tif")))


def test_a_figure_shows_before_and_after_for_print(user, viewer, dock, save):
    user.press(dock.keep)
    shown = [layer.visible for layer in viewer.layers]
    save(dock.save_figure, "figure")
    with Image.open("figure.png") as figure:
        grey = np.asarray(figure.convert("L"), float)
        assert (round(figure.info["dpi"][0]), max(figure.height, figure.width // 2) >= 2000) == (
            300,
            True,
        )
    before, after = (half[:, 30:-30].mean() for half in np.array_split(grey, 2, axis=1))
    assert after < 0.97 * before
    assert [layer.visible for layer in viewer.layers] == shown
    assert not viewer.canvas.overlays.scale_bar.visible


def test_a_film_moves_and_leaves_all_as_it_was(viewer, dock, save, monkeypatch):
    monkeypatch.setattr(figures, "FILM_FRAMES", 3)
    for name, kind, ndisplay in ("a.gif", figures.SWEEP, 2), ("a.mp4", figures.TURN, 3):
        viewer.dims.ndisplay = ndisplay
        history, angles = dock.session.document.history, viewer.scene.camera.angles
        before = history.now, len(history.before)
        save(dock.save_figure, name, kind)
        frames = imageio.imread(name, index=None).astype(int)
        assert len(frames) == 3, name
        assert abs(frames[0] - frames[-1]).mean() > 1, name
        assert (history.now, len(history.before), viewer.scene.camera.angles) == (*before, angles)


def test_names_do_not_grow_with_each_kept_step(user, viewer, dock):
    user.press(dock.keep)
    user.choose(dock.build_panel.layer, "a filtered (kept)")
    user.press(dock.build_panel.build)
    user.choose(dock.output, "Objects")
    assert dock.live.output.name == "a objects"


def test_the_menu_opens_no_second_dock_and_the_dock_opens_the_manual(user, viewer, dock, qtbot):
    qtbot.wait(1)
    viewer.window.add_dock_widget(again := type(dock)(viewer), name="Filter (Max-tree)")
    qtbot.wait(1)
    assert [each for each in viewer.window.dock_widgets.values() if isinstance(each, Dock)] == [
        again
    ]
    assert again.rows[0].minimum.text() == "200"
    user.press(again.manual)
    (window,) = again.findChildren(QTextBrowser)
    assert window.toPlainText().startswith("The docks")
    window.close()


def test_a_file_that_is_opened_after_the_demo_comes_into_view(user, viewer, tmp_path):
    viewer.window.resize(1366, 768)
    viewer.open_sample("napari-maxtree", "vessels")
    viewer.dims.ndisplay = 3
    user.open("Filter").demonstrate()
    user.wait()
    about = {"axes": "ZYX", "unit": "um", "spacing": 0.1}
    tifffile.imwrite(tmp_path / "a.tif", noise(), imagej=True, resolution=(9, 9), metadata=about)
    (opened,) = viewer.open(tmp_path / "a.tif", plugin="napari-maxtree")
    user.wait()
    assert [layer for layer in viewer.layers if layer.visible] == [opened]
    assert (viewer.screenshot(flash=False)[..., 0] > 0).mean() > 0.5
