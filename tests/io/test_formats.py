"""Files as the formats' own libraries write them, and round trips through ours."""

import sys

import mrcfile
import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import SimpleITK
import tifffile
import zarr
from PIL import Image
from support import DTYPES, assert_identical

from napari_maxtree.io.formats import format_to_write
from napari_maxtree.io.geometry import Geometry
from napari_maxtree.io.image_file import ImageFile, arranged
from napari_maxtree.io.reading import Choices, open_image, settle

pytestmark = pytest.mark.compiled
VOLUME = np.random.default_rng(0).integers(0, 3000, (5, 6, 7), np.uint16)
COLOURS = np.random.default_rng(0).integers(0, 255, (6, 7, 3), np.uint8)


def read(path, **choices):
    return settle(open_image(path, choices.get("series")), Choices(**choices))


def write(path, image):
    kind = format_to_write(path)
    kind.check_holds(image, image.dtype)
    kind.module().write(path, image)


def assert_reads(path, axes, pixels, spacing=None, unit=None, **choices):
    image = read(path, **choices)
    assert (image.axes, image.shape, image.dtype) == (axes, pixels.shape, pixels.dtype)
    np.testing.assert_array_equal(image.load(), pixels)
    assert (image.spacing, image.geometry.unit) == (spacing or (1,) * len(image.spacing), unit)


def test_big_endian_imagej_with_an_escaped_unit(tmp_path):
    stack = np.stack([VOLUME, VOLUME // 2], axis=1)
    metadata = {"axes": "ZCYX", "spacing": 0.4, "unit": "\\u00B5m"}
    path = tmp_path / "é b.TIF"
    tifffile.imwrite(path, stack, byteorder=">", imagej=True, resolution=(4, 8), metadata=metadata)
    assert_reads(path, "ZCYX", stack, (0.4, 0.125, 0.25), "µm")
    assert read(path).frames.frame_shape == (2,)


def test_compressed_ome_bigtiff_with_mixed_units(tmp_path):
    sizes = {
        "PhysicalSizeX": 0.2,
        "PhysicalSizeY": 0.2,
        "PhysicalSizeZ": 500,
        "PhysicalSizeZUnit": "nm",
    }
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(
        path, VOLUME, bigtiff=True, compression="lzw", metadata={"axes": "ZYX", **sizes}
    )
    assert_reads(path, "ZYX", VOLUME, (0.5, 0.2, 0.2), "µm")


def test_three_time_points_are_neither_depth_nor_colour(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME[:3], imagej=True, metadata={"axes": "TYX"})
    assert read(tmp_path / "a.tif").frames.space_shape == (6, 7)


@pytest.mark.parametrize("name", ["a.tif", "a.npy"])
def test_unlabelled_axes_must_be_named(tmp_path, name):
    (tifffile.imwrite if name == "a.tif" else np.save)(tmp_path / name, VOLUME)
    with pytest.raises(ValueError, match="--axes ZYX"):
        read(tmp_path / name)
    assert read(tmp_path / name, axes="TYX").frames.frame_shape == (5,)


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_colours_and_palettes_need_a_choice(tmp_path, name):
    path = tmp_path / name
    Image.fromarray(COLOURS).save(path)
    with pytest.raises(ValueError, match=r"colour image.*--channel"):
        read(path)
    assert_reads(path, "YX", COLOURS[..., 1], channel="green")
    assert_reads(path, "YXC", COLOURS, channel="each")
    indexed = Image.fromarray(COLOURS).quantize(9)
    indexed.save(path)
    with pytest.raises(ValueError, match=r"palette.*--channel"):
        read(path)
    assert_reads(path, "YX", np.asarray(indexed.convert("RGB"))[..., 0], channel="red")
    assert_reads(path, "YX", np.asarray(indexed), channel="indices")


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
@pytest.mark.parametrize("pixels", [VOLUME[0], VOLUME[0] > 1500], ids=["16 bits", "1 bit"])
def test_pictures(tmp_path, name, pixels):
    Image.fromarray(pixels).save(tmp_path / name)
    assert_reads(tmp_path / name, "YX", pixels)


def test_jpeg_and_16_bit_colour(tmp_path):
    Image.fromarray(np.full((8, 8), 77, np.uint8)).save(tmp_path / "a.JPG")
    assert_reads(tmp_path / "a.JPG", "YX", np.full((8, 8), 77, np.uint8))
    deep = COLOURS * np.uint16(200)
    (tmp_path / "a.png").write_bytes(pytest.importorskip("imagecodecs").png_encode(deep))
    assert_reads(tmp_path / "a.png", "YX", deep[..., 2], channel="blue")


def test_several_series_need_a_choice(tmp_path):
    for plane in VOLUME[0], VOLUME[1, :3]:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    with pytest.raises(ValueError, match="--series"):
        read(tmp_path / "a.tif")
    assert_reads(tmp_path / "a.tif", "YX", VOLUME[1, :3], series=1)


def test_nifti_scaling_is_honoured(tmp_path):
    stored = VOLUME[..., None].repeat(2, -1).astype(">i2")
    image = nibabel.Nifti1Image(
        stored, np.diag([-4, 4, 0.3, 1]), nibabel.Nifti1Header(endianness=">")
    )
    image.header.set_data_dtype(">i2")
    image.header.set_slope_inter(0.5, -7)
    image.header.set_xyzt_units("mm")
    image.to_filename(tmp_path / "a.nii")
    assert_reads(tmp_path / "a.nii", "XYZT", stored * 0.5 - 7, (4, 4, 0.3), "mm")


def test_nrrd_metaimage_and_nifti_agree_on_the_affine(tmp_path):
    image = SimpleITK.GetImageFromArray(VOLUME)
    image.SetSpacing((1, 2, 4))
    image.SetOrigin((5, 6, 7))
    image.SetDirection((0, 1, 0, -1, 0, 0, 0, 0, 1))
    for name in "a.nii.gz", "a.nrrd", "a.mhd":
        SimpleITK.WriteImage(image, tmp_path / name)
        expected = nibabel.load(tmp_path / "a.nii.gz").affine
        np.testing.assert_allclose(read(tmp_path / name).geometry.affine, expected, atol=1e-6)
    assert_reads(tmp_path / "a.mhd", "ZYX", VOLUME, (4, 2, 1))
    assert_reads(tmp_path / "a.nrrd", "XYZ", VOLUME.T, (1, 2, 4), "mm")


def test_mrc(tmp_path):
    with mrcfile.new(tmp_path / "a.map", VOLUME.astype(np.float32)) as file:
        file.voxel_size = 11.4
    assert_reads(tmp_path / "a.map", "ZYX", VOLUME.astype(np.float32), (11.4,) * 3, "Å")


def write_dicom(folder, positions):
    folder.mkdir()
    series = pydicom.uid.generate_uid()
    for name, plane, z in zip("CAEBD", VOLUME, positions, strict=True):
        file = pydicom.Dataset()
        file.SOPClassUID, file.Modality = pydicom.uid.CTImageStorage, "CT"
        file.set_pixel_data(plane, "MONOCHROME2", 12)
        file.SeriesInstanceUID, file.PixelSpacing = series, [0.5, 0.25]
        file.ImagePositionPatient, file.ImageOrientationPatient = [0, 0, z], [1, 0, 0, 0, 1, 0]
        file.RescaleSlope, file.RescaleIntercept = 1, -1024
        file.save_as(folder / name, enforce_file_format=True)


def test_a_dicom_folder_is_sorted_and_rescaled(tmp_path):
    write_dicom(tmp_path / "even", [0, 2, 4, 6, 8])
    assert_reads(tmp_path / "even", "ZYX", VOLUME.astype(np.int16) - 1024, (2, 0.5, 0.25), "mm")
    write_dicom(tmp_path / "gap", [0, 2, 4, 8, 10])
    with pytest.raises(ValueError, match="--spacing"):
        read(tmp_path / "gap")


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr(tmp_path, version):
    group = zarr.create_group(tmp_path / "a.zarr", zarr_format=2 if version == "0.4" else 3)
    group.create_array("s0/image", data=VOLUME, chunks=(2, 3, 4))
    scale = {
        "axes": [{"name": name, "type": "space", "unit": "micrometer"} for name in "xyz"],
        "datasets": [
            {
                "path": "s0/image",
                "coordinateTransformations": [{"type": "scale", "scale": [1, 2, 3]}],
            }
        ],
        "coordinateTransformations": [{"type": "scale", "scale": [2, 2, 2]}],
    }
    with pytest.raises(ValueError, match="may not have ended"):
        read(tmp_path / "a.zarr")
    group.attrs.update(
        {"multiscales": [scale]} if version == "0.4" else {"ome": {"multiscales": [scale]}}
    )
    assert_reads(tmp_path / "a.zarr", "XYZ", VOLUME, (2, 4, 6), "µm")


TURNED = Geometry(
    {"X": 0.25, "Y": 0.5, "Z": 3.0, "T": 2.0},
    "µm",
    {"X": 1.0, "Y": -2.0, "Z": 3.5},
    np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]]),
)


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".nii", ".NII.GZ", ".nrrd", ".zarr"])
@pytest.mark.parametrize("axes", ["ZYX", "XYZT", "TZCYX", "YX"])
def test_axes_spacing_units_origin_and_affine_survive(tmp_path, suffix, axes):
    pixels = np.random.default_rng(0).integers(0, 999, (2, 3, 4, 5, 6)[-len(axes) :], np.uint16)
    write(tmp_path / f"a{suffix}", ImageFile.of(pixels, axes, TURNED))
    image = read(tmp_path / f"a{suffix}")
    assert_identical(arranged(image.load(), image.axes, axes), pixels)
    assert image.geometry.unit == "µm"
    for axis in set(axes) - {"C"}:
        assert image.geometry.spacing[axis] == TURNED.spacing[axis]
    np.testing.assert_allclose(
        image.geometry.affine[:2, [0, 1, 3]], TURNED.affine[:2, [0, 1, 3]], atol=1e-6
    )
    if "Z" in axes:
        np.testing.assert_allclose(image.geometry.affine, TURNED.affine, atol=1e-6)


def test_other_readers_see_our_calibration(tmp_path):
    for name in "a.tif", "a.mrc", "a.nrrd":
        write(tmp_path / name, ImageFile.of(VOLUME, "ZYX", TURNED))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (3, "micron")
        assert file.pages[0].resolution == (4, 2)
    assert nrrd.read_header(str(tmp_path / "a.nrrd"))["space units"] == ["um"] * 3
    assert_reads(tmp_path / "a.mrc", "ZYX", VOLUME, (30000, 5000, 2500), "Å")
    assert read(tmp_path / "a.mrc").geometry.origin == {"X": 1e4, "Y": -2e4, "Z": 3.5e4}


@pytest.mark.parametrize("suffix", [".tif", ".png", ".nii", ".nrrd", ".mrc", ".npy", ".zarr"])
def test_a_dtype_is_written_exactly_or_refused(tmp_path, suffix):
    refused = []
    for dtype in map(np.dtype, DTYPES):
        info = {"b": None, "f": np.finfo}.get(dtype.kind, np.iinfo)
        ends = (info(dtype).min, info(dtype).max) if info else (0, 1)
        pixels, path = np.array([ends, ends], dtype), tmp_path / f"{dtype}{suffix}"
        try:
            write(path, ImageFile.of(pixels, "YX", Geometry()))
        except ValueError as error:
            refused.append(str(error))
            continue
        image = read(path)
        assert arranged(image.load(), image.axes, "YX").tolist() == pixels.tolist()
    assert len(refused) == {".png": 9, ".mrc": 5}.get(suffix, 0)
    assert all("cannot hold" in message for message in refused)


@pytest.mark.parametrize(
    "name", ["a.tif", "a.ome.tif", "a.nii", "a.nii.gz", "a.nrrd", "a.mrc", "a.npy", "a.png"]
)
@pytest.mark.parametrize("share", [0, 0.02, 0.6])
def test_a_truncated_file_is_never_read_as_whole(tmp_path, name, share):
    pixels = np.random.default_rng(0).integers(
        0, 999, (1 if "png" in name else 9, 40, 40), np.uint16
    )
    write(path := tmp_path / name, ImageFile.of(pixels, "ZYX", Geometry()))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"damaged or cut short|could not be read as"):
        open_image(path).load()


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_plain_tiff_cut_between_pages(tmp_path, compression):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        for plane in VOLUME:
            file.write(plane, metadata=None, compression=compression)
    with tifffile.TiffFile(path) as file:
        cut = file.pages[3].offset
    path.write_bytes(path.read_bytes()[:cut])
    with pytest.raises(ValueError, match="cut short"):
        open_image(path).load()


def test_an_absurd_header_takes_no_memory(tmp_path):
    header = "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 90000 90000 90000\nencoding: raw\n\n"
    (tmp_path / "a.nrrd").write_text(header)
    with pytest.raises(MemoryError, match="90000x90000x90000"):
        read(tmp_path / "a.nrrd").load()


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="Python objects"):
        read(tmp_path / "a.npy")


def test_a_missing_library_is_named_with_its_install_command(tmp_path, monkeypatch):
    (tmp_path / "a.nrrd").touch()
    monkeypatch.setitem(sys.modules, "nrrd", None)
    monkeypatch.delitem(sys.modules, "napari_maxtree.io.formats.nrrd", raising=False)
    with pytest.raises(ImportError, match="pip install pynrrd"):
        read(tmp_path / "a.nrrd")


@pytest.mark.parametrize("axes", ["YX", "TYX", "ZYX", "TZYX"])
@pytest.mark.parametrize("geometry", [TURNED, Geometry({"X": 0.25, "Y": 0.5, "Z": 3.0})])
def test_itk_reads_our_nrrd(tmp_path, axes, geometry):
    write(tmp_path / "a.nrrd", ImageFile.of(np.ones((2, 3, 4, 5)[-len(axes) :]), axes, geometry))
    assert SimpleITK.ReadImage(tmp_path / "a.nrrd").GetSpacing()[:2] == (0.25, 0.5)
    assert set(axes) <= set(read(tmp_path / "a.nrrd").axes)


@pytest.mark.parametrize("code", [0, 1, 4])
def test_nifti_keeps_its_space_under_any_spelling(tmp_path, code):
    image = nibabel.Nifti1Image(VOLUME, None)
    image.set_sform(np.diag([-1, 1, 1, 1]), code)
    image.to_filename(tmp_path / "a.nii")
    write(tmp_path / "b.Nii", read((tmp_path / "a.nii").rename(tmp_path / "c.Nii")))
    copy = nibabel.load((tmp_path / "b.Nii").rename(tmp_path / "d.nii"))
    assert (copy.header["sform_code"], copy.header["qform_code"]) == (code, code)
    np.testing.assert_array_equal(copy.affine, image.header.get_best_affine())


def test_metaimage_in_capitals(tmp_path):
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(VOLUME), tmp_path / "a.mha")
    assert_reads((tmp_path / "a.mha").rename(tmp_path / "B.MHA"), "ZYX", VOLUME)


def test_a_missing_depth_is_asked_for(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", VOLUME, resolution=(2e4, 2e4), resolutionunit=3)
    with pytest.raises(ValueError, match=r"not along Z.*--spacing"):
        read(path, axes="ZYX")
    assert read(path, axes="TYX").spacing == (5e-5, 5e-5)


def test_tilted_slices_are_measured_by_their_distance():
    tilted = Geometry.from_affine(np.array([[1, 0, 0, 0], [0, 1, 3, 0], [0, 0, 4, 0.0]]), "mm")
    assert ImageFile.of(VOLUME, "ZYX", tilted).spacing == pytest.approx((4, 1, 1))


def test_what_tiff_says_of_its_values_is_honoured(tmp_path):
    path, plane = tmp_path / "a.tif", VOLUME[0]
    tifffile.imwrite(path, plane, imagej=True, metadata={"cf": 0, "c0": -32768, "c1": 1})
    assert_reads(path, "YX", (plane.astype(int) - 32768).astype(np.int16))
    tifffile.imwrite(path, plane, imagej=True, metadata={"cf": 0, "c0": 3, "c1": 0.5})
    assert_reads(path, "YX", 3 + 0.5 * plane)
    tifffile.imwrite(path, plane, photometric="miniswhite")
    assert_reads(path, "YX", 65535 - plane)


def test_grey_with_alpha_has_no_green(tmp_path):
    deep = COLOURS[..., :2] * np.uint16(200)
    (tmp_path / "a.png").write_bytes(pytest.importorskip("imagecodecs").png_encode(deep))
    assert_reads(tmp_path / "a.png", "YX", deep[..., 0], channel="luminance")
    with pytest.raises(ValueError, match="two samples"):
        read(tmp_path / "a.png", channel="green")


def test_a_large_png_is_no_bomb(tmp_path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 9)
    Image.fromarray(VOLUME[0]).save(tmp_path / "a.png")
    assert_reads(tmp_path / "a.png", "YX", VOLUME[0])
