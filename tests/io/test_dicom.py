import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK
from dicom_files import PLANES, dataset, write_file, write_series
from pydicom.data import get_testdata_file
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.io.errors import RefusedFileError
from napari_maxtree.io.reading import Choices, open_image, settle

pytestmark = pytest.mark.compiled


def read(path, series=None, **choices):
    return settle(open_image(path, series), Choices(**choices))


@pytest.mark.parametrize(
    "name",
    [
        "CT_small.dcm",
        "MR_small_bigendian.dcm",
        "MR_small_RLE.dcm",
        "MR_small_jpeg_ls_lossless.dcm",
        "MR_small_jp2klossless.dcm",
    ],
)
def test_pydicom_s_samples_are_as_itk_reads_them(name):
    path = Path(get_testdata_file(name, download=False))
    ours, theirs = read(path), SimpleITK.ReadImage(path)
    assert_identical(ours.load(), SimpleITK.GetArrayFromImage(theirs))
    assert ours.spacing == pytest.approx(theirs.GetSpacing()[1::-1])
    np.testing.assert_allclose(ours.geometry.affine[:3, 3] * (-1, -1, 1), theirs.GetOrigin())


def test_lossless_jpeg_of_signed_values(tmp_path):
    values = PLANES[0].astype("i2") - 1500
    file = pydicom.dcmread(write_file(tmp_path / "a.dcm", values))
    stream = imagecodecs.jpeg8_encode(values.view("u2") & 0xFFF, lossless=True, bitspersample=12)
    file.PixelData = pydicom.encaps.encapsulate([bytes(stream)])
    file.file_meta.TransferSyntaxUID = pydicom.uid.JPEGLosslessSV1
    file.save_as(tmp_path / "a.dcm")
    assert_identical(read(tmp_path / "a.dcm").load()[0], values)


@pytest.mark.skipif(not hasattr(imagecodecs, "htj2k_encode"), reason="it can only decode")
def test_high_throughput_jpeg_2000_and_a_compression_that_is_not_read(tmp_path):
    file = pydicom.dcmread(write_file(tmp_path / "a.dcm", PLANES[0]))
    stream = imagecodecs.htj2k_encode(PLANES[0], reversible=True)
    file.PixelData = pydicom.encaps.encapsulate([bytes(stream)])
    for name, syntax in ("a.dcm", pydicom.uid.HTJ2KLossless), ("b.dcm", pydicom.uid.MPEG4HP41):
        file.file_meta.TransferSyntaxUID = syntax
        file.save_as(tmp_path / name)
    assert np.array_equal(read(tmp_path / "a.dcm").load()[0], PLANES[0])
    for pixels in (
        open_image(tmp_path / "b.dcm").load,
        open_image(tmp_path / "b.dcm").at({0: 0}).load,
    ):
        with pytest.raises(ValueError, match="this kind of DICOM is not read"):
            pixels()


def test_every_file_and_every_frame_has_its_own_rescaling(tmp_path):
    lines = [{"RescaleSlope": slope, "RescaleIntercept": -9} for slope in (1, 2.5, 40)]
    expected = PLANES[:3] * np.reshape((1, 2.5, 40), (3, 1, 1)) - 9
    assert_identical(read(write_series(tmp_path / "a", [0, 1, 2], lines)).load(), expected)
    frames = [
        dataset(
            PlanePositionSequence=[dataset(ImagePositionPatient=[0, 0, -3 * z])],
            PixelValueTransformationSequence=[dataset(**line)],
        )
        for z, line in enumerate(lines)
    ]
    shared = dataset(
        PixelMeasuresSequence=[dataset(PixelSpacing=[1, 2])],
        PlaneOrientationSequence=[dataset(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
    )
    tags = {"PerFrameFunctionalGroupsSequence": frames, "SharedFunctionalGroupsSequence": [shared]}
    image = read(write_file(tmp_path / "b.dcm", PLANES[:3], **tags))
    assert_identical(image.load(), expected[::-1])
    assert image.spacing == (3, 1, 2)


def test_monochrome1_keeps_its_values_and_no_spacing_is_invented(tmp_path):
    image = read(write_file(tmp_path / "a.dcm", PLANES[0], "MONOCHROME1"))
    assert_identical(image.load()[0], PLANES[0])
    assert (image.shows_low_as_white, image.geometry.unit) == (True, None)
    assert "MONOCHROME1" in image.notes[0]


def test_a_palette_needs_a_choice():
    path = Path(get_testdata_file("examples_palette.dcm", download=False))
    with pytest.raises(ValueError, match="palette"):
        read(path)
    file = pydicom.dcmread(path)
    expected = pydicom.pixels.apply_color_lut(file.pixel_array, file)[..., 1]
    assert_identical(read(path, channel="green").load()[0], expected)


def test_repeated_positions_are_time_or_channels(tmp_path):
    each = [
        {"EchoTime": echo, "AcquisitionNumber": t} for t in (2, 1) for echo in (9, 4) for _ in "ab"
    ]
    image = read(write_series(tmp_path / "a", [0, 2] * 4, each))
    assert (image.axes, image.channels, image.spacing[0]) == (
        "TCZYX",
        ("echo 4 ms", "echo 9 ms"),
        2,
    )
    assert_identical(image.load(), PLANES.reshape(2, 2, 2, 6, 7)[::-1, ::-1])
    assert read(write_series(tmp_path / "b", [5, 5, 5])).frames.space_shape == (6, 7)
    assert read(write_file(tmp_path / "film.dcm", PLANES, FrameTime=40)).axes == "TYX"


@pytest.mark.parametrize(
    ("positions", "each"),
    [
        ([0, 1, 2, 1], [{}] * 3 + [{"ImageOrientationPatient": [0, 1, 0, 0, 0, -1]}]),
        ([0, 1, 2, 1], [{}] * 3 + [{"SeriesInstanceUID": "1.2.4"}]),
        ([0, 1, 2, 1], [{"AcquisitionNumber": n} for n in (1, 1, 1, 2)]),
        ([0, 1, 2, (30, 0, 1)], ()),
    ],
    ids=["localiser", "series", "overlap", "beside"],
)
def test_what_does_not_belong_is_another_image(tmp_path, positions, each):
    folder = write_series(tmp_path / "a", positions, each)
    with pytest.raises(ValueError, match="2 image"):
        read(folder)
    assert_identical(read(folder, 0).load(), PLANES[:3])


def test_indices_copies_and_previews_are_skipped_but_a_cut_slice_is_not(tmp_path):
    folder = write_series(tmp_path / "a", [0, 1, 2])
    report = dataset(SOPClassUID=pydicom.uid.BasicTextSRStorage, SOPInstanceUID="1.9")
    report.save_as(folder / "SR1", implicit_vr=True, little_endian=True, enforce_file_format=True)
    shutil.copy(folder / "IM9", folder / "IM9 copy")
    (folder / "preview.jpg").touch()
    (folder / "labels.nrrd").touch()
    assert_identical(read(folder).load(), PLANES[:3])
    for length in -20, 330:
        (folder / "IM8").write_bytes((folder / "IM8").read_bytes()[:length])
        with pytest.raises(ValueError, match="cut short"):
            read(folder).load()


def test_the_advice_on_uneven_gaps_leads_to_true_parts(tmp_path):
    folder = write_series(tmp_path / "a", [0, 4, 8, 15, 22])
    with pytest.raises(ValueError, match=r"uneven gaps \(4, 7 mm\).*--series 1 to 2"):
        read(folder)
    parts = [read(folder, series) for series in (1, 2)]
    assert [(p.shape[0], p.spacing[0], p.geometry.origin["Z"]) for p in parts] == [
        (3, 4, 0),
        (2, 7, 15),
    ]
    assert read(write_series(tmp_path / "b", [0, 0.33, 0.67, 1, 1.33, 1.67, 2])).spacing[
        0
    ] == pytest.approx(1 / 3)


def test_a_given_spacing_holds_under_a_tilt(tmp_path):
    folder = write_series(tmp_path / "a", [(0, 3 * z, 4 * z) for z in range(3)])
    assert read(folder).spacing[0] == pytest.approx(4)
    assert read(folder, spacing=(2, 1, 1)).spacing == pytest.approx((2, 1, 1))


def test_a_mosaic_is_refused_with_a_way_out(tmp_path):
    with pytest.raises(RefusedFileError, match="dcm2niix"):
        read(write_file(tmp_path / "a.dcm", PLANES[0], ImageType=["ORIGINAL", "MOSAIC"]))


def test_reading_on_a_worker_leaves_the_warning_filters_alone(tmp_path, monkeypatch):
    write_series(tmp_path / "scan", [[0, 0, z] for z in range(3)])
    mt.read(tmp_path / "scan")  # which imports the libraries
    with monkeypatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setattr("warnings.catch_warnings", None)
        assert len(pool.submit(lambda: mt.read(tmp_path / "scan").data).result()) == 3
