import itertools
import threading

import nibabel
import numpy as np
import pandas as pd
import pytest
import tifffile
import trimesh
from gui import NO_BUTTON, balls, send_mouse
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtWidgets import QFileDialog
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.cli import main
from napari_maxtree.plugin.measuring import table_view
from napari_maxtree.study import running

CENTRES = (4, 8, 8), (12, 24, 24), (20, 8, 30)
IMAGE = balls((26, 36, 40), *zip(CENTRES, (2, 4, 3), (300, 400, 500), strict=True)) // 100


@pytest.fixture
def source(viewer):
    return viewer.add_image(IMAGE, scale=(2, 1, 1), translate=(5, 6, 7), units="um", name="=cells")


@pytest.fixture
def dock(user, source):
    return user.built("Measure")


def column(dock, index):
    return [dock.rows.index(row, index).data() for row in range(dock.rows.rowCount())]


def headers(dock):
    sections = range(dock.rows.columnCount())
    return [dock.rows.headerData(i, Qt.Orientation.Horizontal).replace("\n", " ") for i in sections]


def shown(dock, header):
    return [float(text) for text in column(dock, headers(dock).index(header))]


@pytest.fixture
def saving(tmp_path, monkeypatch):
    def to(name):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / name), ""))
        return tmp_path / name

    return to


def place_in(plot, *position):
    return QPointF(plot.mapFromScene(plot.getViewBox().mapViewToScene(QPointF(*position))))


def test_the_table_is_exported_and_sorted_and_a_row_moves_the_view(
    viewer, source, dock, user, qtbot, saving, errors, tmp_path
):
    assert dock.rows.headerData(1, Qt.Orientation.Horizontal) == "volume\n(µm³)"
    assert column(dock, 1) == ["66", "514", "246"]
    assert dock.totals.text() == "In all: volume 826 µm³"
    for name in "objects.csv", "missing/objects.csv":
        saving(name)
        user.press(dock.export)
    assert "missing" in errors.pop()
    table = pd.read_csv(tmp_path / "objects.csv")
    assert table["volume (µm³)"].tolist() == [66, 514, 246]
    assert table["centroid z (µm)"].tolist() == [13, 29, 45]
    assert set(table["image"]) == {"'=cells"}

    dock.table.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    assert column(dock, 0) == ["2", "3", "1"]
    cell = dock.table.visualRect(dock.rows.index(1, 0)).center()
    qtbot.mouseClick(dock.table.viewport(), Qt.MouseButton.LeftButton, pos=cell)
    user.wait()
    world = source.data_to_world(CENTRES[2])
    assert (viewer.dims.point[0], *viewer.scene.camera.center[1:]) == pytest.approx(world)


def test_the_table_follows_the_filter_and_sets_features_for_the_status_bar(user, viewer, dock):
    filtering = user.open("Filter")
    user.choose(filtering.output, "Objects")
    user.type(filtering.rows[0].minimum, 200)
    features = filtering.live.output.features
    assert features["index"].tolist() == [1, 2]
    assert features["area"].tolist() == [float(text) for text in column(dock, 1)] == [514, 246]
    assert "flatness" not in headers(dock)
    user.press(dock.all_columns)
    assert "flatness" in headers(dock)

    user.press(filtering.keep)
    viewer.dims.ndisplay, viewer.mouse_over_canvas = 3, True  # and the mouse has not moved yet
    for layer in viewer.layers[1:]:
        assert len(layer.features) == 2
        viewer.layers.selection.active = layer
        viewer.update_status_from_cursor()
        assert viewer.status["layer_base"] == layer.name


def test_dragging_a_box_in_the_spectrum_sets_the_criteria(user, dock):
    dock.more_fold.button.click()
    dock.spectrum_fold.button.click()
    live, spans = dock.model.live, ((0.3, 0.8), (0.2, 0.7))
    for second in None, "contrast":
        user.choose(dock.spectrum_y, second or "nothing")
        plot, widget = dock.spectrum.plot, dock.spectrum_plot
        assert plot.volume.ndim == 1 + bool(second)
        np.testing.assert_allclose(plot.volume.sum(), 2 * IMAGE.sum())
        assert (widget.heat if second else widget.bars).isVisible()
        user.drag(widget.viewport(), place_in(widget, 0.3, 0.2), place_in(widget, 0.8, 0.7))
        for name, scale, ends in zip(plot.names, plot.scales, spans, strict=False):
            bounds = np.array(live.settings.criteria[name], float)
            np.testing.assert_allclose(scale.position(bounds), ends, atol=0.03)
        assert widget.box.isVisible()
        assert dock.rows.rowCount() == live.count
        live.set_bounds(dict.fromkeys(plot.names, (None, None)))
        user.wait()


def test_the_chosen_row_is_outlined_until_it_no_longer_applies(user, viewer, source, dock):
    def is_outlined_until(change):
        user.wait()
        dock.table.selectRow(1)
        user.wait()
        outline, centre = viewer.layers["outline"], source.data_to_world(CENTRES[1])
        assert (outline.visible, outline.data.shape) == (True, (9, 9, 9))
        np.testing.assert_allclose(outline.data_to_world((4, 4, 4)), centre)
        assert viewer.layers.selection.active is source
        change()
        user.wait()
        assert [layer for layer in viewer.layers if layer.visible] == [source]

    is_outlined_until(lambda: dock.model.live.set_bounds({"area": (100, None)}))
    dock.model.live.set_bounds({"area": (None, None)})
    is_outlined_until(lambda: setattr(viewer.dims, "ndisplay", 3))
    viewer.dims.ndisplay = 2
    is_outlined_until(lambda: setattr(source, "translate", (0, 0, 0)))
    source.translate = (5, 6, 7)
    is_outlined_until(lambda: dock.table.sortByColumn(1, Qt.SortOrder.DescendingOrder))
    dock.table.sortByColumn(0, Qt.SortOrder.AscendingOrder)
    is_outlined_until(lambda: user.close(dock))


LABELS = np.array([0, 70000, 5, 900])[ndimage.label(IMAGE)[0]].astype(np.int32)


@pytest.fixture
def labels(viewer, source):
    return viewer.add_labels(LABELS.copy(), name="masks")


def test_labels_are_measured_without_a_tree_and_through_every_edit(
    user, viewer, source, labels, saving
):
    dock = user.open("Measure")
    viewer.add_image(IMAGE * 10.0, name="gfp")
    user.wait()
    assert dock.session.built is None
    assert (shown(dock, "label"), shown(dock, "volume (µm³)")) == ([5, 900, 70000], [514, 246, 66])
    np.testing.assert_array_equal(labels.data_to_world((1, 2, 3)), source.data_to_world((1, 2, 3)))
    assert shown(dock, "mean intensity of gfp") == [10 * n for n in shown(dock, "mean intensity")]
    labels.data_setitem(np.nonzero(LABELS == 900), 5)
    user.wait()
    assert shown(dock, "volume (µm³)") == [760, 66]
    labels.visible = False  # so that napari does not even redraw
    labels.undo()
    user.wait()
    assert shown(dock, "volume (µm³)") == [514, 246, 66]
    labels.data[LABELS == 5] = 0  # of which napari says nothing
    path = saving("t.csv")
    user.press(dock.export)
    assert pd.read_csv(path)[["labels", "label"]].to_numpy().tolist() == [
        ["masks", 900],
        ["masks", 70000],
    ]


def test_the_table_follows_what_was_last_worked_on_until_one_is_chosen(user, viewer, source, dock):
    painted = viewer.add_labels(np.zeros(IMAGE.shape, np.uint8), name="mine")
    painted.data_setitem(np.nonzero(LABELS == 5), 1)
    user.wait()
    assert (dock.objects.currentText(), dock.count.text()) == ("mine", "1 object")
    user.choose(user.open("Filter").output, "Objects")
    assert dock.count.text() == "3 objects"
    user.choose(dock.objects, "The filter")
    painted.data_setitem(np.nonzero(LABELS == 900), 2)
    user.wait()
    assert dock.count.text() == "3 objects"


def test_all_frames_and_channels_are_in_one_table(user, viewer, saving):
    series = np.array([[IMAGE[12] * (1 + t + 10 * c) for c in range(2)] for t in range(3)])
    viewer.add_image(series, axis_labels=list("tcyx"))
    dock = user.built("Measure")
    assert (dock.count.text(), "frame in view" in dock.notes.text()) == ("1 object", True)
    user.press(dock.all_frames)
    assert (shown(dock, "t"), shown(dock, "c")) == ([0, 0, 1, 1, 2, 2], [0, 1] * 3)
    assert shown(dock, "mean intensity of c1") == [44, 44, 48, 48, 52, 52]
    viewer.add_labels(LABELS[12], name="fixed")
    user.wait()
    user.choose(dock.colour_by, "mean intensity of c0")
    assert ("c" in headers(dock), shown(dock, "mean intensity of c0")) == (False, [4, 8, 12])
    assert dock.models.colouring.layer.data.max(axis=(2, 3)).tolist() == [
        [1, 1],
        [126] * 2,
        [250] * 2,
    ]


def test_criteria_on_labels_leave_them_alone(user, viewer, labels, saving, monkeypatch):
    dock = user.open("Measure")
    user.wait()
    user.choose(dock.keeping.criteria.add, "volume")
    user.type(dock.keeping.criteria.rows[0].minimum, 246)
    kept = LABELS * (LABELS < 1000)
    assert (dock.count.text(), labels.visible) == ("2 objects of 3", False)
    np.testing.assert_array_equal(viewer.layers["masks subset"].data, kept)
    path = saving("r.json")
    user.press(dock.keeping.save)
    np.testing.assert_array_equal(mt.Recipe.load(path).apply(LABELS, spacing=(2, 1, 1)), kept)
    user.type(dock.keeping.largest, 1)
    assert shown(dock, "label") == [5]
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
    user.press(dock.keeping.load)
    user.press(dock.keeping.keep)
    user.close(dock)
    user.wait()
    assert [layer.name for layer in viewer.layers if layer.visible] == [
        "=cells",
        "masks",
        "masks (kept)",
    ]
    np.testing.assert_array_equal(viewer.layers["masks (kept)"].data, kept)
    np.testing.assert_array_equal(labels.data, LABELS)


@pytest.mark.parametrize("kind", ["Shapes", "Labels"])
def test_a_region_is_live_and_in_the_recipe(user, viewer, source, dock, kind):
    filtering = user.open("Filter")
    user.choose(dock.objects, "The filter")
    if kind == "Shapes":
        box = 1000 * np.array([[6, 7], [6, 47], [22, 47], [22, 7]])
        region = viewer.add_shapes([box], shape_type="rectangle", units="nm", name="roi")
    else:
        region = viewer.add_labels((np.indices(IMAGE.shape)[1] < 16).astype(np.uint8), name="roi")
    user.choose(dock.keeping.region, "roi")
    assert shown(dock, "volume (µm³)") == [66, 246]
    assert "inside a region" in filtering.summary.text()
    recipe = dock.model.recipe()[0]
    given = recipe.apply(IMAGE, spacing=(2, 1, 1), region=region.data if kind == "Labels" else None)
    np.testing.assert_array_equal(filtering.live.output.data, given)
    assert given.max() == 2
    if kind == "Shapes":
        region.add_ellipses([1000 * np.array([[30, 31], [6, 6]])])
    else:
        region.data_setitem(np.nonzero(LABELS == 5), 1)
    user.wait()
    assert filtering.live.count == dock.rows.rowCount() == 3
    viewer.layers.remove(region)
    user.wait()
    assert (
        dock.keeping.region.currentText()
        == {"Shapes": "the stored region", "Labels": "the whole image"}[kind]
    )


def test_dropping_cut_objects_is_undone_in_the_filter_dock(user, viewer):
    viewer.add_image(IMAGE[:, 6:], name="cut")
    filtering, dock = user.built(), user.open("Measure")
    user.wait()
    user.press(dock.keeping.edge)
    assert (shown(dock, "label"), shown(dock, "volume (px³)")) == ([1], [257])
    assert np.count_nonzero(filtering.live.output.data) == 257
    user.press(filtering.undo)
    assert (dock.count.text(), dock.keeping.edge.value) == ("3 objects", False)


@pytest.mark.parametrize("ndisplay", [2, 3])
def test_table_plot_and_canvas_mark_the_same_object(user, viewer, source, dock, qtbot, ndisplay):
    viewer.dims.ndisplay, viewer.dims.point = ndisplay, source.data_to_world(CENTRES[2])
    user.choose(dock.plot_y, "mean intensity")
    user.click(source, CENTRES[2])
    assert [index.row() for index in dock.table.selectionModel().selectedRows()] == [2]
    assert dock.plot.marker.getData()[1].tolist() == [1]
    where = place_in(dock.plot, 0.01, 0.01).toPoint()
    send_mouse(dock.plot.viewport(), QEvent.Type.MouseMove, where, NO_BUTTON, NO_BUTTON)
    qtbot.mouseClick(dock.plot.viewport(), Qt.MouseButton.LeftButton, pos=where)
    user.wait()
    assert [index.row() for index in dock.table.selectionModel().selectedRows()] == [0]
    np.testing.assert_allclose(
        viewer.layers["outline"].data_to_world((2, 2, 2)), source.data_to_world(CENTRES[0])
    )
    user.drag(dock.plot.viewport(), place_in(dock.plot, 0.2, 0.2), place_in(dock.plot, 0.7, 1.02))
    assert shown(dock, "volume (µm³)") == [246]


@pytest.mark.whole_job
def test_centres_counts_and_meshes(user, viewer, source, dock, saving):
    user.press(dock.centres)
    points = viewer.layers["=cells centres"]
    np.testing.assert_allclose(points.data, CENTRES)
    np.testing.assert_allclose(points.data_to_world((1, 2, 3)), source.data_to_world((1, 2, 3)))
    path = saving("m.ply")
    user.press(dock.export_mesh)
    mesh = trimesh.load(path)
    assert mesh.volume == pytest.approx(66 + 514 + 246, rel=0.01)
    largest = max(mesh.split(), key=lambda part: part.volume)
    np.testing.assert_allclose(
        largest.center_mass[::-1], source.data_to_world(CENTRES[1]), atol=0.1
    )
    user.press(dock.surface)
    assert len(viewer.layers["=cells surface"].faces) == len(mesh.faces)
    viewer.add_labels((1 + (np.indices(IMAGE.shape)[1] > 16)).astype(np.uint8), name="cells")
    user.wait()
    user.choose(dock.counted, "=cells centres")
    assert shown(dock, "count") == [2, 1]
    points.add([(3, 30, 3)])
    user.wait()
    assert shown(dock, "count") == [2, 2]


def test_a_hundred_thousand_rows_are_sorted_without_reading_them_all(user, viewer, monkeypatch):
    image = np.random.default_rng(0).random((250, 400))
    viewer.add_image(image)
    viewer.add_labels(np.arange(1, 100_001, dtype=np.int32).reshape(image.shape))
    dock, read = user.open("Measure"), []
    user.wait()
    # Each cell's text is made by this. PySide would not notice a patched method.
    original = table_view.number_text
    monkeypatch.setattr(table_view, "number_text", lambda n: read.append(n) or original(n))
    dock.table.sortByColumn(2, Qt.SortOrder.DescendingOrder)
    dock.table.selectRow(99_999)
    user.wait()
    dock.table.grab()
    assert 0 < len(read) < 10_000
    assert dock.rows.index(99_999, 0).data() == str(image.argmin() + 1)


def test_apply_to_folder_lists_failures_and_resumes(user, dock, tmp_path, monkeypatch, errors):
    (tmp_path / "in").mkdir()
    for name in "ab":
        tifffile.imwrite(tmp_path / "in" / f"{name}.tif", IMAGE)
    (tmp_path / "in" / "c.tif").write_text("no image")
    folders = itertools.cycle([str(tmp_path / "in"), str(tmp_path / "out")])
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: next(folders))
    user.type(dock.keeping.largest, 2)
    assert not dock.folder.isVisible()
    recipe, dock = dock.model.recipe()[0], user.open("Filter")
    reached, original = threading.Event(), running.run_job

    def held(job, work, *rest):
        if job.source.stem == "b" and not reached.is_set():
            reached.set()
            assert work.cancel.wait(60)
        return original(job, work, *rest)

    monkeypatch.setattr(running, "run_job", held)
    user.press(dock.folder.apply, wait=False)
    user.qtbot.waitUntil(
        lambda: reached.is_set() and dock.folder.running.progress.value() > 0, timeout=120_000
    )
    user.press(dock.folder.running.cancel)
    assert not (tmp_path / "out" / "b.tif").exists()
    user.press(dock.folder.apply)
    assert dock.folder.message.text().startswith("2 of 3 images are done, 1 of them before, with 4")
    assert dock.folder.problems.toPlainText().startswith("Failed: c.tif")
    assert pd.read_csv(tmp_path / "out" / "objects.csv")["volume (µm³)"].tolist() == [514, 246] * 2
    assert mt.Recipe.load(tmp_path / "out" / "recipe.json") == recipe


def test_each_layer_has_its_own_region_and_the_image_under_it(user, viewer, source):
    top = (np.indices(IMAGE.shape)[1] < 16).astype(np.uint8)
    viewer.add_image(IMAGE * 2, translate=(0, 0, 500), name="far")
    for name, data, shift in (
        ("top", top, 0),
        ("bottom", 1 - top, 0),
        ("a", LABELS, 0),
        ("b", LABELS, 500),
    ):
        viewer.add_labels(data, name=name, translate=(0, 0, shift))
    dock = user.open("Measure")
    user.choose(dock.build_panel.layer, "=cells")
    for objects, region in ("a", "top"), ("b", "bottom"):
        dock.model.choose(viewer.layers[objects])
        user.wait()
        user.choose(dock.keeping.region, region)
    assert (shown(dock, "label"), shown(dock, "mean intensity")) == ([5], [8])
    user.choose(dock.objects, "a")
    assert (shown(dock, "label"), dock.keeping.region.currentText()) == ([900, 70000], "top")


def test_kept_objects_stay_with_their_channel_and_are_not_covered(user, viewer):
    viewer.add_image(IMAGE * 10, name="other")
    viewer.add_image(IMAGE, name="own")
    filtering = user.built()
    filtering.live.update(criteria={"level": (1, None)}, output="labels")
    user.wait()
    user.press(filtering.keep)
    assert not filtering.live.output.visible
    user.build_again(filtering)
    assert filtering.live.output.visible
    user.choose(filtering.build_panel.layer, "other")
    dock = user.open("Measure")
    user.choose(dock.objects, "own objects (kept)")
    assert shown(dock, "mean intensity") == [3, 4, 5]
    assert shown(dock, "mean intensity of other") == [30, 40, 50]


def test_a_scans_labels_have_millilitres_and_axial_diameters_on_the_image(user, viewer, tmp_path):
    labels = np.zeros((40, 30, 30), np.uint8)  # its first axis runs to the head
    labels[5:35, 10:20, 10:14] = 1
    affine = np.array([[0, 0, 2, 0], [0, 2, 0, 0], [2, 0, 0, 0], [0, 0, 0, 1]])
    for name, voxels in ("a.nii", 7 * labels + np.arange(30, dtype="u1")), ("a_mask.nii", labels):
        image = nibabel.Nifti1Image(voxels, affine)
        image.header.set_xyzt_units("mm")
        image.to_filename(tmp_path / name)
        viewer.open(tmp_path / name, plugin="napari-maxtree")
    dock = user.open("Measure")
    user.wait()
    assert shown(dock, "millilitres") == [9.6]
    assert shown(dock, "axial diameter (mm)") == pytest.approx([np.hypot(20, 6)], 1e-2)
    assert shown(dock, "longest diameter (mm)") == pytest.approx([np.hypot(60, 19)], 1e-2)
    user.click_cell(dock.table, 0, 0)
    axial, across, _ = viewer.layers["diameters"].data
    assert {*axial[:, 0], *across[:, 0]} == {viewer.dims.current_step[0]}
    files = [str(tmp_path / name) for name in ("a_mask.nii", "b.nii", "t.csv")]
    assert (
        main(["filter", *files[:2], "--objects=labels", "--diameters", "--measure", files[2]]) == 0
    )
    assert pd.read_csv(tmp_path / "t.csv")["axial diameter (mm)"][0] == pytest.approx(
        np.hypot(20, 6)
    )
