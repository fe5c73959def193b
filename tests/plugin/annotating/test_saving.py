"""Saving an annotation, going on with it, and getting it back when it was not saved."""

import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from gui import CENTRES, ORGANS, cells, noise
from label_files import nifti, ome_zarr, slicer
from napari.layers import Labels
from napari.layers._source import layer_source
from qtpy.QtWidgets import QFileDialog
from support import assert_identical

from napari_maxtree.plugin.files import reader

LEFT, RIGHT, LONE = CENTRES
OURS = "napari-maxtree"


@pytest.fixture
def painted(user, picking, scan):
    user.click(scan, LONE)
    user.rename(picking.labels.table, 0, "liver")
    return picking.model.clicks.painter.target


def recovery_files(data_folder):
    return list(data_folder.glob("recovery/*"))


def start_again(user, viewer, path):
    viewer.window.remove_dock_widget("all")
    viewer.layers.clear()
    user.wait()
    return viewer.open(path, plugin=OURS)[0]


@pytest.mark.whole_job
@pytest.mark.parametrize("suffix", [".seg.nrrd", ".ome.zarr"])
def test_going_on_tomorrow_takes_one_step(
    user, viewer, picking, painted, image_file, tmp_path, monkeypatch, suffix
):
    (tmp_path / "elsewhere").mkdir()
    path = tmp_path / f"elsewhere/work{suffix}"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    user.type(picking.largest, 40)
    user.press(picking.compact)
    user.type(picking.build_panel.voxel_size.sides, 0.8)
    user.press(picking.labels.save)
    notes = []
    monkeypatch.setattr(reader, "notification_manager", SimpleNamespace(dispatch=notes.append))
    scan = start_again(user, viewer, image_file)
    ((text, go_on),) = notes[-1].actions
    assert text == f"Go on with work{suffix}"
    go_on(None)
    dock = user.open("Annotate")
    user.wait()
    layer = dock.model.clicks.painter.target
    assert_identical(layer.data, painted.data)
    assert (layer.scale.tolist(), scan.scale.tolist(), layer.units) == (
        [0.8] * 2,
        [0.8] * 2,
        scan.units,
    )
    assert (dock.largest.text(), dock.compact.value) == ("40", False)
    assert dock.labels.state.text() == f"All is saved in work{suffix}."
    user.click(scan, LEFT)
    assert (cells(dock.labels.table, 1), layer.data[LEFT]) == (["liver"], 1)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", None)
    user.press(dock.labels.save)
    assert_identical(viewer.open(path, plugin=OURS)[0].data, layer.data)


def test_the_mark_outlasts_a_failed_save_and_follows_every_kind_of_change(
    user, picking, painted, names_asked, tmp_path, monkeypatch, errors, data_folder
):
    def is_marked():
        user.wait()
        assert ("•" in picking.labels.save.text) == ("unsaved" in picking.labels.state.text())
        return "•" in picking.labels.save.text

    assert is_marked()
    with monkeypatch.context() as patch:
        patch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "no/a.tif"), ""))
        user.press(picking.labels.save)
    assert "does not exist" in errors.pop()
    assert (is_marked(), len(recovery_files(data_folder))) == (True, 1)
    user.press(picking.labels.save)
    assert (names_asked, is_marked()) == ([str(tmp_path / "scan_annotation.tif")], False)
    painted.paint((3, 3), 2)
    assert is_marked()
    painted.undo()
    assert not is_marked()
    user.rename(picking.labels.table, 0, "spleen")
    assert is_marked()
    painted.save(str(tmp_path / "by the menu.nii.gz"), plugin=OURS)
    assert not is_marked()
    painted.data[0, 0] = 5  # which napari tells nobody
    picking.session.keeper.autosave()
    assert is_marked()


def test_save_asks_before_it_replaces_what_is_not_ours(
    user, picking, painted, names_asked, image_file, errors, monkeypatch
):
    theirs = image_file.with_name("scan_annotation.tif")
    theirs.write_text("someone else's")
    for _ in range(2):
        user.press(picking.labels.save)
    (ours,) = map(Path, names_asked)
    assert (ours.name, theirs.read_text()) == ("scan_annotation 2.tif", "someone else's")
    os.utime(ours, (1, 1))  # as if another program had written it
    user.press(picking.labels.save)
    assert len(names_asked) == 2
    for path, cause in (
        (image_file, "the image itself"),
        (image_file.with_suffix(".png"), "is saved as"),
    ):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, path=path: (str(path), ""))
        user.press(picking.labels.save_as)
        assert cause in errors.pop()
    copy = image_file.with_suffix(".geojson")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(copy), ""))
    user.press(picking.labels.save_as)
    assert "Polygon" in copy.read_text()
    assert picking.labels.state.text() == "All is saved in scan_annotation 2.tif."


def test_deleting_asks_and_can_be_recovered(
    user, viewer, picking, painted, answers, names_asked, data_folder
):
    answers += "Cancel", "Discard"
    for stays in True, False:
        viewer.layers.selection = [painted]
        viewer.layers.remove_selected()
        assert (painted in viewer.layers) == stays
    user.wait()
    assert picking.labels.offer.text.startswith("Recover unsaved work")
    user.press(picking.labels.offer)
    assert_identical(picking.model.clicks.painter.target.data, painted.data)
    assert (cells(picking.labels.table, 1), picking.labels.save.text) == (["liver"], "Save •")
    answers.append("Save")
    viewer.layers.remove_selected()
    user.wait()
    assert_identical(tifffile.imread(names_asked[0]).astype("u2"), painted.data)
    assert recovery_files(data_folder) == []


def test_closing_asks_even_after_the_dock_was_closed(
    user, viewer, picking, painted, answers, data_folder
):
    user.close(picking)
    painted.paint((3, 3), 2)
    answers.append("Cancel")
    assert not viewer.window._qt_window.close()
    (kept,) = recovery_files(data_folder)
    assert_identical(tifffile.imread(kept).astype("u2"), painted.data)


def test_a_layer_that_napari_made_is_kept_once_it_is_painted(
    user, viewer, picking, scan, data_folder
):
    layer = viewer.add_labels(np.zeros(scan.data.shape, "u1"), scale=scan.scale, units=scan.units)
    layer.paint((9, 9), 1)
    user.wait()
    assert picking.model.clicks.painter.target is layer
    viewer.layers.clear()
    user.wait()
    assert len(recovery_files(data_folder)) == 1


def test_what_napari_saved_and_opened_is_laid_on_its_image(
    user, viewer, picking, scan, painted, tmp_path
):
    viewer.layers.remove(painted)
    with layer_source(path=str(tmp_path / "Labels.tif"), reader_plugin="napari"):
        layer = viewer.add_layer(Labels(painted.data.astype("u4")))
    user.wait()
    assert (picking.model.clicks.painter.target, layer.scale.tolist(), layer.units) == (
        layer,
        [0.5] * 2,
        scan.units,
    )
    assert picking.labels.save.text == "Save"


def test_opened_labels_are_kept_for_their_own_image_without_any_dock(
    user, viewer, scan, image_file, answers
):
    other = image_file.with_name("other.tif")
    other.write_bytes(image_file.read_bytes())
    tifffile.imwrite(path := image_file.with_name("scan_labels.tif"), 1 * ORGANS[0].astype("u1"))
    viewer.open(other, plugin=OURS)
    (layer,) = viewer.open(path, plugin=OURS)
    layer.paint((3, 3), 2)
    answers.append("Discard")
    viewer.layers.remove_selected()
    dock = user.open("Annotate")
    user.choose(dock.build_panel.layer, "other")
    assert dock.model.earlier.offers == []
    user.choose(dock.build_panel.layer, "scan")
    user.press(dock.labels.offer)
    assert_identical(dock.model.clicks.painter.target.data, layer.data)


def test_labels_that_were_opened_before_their_image_are_offered_on_it(user, viewer, tmp_path):
    corner = np.eye(4)
    corner[:3, 3] = 2, 3, 4
    path = slicer(tmp_path / "S.seg.nrrd", np.ones((2, 2, 2), "u1"), corner, [{"Name": "cyst"}])
    viewer.open(path, plugin=OURS)
    viewer.open(nifti(tmp_path / "ct.nii", noise(), np.eye(4)), plugin=OURS)
    dock = user.open("Annotate")
    user.press(dock.labels.offer)
    assert np.argwhere(dock.model.clicks.painter.target.data)[0].tolist() == [2, 3, 4]
    assert (cells(dock.labels.table, 1), dock.model.earlier.offers) == (["cyst"], [])


def test_old_recovery_files_are_cleared_and_a_failing_autosave_says_so(
    user, viewer, scan, data_folder, monkeypatch
):
    (data_folder / "recovery").mkdir()
    for days in 29, 31:
        (path := data_folder / f"recovery/{days}.tif").touch()
        os.utime(path, (time.time() - days * 86400,) * 2)
    dock = user.open("Annotate")
    user.press(dock.active)
    assert [path.name for path in recovery_files(data_folder)] == ["29.tif"]
    monkeypatch.setenv("NAPARI_MAXTREE_DATA", str(data_folder / "recovery/29.tif"))
    user.click(scan, LONE)
    dock.session.keeper.autosave()
    user.wait()
    assert dock.labels.state.text().startswith("Autosave fails")


PAINTING = """
import sys, time, napari
from qtpy.QtCore import QTimer
from napari_maxtree.plugin.annotating.dock import AnnotateWidget
viewer = napari.Viewer(show=False)
viewer.open(sys.argv[1], plugin="napari-maxtree")
viewer.window.add_dock_widget(dock := AnnotateWidget(viewer))
dock.labels.add.native.click()
annotation = dock.model.targets.current
annotation.edit(1, name="liver")
layer, places = annotation.layer, iter(range(8800))
layer.brush_size = 1
def paint():
    layer.paint(divmod(place := next(places), 110), 1)
    print("painted", place, time.time(), flush=True)
timer = QTimer(timeout=paint)
timer.start(250)
napari.run(force=True)
"""


def test_a_killed_napari_loses_less_than_half_a_minute(user, viewer, image_file, data_folder):
    before, strokes = sorted(image_file.parent.iterdir()), []
    with subprocess.Popen(
        [sys.executable, "-c", PAINTING, image_file], stdout=subprocess.PIPE, text=True
    ) as other:
        for line in other.stdout:
            if line.startswith("painted"):
                strokes.append(float(line.split()[2]))
            is_kept = any(data_folder.glob("recovery/[!.]*"))  # whole, and not still being written
            if strokes and (is_kept or strokes[-1] - strokes[0] > 30):
                other.kill()  # SIGKILL
                break
    assert strokes[-1] - strokes[0] < 30
    assert sorted(image_file.parent.iterdir()) == before
    viewer.open(image_file, plugin=OURS)
    dock = user.open("Annotate")
    user.wait()
    user.press(dock.labels.offer)
    recovered = dock.model.clicks.painter.target.data.ravel()[: len(strokes)]
    assert recovered[np.array(strokes) < (strokes[0] + strokes[-1]) / 2].all()
    assert recovered[0] == 1
    assert cells(dock.labels.table, 1) == ["liver"]


def test_an_image_that_takes_its_annotations_unit_stays_in_view(
    user, viewer, tmp_path, names_asked
):
    tifffile.imwrite(path := tmp_path / "a.tif", noise(), imagej=True, metadata={"axes": "ZYX"})
    viewer.open(path, plugin=OURS)
    dock = user.open("Annotate")
    user.choose(dock.build_panel.voxel_size.unit, "mm")
    user.press(dock.labels.add)
    user.press(dock.labels.save)
    image = start_again(user, viewer, path)
    dock = user.open("Annotate")
    user.wait()
    user.press(dock.labels.offer)
    assert str(image.units[0]) == "millimeter"
    assert image._data_slice.point[0] == viewer.dims.current_step[0] == 3


def test_save_asks_about_a_proposal_and_undo_brings_it_back(user, scan, names_asked, answers):
    dock = user.open("Annotate")
    user.press(dock.tools["Strokes"])
    dock.strokes.tool.layer.paint(LONE, dock.strokes.tool.layer.selected_label)
    user.qtbot.waitUntil(lambda: dock.strokes.tool.pending is not None, timeout=180_000)
    user.wait()
    for answer in "Cancel", "No", "Yes":
        answers.append(answer)
        user.press(dock.labels.save)
        assert (answers, len(names_asked)) == ([], answer != "Cancel")
        assert dock.labels.state.text().startswith("All is saved") == (answer == "Yes")
        for name in names_asked:
            assert (tifffile.imread(name)[ORGANS[2]].mean() > 0.9) == (answer == "Yes")
    dock.model.clicks.painter.target.undo()
    user.wait()
    user.qtbot.waitUntil(dock.strokes.accept.native.isEnabled)


def test_save_takes_the_layer_last_painted_back_to_its_own_file(user, viewer, scan, names_asked):
    paths = [Path(scan.source.path).with_name(name) for name in ("pred.tif", "other.tif")]
    for path, organ in zip(paths, ORGANS[::2], strict=True):
        tifffile.imwrite(path, organ.astype("u1"))
    first, _ = (viewer.open(path, plugin=OURS)[0] for path in paths)
    dock = user.open("Annotate")
    viewer.layers.selection.active = first
    first.paint((5, 5), 7)
    user.wait()
    user.press(dock.labels.save)
    assert names_asked == [str(paths[0])]
    np.testing.assert_array_equal(tifffile.imread(paths[0]), first.data)


def test_recovery_survives_renaming_the_image(user, viewer, painted, image_file):
    start_again(user, viewer, image_file.rename(image_file.with_name("patient 7.tif")))
    dock = user.open("Annotate")
    user.wait()
    user.press(dock.labels.offer)
    assert_identical(dock.model.clicks.painter.target.data, painted.data)


def test_paint_in_labels_that_are_read_as_viewed_is_looked_after(
    user, viewer, tmp_path, monkeypatch, answers, data_folder
):
    monkeypatch.setattr("napari_maxtree.plugin.files.reader.LARGE", 10)
    ome_zarr(tmp_path / "big_labels.zarr", np.zeros((4, 20, 20), "u2"))
    (layer,) = viewer.open(tmp_path / "big_labels.zarr", plugin=OURS)
    user.open("Filter")
    layer.paint((2, 9, 9), 3)
    user.wait()
    answers.append("Discard")
    viewer.layers.remove_selected()
    user.wait()
    assert tifffile.imread(*recovery_files(data_folder))[2, 9, 9] == 3


def kept_result(user, output):
    dock = user.built()
    dock.live.update(criteria={"area": (20, 200)}, output=output)
    user.wait()
    before = set(user.viewer.layers)
    user.press(dock.keep)
    (layer,) = set(user.viewer.layers) - before
    return layer


@pytest.mark.parametrize("output", ["filtered", "labels"])
def test_a_kept_result_is_worked_out_again(user, viewer, scan, image_file, output):
    kept = kept_result(user, output)
    start_again(user, viewer, image_file)
    dock = user.open("Filter")
    user.press(dock.recover)
    assert_identical(np.asarray(dock.live.output.data), kept.data)
    assert not dock.recover.native.isEnabled()


@pytest.mark.parametrize("is_painted", [False, True])
def test_kept_labels_are_recovered(user, viewer, scan, image_file, data_folder, is_painted):
    kept = kept_result(user, "labels")
    if is_painted:
        kept.paint((3, 3), 9)
        user.wait()
    start_again(user, viewer, image_file)
    dock = user.open("Annotate")
    user.wait()
    assert len(dock.model.earlier.offers) == 1
    user.press(dock.labels.offer)
    np.testing.assert_array_equal(dock.model.targets.current.layer.data, kept.data)


@pytest.mark.parametrize("is_saved", [False, True])
def test_the_copy_of_kept_labels_goes_with_them_and_not_with_a_duplicate(
    user, viewer, scan, data_folder, is_saved
):
    kept = kept_result(user, "labels")
    assert len([*data_folder.glob("recovery/*.tif")]) == 1
    viewer.add_layer(Labels.create(*kept.as_layer_data_tuple()))
    viewer.layers.remove_selected()
    user.wait()
    assert kept in viewer.layers
    assert len([*data_folder.glob("recovery/*.tif")]) == 1
    if is_saved:
        kept.save(str(data_folder / "kept.tif"), plugin=OURS)
    else:
        viewer.layers.selection = [kept]
        viewer.layers.remove_selected()
    user.wait()
    assert [*data_folder.glob("recovery/*.tif")] == []
