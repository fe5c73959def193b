"""No voxel size is wrong or lost in silence."""

import json
from dataclasses import replace

import h5py
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK
import tifffile
import zarr

from napari_maxtree.io.geometry import Geometry
from napari_maxtree.io.image_file import ImageFile
from napari_maxtree.io.reading import Choices, as_viewed, guessed_axes, open_image, settle
from napari_maxtree.io.writing import write_image

PLANE, VOLUME = np.ones((8, 9), "u2"), np.ones((6, 8, 9), "u2")


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(tmp_path, name, series=None):
    image = open_image(tmp_path / name, series)
    return image.spacing, image.geometry.unit, " ".join(image.notes)


@pytest.mark.parametrize(
    ("text", "pixels", "per", "side", "unit", "disagrees"),
    [
        ("unit=um", 20_000, "centimeter", 0.5, "µm", False),  # as Micro-Manager writes it
        ("unit=micron", 2, "none", 0.5, "µm", False),
        ("unit=micron", 2, "centimeter", 0.5, "µm", True),
        ("min=0", 72, "inch", 1, None, False),
        ("min=0", 118.11, "centimeter", 1, None, False),
        ("unit=inch", 300, "inch", 1, None, False),
        ("min=0", 4, "none", 0.25, None, False),
    ],
)
def test_imagejs_text_and_the_tags(tmp_path, text, pixels, per, side, unit, disagrees):
    tags = {"resolution": (pixels, pixels), "resolutionunit": per, "metadata": None}
    tifffile.imwrite("a.tif", PLANE, description=f"ImageJ=1.53c\n{text}\n", **tags)
    spacing, found, notes = read(tmp_path, "a.tif")
    assert (spacing, found, "would be" in notes) == ((side, side), unit, disagrees)


@pytest.mark.parametrize(("own", "side", "unit"), [(0.5, 0.5, "µm"), (0, 1, None)])
def test_micro_manager_knows_whether_it_was_calibrated(tmp_path, own, side, unit):
    tag = 51123, "s", 0, json.dumps({"PixelSizeUm": own}), True
    tags = {"resolution": (20_000,) * 2, "resolutionunit": "centimeter", "extratags": [tag]}
    tifffile.imwrite("a.tif", PLANE, description="ImageJ=1.53c\nunit=um\n", metadata=None, **tags)
    spacing, found, notes = read(tmp_path, "a.tif")
    assert (spacing, found, "no pixel size" in notes) == ((side, side), unit, not own)


def test_sources_that_disagree_are_named(tmp_path):
    sides = {"axes": "YX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite("a.ome.tif", PLANE, metadata=sides, resolution=(5000, 5000), resolutionunit=3)
    spacing, _, notes = read(tmp_path, "a.ome.tif")
    assert spacing == (0.5, 0.5)
    assert "OME description, 0.5 µm, but by its tags it would be 2 µm" in notes
    image = nibabel.Nifti1Image(VOLUME, np.diag([2, 2, 2, 1]))
    image.header.set_zooms((2, 2, 5))
    image.to_file_map({"image": nibabel.FileHolder("a.nii")})
    spacing, _, notes = read(tmp_path, "a.nii")
    assert (spacing, "by pixdim it would be 5" in notes) == ((2, 2, 2), True)


def test_ilastiks_voxel_size(tmp_path):
    tags = [
        {"key": a, "resolution": side} for a, side in zip("tzyx", (3, 2, 500, 500), strict=True)
    ]
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset("data", data=[VOLUME] * 2)
        data.attrs["axistags"] = json.dumps({"axes": tags})
        data.attrs["axis_units"] = json.dumps({"t": "min", "z": "μm", "y": "nm", "x": "nm"})
    geometry = open_image(tmp_path / "a.h5").geometry
    assert (geometry.spacing, geometry.unit) == ({"X": 500, "Y": 500, "Z": 2000, "T": 180}, "nm")


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ({"space": "left-posterior-superior"}, "mm"),
        ({"space": "RAS", "space units": ["um"] * 3}, "µm"),
        ({"space": "RAS", "napari-maxtree": "image"}, None),
        ({"space dimension": 3}, None),
    ],
)
def test_an_anatomical_nrrd_is_in_millimetres(tmp_path, header, unit):
    nrrd.write("a.nrrd", VOLUME, header | {"space directions": np.diag([3.0, 3, 10])})
    assert read(tmp_path, "a.nrrd")[:2] == ((3, 3, 10), unit)


@pytest.mark.parametrize(
    ("names", "axes"),
    [("ap dv ml", "ZYX"), ("depth y x", "ZYX"), ("x row z", "XYZ"), ("t c u", "ZYX")],
)
def test_space_axes_of_other_names(tmp_path, names, axes):
    group = zarr.create_group("a.zarr", zarr_format=2)
    group.create_array("0", shape=VOLUME.shape, dtype="u2")
    described = [{"name": name, "type": "space", "unit": "micrometer"} for name in names.split()]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [25, 10, 5]}]}
    group.attrs["multiscales"] = [{"version": "0.4", "axes": described, "datasets": [level]}]
    assert open_image(tmp_path / "a.zarr").axes == axes
    assert read(tmp_path, "a.zarr")[:2] == ((25, 10, 5), "µm")


@pytest.mark.parametrize("target", ["b.nii.gz", "b.nrrd", "b.seg.nrrd"])
@pytest.mark.parametrize(
    ("source", "unit"),
    [
        *(("a.nii", unit) for unit in ("µm", "mm", "m", None)),
        *(("a.nrrd", unit) for unit in ("nm", "µm", "mm", "cm", None)),
        ("a.mrc", "Å"),
    ],
)
def test_itk_finds_the_same_size_in_what_is_written(tmp_path, source, unit, target):
    geometry = Geometry({"X": 2, "Y": 3, "Z": 5}, unit)
    write_image(tmp_path / source, ImageFile.of(VOLUME, "ZYX", geometry))
    write_image(tmp_path / target, replace(open_image(tmp_path / source), is_labels=True))
    before, after = (SimpleITK.ReadImage(name).GetSpacing() for name in (source, target))
    assert after == pytest.approx(before, rel=1e-6)
    again = open_image(tmp_path / target).geometry
    assert (again.in_unit(unit) if unit else again).spacing == pytest.approx(geometry.spacing)
    assert bool(again.unit) == bool(unit)


@pytest.mark.parametrize(
    ("shape", "dtype", "axes"),
    [
        ((1, 12, 40, 50, 1), "u1", "TZYXC"),
        ((7, 12, 40, 50, 2), "u2", "TZYXC"),
        ((12, 1, 40, 50), "u2", "ZTYX"),
        ((40, 50, 3), "u1", "YXS"),
        ((3, 40, 50), "u1", "ZYX"),
    ],
)
def test_the_advised_axes_keep_depth_and_the_voxel_size(tmp_path, shape, dtype, axes):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", shape, dtype).attrs["element_size_um"] = [2, 0.5, 0.25][
            len(shape) == 3 :
        ]
    image = open_image(tmp_path / "a.h5")
    assert guessed_axes(image) == axes
    spacing = settle(image, Choices(axes, "red"), whole_spacing=False).spacing
    assert spacing[-2:] == (0.5, 0.25)


def test_looking_up_a_palette_keeps_the_doubt_about_the_spacing():
    image = ImageFile.of(VOLUME, "ZYX", Geometry({"X": 0.5, "Y": 0.5}, "mm"))
    image = replace(image, palette=np.eye(3, dtype="u1"), doubt="its slices have uneven gaps")
    viewed = as_viewed(image, Choices())
    assert (viewed.axes, viewed.doubt) == ("ZYXS", image.doubt)
    with pytest.raises(ValueError, match="uneven gaps"):
        settle(image, Choices(channel="red"))
