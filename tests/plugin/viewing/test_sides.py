"""Left stays left: on the screen, and in the saved mask as SimpleITK reads it."""

import itertools

import numpy as np
import pytest
import SimpleITK as sitk
from dicom_files import write_file
from napari.layers import Layer
from qtpy.QtCore import Qt

from napari_maxtree.plugin.files.reader import open_files
from napari_maxtree.plugin.viewing.anatomy import Anatomy
from napari_maxtree.plugin.viewing.view import View

OURS = "napari-maxtree"
# Each side has its own value, at its own distance from the middle. In LPS, in mm.
MARKS = {
    "L": (6, 0, 0),
    "R": (-3, 0, 0),
    "P": (0, 9, 0),
    "A": (0, -6, 0),
    "S": (0, 0, 12),
    "I": (0, 0, -9),
}
VALUES = {side: 100 * number for number, side in enumerate(MARKS, 1)}
ORIENTATIONS = [
    "".join(letters)
    for order in itertools.permutations(["LR", "PA", "SI"])
    for letters in itertools.product(*order)
]
USUAL = {"axial": "APRL", "coronal": "SIRL", "sagittal": "SIAP"}  # top, bottom, left, right
SIDES = {"axial": (1, 1, 3), "coronal": (1, 3, 1), "sagittal": (3, 1, 1)}


def phantom(plane, orientation):
    sides = np.array(SIDES[plane])
    image = sitk.Image((2 * (np.array([9, 12, 15]) // sides) + 1).tolist(), sitk.sitkUInt16)
    image.SetSpacing(sides.tolist())
    image.SetOrigin((-9, -12, -15))
    for side, place in MARKS.items():
        image[image.TransformPhysicalPointToIndex(place)] = VALUES[side]
    return sitk.DICOMOrient(image, orientation)


def write_dicom(folder, image):
    folder.mkdir()
    directions = np.reshape(image.GetDirection(), (3, 3))
    for z, pixels in enumerate(sitk.GetArrayFromImage(image)):
        write_file(
            folder / f"{z}.dcm",
            pixels,
            SeriesInstanceUID="1.2.3",
            PixelSpacing=[1, 1],
            ImageOrientationPatient=directions.T[:2].ravel().tolist(),
            ImagePositionPatient=list(image.TransformIndexToPhysicalPoint((0, 0, z))),
        )


def assert_sides_on_screen(user, layer, letters):
    """The marks are seen through the volume."""
    assert View.of(user.viewer).on_canvas.marks.letters == letters
    places = [user.on_screen(layer, np.argwhere(layer.data == VALUES[side])[0]) for side in letters]
    top, bottom, left, right = places
    assert (top.y() < left.y() < bottom.y(), left.x() < top.x() < right.x()) == (True, True)


def check(user, viewer, path, plane, saved):
    viewer.layers.clear()
    (layer,) = viewer.open(path, plugin=OURS)
    dock = user.open("Annotate")
    user.wait()
    assert_sides_on_screen(user, layer, USUAL[plane])
    labels = dock.model.targets.ensure().layer
    labels.mode, labels.brush_size = "paint", 1
    user.click(layer, np.argwhere(layer.data == VALUES[USUAL[plane][-1]])[0])
    dock.model.targets.current.save(saved, wait=True)
    mask = sitk.ReadImage(saved)
    (voxel,) = np.argwhere(sitk.GetArrayFromImage(mask))
    place = mask.TransformIndexToPhysicalPoint(voxel[::-1].tolist())
    assert place == pytest.approx(MARKS[USUAL[plane][-1]], abs=1e-3)
    return layer, mask


@pytest.mark.parametrize("first", ["LR", "PA", "SI"])
def test_all_orders_and_directions_of_the_axes(user, viewer, tmp_path, first):
    """Both formats give the same layer, so each orientation is put on screen in only one."""
    viewer.window._qt_window.setUpdatesEnabled(False)  # the tests below paint such layers
    own, suffixes = [each for each in ORIENTATIONS if each[0] in first], [".nii.gz", ".nrrd"]
    for orientation, plane in zip(own, itertools.cycle(USUAL)):
        image, names = phantom(plane, orientation), [orientation + each for each in suffixes]
        for name in names:
            sitk.WriteImage(image, tmp_path / name)
        shown, _ = check(user, viewer, tmp_path / names[0], plane, tmp_path / f"a{names[0]}")
        ((data, options, _),) = open_files([tmp_path / names[1]], []).layers
        other = Layer.create(data, options, "image")
        assert np.array_equal(data, shown.data)
        assert Anatomy.of(other, 3) == Anatomy.of(shown, 3)
        assert (*other.scale, *other.translate) == pytest.approx((*shown.scale, *shown.translate))
        viewer.layers[-1].save(tmp_path / f"a{names[1]}", plugin=OURS)
        masks = [sitk.ReadImage(tmp_path / f"a{name}") for name in names]
        assert np.array_equal(*map(sitk.GetArrayFromImage, masks))
        # From another format, NIfTI gets a quaternion of its own, which has 32 bits.
        for mask, error in zip(masks, (1e-12, 1e-6), strict=True):
            assert mask.GetDirection() == pytest.approx(image.GetDirection(), abs=error)
            assert mask.GetOrigin() == pytest.approx(image.GetOrigin())
            assert mask.GetSize() == image.GetSize()
        suffixes.reverse()


@pytest.mark.parametrize(("plane", "order"), [*zip(USUAL, ["LPS", "LIP", "PIR"], strict=True)])
def test_dicom_opens_as_it_was_acquired_and_rolls_upright(user, viewer, tmp_path, plane, order):
    write_dicom(tmp_path / "scan", phantom(plane, order))
    layer, _ = check(user, viewer, tmp_path / "scan", plane, tmp_path / "mask.nii.gz")
    seen = set()
    for _ in range(3):
        viewer.dims.roll()
        user.qtbot.wait(20)
        seen.add(letters := View.of(viewer).on_canvas.marks.letters)
        assert_sides_on_screen(user, layer, letters)
    assert seen == {*USUAL.values()}


def test_the_letters_follow_a_layer_that_is_turned_or_mirrored(user, viewer, tmp_path):
    sitk.WriteImage(phantom("axial", "LPS"), tmp_path / "a.nrrd")
    (layer,) = viewer.open(tmp_path / "a.nrrd", plugin=OURS)
    for matrix in np.diag([-1, 1, 1, 1]), np.eye(4)[[1, 0, 2, 3]]:
        layer.affine = matrix
        user.qtbot.wait(20)
        assert_sides_on_screen(user, layer, "APRL")


def test_three_planes_have_the_marks_at_their_letters(user, viewer, tmp_path):
    sitk.WriteImage(phantom("axial", "IAR"), tmp_path / "a.nrrd")
    (layer,) = viewer.open(tmp_path / "a.nrrd", plugin=OURS)
    user.open("Annotate")
    user.wait()
    layer.contrast_limits = 0, 2550
    user.key(Qt.Key.Key_T)
    planes = View.of(viewer).three_planes
    user.qtbot.waitUntil(lambda: all(pane.pixels.any() for pane in planes.panes[1:]))
    for pane, letters in zip(planes.panes[1:], ["SIRL", "SIAP"], strict=True):
        assert pane.marks.letters == letters
        grey = np.rint(pane.pixels[..., 0] / 10) * 100
        top, bottom, left, right = (np.argwhere(grey == VALUES[e]).mean(axis=0) for e in letters)
        assert (top[0] < left[0] < bottom[0], left[1] < top[1] < right[1]) == (True, True)
        assert (pane.marks.cross.x(), pane.marks.cross.y()) == pytest.approx(
            (top[1], left[0]), abs=1.5
        )


def test_an_image_without_orientation_is_left_as_it_is(user, viewer, tmp_path):
    sitk.WriteImage(phantom("axial", "IAR"), tmp_path / "a.nrrd")
    usual = viewer.scene.camera.orientation
    viewer.open(tmp_path / "a.nrrd", plugin=OURS)
    user.qtbot.wait(20)
    viewer.add_image(np.zeros((5, 6, 7)))
    user.qtbot.wait(20)
    assert (viewer.dims.order, viewer.scene.camera.orientation) == ((0, 1, 2), usual)
    assert not View.of(viewer).on_canvas.isVisible()
