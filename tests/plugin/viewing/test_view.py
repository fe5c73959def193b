"""Three planes, windows, values and sequences."""

import nibabel
import numpy as np
import pytest
from gui import CONTROL, LEFT
from qtpy.QtCore import QPointF, Qt
from shapes import ellipsoid, iou

import napari_maxtree as mt
from napari_maxtree.plugin.viewing.view import View

OURS, SHAPE = "napari-maxtree", (40, 44, 30)
NOISE = np.random.default_rng(0).normal(0, 8, SHAPE)
LESION, DECOY = ellipsoid(SHAPE, (12, 22, 15), 7), ellipsoid(SHAPE, (24, 22, 15), 7)


def nifti(path, voxels, sides=(1, 1, 1), origin=(0, 0, 0)):
    affine = np.diag([*sides, 1.0])
    affine[:3, 3] = origin
    image = nibabel.Nifti1Image(voxels.astype("f4"), affine)
    image.header.set_xyzt_units("mm")
    image.to_filename(path)
    return path


@pytest.mark.whole_job
def test_the_brush_works_in_each_of_three_planes(user, viewer):
    viewer.add_image(NOISE, scale=(2, 1, 1))
    dock = user.open("Annotate")
    user.press(dock.tools["Fill"])
    labels, size = dock.model.targets.current.layer, user.canvas.native.size()
    labels.brush_size = 1
    user.key(Qt.Key.Key_T)
    planes, zoom = View.of(viewer).three_planes, viewer.scene.camera.zoom
    for index, across, along in (2, 1, 2), (1, 2, 0), (0, 0, 2):
        user.qtbot.wait(50)
        user.qtbot.waitUntil(lambda: not planes.queue.busy)
        pane, here, before = planes.panes[index], viewer.dims.current_step, labels.data.copy()
        voxel = QPointF(zoom * labels.scale[along], 0)
        user.drag(pane, pane.marks.cross + voxel * 2, pane.marks.cross + voxel * 6)
        offsets = np.argwhere(labels.data != before) - here
        assert (offsets[:, along].tolist(), offsets[:, across].any()) == ([2, 3, 4, 5, 6], False)
        assert viewer.dims.current_step[along] == here[along] + 2
        assert viewer.scene.camera.zoom == pytest.approx(zoom)
    user.qtbot.waitUntil(lambda: bool(np.ptp(planes.panes[1].pixels, axis=2).any()))  # in colour
    for _ in range(3):
        user.qtbot.keyClick(user.canvas.native, Qt.Key.Key_Z, CONTROL)
    assert not labels.data.any()
    viewer.dims.ndisplay = 3
    user.qtbot.mouseClick(planes.panes[2], LEFT)
    assert viewer.dims.displayed == (0, 2)
    user.press(dock.view.planes)
    user.qtbot.waitUntil(lambda: user.canvas.native.size() == size)


def test_three_planes_end_with_their_volume(user, viewer, errors):
    viewer.add_image(NOISE)
    user.open("Filter")
    user.key(Qt.Key.Key_T)
    viewer.layers.clear()
    viewer.add_image(NOISE[0])
    user.qtbot.waitUntil(lambda: View.of(viewer).three_planes is None)
    user.key(Qt.Key.Key_T)
    assert errors.pop() == "Three planes need a volume."


def test_windows_values_and_outlines(user, viewer, tmp_path):
    voxels = np.where(LESION, 60, -1000 + 0 * NOISE)
    (ct,) = viewer.open(nifti(tmp_path / "ct.nii", voxels), plugin=OURS)
    dock = user.open("Annotate")
    assert (ct.contrast_limits, dock.view.window_choice.currentText()) == (
        [-160, 240],
        "Soft tissue",
    )
    user.choose(dock.view.window_choice, "Lung")
    assert ct.contrast_limits == [-1350, 150]
    user.press(dock.view.outlines)
    annotation = dock.model.targets.current
    annotation.layer.data = LESION.astype(np.uint8)
    annotation.edit(1, name="cyst")
    user.hover(ct, (12, 22, viewer.dims.current_step[2]))
    assert (View.of(viewer).values.text(), annotation.layer.contour) == ("ct: 60   cyst", 1)
    viewer.dims.ndisplay = 3  # where napari would warn of outlines
    voxels = 100 + NOISE
    voxels[0, 0, :3] = 30_000
    (mr,) = viewer.open(nifti(tmp_path / "mr.nii", voxels), plugin=OURS)
    assert mr.contrast_limits == pytest.approx([80, 125], abs=3)


@pytest.fixture
def sequences(tmp_path):
    """Only the second, which has other voxels, tells the lesion from what touches it."""
    coarse = (100 * LESION + NOISE).reshape(20, 2, 44, 30).mean(axis=1)[::-1]
    return [
        nifti(tmp_path / "p1_t1.nii", 100 * (LESION | DECOY) + NOISE),
        nifti(tmp_path / "p1_t2.nii", coarse, (-2, 1, 1), (38.5, 0, 0)),
    ]


def test_sequences_are_one_case(sequences, tmp_path):
    case = mt.read(sequences)
    assert (case.axes, case.channel_names, case.spacing) == ("CXYZ", ("t1", "t2"), (1, 1, 1))
    assert iou(case.data[1] > 50, LESION) > 0.9
    with pytest.raises(ValueError, match="far lies elsewhere than p1_t1"):
        mt.read([sequences[0], nifti(tmp_path / "far.nii", NOISE, origin=(0, 0, 500))])


@pytest.mark.parametrize("as_stack", [False, True])
def test_strokes_learn_from_all_sequences_and_a_key_flips(user, viewer, sequences, as_stack):
    first, _ = viewer.open(sequences, plugin=OURS, stack=as_stack)
    dock = user.open("Annotate")
    user.choose(dock.build_panel.layer, first.name)
    if not as_stack:
        user.press(dock.view.join)
    images = list(viewer.layers)
    assert [(each.data.shape, each.visible) for each in images] == [(SHAPE, True), (SHAPE, False)]
    user.press(dock.tools["Strokes"])
    z = viewer.dims.current_step[2]
    user.drag(user.canvas.native, *(user.on_screen(first, (12, y, z)) for y in (18, 26)))
    user.key(Qt.Key.Key_N)
    assert [each.visible for each in images] == [False, True]
    user.wait()
    user.press(dock.strokes.accept)
    assert iou(dock.model.targets.current.layer.data == 1, LESION) > 0.8
