"""Kinds of files that are easily misread, or refused though they are sound."""

import pickle
import shutil
from pathlib import Path

import cloudpickle
import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK
import tifffile
import zarr
from PIL import Image
from support import assert_identical

from napari_maxtree.cli import main
from napari_maxtree.io.errors import RefusedFileError
from napari_maxtree.io.formats import format_to_write
from napari_maxtree.io.geometry import Geometry
from napari_maxtree.io.image_file import ImageFile
from napari_maxtree.io.reading import Choices, open_image, settle
from napari_maxtree.io.writing import what_is_lost, write_image
from napari_maxtree.runtime import units

pytestmark = pytest.mark.compiled
VOLUME = np.random.default_rng(0).integers(1, 255, (5, 6, 7), np.uint8)


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, series=None, **choices):
    """Also checks that reading box by box, in another process too, gives the same."""
    opened = open_image(Path(name), series)
    image = settle(opened, Choices(**choices))
    lazy = pickle.loads(cloudpickle.dumps(opened.lazily().pixels()))
    np.testing.assert_array_equal(lazy[..., 1:4], opened.load()[..., 1:4])
    return image


def calibration(image):
    return pytest.approx(image.spacing, rel=1e-6), image.geometry.unit


def imagej(name, pixels, resolution=(2, 2), resolutionunit=None, **metadata):
    metadata["axes"] = "ZYX"[-pixels.ndim :]
    options = {"resolution": resolution, "resolutionunit": resolutionunit}
    tifffile.imwrite(name, pixels, imagej=True, metadata=metadata, **options)
    return name


def test_imagej_s_luts_change_only_the_display():
    plain = {"description": "ImageJ=1.54f\n", "metadata": None}
    tifffile.imwrite("a.tif", VOLUME[0], photometric="miniswhite", **plain)
    fire = np.random.default_rng(0).integers(0, 65535, (3, 256), np.uint16)
    tifffile.imwrite("b.tif", VOLUME[0], photometric="palette", colormap=fire, **plain)
    for name in "a.tif", "b.tif":
        assert_identical(read(name).load(), VOLUME[0])
    assert read("a.tif").shows_low_as_white


@pytest.mark.parametrize(
    ("stamp", "dtype"),
    [(b"IMOD\0\0\0\0", "u1"), (b"IMOD\1\0\0\0", "i1"), (bytes(8), "i1"), ("ITK", "u1")],
)
def test_bytes_in_mrc(stamp, dtype):
    if stamp == "ITK":
        SimpleITK.WriteImage(SimpleITK.GetImageFromArray(VOLUME), "a.mrc")
    else:
        mrcfile.new("a.mrc", VOLUME.view("i1")).close()
        raw = Path("a.mrc").read_bytes()
        Path("a.mrc").write_bytes(raw[:152] + stamp + raw[160:])
    assert_identical(read("a.mrc", axes="ZYX").load(), VOLUME.view(dtype))


@pytest.mark.parametrize(
    ("symbol", "spellings"),
    [
        ("µm", ["UM", "µM", "μm", "Microns", "micrometre", "Âµm", "\\u03BCm", " um\0", b"\xb5m"]),
        ("Å", ["Å", "Angstroms", "Ångström", "\\u00C5"]),
        ("mm", ["MM", "Millimeters"]),
        ("nm", ["NM", "nanometres"]),
        (None, ["pixels", "ms", "1/nm", "a.u.", ""]),
    ],
)
def test_spellings_of_units(symbol, spellings):
    assert [units.symbol(each) for each in spellings] == [symbol] * len(spellings)


def test_flags_convert_and_move_no_calibration():
    name = imagej("a.tif", VOLUME, ((1, 500), (1, 250)), unit="nm", spacing=2000, xorigin=-2)
    image = read(name, unit="µm")
    assert (calibration(image), image.geometry.origin["X"]) == (((2, 0.25, 0.5), "µm"), 1)
    assert read(name, unit="µm", spacing=(3,)).geometry.origin["X"] == 1
    assert read(name, axes="XYZ").spacing == read(name).spacing
    assert "T" not in read(name, axes="TYX").geometry.spacing
    nibabel.save(nibabel.Nifti1Image(VOLUME, np.diag([1, -2, 3, 1])), "a.nii")
    write_image(Path("b.nii"), read("a.nii", axes="ZYX"))
    np.testing.assert_array_equal(
        nibabel.load("b.nii").affine[:3, :3], np.diag([1, -2, 3])[:, ::-1]
    )


def test_what_tiff_tags_say_and_do_not_say():
    for resolution, unit, expected in (
        (2e4, 3, ((5e-5, 5e-5), "cm")),
        (50800, 2, ((0.5, 0.5), "µm")),
        (300, 2, ((1, 1), None)),
        (28.35, 3, ((1, 1), None)),
    ):
        tags = {"resolution": (resolution,) * 2, "resolutionunit": unit}
        tifffile.imwrite("a.tif", VOLUME[0], **tags)
        tifffile.imwrite("a.ome.tif", VOLUME[0], **tags)
        assert calibration(read("a.tif")) == expected == calibration(read("a.ome.tif"))
    assert calibration(read(imagej("b.tif", VOLUME, (4e4, 4e4), 3, spacing=1e-4))) == (
        (1e-4, 2.5e-5, 2.5e-5),
        "cm",
    )
    assert "means 1 µm" in read(imagej("c.tif", VOLUME, unit="um")).notes[0]
    assert "'cubits' is not known" in read(imagej("d.tif", VOLUME, unit="cubits")).notes[0]
    tifffile.imwrite(
        "e.tif", VOLUME, imagej=True, resolution=(2, 2), metadata={"axes": "TYX", "unit": "um"}
    )
    with pytest.raises(ValueError, match="not along Z"):
        read("e.tif", axes="ZYX")


def zarr_image(group, pixels=VOLUME, **scale):
    group.create_array("0", data=pixels)
    group.attrs["multiscales"] = [{"datasets": [{"path": "0"}]} | scale]


def test_each_axis_has_its_own_unit():
    nrrd.write("a.nrrd", VOLUME.T, {"spacings": [500, 500, 2], "units": ["nm", "nm", "um"]})
    header = {"space dimension": 3, "space directions": np.diag([500, 500, 2.0])}
    nrrd.write("b.nrrd", VOLUME.T, header | {"space units": ["nm", "nm", "microns"]})
    for name in "a.nrrd", "b.nrrd":
        assert calibration(read(name)) == ((500, 500, 2000), "nm")
    assert read(imagej("a.tif", VOLUME, unit="um", zunit="nm", spacing=300)).spacing[0] == 0.3
    axes = [{"name": "z"}, *({"name": name, "unit": "nanometer"} for name in "yx")]
    steps = [{"type": "scale", "scale": [1, 5, 5]}]
    zarr_image(
        zarr.create_group("a.zarr", zarr_format=2), axes=axes, coordinateTransformations=steps
    )
    with pytest.raises(ValueError, match="not along Z"):
        read("a.zarr")


def test_an_oblique_cell_has_true_volumes_in_every_format():
    with mrcfile.new("a.map", VOLUME.astype("f4")) as file:
        file.voxel_size, file.header.cellb, file.header.nystart = 2, (90, 90, 120), 3
    image = read("a.map")
    assert np.prod(image.spacing) == pytest.approx(8 * np.sin(np.radians(120)))
    np.testing.assert_allclose(image.geometry.affine[:3, 3], (-3, 3 * np.sqrt(3), 0), atol=1e-5)
    for name in "b.mrc", "b.nrrd", "b.nii", "b.tif", "b.zarr":
        write_image(Path(name), image)
        np.testing.assert_allclose(
            read(name).geometry.in_unit("Å").affine, image.geometry.affine, atol=1e-4
        )


def test_nifti_s_second_affine_and_missing_steps():
    image, qform = nibabel.Nifti1Image(np.stack([VOLUME] * 2, -1), None), np.diag([1, 1, 2, 1.0])
    image.set_qform(qform, 1)
    image.set_sform(np.diag([1.1, 0.9, 2, 1]) + 30 * np.eye(4, k=3), 4)
    image.header["pixdim"][4] = 0
    nibabel.save(image, "a.nii")
    write_image(Path("b.nii"), read("a.nii"))
    copy = nibabel.load("b.nii").header
    np.testing.assert_allclose([copy.get_qform(), copy.get_sform()], [qform, image.get_sform()])
    assert (copy["qform_code"], copy["sform_code"], "T" in read("a.nii").geometry.spacing) == (
        1,
        4,
        False,
    )


def slices(names):
    shutil.rmtree("s", ignore_errors=True)
    Path("s").mkdir()
    for name, plane in zip(names.split(), np.vstack([VOLUME, VOLUME]), strict=False):
        tifffile.imwrite(f"s/{name}.tif", plane)
    return "s"


def test_a_folder_is_a_batch_unless_the_axes_make_it_one_image(capsys):
    slices("a8 a9 a10 a11 a12")
    assert main(["filter", "s", "out", "--keep", "area=:"]) == 0
    assert (len(list(Path("out").iterdir())), "--axes ZYX" in capsys.readouterr().err) == (5, True)
    assert main(["filter", "s", "out.npy", "--keep", "area=:", "--axes", "ZYX"]) == 0
    assert_identical(np.load("out.npy"), VOLUME)
    image = read(slices("x_z9_ch0 x_z9_ch2 x_z10_ch0 x_z10_ch2"))
    assert image.axes == "ZCYX"
    assert_identical(image.load(), VOLUME[:4].reshape(2, 2, 6, 7))


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("z1 z2 z4", "gap after 2"),
        ("z1 z2 overview", "overview.tif"),
        ("pos1_z1 pos1_z2 pos2_z1 pos2_z2", "stage"),
        ("z1c1 z1c2 z2c1", "grid"),
        ("e_w1GFP_s1 e_w1GFP_s2", "stage"),
        ("plate_A01 plate_A02", "well"),
        ("r01c01f01 r01c01f02", "field"),
        ("i_x0_y0 i_x0_y1 i_x1_y0 i_x1_y1", "stage"),
    ],
)
def test_files_that_are_not_one_image(names, words):
    with pytest.raises(RefusedFileError, match=words):
        read(slices(names))


@pytest.mark.parametrize(
    ("names", "axis"),
    [
        ("bregma_-3 bregma_-2 bregma_-1", "Q"),
        ("z-2 z-1 z0 z1", "Z"),
        ("img-1 img-2 img-3", "Q"),
        ("z0.5 z1.0 z1.5", "Z"),
        ("scan1.8 scan1.9 scan1.10", "Q"),
        ("r01c01f01p01-ch1 r01c01f01p02-ch1", "Z"),
        ("echo1 echo2", "C"),
    ],
)
def test_the_order_and_the_axis_that_names_mean(names, axis):
    image = open_image(Path(slices(names)))
    assert image.axes[0] == axis
    assert_identical(image.load(), VOLUME[: len(names.split())])


def test_slices_keep_the_distance_that_they_state_and_must_agree():
    Path("s").mkdir()
    for z in range(3):
        imagej(f"s/z{z}.tif", VOLUME[z], unit="um", spacing=2)
        tifffile.imwrite("a.tif", VOLUME[z], append=True, resolution=(z + 1, z + 1))
    assert calibration(read("s")) == ((2, 0.5, 0.5), "µm")
    imagej("s/z2.tif", VOLUME[2], unit="mm", spacing=2)
    with pytest.raises(RefusedFileError, match="unit is mm"):
        read("s")
    with pytest.raises(ValueError, match="--series"):
        read("a.tif")


@pytest.mark.parametrize(
    "header",
    [
        {"kinds": ["???"] * 3, "spacings": [1, 2, 3]},
        {"axis mins": [10, 20, 30], "axis maxs": [15, 32, 51], "centerings": ["cell"] * 3},
        {"axis mins": [10, 20, 30], "spacings": [1, 2, 3], "centerings": ["cell"] * 3},
    ],
)
def test_an_nrrd_without_directions_lies_where_itk_has_it_also_as_nifti(header):
    nrrd.write("a.nrrd", VOLUME, header)
    image = read("a.nrrd")
    assert (image.axes, image.spacing) == ("XYZ", (1, 2, 3))
    write_image(Path("b.nii"), image)
    saved = SimpleITK.ReadImage("b.nii")
    assert saved.GetOrigin() == ((10.5, 21, 31.5) if "axis mins" in header else (0, 0, 0))
    assert saved.GetDirection() == tuple(np.eye(3).flat)


def test_an_unknown_side_stays_unknown_or_is_named():
    image = ImageFile.of(VOLUME, "ZYX", Geometry({"X": 0.5, "Y": 0.5}, "µm"))
    write_image(Path("a.zarr"), image)
    assert open_image(Path("a.zarr")).geometry.spacing == image.geometry.spacing
    for name in "a.nii", "a.nrrd":
        assert "along Z is unknown" in what_is_lost(format_to_write(Path(name)), image)[0]


def test_appended_pages_are_one_image_and_stage_positions_are_several():
    for plane in VOLUME:
        tifffile.imwrite("a.tif", plane, append=True, compression="zlib")
    assert_identical(read("a.tif", axes="ZYX").load(), VOLUME)
    assert_identical(read("a.tif", series=3).load(), VOLUME[3])
    tifffile.imwrite("b.tif", VOLUME, metadata={"axes": "MYX"})
    with pytest.raises(ValueError, match="5 image"):
        read("b.tif")
    assert_identical(read("b.tif", series=2).load(), VOLUME[2])


@pytest.mark.parametrize("companion", [False, True])
def test_a_multi_file_ome_tiff_is_one_image(companion):
    Path("s").mkdir()
    links = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="{z}.ome.tif">'
        f"urn:uuid:{z}</UUID></TiffData>"
        for z in range(5)
    )
    sizes = (
        'SizeX="7" SizeY="6" SizeZ="5" SizeC="1" SizeT="1" PhysicalSizeX="2" '
        'PhysicalSizeY="2" PhysicalSizeZ="3"'
    )
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" '
        f"{sizes}>{links}</Pixels></Image>"
    )
    ome = (
        '<?xml version="1.0"?><OME '
        'xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">'
        "{}</OME>"
    )
    link = f'<BinaryOnly MetadataFile="{"a.companion.ome" if companion else "0.ome.tif"}"/>'
    Path("s/a.companion.ome").write_text(ome.format(9, image))
    for z, plane in enumerate(VOLUME):
        tifffile.imwrite(
            f"s/{z}.ome.tif",
            plane,
            metadata=None,
            description=ome.format(z, link if companion or z else image),
        )
    for name in "s/3.ome.tif", "s", "s/a.companion.ome":
        assert_identical(read(name).load(), VOLUME)
        assert calibration(read(name)) == ((3, 2, 2), "µm")
    assert main(["filter", "s", "out", "--keep", "area=:"]) == 0
    assert len(list(Path("out").iterdir())) == 1
    Path("s/2.ome.tif").unlink()
    with pytest.raises(RefusedFileError, match=r"2\.ome\.tif is missing"):
        read("s/3.ome.tif")


def test_sound_files_of_older_and_odder_kinds():
    affine = np.diag([1, 2, 3, 1])
    for kind, name in (
        (nibabel.AnalyzeImage, "a.img"),
        (nibabel.Nifti1Pair, "b.hdr"),
        (nibabel.MGHImage, "c.mgz"),
    ):
        nibabel.save(kind(VOLUME, affine), name)
        assert_identical(read(name).load(), VOLUME)
        assert read(name).spacing == (1, 2, 3)
    Image.fromarray(VOLUME[0]).save("a.bmp")
    assert_identical(read("a.bmp").load(), VOLUME[0])
    for name, packing in ("a.mrc.bz2", "bzip2"), ("a.map.gz", "gzip"), ("a.st", None):
        with mrcfile.new(name, VOLUME.astype("i2"), compression=packing) as file:
            file.header.machst, file.header.map = 0, b""
        assert_identical(read(name).load(), VOLUME.astype("i2"))
    zarr_image(zarr.create_group("v1.zarr", zarr_format=2), VOLUME[None, None])
    zarr_image(zarr.create_group("v3.zarr", zarr_format=2), axes=["t", "y", "x"])
    shutil.make_archive("v3.zarr", "zip", ".", "v3.zarr")
    assert [read(name).axes for name in ("v1.zarr", "v3.zarr", "v3.zarr.zip")] == [
        "TCZYX",
        "TYX",
        "TYX",
    ]
    assert_identical(read("v3.zarr.zip").load(), VOLUME)


def test_plates_and_groups_say_what_to_choose():
    plate = zarr.create_group(
        "p.zarr", zarr_format=2, attributes={"plate": {"wells": [{"path": "A/1"}]}}
    )
    well = plate.create_group(
        "A/1", attributes={"well": {"images": [{"path": "0"}, {"path": "1"}]}}
    )
    for field in 0, 1:
        zarr_image(well.create_group(str(field)), VOLUME[field], axes=["y", "x"])
    zarr.create_group("g.zarr").create_array("raw", data=VOLUME[1])
    for name, words, series in ("p.zarr", "plate.*1: A/1/1", 1), ("g.zarr", "group.*0: raw", 0):
        with pytest.raises(RefusedFileError, match=words):
            read(name)
        assert_identical(read(name, series).load(), VOLUME[1])


def test_a_pyramid_in_a_tiff():
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(VOLUME[0].repeat(8, 0).repeat(8, 1), subifds=1, tile=(16, 16))
        file.write(VOLUME[0].repeat(4, 0).repeat(4, 1), subfiletype=1, tile=(16, 16))
    assert_identical(read("a.ome.tif").coarser()[0][::4, ::4].compute(), VOLUME[0])


def test_hdf5_and_imaris():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("t0/raw", data=VOLUME).attrs["element_size_um"] = [3, 2, 1.0]
        file["notes"] = [1, 2]
    assert (read("a.h5").axes, calibration(read("a.h5"))) == ("ZYX", ((3, 2, 1), "µm"))

    def describe(group, **values):
        group.attrs.update({key: np.array(list(str(value)), "S1") for key, value in values.items()})

    with h5py.File("a.ims", "w") as file:
        extent = {f"ExtMin{i}": 10 for i in range(3)} | {
            "ExtMax0": 17,
            "ExtMax1": 22,
            "ExtMax2": 25,
        }
        describe(file.create_group("DataSetInfo/Image"), Unit="um", **extent)
        for level, channel in np.ndindex(2, 2):
            own = VOLUME[:, :: 1 + level, :: 1 + level] // (1 + channel)
            group = file.create_group(
                f"DataSet/ResolutionLevel {level}/TimePoint 0/Channel {channel}"
            )
            group["Data"] = np.pad(own, (0, 3))
            describe(group, **{f"ImageSize{a}": n for a, n in zip("ZYX", own.shape, strict=True)})
            describe(file.require_group(f"DataSetInfo/Channel {channel}"), Name=f"dye{channel}")
    image = read("a.ims")
    assert (image.axes, image.channels, calibration(image)) == (
        "CZYX",
        ("dye0", "dye1"),
        ((3, 2, 1), "µm"),
    )
    assert_identical(image.load()[1], VOLUME // 2)
    assert_identical(image.coarser()[0][0].compute(), VOLUME[:, ::2, ::2])


def test_another_format_s_refusal_says_how_to_convert_it():
    Path("a.oir").write_bytes(bytes(200))
    with pytest.raises(RefusedFileError, match="Bio-Formats"):
        read("a.oir")
