"""Labels for other programs, each read back without the library that wrote it."""

import json
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pydicom
import pytest
import shapely
import SimpleITK
import tifffile
from dicom_files import PLANES, TURNS, dataset, turned_series, write_file, write_series
from read_roi import read_roi_zip
from skimage.measure import points_in_poly

import napari_maxtree as mt
from napari_maxtree.annotation.label_list import Entry, LabelList
from napari_maxtree.cli import main
from napari_maxtree.io.formats import DICOM_SEG
from napari_maxtree.io.geometry import Geometry
from napari_maxtree.io.image_file import ImageFile
from napari_maxtree.io.reading import open_image
from napari_maxtree.io.writing import save_image, what_is_lost

pytestmark = pytest.mark.compiled
NAMES = LabelList({2: Entry("Léber 肝", "#c81e32"), 300: Entry("a/b", "#0000ff")})
SCATTERED = np.random.default_rng(0).choice([0, 1, 2, 300], (5, 6, 7)).astype("u2")
SCATTERED[[0, 2]] = 0


def labels_of(array, axes="ZYX", geometry=None, names=NAMES):
    image = ImageFile.of(array, axes, geometry or Geometry())
    return replace(image, is_labels=True, label_list=names)


def save_on(series, path, array=SCATTERED, names=NAMES):
    image = labels_of(array, geometry=open_image(series).geometry, names=names)
    save_image(path, image)
    return what_is_lost(DICOM_SEG, image)


@pytest.mark.parametrize("turn", TURNS)
def test_a_seg_lies_where_itk_finds_its_series(tmp_path, turn):
    series = turned_series(tmp_path / "series", turn)
    assert "no gaps" in save_on(series, tmp_path / "a.dcm")[0]
    files = SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(series))
    scan, seg = SimpleITK.ReadImage(files), pydicom.dcmread(tmp_path / "a.dcm")
    headers = {each.SOPInstanceUID: each for each in map(pydicom.dcmread, files)}
    found = np.zeros_like(SCATTERED)
    for frame, groups in zip(seg.pixel_array, seg.PerFrameFunctionalGroupsSequence, strict=True):
        position = groups.PlanePositionSequence[0].ImagePositionPatient
        source = groups.DerivationImageSequence[0].SourceImageSequence[0]
        assert headers[source.ReferencedSOPInstanceUID].ImagePositionPatient == position
        x, y, z = scan.TransformPhysicalPointToIndex([*map(float, position)])
        assert x == y == 0
        found[z][frame > 0] = groups.SegmentIdentificationSequence[0].ReferencedSegmentNumber
    assert np.array_equal(np.take([0, 1, 2, 300], found), SCATTERED)
    assert np.array_equal(SimpleITK.GetArrayFromImage(scan), mt.read(series).data)
    assert [each.SegmentLabel for each in seg.SegmentSequence] == ["Label 1", "Léber 肝", "a/b"]
    assert seg.ReferencedSeriesSequence[0].SeriesInstanceUID == "1.2.3"
    assert (seg.StudyInstanceUID, seg.FrameOfReferenceUID) == ("1.2.4", "1.2.5")

    back = open_image(tmp_path / "a.dcm")
    assert np.array_equal(back.load(), SCATTERED)
    assert back.geometry.lies_as(open_image(series).geometry)
    assert back.label_list.entries == {1: Entry("", NAMES.colour_of(1)), **NAMES.entries}


@pytest.mark.filterwarnings("ignore:Invalid value")
@pytest.mark.parametrize(
    "tags",
    [
        {},
        {"PatientSex": "ANON", "PatientBirthDate": "removed", "SliceThickness": None},
        {"SpecificCharacterSet": "ISO_IR 100", "PatientName": "Müller^Zoë"},
        {"SpacingBetweenSlices": -7, "StudyInstanceUID": "", "FrameOfReferenceUID": ""},
    ],
)
def test_a_seg_of_an_anonymised_and_tilted_series(tmp_path, tags):
    rounded = [{"ImageOrientationPatient": [1, 0, 0, 0, 1, z * 1e-6]} for z in range(5)]
    series = write_series(tmp_path / "series", [(0, z, 2 * z) for z in range(5)], rounded, **tags)
    case = open_image(series)
    save_on(series, tmp_path / "a.dcm")
    back, seg = open_image(tmp_path / "a.dcm"), pydicom.dcmread(tmp_path / "a.dcm")
    assert np.array_equal(back.load(), SCATTERED)
    assert back.geometry.lies_as(case.geometry)
    for name in "PatientName", "PatientSex":
        assert seg[name].value == tags.get(name, "")


def test_a_seg_of_an_enhanced_file_of_a_radiograph_and_of_nothing(tmp_path):
    shared = dataset(
        PlaneOrientationSequence=[dataset(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        PixelMeasuresSequence=[dataset(PixelSpacing=[1, 2], SliceThickness=3)],
    )
    depths = 3, 0, 4, 1, 2
    enhanced = write_file(
        tmp_path / "enhanced.dcm",
        PLANES[:5],
        SOPClassUID=pydicom.uid.EnhancedMRImageStorage,
        SeriesInstanceUID="1.2.3",
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=[
            dataset(PlanePositionSequence=[dataset(ImagePositionPatient=[0, 0, 3 * z])])
            for z in depths
        ],
    )
    kind = pydicom.uid.DigitalXRayImageStorageForPresentation
    flat = write_file(tmp_path / "flat.dcm", PLANES[0], SOPClassUID=kind, SeriesInstanceUID="1.2")
    for source, labels in (enhanced, SCATTERED), (flat, SCATTERED[1:2]), (enhanced, 0 * SCATTERED):
        save_on(source, tmp_path / "a.dcm", labels, LabelList())
        assert np.array_equal(open_image(tmp_path / "a.dcm").load(), labels)


def test_what_a_seg_cannot_hold_is_said_or_refused(tmp_path):
    series = turned_series(tmp_path / "series", "axial")
    labels, case = (SCATTERED == 1).astype("u1"), mt.read(series)
    (note,) = save_on(series, tmp_path / "a.dcm", labels, LabelList({1: Entry("a\\" + "é" * 40)}))
    assert "cuts names" in note
    assert open_image(tmp_path / "a.dcm").label_list[1].name == "a/" + "é" * 31
    before = (series / "IM9").read_bytes()
    (series / "IM9").rename(slice_file := series / "IM9.dcm")
    with pytest.raises(ValueError, match="no segmentation, and is never replaced"):
        mt.write(slice_file, labels, like=case)
    assert slice_file.read_bytes() == before
    with pytest.raises(ValueError, match="holds only labels"):
        mt.write(tmp_path / "b.dcm", PLANES[:5], like=case)
    mt.write(tmp_path / "scan.nii", labels, like=case)
    with pytest.raises(ValueError, match="these labels are not on one"):
        mt.write(tmp_path / "b.dcm", labels.T, like=mt.read(tmp_path / "scan.nii"))
    assert not (tmp_path / "b.dcm").exists()


def enclosed(rings, shape):
    centres = np.indices(shape)[::-1].reshape(2, -1).T + 0.5
    return sum(points_in_poly(centres, ring) for ring in map(np.array, rings)).reshape(shape) % 2


def from_geojson(path, shape):
    labels = np.zeros(shape, int)
    for feature in json.loads(path.read_text("utf-8"))["features"]:
        geometry, number = feature["geometry"], feature["properties"]["measurements"]["Label"]
        assert shapely.geometry.shape(geometry).is_valid  # as QuPath demands
        pieces = geometry["coordinates"]
        plane = labels[geometry["plane"]["t"], geometry["plane"]["z"]]
        for outer, *holes in pieces if geometry["type"] == "MultiPolygon" else [pieces]:
            inside = enclosed([outer], shape[2:])
            plane += number * (inside - sum(enclosed([hole], shape[2:]) for hole in holes))
    return labels


def holed_and_scattered():
    labels = np.random.default_rng(1).choice([0, 1, 2], (2, 3, 12, 15), p=[0.2, 0.6, 0.2])
    labels[0, 0] = 0
    labels[0, 0, 1:10, :9], labels[0, 0, 3:8, 2:7], labels[0, 0, 5, 4] = 1, 0, 1
    labels[0, 0, 9:, 12:] = 300
    return labels


def test_geojson_has_exact_outlines_with_names_colours_and_planes(tmp_path):
    labels = holed_and_scattered()
    save_image(tmp_path / "a.geojson", labels_of(labels.T, "XYZT"))
    assert np.array_equal(from_geojson(tmp_path / "a.geojson", labels.shape), labels)
    nameless, square, *_ = json.loads((tmp_path / "a.geojson").read_text("utf-8"))["features"]
    assert "classification" not in nameless["properties"]
    assert square["properties"]["classification"] == {"name": "a/b", "color": [0, 0, 255]}
    assert square["properties"]["objectType"] == "annotation"
    corners = sorted(square["geometry"]["coordinates"][0][1:])
    assert corners == [[12, 9], [12, 12], [15, 9], [15, 12]]


def test_a_roi_set_keeps_holes_and_pieces_with_names_and_positions(tmp_path):
    labels, numbers = holed_and_scattered(), {"Label 1": 1, "Léber 肝": 2, "a_b": 300}
    for _ in range(2):  # which replaces, and does not append
        save_image(tmp_path / "a.zip", labels_of(labels, "TZYX"))
    found, rois = np.zeros_like(labels), read_roi_zip(tmp_path / "a.zip")
    for name, roi in rois.items():
        rings = roi.get("paths") or [np.column_stack([roi["x"], roi["y"]])]
        plane = found[roi["position"]["frame"] - 1, roi["position"]["slice"] - 1]
        plane += numbers[name.rpartition("-")[0]] * enclosed(rings, labels.shape[2:])
    assert np.array_equal(found, labels)
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert len(archive.namelist()) == len(rois) == 12
        assert archive.read("a_b-1.roi").endswith("a/b".encode("utf-16-be"))
    save_image(tmp_path / "film.zip", labels_of(labels[:, 0], "TYX"))
    assert [roi["position"] for roi in read_roi_zip(tmp_path / "film.zip").values()] == [1, 1, 2, 2]


def test_masks_of_labels_whose_names_are_unsafe_or_alike(tmp_path):
    texts = "../up", "Cell", "cell", "cell_2", "NUL", "é" * 300, "e\u0301", "é", ".", ""
    labels = np.arange(11, dtype="u1").reshape(1, -1).repeat(2, axis=0)
    names = LabelList({number: Entry(text) for number, text in enumerate(texts, 1)})
    save_image(tmp_path / "a.masks", labels_of(labels, "YX", names=names))
    found = {}
    for path in (tmp_path / "a.masks").iterdir():
        mask = tifffile.imread(path)
        (number,) = np.unique(labels[mask == 255])
        assert np.array_equal(mask > 0, labels == number)
        assert open_image(path).label_list[255].name == names.title_of(number)
        found[number] = path.stem
    stems = "_._up", "Cell", "cell_2", "cell_2_2", "_NUL", "é" * 60, "e\u0301", "é_2", "_"
    assert [found[number] for number in range(1, 11)] == [*stems, "Label 10"]
    with pytest.raises(ValueError, match="never replaced"):
        save_image(tmp_path / "a.masks", labels_of(labels, "YX"))


@pytest.mark.parametrize("suffix", ["dcm", "geojson", "zip", "masks"])
def test_the_command_writes_them_and_passes_them_over_among_images(tmp_path, suffix):
    series, out = turned_series(tmp_path / "series", "sagittal"), tmp_path / f"a.{suffix}"
    for target in tmp_path / "a.tif", out:
        grey = tmp_path / f"{target.name}.nii"
        options = "--keep", "area=2:", "--labels", str(target)
        assert main(["filter", str(series), str(grey), *options]) == 0
        grey.unlink()
    labels = tifffile.imread(tmp_path / "a.tif")
    assert labels.any()
    if suffix == "dcm":
        assert np.array_equal(mt.read(out).data, labels)
        return
    if suffix == "geojson":
        assert np.array_equal(from_geojson(out, (1, *labels.shape))[0], labels)
    assert main(["filter", str(tmp_path), str(tmp_path / "results"), "--keep", "area=2:"]) == 0
    assert {path.name for path in (tmp_path / "results").iterdir()} == {"a.tif", "series.nii.gz"}


@pytest.mark.parametrize(("package", "module"), [("roifile", "imagej"), ("highdicom", "dicom_seg")])
def test_a_missing_package_is_named(tmp_path, monkeypatch, package, module):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"napari_maxtree.io.formats.exports.{module}", raising=False)
    series = turned_series(tmp_path / "series", "axial")
    with pytest.raises(ImportError, match=f"pip install {package}"):
        save_on(series, tmp_path / ("a.zip" if module == "imagej" else "a.dcm"))
