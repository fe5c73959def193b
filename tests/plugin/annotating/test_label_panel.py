"""The list of labels, and corrections of labels that no click has made."""

import numpy as np
import pandas as pd
import pytest
from gui import CENTRES, CONTROL, ORGANS, SHIFT, balls, cells
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog
from shapes import iou
from support import assert_identical

NUMBER, NAME, SIZE, SHOW, LOCK = range(5)
LEFT, RIGHT, LONE = CENTRES
THREE = (1 * ORGANS[0] + 2 * (ORGANS[1] & ~ORGANS[0]) + 3 * ORGANS[2]).astype(np.uint16)


@pytest.fixture
def labels(user, viewer, picking):
    layer = viewer.add_labels(THREE.copy(), name="mine")
    user.choose(picking.target, "mine")
    return layer


@pytest.fixture
def table(picking, labels):
    return picking.labels.table


def test_the_list_follows_clicks_the_brush_and_undo(user, picking, scan):
    table = picking.labels.table
    user.click(scan, LONE)
    layer = picking.model.clicks.painter.target
    layer.brush_size = 1
    layer.paint((5, 5), 9)
    user.wait()
    assert (cells(table, NUMBER), cells(table, SIZE)[1]) == (["1", "9"], "0.25")
    assert float(cells(table, SIZE)[0]) == pytest.approx((layer.data == 1).sum() / 4, 0.01)
    assert table.model().headerData(SIZE, Qt.Orientation.Horizontal) == "µm²"
    layer.undo()
    user.wait()
    assert cells(table, NUMBER) == ["1"]


def test_a_class_is_named_first_and_keeps_its_number(user, picking, scan):
    table = picking.labels.table
    user.press(picking.labels.add)
    user.type(table.indexWidget(table.model().index(0, NAME)), "liver")
    user.click(scan, LONE)
    user.click(scan, LEFT)
    user.press(picking.labels.add)
    user.click(scan, RIGHT)
    assert (cells(table, NUMBER), cells(table, NAME)) == (["1", "2"], ["liver", ""])
    labels = picking.model.clicks.painter.target.data
    assert [labels[each] for each in (LONE, LEFT, RIGHT)] == [1, 1, 2]


def test_names_reach_the_table_and_the_csv_as_text(user, table, labels, tmp_path):
    measure = user.open("Measure")
    user.bring_to_front(user.open("Annotate"))
    user.rename(table, 2, "=1+1")
    user.rename(table, 0, "<b>liver")
    assert cells(measure.table, 1) == ["<b>liver", "", "=1+1"]
    measure.model.export(tmp_path / "t.csv")
    user.wait()
    assert pd.read_csv(tmp_path / "t.csv")["name"].fillna("").tolist() == ["'<b>liver", "", "'=1+1"]


@pytest.mark.parametrize("last", [3, 2**20 + 1])
def test_colour_and_visibility_outlast_a_shuffle(user, table, labels, monkeypatch, last):
    labels.data = np.where(THREE == 3, last, THREE.astype("u4"))
    monkeypatch.setattr(QColorDialog, "getColor", lambda *_: QColor("#00ff00"))
    user.wait()
    second = labels.get_color(2)
    user.click_cell(table, 0, NUMBER, twice=True)
    user.click_cell(table, 2, SHOW)
    np.testing.assert_allclose(labels.get_color(2), second, atol=0.003)
    labels.new_colormap(1)
    user.wait()
    assert (labels.get_color(1).tolist(), labels.get_color(last)[3]) == ([0, 1, 0, 1], 0)
    assert not np.allclose(labels.get_color(2), second, atol=0.003)


def test_merging_and_deleting_are_undone_with_their_names(user, picking, table, labels):
    user.rename(table, 1, "kidney")
    user.rename(table, 2, "cyst")
    user.click_cell(table, 0, SIZE)
    user.click_cell(table, 1, SIZE, CONTROL)
    user.press(picking.labels.merge)
    assert_identical(labels.data, np.where(THREE == 1, 2, THREE))
    user.click_cell(table, 1, SIZE)
    user.press(picking.labels.delete)
    assert (cells(table, NAME), labels.data.max()) == (["kidney"], 2)
    for _ in range(2):
        labels.undo()
    user.wait()
    assert_identical(labels.data, THREE)
    assert cells(table, NAME) == ["", "kidney", "cyst"]


def test_nothing_changes_a_locked_label(user, picking, scan, table, labels, errors):
    user.rename(table, 2, "cyst")
    user.click_cell(table, 2, LOCK)
    user.press(picking.preserve)
    for act in (
        lambda: user.click(scan, LONE, CONTROL),
        lambda: user.key("G"),
        lambda: user.press(picking.labels.delete),
    ):
        act()
        assert errors.pop().startswith("Cyst is locked")
    labels.brush_size = 30
    labels.paint(LONE, 4)
    labels.fill(LEFT, 3)
    for step in (None, labels.undo, labels.undo, labels.redo, labels.redo):
        step and step()
        user.wait()
        assert_identical(labels.data == 3, ORGANS[2])
        assert_identical(labels.data == 1, ORGANS[0])
    assert (labels.data == 4).any()


def test_a_click_in_the_list_goes_to_the_label(user, viewer):
    viewer.add_image(balls((3, 20, 30, 30)), scale=(1, 2, 1, 1))
    data = np.zeros((3, 20, 30, 30), np.uint8)
    data[2, 15:18, 4:7, 20:23] = 8
    layer = viewer.add_labels(data, name="mine")
    dock = user.open("Annotate")
    user.choose(dock.target, "mine")
    user.click_cell(dock.labels.table, 0, SIZE)
    assert (layer.selected_label, viewer.dims.point[:2]) == (8, (2, 32))
    assert viewer.scene.camera.center[1:] == (5, 21)


def test_every_correction_works_on_an_old_label(user, scan, table, labels):
    before = np.where(THREE == 2, 1, THREE)
    labels.data = before.copy()
    user.click(scan, (30, 51), CONTROL)
    assert iou(labels.data == 1, ORGANS[0]) > 0.9
    user.click(scan, LEFT)
    assert (labels.selected_label, table.selected) == (1, [1])
    user.click(scan, RIGHT, SHIFT)
    assert iou(labels.data == 1, before == 1) > 0.85
    user.click(scan, LONE)
    user.key(Qt.Key.Key_G)
    assert (labels.data == 3).sum() > 1.15 * ORGANS[2].sum()
    user.key(Qt.Key.Key_S)
    assert iou(labels.data == 3, ORGANS[2]) > 0.9
    for _ in range(4):
        labels.undo()
    assert_identical(labels.data, before)
    user.click(scan, LEFT)
    user.drag(
        user.canvas.native, user.on_screen(scan, (15, 15)), user.on_screen(scan, (45, 41)), SHIFT
    )
    assert_identical(labels.data == 1, (before == 1) & (np.arange(110) <= 41))


def test_each_image_has_its_own_annotation_and_picking_goes_on(user, viewer, picking, scan):
    user.click(scan, LONE)
    user.click(scan, (75, 5))
    first, before = (
        picking.model.clicks.painter.target,
        picking.model.clicks.painter.target.data.copy(),
    )
    assert picking.hint.text().startswith("That click painted nothing")
    other = viewer.add_image(scan.data[::-1].copy(), scale=scan.scale, units=scan.units, name="b")
    user.choose(picking.build_panel.layer, "b")
    assert picking.hint.text().startswith("Click to paint")
    user.click(other, (19, 85))
    assert_identical(first.data, before)
    assert viewer.layers["b annotation"].data[19, 85] == 1
    user.choose(picking.build_panel.layer, "scan")
    assert picking.model.clicks.painter.target is first


def test_labels_that_lie_elsewhere_are_neither_painted_nor_measured_by_index(
    user, viewer, picking, scan, errors
):
    layer = viewer.add_labels(THREE, name="far", scale=scan.scale, translate=(9, 0), units="um")
    user.choose(picking.target, "far")
    assert "another voxel size, position" in errors.pop()
    assert (picking.target.currentText(), layer.translate.tolist()) == ("A new annotation", [9, 0])
    measure = user.open("Measure")
    user.wait()
    assert "mean_intensity" not in measure.model.table.values
    assert measure.notes.text().startswith("scan lies on another grid")
