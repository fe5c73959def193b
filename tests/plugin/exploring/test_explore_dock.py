import numpy as np
import pytest
from gui import LEFT, NO_BUTTON, NO_MODIFIER, send_mouse
from napari.layers import Image, Labels
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication
from scipy import ndimage
from shapes import gaussian_spots
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.plugin.exploring import hues
from napari_maxtree.plugin.exploring.drawing import Drawing, Figure
from napari_maxtree.runtime import machine

PEAKS = (10, 14, 12), (10, 14, 26), (4, 34, 34)
IMAGE = gaussian_spots((21, 44, 44), PEAKS, (200, 160, 60), 3.5).astype(np.uint8)


def structure(branch, level):
    labels = ndimage.label(level <= IMAGE)[0]
    return labels == labels[PEAKS[branch]]


@pytest.fixture
def source(viewer):
    return viewer.add_image(IMAGE, scale=(2, 1, 1), translate=(5, 6, 7), name="spots")


@pytest.fixture
def dock(user, source):
    dock = user.open("Explore")
    user.wait()
    user.choose(dock.by, "most contrast")
    user.qtbot.wait(30)
    return dock


def on_branch(dock, branch, level):
    x = dock.model.drawing.x[branch] if isinstance(branch, int) else branch
    scene = dock.plot.getViewBox().mapViewToScene(QPointF(x, level))
    return QPointF(dock.plot.mapFromScene(scene))


def hover(user, dock, *place):
    user.qtbot.wait(30)  # pyqtgraph drops moves that come too fast
    send_mouse(
        dock.plot.viewport(), QEvent.Type.MouseMove, on_branch(dock, *place), NO_BUTTON, NO_BUTTON
    )
    user.wait()


def click(user, dock, *place, button=LEFT):
    hover(user, dock, *place)
    user.qtbot.mouseClick(dock.plot.viewport(), button, pos=on_branch(dock, *place).toPoint())
    user.wait()


def level_of(dock, place):
    return int(dock.model.drawing.figure.branches.spine.level[place])


@pytest.mark.parametrize("ndisplay", [2, 3])
def test_a_branch_and_its_structure_point_at_each_other_and_a_click_chooses(
    user, viewer, source, dock, ndisplay
):
    viewer.dims.ndisplay = ndisplay
    hover(user, dock, 1, 100)
    level, outline = level_of(dock, dock.model.hovered), viewer.layers["structures"]
    assert 97 <= level <= 108
    expected = structure(1, level)
    np.testing.assert_array_equal(np.asarray(outline.data) > 0, expected)
    rim = expected[10] & ~ndimage.binary_erosion(expected[10], np.ones((3, 3)))
    np.testing.assert_array_equal(outline._slice.image.raw > 0, rim if ndisplay == 2 else expected)
    assert f"{2 * expected.sum()} units³" in dock.status.text()
    np.testing.assert_array_equal(outline.data_to_world((1, 2, 3)), source.data_to_world((1, 2, 3)))
    hover(user, dock, 2, 190)
    assert not np.asarray(outline.data).any()

    user.hover(source, PEAKS[1])
    (x,), (level,) = dock.plot.marker.getData()
    assert (x, level, dock.plot.marker.isVisible()) == (
        dock.model.drawing.x[1],
        IMAGE[PEAKS[1]],
        True,
    )
    user.click(source, PEAKS[1])
    user.press(dock.to_labels)
    saddle = IMAGE[10, 14, 12:27].min()
    np.testing.assert_array_equal(viewer.layers["spots structures"].data, structure(1, saddle + 1))
    for voxel in PEAKS[1], (10, 42, 2):  # again, and the background
        user.click(source, voxel)
        assert dock.model.chosen == {}


@pytest.mark.whole_job
def test_each_structure_has_its_own_threshold_and_is_isolated_or_hidden(user, viewer, source, dock):
    user.drag(
        dock.plot.viewport(), on_branch(dock, 0, 190), on_branch(dock, 0, 120) + QPointF(30, 0)
    )
    click(user, dock, 2, 30)
    assert viewer.dims.current_step[0] == 4
    high, low = (level_of(dock, place) for place in dock.model.chosen.values())
    assert (high, low) == pytest.approx((120, 30), abs=6)
    chosen = structure(0, high) + 2 * structure(2, low)
    viewer.dims.ndisplay = 3
    for view, shown in ("Only", chosen > 0), ("All but", chosen == 0):
        user.choose(dock.view, view)
        assert_identical(dock.canvas.picture.layer._slice.image.raw, IMAGE * shown)
        assert not source.visible
    user.press(dock.keep)
    user.press(dock.to_labels)
    click(user, dock, 2, 60, button=Qt.MouseButton.RightButton)
    assert_identical(np.asarray(dock.canvas.picture.layer.data), IMAGE * (chosen != 1))
    user.close(dock)
    user.wait()
    _, picture, labels = viewer.layers
    assert (type(picture), type(labels), source.visible) == (Image, Labels, True)
    assert_identical(picture.data, IMAGE * (chosen == 0))
    np.testing.assert_array_equal(labels.data, chosen)


def test_the_picture_has_raw_values_and_deleting_it_shows_the_image(user, viewer, source, dock):
    user.session.set_settings(smooth=1)
    user.press(dock.build_panel.build)
    click(user, dock, 0, 120)
    user.choose(dock.view, "Only")
    user.press(dock.to_labels)
    picture, chosen = dock.canvas.picture.layer, viewer.layers["spots structures"].data
    assert_identical(np.asarray(picture.data), IMAGE * (chosen > 0))
    viewer.layers.remove(picture)
    user.wait()
    assert (source.visible, dock.view.currentIndex()) == (True, 0)


def test_colours_by_branch_and_by_attribute_keep_the_brightness(user, source, dock):
    user.choose(dock.view, "Colour all")
    shades, own = np.divmod(np.asarray(dock.canvas.picture.layer.data), hues.HUES)
    assert len({own[peak] for peak in PEAKS} | {own[0, 0, 0]}) == 4
    assert (np.diff(shades.ravel()[IMAGE.argsort(None)].astype(int)) >= 0).all()
    dock.slider.setValue(0)
    user.wait()
    own = np.asarray(dock.canvas.picture.layer.data) % hues.HUES
    assert (dock.count.text(), own[PEAKS[1]]) == ("1", own[PEAKS[0]])
    user.choose(dock.attribute, "threshold")
    own = np.asarray(dock.canvas.picture.layer.data) % hues.HUES
    assert own[0, 0, 0] < own[PEAKS[2]] < own[PEAKS[1]] < own[PEAKS[0]]
    assert [end.text() for end in dock.legend.ends] == ["0", str(IMAGE.max())]


def opacity(dock, branch, level):
    image = dock.plot.image
    pixel = image.mapFromParent(QPointF(dock.model.drawing.x[branch], level))
    return image.image[int(pixel.y()), int(pixel.x()), 3]


def test_the_plot_pales_what_the_filter_removes_and_zooms_and_pans(user, dock):
    assert (opacity(dock, 0, 190), opacity(dock, 2, 150)) == (255, 0)
    dock.model.live.set_bounds({"num_pixels": (int(structure(0, 120).sum()), None)})
    user.wait()
    assert (opacity(dock, 0, 100), opacity(dock, 0, 140)) == (255, 63)
    dock.model.live.set_bounds({"num_pixels": (None, None)})
    user.wait()

    view, where = dock.plot.getViewBox(), on_branch(dock, 1, 100)
    whole = np.array(view.viewRange())
    turn = QPoint(), QPoint(0, 360), NO_BUTTON, NO_MODIFIER, Qt.ScrollPhase.NoScrollPhase, False
    QApplication.sendEvent(
        dock.plot.viewport(), QWheelEvent(where, dock.plot.mapToGlobal(where), *turn)
    )
    zoomed = np.array(view.viewRange())
    assert (np.ptp(zoomed, axis=1) < 0.7 * np.ptp(whole, axis=1)).all()
    beside = on_branch(dock, float(dock.model.drawing.x[1]), 100) + QPointF(-60, -60)
    user.drag(dock.plot.viewport(), beside, beside + QPointF(0, 25))
    assert view.viewRange()[1][0] > zoomed[1, 0]
    assert (dock.model.chosen, opacity(dock, 1, 110)) == ({}, 255)


def test_dark_structures_of_a_time_series(user, viewer):
    viewer.add_image(255 - IMAGE[[10, 4]], axis_labels=list("tyx"))
    viewer.dims.set_current_step(0, 0)
    dock = user.open("Explore")
    user.wait()
    user.choose(dock.build_panel.kind, "Dark")
    user.press(dock.build_panel.build)
    assert on_branch(dock, 0, 60).y() < on_branch(dock, 0, 250).y()
    click(user, dock, 1, 155)
    level = level_of(dock, dock.model.chosen[1])
    user.press(dock.to_labels)
    np.testing.assert_array_equal(
        viewer.layers["Image structures"].data, [structure(1, 255 - level)[10], np.zeros((44, 44))]
    )
    viewer.dims.set_current_step(0, 1)
    user.wait()
    assert (dock.model.chosen, dock.model.built.frame) == ({}, (1,))


@pytest.mark.parametrize(
    "image",
    [
        np.random.default_rng(0).random((60, 60)),
        np.zeros((3, 3)),
        np.array([[np.inf, 0, 2, np.nan, -np.inf]]),
    ],
)
def test_no_join_crosses_a_branch(image):
    figure = Figure(mt.build_tree(image).branches(300), "max")
    drawing = Drawing(figure, 120)
    floors, parents = figure.floors[: drawing.count], figure.branches.parents
    for branch in range(1, drawing.count):
        left, right = sorted(drawing.x[[branch, parents[branch]]])
        assert (floors[(drawing.x > left) & (drawing.x < right)] >= floors[branch]).all()
    assert drawing.raster(np.linspace(0, 1, 50), np.linspace(0, 2, 50)).cover.any()


def test_a_tree_too_large_to_draw_is_refused_with_advice(user, viewer, errors, monkeypatch):
    viewer.add_image(np.random.default_rng(0).random((60, 60, 60), np.float32))
    user.built()
    monkeypatch.setattr(machine, "available_memory", lambda: 1 << 24)
    user.open("Explore")
    user.wait()
    assert {"set Smooth" in errors.pop() for _ in range(len(errors))} == {True}
