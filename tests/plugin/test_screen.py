"""Each dock shows what its state needs, and fits a laptop's screen."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from qtpy.QtWidgets import QAbstractButton, QFileDialog, QTabBar
from scipy import ndimage

from napari_maxtree.cli import main
from napari_maxtree.plugin import samples
from napari_maxtree.plugin.controls.fields import Fold

NAMES = "Annotate", "Explore", "Measure", "Filter", "Study"


def assert_tidy(user, dock):
    user.bring_to_front(dock)
    user.wait()
    for _ in range(20):  # a change of size climbs one nested layout in each turn
        user.qtbot.wait(2)
    assert dock.window().height() == 768
    assert (dock.verticalScrollBar().maximum(), dock.horizontalScrollBar().maximum()) == (0, 0)
    buttons = dock.findChildren(QAbstractButton)
    assert [each.text() for each in buttons if each.isVisible() and not each.isEnabled()] == []


@pytest.mark.on_screen
def test_all_docks_fit_and_offer_only_what_can_act(user, viewer):
    viewer.window.resize(1366, 768)
    docks = annotate, _, measure, filtering, _ = [user.open(name) for name in NAMES]
    for dock in docks:
        assert_tidy(user, dock)
    viewer.open_sample("napari-maxtree", "nuclei")
    for dock in docks:
        assert_tidy(user, dock)
    user.wait()
    assert (filtering.count.text(), filtering.keep.native.isVisible()) == ("", False)
    user.choose(filtering.task, "Find nuclei")
    user.press(annotate.accept)
    for dock in docks:
        assert_tidy(user, dock)
        for fold in dock.findChildren(Fold):
            if fold.isVisible():
                fold.button.click()
                assert_tidy(user, dock)
                fold.button.click()
    for tool in annotate.tools.values():
        user.press(tool)
        assert_tidy(user, annotate)
    (tabs,) = (bar for bar in filtering.window().findChildren(QTabBar) if bar.count() == 5)
    assert {tabs.tabText(i) for i in range(5)} == {*NAMES}
    assert tabs.sizeHint().width() <= tabs.width()
    user.bring_to_front(measure)
    table = measure.table
    assert table.columnViewportPosition(4) + table.columnWidth(4) <= table.viewport().width()


def test_the_demo_has_a_slider_that_parts_vessels_from_blobs(user, viewer):
    viewer.open_sample("napari-maxtree", "vessels")
    dock = user.open("Filter")
    dock.demonstrate()
    user.wait()
    (row,) = dock.rows
    assert row.slider.isVisible()
    assert row.slider.isEnabled()
    counts = []
    for position in 0, 600:
        row.slider.setValue((position, row.slider.maximum()))
        user.wait()
        image = np.asarray(dock.live.output.data)
        pieces = np.bincount(ndimage.label(image > image.min() + 400)[0].ravel())[1:]
        counts.append(((pieces > 30).sum(), pieces.max()))
    assert counts[0][0] > 50
    assert counts[1][0] <= 3
    assert counts[1][1] > 0.8 * counts[0][1]


def test_in_the_demo_one_click_on_a_thin_vessel_removes_the_blobs(user, viewer):
    (image,) = viewer.open_sample("napari-maxtree", "vessels")
    viewer.window.resize(1366, 768)
    viewer.dims.ndisplay = 3
    dock = user.open("Filter")
    dock.demonstrate()
    user.wait()
    assert "click on a vessel" in dock.advice.text()
    user.click(image, (0, 112, 60))
    result = np.asarray(dock.live.output.data)
    pieces = np.bincount(ndimage.label(result > result.min() + 200)[0].ravel())[1:]
    assert ((pieces > 30).sum(), pieces.max() > 4000) == (1, True)


@pytest.mark.parametrize("unit", [{"unit": "um"}, {}])
def test_the_command_gives_the_docks_table(user, viewer, tmp_path, monkeypatch, unit):
    monkeypatch.chdir(tmp_path)
    about = {"axes": "ZYX", "spacing": 0.5, **unit}
    image = samples.nuclei()[0][0][10:40, :120, :120]
    tifffile.imwrite("a.tif", image, imagej=True, resolution=(4, 4), metadata=about)
    viewer.open(tmp_path / "a.tif", plugin="napari-maxtree")
    user.choose(user.open("Filter").task, "Find nuclei")
    measure = user.open("Measure")
    user.wait()
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: ("dock.csv", ""))
    user.press(measure.export)
    for flags in "b.tif --measure b.csv", "c.zarr --measure c.csv --chunks 64":
        assert main(f"filter a.tif {flags} --task nuclei".split()) == 0
    dock, *others = (
        pd.read_csv(f"{name}.csv").drop(columns="image") for name in ("dock", "b", "c")
    )
    assert len(dock) > 2
    for other in others:
        pd.testing.assert_frame_equal(other, dock)


def test_the_image_stays_in_sight_when_its_unit_is_set(user, viewer, tmp_path):
    image = np.random.default_rng(0).integers(1, 255, (20, 30, 30), np.uint8)
    about = {"axes": "ZYX", "spacing": 5}
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, resolution=(2, 2), metadata=about)
    (layer,) = viewer.open(tmp_path / "a.tif", plugin="napari-maxtree")
    user.choose(user.open("Annotate").build_panel.voxel_size.unit, "mm")
    assert layer.thumbnail[..., :3].any()
    assert not layer._slice.empty


def test_a_series_is_counted_frame_by_frame(user, viewer):
    labels = np.zeros((2, 3, 9, 9), np.uint8)
    labels[:, 1, 1, 1], labels[1, 1, 5, 5] = 1, 2
    viewer.add_labels(labels)
    measure = user.open("Measure")
    user.wait()
    assert measure.totals.text().endswith("Per frame: 1, 2")
