"""Strokes and filling in the dock, and the clicks' way to them."""

import numpy as np
import pytest
import tifffile
from gui import CENTRES, CONTROL, SHIFT, balls, cells
from qtpy.QtCore import Qt
from shapes import iou
from support import assert_identical

from napari_maxtree.plugin.annotating import learner

SHAPE, A, B = (21, 60, 90), (10, 20, 20), (10, 40, 68)
BALLS = [balls(SHAPE, (centre, 9, 500)) > 100 for centre in (A, B)]
IMAGE = (np.any(BALLS, axis=0) + np.random.default_rng(0).normal(0, 0.2, SHAPE)).astype("f4")


@pytest.fixture
def source(viewer):
    return viewer.add_image(IMAGE, name="a")


@pytest.fixture
def dock(user, source):
    dock = user.open("Annotate")
    user.press(dock.tools["Strokes"])
    return dock


def scribble(user, layer, start, stop):
    user.drag(user.canvas.native, user.on_screen(layer, start), user.on_screen(layer, stop))
    user.wait()


@pytest.fixture
def drawn(user, source, dock):
    scribble(user, source, (10, 20, 15), (10, 20, 25))
    user.key(Qt.Key.Key_X)
    scribble(user, source, (10, 40, 5), (10, 40, 45))
    return dock.model.clicks.painter.target


@pytest.mark.whole_job
def test_strokes_are_proposed_accepted_in_one_step_and_separated(user, viewer, dock, drawn):
    assert iou(viewer.layers["proposal"].data > 0, BALLS[0]) > 0.85
    assert not drawn.data.any()
    user.press(dock.everywhere)
    proposed = viewer.layers["proposal"].data > 0
    assert iou(proposed, BALLS[0] | BALLS[1]) > 0.8
    announced = []  # paint must be announced only once it is written
    drawn.events.paint.connect(lambda _: announced.append(np.count_nonzero(drawn.data)))
    user.press(dock.strokes.accept)
    assert announced == [np.count_nonzero(drawn.data)] != [0]
    assert_identical(drawn.data == 1, proposed)
    assert ("proposal" in viewer.layers, viewer.layers["strokes"].data.any()) == (False, False)
    user.rename(dock.labels.table, 0, "ball")
    user.press(dock.labels.separate)
    assert ({drawn.data[A], drawn.data[B]}, cells(dock.labels.table, 1)) == ({1, 2}, ["ball"] * 2)
    for _ in range(2):
        drawn.undo()
    assert not drawn.data.any()


def test_the_plane_in_view_comes_first_doubt_leads_on_and_a_drag_in_3d_turns(
    user, viewer, source, dock
):
    seen = []
    dock.strokes.tool.changed.connect(
        lambda: (
            "proposal" in viewer.layers
            and seen.append(viewer.layers["proposal"].data.any(axis=(1, 2)).sum())
        )
    )
    scribble(user, source, (10, 20, 15), (10, 20, 25))
    assert (seen[0], seen[-1] > 14) == (1, True)
    viewer.dims.set_current_step(0, 0)
    planes = set()
    for _ in range(3):
        user.press(dock.strokes.least_sure)
        planes.add(viewer.dims.current_step[0])
    assert [BALLS[0][plane].any() for plane in planes] == [True] * 3
    for ndisplay, mode in (3, "pan_zoom"), (2, "paint"):
        viewer.dims.ndisplay = ndisplay
        user.wait()
        assert viewer.layers["strokes"].mode == mode


def test_a_class_within_another_stays_there_until_the_background_is_drawn(
    user, viewer, source, dock, drawn
):
    drawn.data_setitem(np.nonzero(BALLS[0] & (np.arange(90) < 22)), 1)
    dock.strokes.tool.forget()
    user.press(dock.labels.add)
    scribble(user, source, (10, 20, 15), (10, 20, 18))
    proposed = viewer.layers["proposal"].data > 0
    assert set(drawn.data[proposed]) == {1}


@pytest.mark.on_screen
def test_enter_in_a_text_field_accepts_nothing(user, viewer, dock, drawn):
    viewer.window._qt_window.activateWindow()
    field = viewer.window._qt_viewer.dims.slider_widgets[0].curslice_label
    field.setFocus()
    user.qtbot.waitUntil(field.hasFocus)
    user.type(field, 12)
    assert (viewer.dims.current_step[0], drawn.data.any()) == (12, False)
    user.key(Qt.Key.Key_Return)
    assert drawn.data.any()


def test_a_scan_is_painted_after_the_sample_and_beside_another_unit(user, viewer, tmp_path):
    viewer.open_sample("napari-maxtree", "vessels")
    filtering = user.open("Filter")
    filtering.demonstrate()
    user.wait()
    tifffile.imwrite(tmp_path / "a.tif", IMAGE, imagej=True, metadata={"axes": "ZYX", "unit": "mm"})
    (scan,) = viewer.open(tmp_path / "a.tif", plugin="napari-maxtree")
    user.wait()
    assert ([*viewer.layers], viewer.dims.nsteps) == ([scan], SHAPE)
    assert filtering.build_panel.kind.currentText().startswith("Automatic")
    user.press(user.open("Annotate").tools["Strokes"])
    strokes = viewer.layers["strokes"]
    viewer.add_image(IMAGE, units="um", visible=False)
    viewer.layers.selection.active, strokes.mode = strokes, "paint"
    viewer.dims.set_point(0, 10_000)
    viewer.fit_to_view()
    start, stop = (np.multiply(at, 1000) for at in ((10, 20, 15), (10, 20, 25)))
    scribble(user, viewer.layers["IMAGE"], start, stop)
    assert strokes.data[10, 20, 15:26].all()
    assert iou(viewer.layers["proposal"].data > 0, BALLS[0]) > 0.8


def test_a_sample_with_labels_is_only_hidden(user, viewer, image_file):
    (sample,) = viewer.open_sample("napari-maxtree", "nuclei")
    viewer.add_labels(np.zeros(sample.data.shape, np.uint8))
    user.open("Filter")
    viewer.open(image_file, plugin="napari-maxtree")
    user.wait()
    assert (sample in viewer.layers, sample.visible) == (True, False)


def test_strokes_come_back_into_a_layer_that_is_hidden(user, viewer, dock, drawn):
    before = viewer.layers["strokes"].data.copy()
    user.press(dock.tools["Clicks"])
    viewer.dims.ndisplay = 3
    user.session.layers.bring_forward("filter")
    user.press(dock.tools["Strokes"])
    assert_identical(viewer.layers["strokes"].data, before)


def test_a_second_structure_leaves_a_locked_one_alone(user, source, dock, drawn):
    user.press(dock.strokes.accept)
    user.click_cell(dock.labels.table, 0, 4)
    user.press(dock.preserve)
    before = drawn.data == 1
    user.press(dock.labels.add)
    for start, stop in ((10, 40, 63), (10, 40, 73)), ((10, 15, 18), (10, 15, 23)):
        scribble(user, source, start, stop)
    user.press(dock.strokes.accept)
    assert_identical(drawn.data == 1, before)
    assert iou((drawn.data == 2) & (np.arange(90) > 45), BALLS[1]) > 0.8


def test_going_on_brings_back_tool_and_strokes_which_go_with_their_label(user, viewer, dock, drawn):
    user.press(dock.everywhere)
    strokes, proposal = (viewer.layers[name].data.copy() for name in ("strokes", "proposal"))
    assert f"+{np.count_nonzero(proposal):,} px³" in dock.strokes.volumes.text()
    for chooses_another_tool in False, True:
        viewer.layers.remove("a annotation")
        user.wait()
        assert not dock.strokes.structure.native.isChecked()  # there is no brush
        if chooses_another_tool:
            user.press(dock.tools["Clicks"])
            assert not dock.everywhere.value
        user.press(dock.labels.offer)
        assert_identical(viewer.layers["strokes"].data, strokes)
        assert_identical(viewer.layers["proposal"].data, proposal)
        assert dock.strokes.isVisible()
        assert not dock.model.clicks.active
    user.click_cell(dock.labels.table, 0, 2)
    user.press(dock.labels.delete)
    user.wait()
    assert_identical(viewer.layers["strokes"].data, strokes * (strokes == 1))
    user.press(dock.tools["Clicks"])
    assert [layer.name for layer in viewer.layers] == ["a", "a annotation"]


@pytest.fixture
def spoilt(user, viewer, source):
    """A network's mask of 255, with a bite and an island."""
    mask = BALLS[0] & (np.arange(90) < 22)
    mask[7:14, 45:53, 20:28] = True
    layer = viewer.add_labels(255 * mask.astype(np.uint8), name="mask")
    dock = user.open("Annotate")
    user.choose(dock.target, "mask")
    return dock, layer, mask


def test_strokes_correct_a_mask_and_show_both_volumes(user, viewer, source, spoilt):
    dock, layer, before = spoilt
    user.press(dock.tools["Strokes"])
    scribble(user, source, (10, 15, 25), (10, 25, 25))
    user.key(Qt.Key.Key_X)
    scribble(user, source, (10, 48, 21), (10, 48, 26))
    shown, text = viewer.layers["proposal"], dock.strokes.volumes.text()
    gain, loss = (shown.get_color(shown.data[each]) for each in ((10, 20, 25), (10, 50, 24)))
    assert (gain.argmax() % 2, loss[:3].argmax()) == (1, 0)  # green, and red
    user.key(Qt.Key.Key_Return)
    after = layer.data == 255
    assert iou(after, BALLS[0]) > 0.95
    assert_identical(after[:, :32, :19], before[:, :32, :19])
    assert f"+{(after & ~before).sum():,} px³" in text
    assert f"−{(before & ~after).sum():,} px³" in text
    user.qtbot.keyClick(user.canvas.native, Qt.Key.Key_Z, CONTROL)
    user.qtbot.waitUntil(dock.strokes.accept.native.isEnabled)
    assert_identical(layer.data == 255, before)


def test_accept_waits_for_the_last_stroke_and_redo_follows_undo(user, viewer, source, spoilt):
    dock, layer, before = spoilt
    user.press(dock.tools["Strokes"])
    scribble(user, source, (10, 15, 25), (10, 25, 25))
    user.key(Qt.Key.Key_X)
    brush = viewer.layers["strokes"]
    brush.paint((10, 48, 24), brush.selected_label)
    user.press(dock.strokes.accept)
    user.qtbot.waitUntil(lambda: iou(layer.data == 255, BALLS[0]) > 0.95)
    brush.undo()
    assert_identical(layer.data == 255, before)
    brush.redo()
    assert iou(layer.data == 255, BALLS[0]) > 0.95


def test_a_deleted_label_does_not_bring_its_strokes_back(user, viewer, dock, drawn):
    user.press(dock.strokes.accept)
    user.click_cell(dock.labels.table, 0, 2)
    user.press(dock.labels.delete)
    user.wait()
    assert not viewer.layers["strokes"].data.any()


def test_a_background_stroke_cuts_the_label_that_it_was_drawn_for(user, source, spoilt):
    dock, layer, _ = spoilt
    user.press(dock.tools["Strokes"])
    user.key(Qt.Key.Key_X)
    scribble(user, source, (10, 48, 21), (10, 48, 26))
    user.press(dock.labels.add)
    scribble(user, source, (10, 40, 63), (10, 40, 73))
    user.press(dock.strokes.accept)
    assert (layer.data[10, 50, 24], layer.data[B]) == (0, 256)


def test_a_background_stroke_alone_cuts_the_label_that_it_lies_on(user, source, spoilt):
    dock, layer, _ = spoilt
    user.press(dock.tools["Strokes"])
    layer.selected_label = 7
    user.press(dock.strokes.background)
    scribble(user, source, (10, 48, 21), (10, 48, 26))
    for focused in dock.strokes.background.native, dock.labels.table:
        user.qtbot.keyClick(focused, Qt.Key.Key_X)
    assert dock.model.strokes.draws_background
    user.qtbot.keyClick(dock.strokes.background.native, Qt.Key.Key_Return)
    user.wait()
    assert layer.data[10, 50, 24] == 0


def test_clicks_correct_a_mask_as_strokes_do(user, source, spoilt):
    dock, layer, before = spoilt
    user.press(dock.active)
    user.click(source, (10, 20, 26), SHIFT)
    user.click(source, (10, 48, 24), CONTROL)
    assert iou(layer.data == 255, BALLS[0]) > 0.9
    assert_identical(layer.data[:, :32, :19] > 0, before[:, :32, :19])


def test_a_stroke_spares_what_was_erased_by_hand_even_after_reopening(
    user, viewer, source, spoilt, tmp_path
):
    dock, layer, _ = spoilt
    layer.data[:, :, 22:] |= 255 * BALLS[0][:, :, 22:].astype(np.uint8)
    layer.data[:, :, 24:] *= ~BALLS[0][:, :, 24:]
    layer.brush_size = 3
    layer.paint((10, 20, 22), 0)
    user.wait()
    dock.model.targets.current.save(tmp_path / "b.tif", wait=True)
    (again,) = viewer.open(tmp_path / "b.tif", plugin="napari-maxtree")
    user.choose(dock.target, again.name)
    user.press(dock.tools["Strokes"])
    scribble(user, source, (10, 16, 26), (10, 24, 26))
    user.press(dock.strokes.accept)
    assert (again.data[10, 20, 22], again.data[12, 20, 25]) == (0, 255)


def test_an_annotator_sees_one_annotation_and_no_button_moves(user, viewer, source, dock):
    def places():
        user.qtbot.wait(20)
        buttons = dock.labels.add, dock.tools["Clean"], dock.strokes.clear, dock.strokes.accept
        return [each.native.mapTo(dock, each.native.rect().center()) for each in buttons]

    before = places()
    scribble(user, source, (10, 20, 15), (10, 20, 25))
    user.key(Qt.Key.Key_X)
    assert places() == before
    rows = viewer.window._qt_viewer.layers
    listed = [rows.model().index(i, 0).data() for i in range(4) if not rows.isRowHidden(i)]
    assert listed == ["a annotation", "a"]
    assert not dock.build_panel.fold.is_open


def test_a_large_image_is_worked_on_in_a_box(user, viewer, source, monkeypatch):
    monkeypatch.setattr(learner, "MOST_VOXELS", 40_000)
    dock = user.open("Annotate")
    user.press(dock.tools["Strokes"])
    scribble(user, source, (10, 40, 63), (10, 40, 73))
    assert iou(viewer.layers["proposal"].data > 0, BALLS[1]) > 0.8
    assert "Only a box" in dock.strokes.hint.text()


def test_strokes_on_a_colour_picture(user, viewer):
    source = viewer.add_image(np.dstack([IMAGE[0], IMAGE[10], IMAGE[1]]).clip(0, 1), rgb=True)
    dock = user.open("Annotate")
    user.press(dock.tools["Strokes"])
    scribble(user, source, (20, 15), (20, 25))
    user.press(dock.strokes.accept)
    assert iou(dock.model.clicks.painter.target.data == 1, BALLS[0][10]) > 0.8


def test_planes_painted_with_the_brush_are_filled_between(user, viewer, source):
    dock = user.open("Annotate")
    user.press(dock.tools["Fill"])
    for plane in 4, 12:
        viewer.dims.set_current_step(0, plane)
        scribble(user, source, (plane, 20, 15), (plane, 20, 35))
    layer = dock.model.clicks.painter.target
    before = layer.data.copy()
    assert np.flatnonzero(viewer.layers["proposal"].data[:, 20, 25]).tolist() == [*range(5, 12)]
    user.press(dock.filling.accept)
    assert layer.data[4:13, 20, 25].all()
    layer.undo()
    assert_identical(layer.data, before)


def test_filling_takes_from_other_labels_only_if_it_may(user, viewer, source):
    dock = user.open("Annotate")
    user.press(dock.tools["Fill"])
    layer, data = dock.model.clicks.painter.target, np.full(SHAPE, 2, np.uint16)
    data[:, :, 30:] = 3
    data[[4, 12], 10:30, 20:40] = 1
    layer.data = data
    user.wait()
    assert "proposal" not in viewer.layers
    user.click_cell(dock.labels.table, 2, 4)  # which locks 3
    user.click_cell(dock.labels.table, 0, 2)
    user.press(dock.preserve)
    user.press(dock.filling.accept)
    assert layer.data[8, 20, [10, 25, 35]].tolist() == [2, 1, 3]


def test_a_box_is_limited_in_depth(user, viewer):
    source = viewer.add_image(balls(SHAPE, (A, 9, 500)))
    dock = user.open("Annotate")
    user.press(dock.active)
    user.drag(
        user.canvas.native,
        user.on_screen(source, (10, 5, 5)),
        user.on_screen(source, (10, 35, 35)),
        SHIFT,
    )
    user.type(dock.box_depth, 5)
    user.click(source, A)
    assert np.flatnonzero(dock.model.clicks.painter.target.data.any(axis=(1, 2))).tolist() == [
        *range(8, 13)
    ]


def test_a_click_that_floods_says_so_and_offers_strokes(user, viewer):
    source = viewer.add_image(400.0 * (np.hypot(*np.ogrid[-30:30, -30:30]) < 23))
    dock = user.open("Annotate")
    user.press(dock.active)
    user.click(source, (30, 30))
    assert dock.hint.text().startswith("That click took much")
    user.press(dock.use_strokes)
    assert not dock.model.clicks.painter.target.data.any()
    assert (viewer.layers.selection.active.name, dock.strokes.isVisible()) == ("strokes", True)


def test_a_click_on_labels_at_their_dtypes_end(user, viewer, scan, picking, errors):
    for dtype in "u1", "i4", "u4", "i8", "u8":
        labels = np.zeros(scan.data.shape, dtype)
        labels[0, 0] = most = np.iinfo(dtype).max
        layer = viewer.add_labels(
            labels, name=f"{dtype} labels", scale=scan.scale, units=scan.units
        )
        user.choose(picking.target, layer.name)
        user.click(scan, CENTRES[2])
        if most < 2**63 - 1:
            assert layer.data[CENTRES[2]] == most + 1, dtype
        else:
            assert "no number left" in errors.pop()
            assert np.count_nonzero(layer.data) == 1, dtype
        assert layer.data[0, 0] == most, dtype
