import numpy as np
import pytest
from gui import balls
from qtpy.QtCore import QPointF, Qt
from scipy import ndimage
from support import assert_identical

A, B = (10, 12, 12), (10, 30, 32)
IMAGE = balls((21, 44, 44), (A, 5, 500), (B, 6, 400))


def ball_at(centre, image=IMAGE):
    near = np.linalg.norm(np.moveaxis(np.indices(image.shape), 0, -1) - centre, axis=-1) < 9
    return near & (image > 100)


@pytest.fixture
def source(viewer):
    return viewer.add_image(IMAGE, scale=(2, 1, 1), translate=(10, -20, 30), rotate=20)


@pytest.fixture
def dock(user, source):
    return start(user)


def start(user):
    dock = user.open("Annotate")
    user.press(dock.active)
    return dock


def painted(dock):
    return dock.picker.painter.target


def test_hover_outlines_and_a_click_paints_in_3d(user, viewer, source, dock):
    user.hover(source, A)
    outline = viewer.layers["outline"]
    filled = sum(ndimage.binary_fill_holes(plane).sum() for plane in outline.data)
    assert outline.visible
    assert outline.data.sum() < filled == ball_at(A).sum()
    first = np.argwhere(outline.data)[0], np.argwhere(ball_at(A))[0]
    np.testing.assert_allclose(outline.data_to_world(first[0]), source.data_to_world(first[1]))
    assert painted(dock) is None
    user.hover(source, (10, 40, 3))
    assert not outline.visible

    user.click(source, A)
    user.click(source, B)
    np.testing.assert_array_equal(painted(dock).data, ball_at(A) + 2 * ball_at(B))
    np.testing.assert_allclose(painted(dock).data_to_world(A), source.data_to_world(A))
    assert viewer.layers.selection.active is painted(dock)
    painted(dock).undo()
    np.testing.assert_array_equal(painted(dock).data, ball_at(A))


def test_a_three_voxel_blob_in_a_scaled_and_translated_layer(user, viewer):
    image = np.zeros((3, 9, 9), np.uint8)
    image[1, 4, 3:6] = 1
    source = viewer.add_image(image, scale=(4, 1, 1), translate=(8, 100, -50))
    dock = start(user)
    user.click(source, (1, 4, 5.4))
    np.testing.assert_array_equal(painted(dock).data, image)


def test_picking_beside_a_layer_in_other_units(user, viewer):
    viewer.add_image(np.zeros((21, 44, 44)), scale=(1000,) * 3, units="nm")
    source = viewer.add_image(IMAGE, units="um")
    dock = start(user)
    shown_in_nm = viewer.layers[0] if str(viewer.layers.extent.units[0]) == "nanometer" else source
    user.click(shown_in_nm, B)
    np.testing.assert_array_equal(painted(dock).data, ball_at(B))


def test_dragging_moves_the_view_and_paints_nothing(user, viewer, source, dock):
    centre, position = viewer.scene.camera.center, user.on_screen(source, A)
    user.drag(user.canvas.native, position, position + QPointF(60, 0))
    assert viewer.scene.camera.center != centre
    assert painted(dock) is None


def test_keys_and_the_wheel_resize_with_one_undo_each(user, source, dock):
    user.click(source, A)
    states = [painted(dock).data.copy()]
    for act in (
        lambda: user.key(Qt.Key.Key_G),
        lambda: user.shift_wheel(source, A, 1),
        lambda: user.key(Qt.Key.Key_S),
        lambda: user.shift_wheel(source, A, -1),
        lambda: user.press(dock.shrink),
    ):
        act()
        states.append(painted(dock).data.copy())
    sizes = [state.sum() for state in states]
    assert sizes[5] < sizes[0] == sizes[4] < sizes[1] == sizes[3] < sizes[2]
    for state in reversed(states):
        assert_identical(painted(dock).data, state)
        painted(dock).undo()
    assert not painted(dock).data.any()


def test_resizing_before_the_click(user, source, dock):
    user.hover(source, A)
    user.key(Qt.Key.Key_G)
    assert painted(dock) is None
    user.click(source, (10, 13, 12))
    assert painted(dock).data.sum() > ball_at(A).sum()


def test_add_erase_and_not_overwriting(user, viewer, source, dock):
    labels = viewer.add_labels(np.zeros(IMAGE.shape, np.uint8), name="mine")
    labels.data[10, 12, 14] = 255
    user.choose(dock.target, "mine")
    user.click(source, A)
    assert (labels.data[10, 12, 14], labels.data[A]) == (255, 256)  # the dtype has made room
    user.choose(dock.mode, "Adds")
    user.click(source, B)
    assert labels.data[B] == 256
    user.choose(dock.mode, "Erases")
    user.click(source, B)
    assert (labels.data[10, 12, 14], labels.data[A], labels.data[B]) == (255, 256, 0)
    user.choose(dock.mode, "Paints")
    user.press(dock.preserve)
    user.click(source, A)
    np.testing.assert_array_equal(labels.data, 257 * ball_at(A))


def test_accept_all_and_paint_survives_sliders_and_rebuilds(user, source, dock):
    filtering = user.open("Filter")
    user.click(source, A)
    user.type(filtering.rows[0].maximum, 2 * ball_at(B).sum())
    user.press(dock.accept)
    after = painted(dock).data.copy()
    np.testing.assert_array_equal(after == 1, ball_at(A))
    np.testing.assert_array_equal(after == 3, ball_at(B))
    user.choose(filtering.output, "Objects")
    user.type(filtering.rows[0].maximum, 9)
    user.choose(filtering.build_panel.kind, "Dark")
    user.press(filtering.build_panel.build)
    assert_identical(painted(dock).data, after)
    painted(dock).undo()
    np.testing.assert_array_equal(painted(dock).data, ball_at(A))


def test_painting_one_frame_of_a_series(user, viewer):
    source = viewer.add_image(
        np.stack([ball_at(B)[10], ball_at(A)[10], ball_at(A)[10]]), axis_labels="tyx"
    )
    dock = start(user)
    user.click(source, (1, *A[1:]))
    assert painted(dock).data.sum(axis=(1, 2)).tolist() == [0, ball_at(A)[10].sum(), 0]


@pytest.mark.parametrize("perspective", [0, 50])
@pytest.mark.parametrize(("rendering", "seen"), [("mip", "bright"), ("iso", "near")])
def test_of_two_blobs_on_one_ray_the_seen_one_is_picked(user, viewer, perspective, rendering, seen):
    ends = [(10, 20, 20), (34, 20, 20)]
    source = viewer.add_image(np.zeros((45, 41, 41), np.uint16), contrast_limits=(0, 900))
    source.rendering, source.iso_threshold = rendering, 200
    viewer.dims.ndisplay = 3
    viewer.scene.camera.perspective = perspective
    near, far = ends if viewer.scene.camera.view_direction[0] > 0 else ends[::-1]
    source.data = balls((45, 41, 41), (near, 5, 400), (far, 5, 800))
    dock = start(user)
    user.click(source, (22, 20, 21))
    expected = ball_at(near if seen == "near" else far, source.data)
    np.testing.assert_array_equal(painted(dock).data, expected)


def test_the_ray_follows_perspective_away_from_the_centre(user, viewer, source, dock):
    viewer.dims.ndisplay = 3
    viewer.scene.camera.angles, viewer.scene.camera.perspective = (20, 35, 40), 60
    user.click(source, B)
    np.testing.assert_array_equal(painted(dock).data, ball_at(B))


def test_filling_holes(user, source, dock):
    source.data = np.where((np.indices(source.data.shape).T == A).all(axis=-1).T, 0, source.data)
    user.press(dock.build_panel.build)
    beside = (*A[:2], A[2] + 3)
    user.click(source, beside)
    assert painted(dock).data.sum() == ball_at(A).sum() - 1
    painted(dock).undo()
    user.press(dock.fill_holes)
    user.click(source, beside)
    np.testing.assert_array_equal(painted(dock).data, ball_at(A))
