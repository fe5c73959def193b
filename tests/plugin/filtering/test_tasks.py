"""The Filter dock's tasks, their controls, and undoing."""

import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from gui import LEFT, balls, noise
from qtpy.QtCore import QPointF
from qtpy.QtWidgets import QFileDialog
from shapes import ellipsoid, imaged
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.objects.large.blocks import InBlocks
from napari_maxtree.plugin.document import history
from napari_maxtree.plugin.samples import nuclei

DISCS = imaged(sum(ellipsoid((90, 120), at, 10) for at in [(30, 30), (30, 52), (60, 90)]))
TUBE = balls((30, 60, 60), ((15, 40, 30), 4, 500)) + noise((30, 60, 60)) // 8
TUBE[14:17, 9:12, 3:57] += 500


def shown(dock):
    return np.asarray(dock.live.output.data)


def recipe_of(dock):
    return mt.Recipe.from_dict(dock.live.output.metadata["napari-maxtree recipe"])


@pytest.fixture
def dock(user, viewer):
    viewer.add_image(DISCS, name="discs", scale=(0.5, 0.5), units="um")
    dock = user.open("Filter")
    user.choose(dock.task, "Find nuclei")
    return dock


def test_a_task_comes_first_and_its_live_controls_give_the_librarys_result(
    user, dock, gate, monkeypatch
):
    recipe, before = mt.suggest_recipe(DISCS, "nuclei", spacing=0.5, unit="um"), shown(dock)
    assert recipe_of(dock) == recipe
    assert_identical(before, recipe.apply(DISCS, spacing=0.5))
    assert (dock.task.currentText(), dock.count.text()) == ("Find nuclei and blobs", "3 objects")
    assert float(dock.controls.size_field.text()) == recipe.size
    assert dock.task.mapTo(dock, dock.task.rect().topLeft()).y() < dock.build_panel.y()
    assert all(slider.isVisible() for slider in dock.controls.sliders.values())

    made, make = [], InBlocks.finder  # only a new size prepares anew
    monkeypatch.setattr(InBlocks, "finder", lambda *a: (made.append(a[1].size), make(*a))[1])
    for slider in dock.controls.sliders.values():
        middle = QPointF(slider.rect().center())
        handle = middle + QPointF(slider.value() / 40 * (slider.width() - 16), 0)
        user.drag(slider, handle, middle + QPointF(slider.width() / 4, 0))
    assert made == []
    user.type(dock.controls.size_field, 12)
    assert made == [12]
    recipe = recipe_of(dock)
    assert min(recipe.sensitivity, recipe.outline, recipe.splitting) > 0.3
    assert_identical(shown(dock), recipe.apply(DISCS, spacing=0.5))
    assert (shown(dock) > 0).sum() > (before > 0).sum()

    assert not dock.add.isVisible()
    dock.criteria_fold.button.click()
    assert dock.add.isVisible()
    assert gate.builds == 0


def test_a_tree_is_built_only_once_something_needs_it(user, dock, gate):
    annotate, before = user.open("Annotate"), shown(dock)
    user.press(annotate.active)
    assert (user.open("Measure").model.live.count, gate.builds) == (3, 0)
    picker = annotate.model.clicks.picker
    dock.criteria_fold.button.click()
    user.choose(dock.add, "area")
    assert (gate.builds, list(dock.histograms.ready)) == (1, ["area"])
    assert annotate.model.clicks.picker is picker
    assert_identical(shown(dock), before)


def test_a_running_step_gives_way_to_another_size(user, dock, monkeypatch, qtbot):
    reached, stopped, make = threading.Event(), [], InBlocks.finder

    def finder(*arguments):
        size, workers = arguments[1].size, arguments[2]
        for _ in range(6000 * (size == 12)):
            reached.set()
            time.sleep(0.01)
            if workers.cancel.is_set():
                stopped.append(size)
                workers.check_cancelled()
        return make(*arguments)

    monkeypatch.setattr(InBlocks, "finder", finder)
    dock.task_runner.set_size(12)
    qtbot.waitUntil(reached.is_set, timeout=60_000)
    user.type(dock.controls.size_field, 9)
    assert (stopped, recipe_of(dock).size) == ([12], 9)
    assert_identical(shown(dock), recipe_of(dock).apply(DISCS, spacing=0.5))


def test_a_bad_size_is_explained_and_the_circle_shows_a_good_one(user, viewer, dock, errors):
    recipe = recipe_of(dock)
    for text in "0.1", "-3", "":
        user.type(dock.controls.size_field, text)
        assert "at least a voxel, 0.5 µm" in errors.pop()
    assert recipe_of(dock) == recipe
    user.type(dock.controls.size_field, 12)
    viewer.scene.camera.zoom = 7
    ends = [user.on_screen(viewer.layers[0], (0, x)).x() for x in (0, 24)]
    assert dock.controls.circle.isVisible()
    assert dock.controls.circle.diameter == pytest.approx(ends[1] - ends[0], abs=1)
    user.open("Annotate")
    user.qtbot.waitUntil(lambda: not dock.controls.circle.isVisible())
    dock.parent().raise_()
    user.qtbot.waitUntil(dock.controls.circle.isVisible)
    user.choose(dock.task, "No task")
    assert not dock.controls.circle.isVisible()


def test_neither_a_task_nor_a_loaded_recipe_wipes_out_tuning(user, dock, monkeypatch, tmp_path):
    monkeypatch.setattr(history, "SAME_GESTURE", 60)
    first = recipe_of(dock)
    for position in range(1, 6):  # one drag is one step
        dock.controls.sliders["outline"].setValue(position)
    user.wait()
    tuned, picture = recipe_of(dock), shown(dock)
    user.choose(dock.task, "Find vessels")
    vessels = recipe_of(dock)
    user.press(dock.undo)
    assert (recipe_of(dock), dock.task.currentText()) == (tuned, "Find nuclei and blobs")
    assert dock.controls.sliders["outline"].value() == 5
    assert_identical(shown(dock), picture)
    user.press(dock.undo)
    assert recipe_of(dock) == first
    user.press(dock.undo)
    assert (dock.undo.enabled, dock.task.currentIndex()) == (False, -1)
    assert dock.live.output is None
    for _ in range(3):
        user.press(dock.redo)
    assert (recipe_of(dock), dock.redo.enabled) == (vessels, False)

    recipe = replace(first, objects="spots", size=9.0, outline=0.25, largest=2)
    recipe.save(tmp_path / "r.json")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "r.json"), ""))
    user.press(dock.load)
    assert dock.task.currentText() == "Find spots"
    assert "the 2 largest" in dock.summary.text()
    assert_identical(shown(dock), recipe.apply(DISCS, spacing=0.5))
    user.press(dock.undo)
    assert recipe_of(dock) == vessels


def test_each_layer_has_its_own_task_and_history_and_no_kind_from_filling_holes(user, viewer, dock):
    viewer.add_image(noise((20, 20)), name="other")
    user.choose(dock.build_panel.layer, "other")
    assert (dock.task.currentIndex(), dock.undo.enabled) == (-1, False)
    user.choose(dock.build_panel.layer, "discs")
    assert (dock.count.text(), dock.undo.enabled) == ("3 objects", True)
    for title in "Fill dark", "No task", "Find nuclei", "Fill dark":
        user.choose(dock.task, title)
        assert (recipe_of(dock).kind == "max") == (title == "Find nuclei")
    viewer.add_image(DISCS, name="third")
    user.choose(dock.build_panel.layer, "third")
    assert dock.build_panel.kind.currentText() == "Automatic: bright"


def test_the_other_docks_have_the_tasks_objects_and_lead_to_their_true_size(
    user, viewer, dock, errors
):
    measure = user.open("Measure")
    user.wait()
    assert measure.notes.text() == ""
    dock.controls.sliders["outline"].setValue(0)
    user.wait()
    assert "true size" in measure.notes.text()
    user.qtbot.mouseClick(dock.controls.true_size, LEFT)
    user.wait()
    recipe = recipe_of(dock)
    assert (recipe.outline, measure.notes.text()) == (-0.5, "")
    user.type(measure.keeping.largest, 1.5)
    assert "whole number" in errors.pop()
    assert recipe_of(dock) == recipe

    labels, annotate = shown(dock), user.open("Annotate")
    user.wait()
    table = measure.model.table.values
    assert table["area"].tolist() == (np.bincount(labels.ravel())[1:] / 4).tolist()
    assert table["max_intensity"].tolist() == [DISCS[labels == i].max() for i in (1, 2, 3)]
    measure.table.selectRow(2)
    user.wait()
    assert viewer.layers["outline"].data.shape == tuple(np.ptp(np.nonzero(labels == 3), axis=1) + 1)
    user.press(annotate.accept)
    np.testing.assert_array_equal(annotate.model.clicks.painter.target.data, labels)


def test_dark_objects_are_looked_for_anew(user, viewer):
    viewer.add_image(~DISCS)
    dock = user.open("Filter")
    kind, expected = dock.build_panel.kind, mt.suggest_recipe(DISCS, "nuclei").apply(DISCS)
    user.choose(dock.task, "Find nuclei")
    assert (kind.isVisible(), kind.currentText()) == (True, "Automatic: dark")
    assert_identical(shown(dock), expected)
    user.choose(kind, "Bright")
    user.choose(dock.task, "Find spots")
    assert (kind.value, recipe_of(dock).kind) == ("max", "max")
    user.choose(dock.task, "Find nuclei")
    for text in "Dark", "Bright", "Automatic":
        user.choose(kind, text)
        assert np.array_equal(shown(dock), expected) == (text != "Bright")


def test_an_empty_frame_in_view_does_not_set_the_size(user, viewer):
    viewer.add_image(np.stack([0 * DISCS, DISCS]), axis_labels=("t", "y", "x"))
    viewer.dims.set_current_step(0, 0)
    dock = user.open("Filter")
    user.choose(dock.task, "Find nuclei")
    assert recipe_of(dock).size == mt.suggest_recipe(DISCS, "nuclei").size


def test_vessels_as_a_mask_and_enhanced_with_all_that_was_set_in_sight(user, viewer):
    viewer.add_image(TUBE)
    dock = user.open("Filter")
    user.choose(dock.task, "Find vessels")
    first = recipe_of(dock)
    assert (shown(dock)[15, 10, 30], shown(dock)[15, 40, 30], shown(dock).max()) == (1, 0, 1)
    assert f"flatten {first.flatten:g} px" in dock.summary.text()
    assert "thinness ≥ 0.5" in dock.summary.text()
    user.choose(dock.output, "Filtered")
    assert shown(dock)[15, 10, 30] > 200
    assert shown(dock)[15, 40, 30] < 50
    assert dock.count.text() == "1 object"
    user.type(dock.controls.size_field, 2 * first.size)
    assert recipe_of(dock).flatten == pytest.approx(2 * first.flatten, rel=0.01)
    assert_identical(shown(dock), recipe_of(dock).apply(TUBE))


def test_the_other_tasks(user, viewer):
    spots = [((6, 8 + 12 * i, 8 + 12 * j), 1.5, 900) for i in range(3) for j in range(3)]
    image = balls((12, 44, 44), *spots) + noise((12, 44, 44))
    data, options, _ = nuclei()[0]
    viewer.add_image(data, **options)
    viewer.add_image(image, name="spots")
    dock = user.open("Filter")
    user.choose(dock.task, "Fill dark holes")
    assert (shown(dock) >= image).all()
    assert shown(dock).std() < image.std()
    user.choose(dock.task, "Find spots")
    assert dock.count.text() == "9 objects"
    user.choose(dock.task, "Remove small specks")
    assert (shown(dock) <= image).all()
    assert (shown(dock) < image).mean() > 0.1
    user.press(dock.controls.both_kinds)
    user.type(dock.controls.size_field, 4)
    assert_identical(
        shown(dock), mt.suggest_recipe(image, "specks", size=4, kind="both").apply(image)
    )
    user.choose(dock.output, "What was removed")
    assert not dock.controls.both_kinds.value
    user.choose(dock.build_panel.layer, "nuclei")
    user.choose(dock.task, "Find nuclei")
    assert 14 <= dock.live.count <= 16


@pytest.mark.filterwarnings("ignore:All-NaN")
def test_an_empty_image_gives_no_objects_and_the_dock_says_so(user, viewer):
    dock, noisy = user.open("Filter"), np.random.default_rng(0).poisson(20, (99, 99))
    for image in np.zeros((9, 9)), noisy, np.full((9, 9), np.nan):
        viewer.add_image(image, contrast_limits=(0, 1))
        for task in mt.TASKS.values():
            user.choose(dock.task, task.title)
            assert shown(dock).shape == image.shape
            if task.name in ("nuclei", "spots", "vessels"):
                assert dock.count.text() == "0 objects"
                assert dock.advice.isVisible()
                assert dock.advice.text().startswith("No objects were found")
        viewer.layers.clear()
        user.wait()


def test_a_change_of_kind_or_of_channel_is_one_step(user, viewer):
    viewer.add_image(np.dstack([DISCS, DISCS[::-1], DISCS]), rgb=True)
    dock = user.open("Filter")
    user.choose(dock.task, "Find nuclei")
    recipe = recipe_of(dock)
    for choice, text in (dock.build_panel.kind, "Dark"), (dock.build_panel.channel, "Green"):
        user.choose(choice, text)
        user.press(dock.undo)
        assert (recipe_of(dock), user.session.stale) == (recipe, None)
