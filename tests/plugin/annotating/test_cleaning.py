"""Each operation of the Clean tool, on voxels of 2 × 1 × 1 mm."""

import numpy as np
import pytest
from gui import LEFT, NO_BUTTON, SHIFT, send_mouse
from qtpy.QtCore import QEvent
from scipy import ndimage
from shapes import iou
from support import assert_identical

SHAPE, SIDES = (15, 40, 60), (2, 1, 1)
Z, Y, X = np.indices(SHAPE)
RADIUS = np.sqrt((2 * Z - 14) ** 2 + (Y - 20) ** 2 + (X - 20) ** 2)
BALL, HOLE, SPECK, OTHER = (
    RADIUS < 10,
    RADIUS < 3,
    (Z == 2) & (Y < 2) & (X < 2),
    (X > 31) & (X < 36),
)
LABELS = (BALL & ~HOLE | SPECK) + 2 * OTHER.astype(np.uint8)
OWN = LABELS == 1


@pytest.fixture
def labels(viewer):
    place = {"scale": SIDES, "units": ("mm",) * 3}
    viewer.add_image(X.astype("f4"), **place)
    return viewer.add_labels(LABELS.copy(), name="mask", **place)


@pytest.fixture
def panel(user, labels):
    dock = user.open("Annotate")
    user.choose(dock.target, "mask")
    user.press(dock.tools["Clean"])
    return dock.cleaning


def distance_to(mask):
    return ndimage.distance_transform_edt(~mask, SIDES)


def test_each_operation_is_shown_first_and_is_one_step_and_all_labels_grow_until_they_meet(
    user, viewer, labels, panel, errors
):
    for title, amount, wanted in (
        ("Fill holes", None, BALL | SPECK),
        ("Keep the largest", None, OWN & ~SPECK),
        ("Drop pieces", 0.009, OWN & ~SPECK),
        ("Grow", 4, (distance_to(OWN) <= 4) & ~OTHER),
        ("Shrink", 2, distance_to(~OWN) > 2),
    ):
        user.choose(panel.operation, title)
        if amount:
            user.type(panel.amounts[0], amount)
        assert_identical(viewer.layers["proposal"].data > 0, wanted != OWN)
        assert_identical(labels.data, LABELS)
        user.press(panel.accept)
        assert_identical(labels.data, (wanted + 2 * OTHER).astype(np.uint8))
        assert "proposal" not in viewer.layers
        labels.undo()
        user.wait()

    user.choose(panel.operation, "Grow")
    user.type(panel.amounts[0], -1)
    assert "above 0" in errors.pop()
    user.type(panel.amounts[0], 5)
    user.press(panel.all_labels)
    user.press(panel.accept)
    assert labels.data[7, 20, 29:42].tolist() == [1] * 2 + [2] * 10 + [0]


def test_smoothing_takes_off_bristles_keeps_the_volume_and_opens_no_gap(user, labels, panel):
    labels.data = (BALL | (Z == 7) & (Y == 20) & (X < 30)).astype(np.uint8)
    user.choose(panel.operation, "Smooth")
    user.press(panel.accept)
    assert not labels.data[7, 20, :8].any()
    assert iou(labels.data > 0, BALL) > 0.96

    labels.data = (1 + (30 + 3 * (Y % 8 == 0) < X)).astype(np.uint8)
    user.choose(panel.operation, "Smooth")
    user.press(panel.all_labels)
    user.press(panel.accept)
    assert (labels.data.all(), labels.data[7, 16, 33]) == (True, 2)


def test_a_plane_takes_its_neighbours_outline(user, viewer, labels, panel):
    viewer.dims.set_current_step(0, 12)
    user.choose(panel.operation, "Copy the previous")
    user.press(panel.accept)
    assert_identical(labels.data, LABELS[[*range(12), 11, 13, 14]])


def test_an_outline_cuts(user, viewer, labels, panel):
    canvas, ends = user.canvas.native, ((5, 5), (5, 17.5), (35, 17.5), (35, 5))
    for where in "plane", "through", "3D":
        viewer.dims.ndisplay = 3 if where == "3D" else 2
        viewer.fit_to_view()
        user.choose(panel.operation, "Cut")
        if panel.all_planes.value != (where == "through"):
            user.press(panel.all_planes)
        corners = [user.on_screen(labels, (7, *each)) for each in ends]
        centre = viewer.scene.camera.center
        send_mouse(canvas, QEvent.Type.MouseButtonPress, corners[0], LEFT, LEFT, SHIFT)
        for corner in corners[1:]:
            user.qtbot.wait(30)
            send_mouse(canvas, QEvent.Type.MouseMove, corner, NO_BUTTON, LEFT, SHIFT)
        user.qtbot.wait(30)
        send_mouse(canvas, QEvent.Type.MouseButtonRelease, corners[-1], LEFT, NO_BUTTON, SHIFT)
        user.wait()
        user.press(panel.accept)
        goes = BALL & (X < 18) & ((Z == 7) | (where != "plane"))
        assert_identical(labels.data, LABELS * ~goes)
        assert viewer.scene.camera.center == pytest.approx(centre), where
        labels.undo()
        user.wait()
        assert_identical(labels.data, LABELS)


def test_the_brush_paints_only_within_a_range(user, labels, panel):
    user.choose(panel.operation, "Paint within")
    for field, value in zip(panel.amounts, (30, 40), strict=True):
        user.type(field, value)
    ends = (user.on_screen(labels, (7, 35, x)) for x in (5, 55))
    user.drag(user.canvas.native, *ends)
    user.press(panel.accept)
    assert labels.data[7, 35, 28:43].tolist() == [0] * 2 + [1] * 2 + [2] * 4 + [1] * 5 + [0] * 2
