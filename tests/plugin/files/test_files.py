"""File > Open and Save, and the voxel size of layers that another reader opened."""

import subprocess
import sys

import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile
from dicom_files import PLANES, write_series
from gui import balls, noise
from napari.components import ViewerModel
from napari.layers import Image, Labels
from npe2 import PluginManifest
from qtpy.QtWidgets import QFileDialog
from support import assert_identical

from napari_maxtree.cli import main
from napari_maxtree.io.formats import FORMATS
from napari_maxtree.io.reading import open_image
from napari_maxtree.plugin.files import reader, writer

OURS = "napari-maxtree"
CELLS = balls((14, 40, 44), ((7, 12, 12), 6, 500), ((7, 27, 30), 6, 400)) + noise((14, 40, 44)) // 9
OBLIQUE = np.array([[0, 0.3, 2, -7], [-0.48, 0, 0, 11], [0, 0.4, -1.5, 5], [0, 0, 0, 1]])


@pytest.fixture
def model(npe2pm, monkeypatch, errors):
    """A viewer without a window."""
    npe2pm.register(PluginManifest.from_distribution(OURS))
    model = ViewerModel()
    monkeypatch.setattr("napari.current_viewer", lambda: model)
    return model


def imagej(path, pixels, axes, **more):
    metadata = {"axes": axes, "spacing": 0.7, "unit": "um", **more}
    tifffile.imwrite(path, pixels, imagej=True, resolution=(2, 2), metadata=metadata)
    return path


def save(viewer, layer, path):
    viewer.layers.selection = [layer]
    assert viewer.layers.save(path, selected=True, plugin=OURS) == [str(path)]
    return path


def test_the_manifest_offers_every_format():
    (ours,) = PluginManifest.from_distribution(OURS).contributions.readers
    endings = tuple(pattern[1:] for pattern in ours.filename_patterns)
    assert [s for kind in FORMATS for s in kind.suffixes if not s.endswith(endings)] == []


def test_each_channel_is_a_calibrated_layer(user, viewer, tmp_path, monkeypatch):
    pixels = noise((3, 4, 2, 8, 9))
    path = imagej(
        tmp_path / "a.tif", pixels, "TZCYX", xorigin=-4, finterval=5, Labels=["dna", "gfp"] * 12
    )
    session = user.open("Filter").session
    for large, copy in (False, "b.tif"), (True, "c.tif"):
        monkeypatch.setattr(reader, "LARGE", 1 if large else 1e9)
        layers = viewer.open(path, plugin=OURS)
        assert session.document.layer is layers[0]
        assert [layer.name for layer in layers] == ["a c0 dna", "a c1 gfp"]
        for channel, layer in enumerate(layers):
            assert hasattr(layer.data, "dask") == large
            assert_identical(np.asarray(layer.data), pixels[:, :, channel])
            assert (layer.axis_labels, layer.scale.tolist()) == (tuple("tzyx"), [5, 0.7, 0.5, 0.5])
            assert (layer.translate[-1], f"{layer.units[0]:P} {layer.units[1]:P}") == (
                2,
                "second micrometer",
            )
        assert open_image(save(viewer, layers[1], tmp_path / copy)).geometry.spacing["T"] == 5
        viewer.layers.clear()
        user.wait()


def test_folders_stacks_and_files_of_several_images(model, tmp_path):
    (tmp_path / "stack").mkdir()
    for z, plane in enumerate(CELLS):
        tifffile.imwrite(tmp_path / "stack" / f"z{z}.tif", plane)
    assert_identical(model.open(tmp_path / "stack", plugin=OURS)[0].data, CELLS)
    chosen = [tmp_path / "stack" / f"z{z}.tif" for z in (10, 9, 11)]
    assert_identical(model.open(chosen, stack=True, plugin=OURS)[0].data, CELLS[9:12])
    for plane in CELLS[0], CELLS[1, :9]:
        tifffile.imwrite(tmp_path / "two.tif", plane, append=True)
    assert [each.visible for each in model.open(tmp_path / "two.tif", plugin=OURS)] == [
        True,
        False,
    ]
    model.layers.clear()
    parts = model.open(write_series(tmp_path / "gaps", [0, 4, 8, 15, 22]), plugin=OURS)
    assert [(each.translate[0], each.scale[0], each.visible) for each in parts] == [
        (0, 4, True),
        (15, 7, True),
    ]
    assert_identical(np.vstack([each.data for each in parts]), PLANES[:5])


@pytest.mark.parametrize("source", ["a.nii.gz", "dicom"])
def test_saved_labels_lie_over_their_source_for_itk(model, tmp_path, source):
    path = tmp_path / source
    if source == "dicom":
        write_series(
            path, [(x, 3, 4) for x in (0, -2, -4)], ImageOrientationPatient=[0, 1, 0, 0, 0, -1]
        )
        expected = SimpleITK.ReadImage(
            SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(path))
        )
    else:
        nibabel.save(nibabel.Nifti1Image(CELLS, OBLIQUE), path)
        expected = SimpleITK.ReadImage(path)
    (image,) = model.open(path, plugin=OURS)
    # As napari's button makes it, which knows nothing of the file.
    labels = model.add_labels(
        image.data.astype(np.int64) % 7, scale=image.scale, translate=image.translate
    )
    for name in "l.nii.gz", "l.nrrd":
        saved = SimpleITK.ReadImage(save(model, labels, tmp_path / name))
        for what in "GetOrigin", "GetSpacing", "GetDirection":
            np.testing.assert_allclose(getattr(saved, what)(), getattr(expected, what)(), atol=1e-5)
        np.testing.assert_array_equal(
            SimpleITK.GetArrayFromImage(saved), SimpleITK.GetArrayFromImage(expected) % 7
        )
    for name in "l.nii.gz", "l.nrrd", "l.tif", "l.ome.zarr":
        (again,) = model.open(save(model, labels, tmp_path / name), plugin=OURS)
        assert isinstance(again, Labels)
        assert again.translate == pytest.approx(image.translate, abs=1e-5)
        np.testing.assert_array_equal(again.data, labels.data)
        model.layers.remove(again)


def test_saving_loses_nothing_and_guesses_no_place(model, tmp_path):
    def refuses(layer, path, words):
        options = layer.as_layer_data_tuple()[1]
        write = writer.write_labels_layer if isinstance(layer, Labels) else writer.write_image_layer
        with pytest.raises(ValueError, match=words):
            write(str(path), layer.data, options)

    two = imagej(tmp_path / "two.tif", noise((3, 2, 8, 9)), "ZCYX")
    channel = model.open(two, plugin=OURS)[0]
    refuses(channel, two, "more than this layer")
    (save(model, channel, tmp_path / "z.zarr") / "labels").mkdir()
    refuses(channel, tmp_path / "z.zarr", "labels as well")
    for name, side in ("a.nii", -1), ("b.nii", 1):
        nibabel.save(nibabel.Nifti1Image(CELLS, np.diag([side, 1, 1, 1])), tmp_path / name)
        model.open(tmp_path / name, plugin=OURS)
    labels = model.add_labels(CELLS % 3)
    refuses(labels, tmp_path / "l.nii", "b or a")
    model.layers["b"].visible = False
    assert nibabel.load(save(model, labels, tmp_path / "l.nii")).affine[0, 0] == -1
    refuses(labels, tmp_path / "a.nii", "the image under")


def test_a_crop_and_the_table_are_in_the_file_s_world(user, viewer, tmp_path):
    nibabel.save(nibabel.Nifti1Image(CELLS, OBLIQUE), tmp_path / "a.nii")
    (image,) = viewer.open(tmp_path / "a.nii", plugin=OURS)
    options = image.as_layer_data_tuple()[1] | {"translate": image.data_to_world((2, 3, 4))}
    crop = viewer.add_layer(Image(CELLS[2:, 3:, 4:], **options))
    saved = nibabel.load(save(viewer, crop, tmp_path / "crop.nii"))
    np.testing.assert_allclose(saved.affine[:, 3], OBLIQUE @ (2, 3, 4, 1), atol=1e-5)
    viewer.layers.remove(crop)
    voxel = np.zeros(CELLS.shape, np.uint8)
    voxel[5, 6, 7] = 1
    viewer.add_labels(voxel, scale=image.scale, translate=image.translate, units=image.units)
    dock = user.open("Measure")
    user.wait()
    world = dock.model.table.for_export().filter(regex="^centroid [xyz]")
    assert [name[9] for name in world] == list("xyz")
    np.testing.assert_allclose(world.iloc[0], (OBLIQUE @ (5, 6, 7, 1))[:3], atol=1e-5)


def test_another_reader_s_layer_gets_the_file_s_axes_and_is_offered_its_size(
    user, viewer, tmp_path, errors
):
    from napari.layers._source import layer_source

    pixels = noise((5, 2, 8, 9))
    with layer_source(path=str(imagej(tmp_path / "a.tif", pixels, "ZCYX"))):
        layer = viewer.add_image(pixels)
    field = user.open("Filter").build_panel.voxel_size
    user.wait()
    assert user.session.document.reading.axes == (0, 2, 3)
    assert field.from_file.text == "Use the file's 0.7 × 0.5 × 0.5 µm"
    user.press(field.from_file)
    assert (user.session.source().spacing, user.session.source().unit) == ((0.7, 0.5, 0.5), "µm")
    assert field.from_file.native.isHidden()
    user.type(field.sides, "0,5 1")
    assert "3 positive numbers" in errors.pop()
    user.type(field.sides, "2 x 0.1 x 0.1")
    user.choose(field.unit, "mm")
    assert (layer.scale.tolist(), user.session.source().unit) == ([2, 1, 0.1, 0.1], "mm")


def test_a_saved_recipe_gives_the_saved_labels_after_a_restart(user, viewer, tmp_path, monkeypatch):
    source, recipe = imagej(tmp_path / "cells.tif", CELLS, "ZYX"), tmp_path / "r.json"
    for name in "getSaveFileName", "getOpenFileName":
        monkeypatch.setattr(QFileDialog, name, lambda *_: (str(recipe), ""))
    viewer.open(source, plugin=OURS)
    dock = user.open("Filter")
    user.choose(dock.task, "Find nuclei")
    untuned = np.asarray(dock.live.output.data)
    dock.controls.sliders["outline"].setValue(10)
    user.wait()
    user.press(dock.save)
    saved = tifffile.imread(save(viewer, dock.live.output, tmp_path / "labels.tif"))
    assert (saved.max(), np.array_equal(saved, untuned)) == (2, False)
    user.close(dock)
    viewer.layers.clear()
    user.wait()
    viewer.open(source, plugin=OURS)
    dock = user.open("Filter")
    user.press(dock.load)
    assert_identical(np.asarray(dock.live.output.data), saved)
    command = [sys.executable, "-c", "from napari_maxtree.cli import main; main()", "filter"]
    subprocess.run([*command, source, tmp_path / "new.tif", "--recipe", recipe], check=True)
    assert_identical(tifffile.imread(tmp_path / "new.tif"), saved)
    kept = [
        "filter",
        str(tmp_path / "labels.tif"),
        str(tmp_path / "kept.tif"),
        "--objects",
        "labels",
    ]
    assert main([*kept, "--table", str(tmp_path / "t.csv")]) == 0
    assert "area (µm³)" in (tmp_path / "t.csv").read_text("utf-8")
