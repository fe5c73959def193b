import numpy as np
import pandas as pd
import pytest
from gui import balls
from qtpy.QtCore import QPointF, Qt
from qtpy.QtWidgets import QFileDialog

from napari_maxtree.plugin.measuring import measurements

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


def test_the_table_sorts_and_a_row_moves_the_view(viewer, source, dock, qtbot):
    assert dock.rows.headerData(1, Qt.Orientation.Horizontal) == "area\n(µm³)"
    assert column(dock, 1) == ["66", "514", "246"]
    dock.table.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    assert column(dock, 0) == ["2", "3", "1"]
    cell = dock.table.visualRect(dock.rows.index(1, 0)).center()
    qtbot.mouseClick(dock.table.viewport(), Qt.MouseButton.LeftButton, pos=cell)
    world = source.data_to_world(CENTRES[2])
    assert (viewer.dims.point[0], *viewer.scene.camera.center[1:]) == pytest.approx(world)


def test_the_table_follows_the_filter_and_sets_the_features(user, dock):
    filtering = user.open("Filter")
    user.choose(filtering.output, "Objects")
    user.type(filtering.rows[0].minimum, 200)
    features = filtering.live.output.features
    assert features["index"].tolist() == [1, 2]
    assert features["area"].tolist() == [float(text) for text in column(dock, 1)] == [514, 246]
    assert "flatness" not in features
    user.press(dock.all_columns)
    assert "flatness" in filtering.live.output.features


def test_export(user, dock, tmp_path, monkeypatch, errors):
    for path in tmp_path / "objects.csv", tmp_path / "missing" / "objects.csv":
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, path=path: (str(path), ""))
        user.press(dock.export)
    assert "missing" in errors.pop()
    table = pd.read_csv(tmp_path / "objects.csv")
    assert table["area (µm³)"].tolist() == [66, 514, 246]
    assert table["centroid-0 (µm)"].tolist() == [8, 24, 40]
    assert set(table["image"]) == {"'=cells"}


@pytest.mark.parametrize("second", [None, "contrast"])
def test_dragging_a_box_in_the_spectrum_sets_the_criteria(user, dock, second):
    user.choose(dock.plot_y, second or "nothing")
    plot = dock.model.plot
    assert plot.volume.ndim == 1 + bool(second)
    np.testing.assert_allclose(plot.volume.sum(), 2 * IMAGE.sum())
    assert (dock.plot.heat if second else dock.plot.bars).isVisible()
    view = dock.plot.getViewBox()
    start, stop = (
        QPointF(dock.plot.mapFromScene(view.mapViewToScene(QPointF(*corner))))
        for corner in ((0.3, 0.2), (0.8, 0.7))
    )
    user.drag(dock.plot.viewport(), start, stop)
    criteria = dock.model.live.settings.criteria
    for name, scale, ends in zip(plot.names, plot.scales, ((0.3, 0.8), (0.2, 0.7)), strict=False):
        np.testing.assert_allclose(scale.position(np.array(criteria[name], float)), ends, atol=0.03)
    assert dock.plot.box.isVisible()
    assert dock.rows.rowCount() == dock.model.live.count


@pytest.mark.parametrize("end", ["filter", "3D", "move", "sort", "large", "close"])
def test_the_chosen_row_is_outlined_until_it_no_longer_applies(
    user, viewer, source, dock, end, monkeypatch
):
    dock.table.selectRow(1)
    user.wait()
    outline = viewer.layers["outline"]
    assert outline.data.shape == (9, 9, 9)
    np.testing.assert_allclose(outline.data_to_world((4, 4, 4)), source.data_to_world(CENTRES[1]))
    assert viewer.layers.selection.active is source
    if end == "filter":
        dock.model.live.set_bounds({"area": (100, None)})
    elif end == "3D":
        viewer.dims.ndisplay = 3
    elif end == "move":
        source.translate = (0, 0, 0)
    elif end == "sort":
        dock.table.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    elif end == "large":
        monkeypatch.setattr(measurements, "LARGEST_OUTLINE", 10)
        dock.table.selectRow(2)
    else:
        user.close(dock)
    user.wait()
    assert [layer for layer in viewer.layers if layer.visible] == [source]


def test_the_status_bar_reads_features_in_3d_before_the_mouse_moves(user, viewer, dock):
    filter_dock = user.open("Filter")
    user.choose(filter_dock.output, "Objects")
    user.press(filter_dock.keep)
    viewer.dims.ndisplay, viewer.mouse_over_canvas = 3, True
    for layer in viewer.layers[1:]:
        assert len(layer.features) == 3
        viewer.layers.selection.active = layer
        viewer.update_status_from_cursor()
        assert viewer.status["layer_base"] == layer.name
