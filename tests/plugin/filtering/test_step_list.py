"""Building a recipe of several steps in the dock."""

import numpy as np
import pandas as pd
import pytest
from gui import noise
from qtpy.QtWidgets import QFileDialog
from shapes import three_channels

import napari_maxtree as mt
from napari_maxtree.cli import main
from napari_maxtree.plugin.console import docks


def titles(dock):
    return [row.title.text for row in dock.steps.rows if row.isVisible()]


@pytest.fixture
def counts(tmp_path, monkeypatch, viewer):
    monkeypatch.chdir(tmp_path)
    counts = three_channels("a.ome.tif")
    viewer.open("a.ome.tif", plugin="napari-maxtree")
    viewer.layers.selection.active = viewer.layers[0]
    return counts


@pytest.mark.whole_job
def test_spots_per_cell_are_one_recipe_with_the_commands_table(user, viewer, counts, monkeypatch):
    dock = user.open("Filter")
    for task in "Remove small", "Find nuclei", "Find cells", "Find spots":
        if dock.live.output is not None:
            user.press(dock.steps.add)
        user.choose(dock.task, task)
    user.press(dock.steps.rows[2].title)
    dock.steps.counted.actions()[-1].trigger()
    user.wait()
    assert titles(dock) == [
        "1. DAPI: Remove small specks",
        "2. Find nuclei and blobs",
        "3. FISH: Find spots",
        "4. actin: Find cells by membranes",
    ]
    table = docks(viewer).table
    assert sorted(table["count of spots"]) == sorted(counts)
    user.press(dock.steps.rows[1].title)
    docks(viewer).recipe.save("r.json")
    assert main(["filter", "a.ome.tif", "b.tif", "--recipe", "r.json", "--measure", "t.csv"]) == 0
    pd.testing.assert_frame_equal(
        pd.read_csv("t.csv").drop(columns="image"), table.drop(columns="image"), check_dtype=False
    )

    user.choose(dock.build_panel.layer, "a c1")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: ("r.json", ""))
    user.press(dock.load)
    pd.testing.assert_frame_equal(docks(viewer).table, table)


def test_a_recipe_of_one_channel_is_loaded_on_that(user, viewer, counts, monkeypatch):
    mt.Recipe(channel="FISH", criteria={"area": (3, None)}).save("r.json")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: ("r.json", ""))
    user.press((dock := user.open("Filter")).load)
    assert (dock.live.output.name, docks(viewer).recipe.channel) == ("a c2 FISH filtered", "FISH")


@pytest.fixture
def three_steps(user, viewer):
    viewer.add_image(noise())
    dock = user.built()
    for least in 3, 9, 27:
        if least > 3:
            user.press(dock.steps.add)
            user.choose(dock.build_panel.kind, "Dark" if least == 9 else "Bright")
        user.type(dock.rows[0].minimum, least)
    return dock


def filtered(*sizes):
    image = noise()
    for size in sizes:
        image = mt.attribute_filter(
            image, {"area": (size, None)}, kind="min" if size == 9 else "max"
        )
    return image


def test_a_change_redoes_only_its_step_and_those_after_it_and_a_new_image_all(
    user, viewer, gate, three_steps
):
    dock = three_steps
    user.press(dock.steps.rows[1].title)
    np.testing.assert_array_equal(dock.live.output.data, filtered(3, 9))
    before = gate.builds
    user.type(dock.rows[0].maximum, 1e6)
    user.press(dock.steps.rows[2].title)
    assert gate.builds == before + 1
    np.testing.assert_array_equal(dock.live.output.data, filtered(3, 9, 27))
    viewer.layers[0].data[:] = 7
    user.build_again(dock)
    assert (np.asarray(dock.live.output.data) == 7).all()


def test_steps_are_switched_off_removed_and_brought_back(user, viewer, errors, three_steps):
    dock = three_steps
    for control, sizes in (
        (dock.steps.rows[1].on, (3, 27)),
        (dock.steps.rows[2].remove, (3,)),
        (dock.steps.rows[0].on, (3,)),
        (dock.undo, (3, 27)),
        (dock.undo, (3, 9, 27)),
    ):
        user.press(control)
        np.testing.assert_array_equal(dock.live.output.data, filtered(*sizes))
        np.testing.assert_array_equal(docks(viewer).recipe.apply(noise()), filtered(*sizes))
    assert "at least one step" in errors.pop()


def test_a_plain_image_serves_two_tasks(user, viewer):
    image = np.zeros((20, 30), np.uint8)
    image[2:18, 2:12] = image[2:18, 16:28] = 50
    image[5, 5] = image[9, 5] = image[5, 20] = 99
    viewer.add_image(image)
    dock = user.built()
    for least in 99, 50:
        if least == 50:
            user.press(dock.steps.add)
        dock.live.update(criteria={"level": (least, None)}, output="labels")
        user.wait()
    dock.steps.counted.actions()[0].trigger()
    user.wait()
    assert docks(viewer).table["count of objects"].tolist() == [2, 1]
    assert docks(viewer).recipe.apply(image).max() == 2
    assert docks(viewer).tree.shape == image.shape


@pytest.fixture
def linked(user, viewer):
    """Three steps on one layer, of which the last counts the others' objects."""
    image = np.zeros((20, 30), np.uint8)
    image[2:18, 2:12] = image[2:18, 16:28] = 50
    image[5, 5] = image[9, 5] = image[5, 20] = 99
    viewer.add_image(image, name="a", scale=(2, 1))
    dock = user.built()
    for position, least in enumerate((99, 98, 50)):
        if position:
            user.press(dock.steps.add)
        dock.live.update(criteria={"level": (least, None), "area": (2, None)}, output="labels")
        user.wait()
    for position in 0, 1:
        dock.steps.counted.actions()[position].trigger()
        user.wait()
    return dock


def test_a_loaded_recipe_gives_the_same_table(user, viewer, linked, tmp_path, monkeypatch):
    table = docks(viewer).table
    docks(viewer).recipe.save(tmp_path / "r.json")
    viewer.add_image(np.zeros((20, 30), np.uint8), name="0", scale=(2, 1))
    viewer.layers.move(len(viewer.layers) - 1, 0)
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (tmp_path / "r.json", ""))
    user.press(linked.load)
    assert table["count of objects"].tolist() == [2, 1]
    pd.testing.assert_frame_equal(docks(viewer).table[table.columns], table)


def test_links_and_their_criteria_go_and_come_with_their_step(user, viewer, linked):
    user.choose(linked.steps.inside, "objects (step 1)")
    linked.live.update(object_criteria={"count_objects": (2, None)})
    user.wait()
    recipe = docks(viewer).recipe
    user.press(linked.steps.rows[0].on)
    without = docks(viewer).recipe
    assert (without.region, without.object_criteria, len(without.count)) == (None, None, 1)
    user.press(linked.steps.rows[0].on)
    assert docks(viewer).recipe == recipe


def test_a_step_whose_build_was_cancelled_has_no_result(user, viewer, gate, three_steps, qtbot):
    gate.hold()
    user.press(three_steps.steps.rows[0].title, wait=False)
    qtbot.waitUntil(gate.reached.is_set)
    user.press(three_steps.build_panel.building.cancel, wait=False)
    gate.released.set()
    user.wait()
    assert not any(each.native.isVisible() for each in (three_steps.keep, three_steps.save))
