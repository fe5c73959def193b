import numpy as np
import pytest
from gui import CONTROL, LEFT, NO_BUTTON, NO_MODIFIER, SHIFT, balls, send_mouse
from qtpy.QtCore import QEvent, QPointF, Qt
from scipy import ndimage
from shapes import ellipsoid, imaged, iou
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.plugin.annotating import clicks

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
    return dock.model.clicks.painter.target


def test_hover_outlines_in_place_and_a_click_paints_in_3d(user, viewer, source, dock):
    user.hover(source, A)
    outline = viewer.layers["outline"]
    filled = sum(ndimage.binary_fill_holes(plane).sum() for plane in outline.data)
    assert outline.visible
    assert outline.data.sum() < filled == ball_at(A).sum()
    first = np.argwhere(outline.data)[0], np.argwhere(ball_at(A))[0]
    np.testing.assert_allclose(outline.data_to_world(first[0]), source.data_to_world(first[1]))
    assert painted(dock) is None
    canvas, last = outline.data, outline.data.copy()
    viewer.dims.point = source.data_to_world(B)
    user.hover(source, B)
    assert outline.data is canvas
    assert canvas.any()
    assert not (canvas & last).any()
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


def test_keys_resize_before_the_click_and_after_it_with_one_undo_each(user, source, dock):
    user.hover(source, A)
    user.key(Qt.Key.Key_G)
    assert painted(dock) is None
    user.click(source, (10, 13, 12))
    assert painted(dock).data.sum() > ball_at(A).sum()
    painted(dock).undo()
    user.wait()

    user.click(source, A)
    states = [painted(dock).data.copy()]
    for key in "GGSSS":
        user.key(key)
        states.append(painted(dock).data.copy())
    sizes = [state.sum() for state in states]
    assert sizes[5] < sizes[0] == sizes[4] < sizes[1] == sizes[3] < sizes[2]
    for state in reversed(states):
        assert_identical(painted(dock).data, state)
        painted(dock).undo()
    assert not painted(dock).data.any()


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
    user.bring_to_front(dock)
    user.click(source, A)
    user.type(filtering.rows[0].maximum, 2 * ball_at(B).sum())
    user.press(dock.accept)
    after = painted(dock).data.copy()
    np.testing.assert_array_equal(after == 1, ball_at(A))
    np.testing.assert_array_equal(after == 3, ball_at(B))
    user.choose(filtering.output, "Objects")
    user.type(filtering.rows[0].maximum, 9)
    user.choose(filtering.build_panel.kind, "Dark")
    user.build_again(filtering)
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


def test_of_two_blobs_on_one_ray_the_seen_one_is_picked(user, viewer):
    viewer.window.resize(900, 500)  # rendering in software is slow
    ends = [(10, 20, 20), (34, 20, 20)]
    source = viewer.add_image(np.zeros((45, 41, 41), np.uint16), contrast_limits=(0, 900))
    viewer.dims.ndisplay = 3
    near, far = ends if viewer.scene.camera.view_direction[0] > 0 else ends[::-1]
    source.data = balls((45, 41, 41), (near, 5, 400), (far, 5, 800))
    dock = start(user)
    for rendering, seen in ("mip", far), ("iso", near):
        source.rendering, source.iso_threshold = rendering, 200
        for perspective in 0, 50:
            viewer.scene.camera.perspective = perspective
            user.click(source, (22, 20, 21))
            np.testing.assert_array_equal(
                painted(dock).data, ball_at(seen, source.data), f"{rendering}, {perspective}°"
            )
            painted(dock).undo()
            user.wait()
            assert not painted(dock).data.any()


def test_a_drag_only_moves_the_view_and_the_ray_follows_perspective(user, viewer, source, dock):
    centre, position = viewer.scene.camera.center, user.on_screen(source, A)
    user.drag(user.canvas.native, position, position + QPointF(60, 0))
    assert viewer.scene.camera.center != centre
    assert painted(dock) is None
    viewer.scene.camera.center = centre  # so that B is away from the centre, but in sight
    viewer.dims.ndisplay = 3
    viewer.scene.camera.angles, viewer.scene.camera.perspective = (20, 35, 40), 60
    user.click(source, B)
    np.testing.assert_array_equal(painted(dock).data, ball_at(B))


def test_holes_are_filled_and_a_changed_image_is_never_picked_stale(
    user, source, dock, gate, monkeypatch
):
    def held(*arguments, **options):
        gate.reached.set()
        assert gate.released.wait(60)
        return mt.Picker(*arguments, **options)

    monkeypatch.setattr(clicks, "Picker", held)
    moved = np.roll(IMAGE, 8, axis=2)
    moved[10, 12, 20] = 0
    gate.hold()
    source.data = moved
    user.qtbot.waitUntil(gate.reached.is_set, timeout=60_000)
    send_mouse(
        user.canvas.native, QEvent.Type.MouseButtonPress, user.on_screen(source, A), LEFT, LEFT
    )
    send_mouse(
        user.canvas.native,
        QEvent.Type.MouseButtonRelease,
        user.on_screen(source, A),
        LEFT,
        NO_BUTTON,
    )
    gate.released.set()
    user.wait()
    assert painted(dock) is None
    user.click(source, (10, 12, 22))
    np.testing.assert_array_equal(painted(dock).data, np.roll(ball_at(A), 8, axis=2))


LEFT_DISC, RIGHT_DISC, LONE = (30, 30), (30, 48), (60, 85)
DISCS = [ellipsoid((80, 110), centre, 10) for centre in (LEFT_DISC, RIGHT_DISC, LONE)]


@pytest.fixture
def plane(viewer):
    return viewer.add_image(imaged(np.any(DISCS, axis=0)), scale=(0.5, 0.5), units="um")


def previewed(dock):
    mask = np.zeros(dock.session.built.source.shape, bool)
    if dock.model.clicks.preview:
        mask[dock.model.clicks.preview.edit.voxels] = True
    return mask


def test_further_clicks_add_and_cut_as_previewed_with_one_undo_each(user, plane):
    dock, states = start(user), []
    for point, held in (LEFT_DISC, NO_MODIFIER), (RIGHT_DISC, SHIFT), (LEFT_DISC, CONTROL):
        user.hover(plane, point, held)
        preview = previewed(dock)
        assert dock.outcome.text().endswith(f" {preview.sum() / 4:.3g} µm²")
        user.click(plane, point, held)
        np.testing.assert_array_equal(painted(dock).data, preview)
        states.append(preview)
    for state, wanted in zip(states, [DISCS[0], DISCS[0] | DISCS[1], DISCS[1]], strict=True):
        assert iou(state, wanted) > 0.75
    painted(dock).undo()
    np.testing.assert_array_equal(painted(dock).data, states[1])
    user.click(plane, RIGHT_DISC, CONTROL)  # goes on from what the undo has left
    assert iou(painted(dock).data == 1, DISCS[0]) > 0.75
    for state in states[1], states[0], np.zeros_like(states[0]):
        painted(dock).undo()
        np.testing.assert_array_equal(painted(dock).data, state)


def test_splitting_merging_and_erasing_as_previewed(user, viewer, plane):
    dock = start(user)
    labels = viewer.add_labels(
        (DISCS[0] | DISCS[1]) * 5, scale=plane.scale, units="um", name="mine"
    )
    whole = labels.data.copy()
    user.choose(dock.target, "mine")
    for mode, label in ("Splits", 6), ("Merges", 5):
        user.choose(dock.mode, mode)
        user.click(plane, LEFT_DISC)
        assert dock.hint.text().startswith("Now click")
        user.hover(plane, RIGHT_DISC)
        preview, before = previewed(dock), labels.data.copy()
        user.click(plane, RIGHT_DISC)
        assert_identical(labels.data, np.where(preview, label, before))
        assert iou(preview, DISCS[1]) > 0.9
    assert_identical(labels.data, whole)
    labels.undo()
    user.choose(dock.mode, "Erases")
    user.hover(plane, LEFT_DISC)
    assert_identical(previewed(dock), labels.data == 5)
    user.click(plane, LEFT_DISC)
    assert np.unique(labels.data).tolist() == [0, 6]


def test_a_box_or_a_largest_size_stops_a_leak(user, viewer, plane):
    dock, camera = start(user), viewer.scene.camera.center
    user.click(plane, LONE)
    user.drag(
        user.canvas.native, user.on_screen(plane, (45, 70)), user.on_screen(plane, (75, 88)), SHIFT
    )
    assert (viewer.scene.camera.center, "box" in viewer.layers) == (camera, True)
    assert iou(painted(dock).data == 1, DISCS[2] & (np.arange(110) <= 88)) > 0.8
    assert not painted(dock).data[:, 89:].any()
    user.press(dock.clear_box)
    assert "box" not in viewer.layers
    user.type(dock.largest, 6)
    user.hover(plane, LEFT_DISC)
    assert previewed(dock).sum() <= np.pi * 6**2 * 1.2


def test_one_object_for_each_point_in_one_undo(user, viewer, plane):
    dock = start(user)
    viewer.add_points(
        np.array([LEFT_DISC, RIGHT_DISC, (56, 85), (64, 85), (-9, 0)]) / 2, units="um"
    )
    user.press(dock.from_points)
    labels = painted(dock).data
    assert [labels[p] for p in (LEFT_DISC, RIGHT_DISC, (56, 85), (64, 85))] == [1, 2, 3, 4]
    assert iou(labels > 2, DISCS[2]) > 0.8
    painted(dock).undo()
    assert not labels.any()


@pytest.mark.whole_job
def test_accepted_objects_are_corrected_in_sight_and_teach_the_task(user, viewer, plane, errors):
    dock, filtering = start(user), user.open("Filter")
    user.choose(filtering.task, "Find nuclei")
    assert not filtering.fit.native.isVisible()
    user.press(dock.accept)
    assert not filtering.live.output.visible
    examples = painted(dock)
    examples.data = ellipsoid((80, 110), LONE, 12.5).astype(np.uint8)
    user.press(filtering.fit, wait=False)
    assert filtering.fitting.progress.isVisibleTo(filtering)
    user.press(filtering.fitting.cancel)
    assert filtering.live.settings.outline == -0.5
    user.press(filtering.fit)
    recipe = mt.fit_recipe(plane.data, examples.data, "nuclei", spacing=0.5)
    assert recipe.outline > 0
    assert filtering.live.output.visible
    assert_identical(np.asarray(filtering.live.output.data), recipe.apply(plane.data, spacing=0.5))
    assert filtering.agreement.text().startswith("The result overlaps your 1 example by")
    user.press(filtering.undo)
    assert (filtering.live.settings.outline, filtering.agreement.text()) == (-0.5, "")
    viewer.add_labels(np.ones((3, 3), int), name="small")
    user.choose(filtering.examples, "small")
    user.press(filtering.fit)
    assert "shape (3, 3)" in errors.pop()


@pytest.mark.parametrize("change", ["kind", "by hand", "points"])
def test_a_correction_never_spoils_what_has_changed_since(user, viewer, plane, change):
    dock = start(user)
    user.click(plane, LONE)
    for _ in range(2):
        user.key(Qt.Key.Key_G)
    labels = painted(dock)
    if change == "kind":
        user.choose(dock.build_panel.kind, "Dark")
    elif change == "by hand":
        labels.data[tuple(np.argwhere(labels.data)[0])] = 0
    else:
        viewer.add_points(np.array([LEFT_DISC]) / 2, units="um")
        user.press(dock.from_points, wait=False)
    before = labels.data == 1
    dock.model.clicks.resize(-1)
    user.wait()
    assert labels.data[LEFT_DISC] == 2 * (change == "points")
    assert not (labels.data == 1)[~before].any()
    least, most = (1, 1) if change == "points" else (0.7, 0.9)  # points go on to another label
    assert least <= (labels.data == 1).sum() / before.sum() <= most


def test_an_object_is_resized_as_it_was_painted(user, viewer, plane):
    dock = start(user)
    labels = viewer.add_labels(7 * (DISCS[2] & (np.arange(110) > 88)), name="mine")
    user.choose(dock.target, "mine")
    np.testing.assert_allclose(labels.data_to_world(LONE), plane.data_to_world(LONE))
    other = labels.data == 7
    user.click(plane, (60, 82))
    size = (labels.data == 8).sum()
    user.press(dock.preserve)
    user.hover(plane, (61, 82))
    user.key(Qt.Key.Key_G)
    assert (labels.data == 8).sum() > size
    assert_identical(labels.data == 7, other)


def test_choosing_what_a_click_does_starts_picking_and_the_hint_follows(user, viewer):
    layer = viewer.add_image(balls((60, 60), ((15, 15), 5, 90)))
    dock = user.open("Annotate")
    assert dock.hint.text().startswith("Press Start picking")
    user.choose(dock.mode, "Erases")
    assert (dock.model.clicks.active, dock.hint.text()) == (True, "Click in a painted object.")
    user.choose(dock.mode, "Paints")
    for voxel, start in ((50, 50), "That click painted nothing"), ((15, 15), "Click to paint"):
        user.click(layer, voxel)
        assert dock.hint.text().startswith(start)


def test_a_hidden_layer_is_shown_for_painting_and_a_hidden_dock_paints_nothing(user, viewer):
    layer = viewer.add_image(balls((9, 60, 60), ((4, 15, 15), 4, 90), ((4, 40, 40), 4, 90)))
    dock = user.open("Annotate")
    user.press(dock.active)
    user.click(layer, (4, 15, 15))
    labels = dock.model.clicks.painter.target
    user.open("Measure")
    user.qtbot.waitUntil(lambda: dock.visibleRegion().isEmpty())
    user.click(layer, (4, 40, 40))
    assert labels.data.max() == 1
    labels.visible = False
    viewer.dims.set_current_step(0, 3)
    user.bring_to_front(dock)
    user.click(layer, (3, 40, 40))
    assert (labels.data[4, 40, 40], labels.visible) == (2, True)
