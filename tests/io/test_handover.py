"""Many cases as one folder, read back as the programs that take them do."""

import json
import threading
import weakref
from dataclasses import replace

import numpy as np
import pydicom
import pytest
import SimpleITK
import tifffile
from dicom_files import turned_series
from read_roi import read_roi_zip

from napari_maxtree import CancelledError
from napari_maxtree.annotation.label_list import Entry, LabelList
from napari_maxtree.io.geometry import Geometry
from napari_maxtree.io.handover import LAYOUTS, Labelled, hand_over
from napari_maxtree.io.image_file import ImageFile
from napari_maxtree.io.reading import open_image

pytestmark = pytest.mark.compiled
NAMES = LabelList({2: Entry("liver"), 7: Entry("ignore")})
MICRONS = Geometry({"X": 0.5, "Y": 0.25, "Z": 2}, "µm")


def voxels(shape, values=range(200)):
    return np.random.default_rng(0).choice(values, shape).astype("u1")


def case(name, axes="YX", shape=(6, 7), **about):
    space = {axis: n for axis, n in zip(axes, shape, strict=True) if axis not in "CS"}
    image = replace(ImageFile.of(voxels(shape), axes, MICRONS), **about)
    labels = ImageFile.of(voxels([*space.values()], (0, 2, 7)), "".join(space), Geometry())
    return Labelled(name, lambda: image, lambda: labels)


def scan(folder, turn):
    series = turned_series(folder / turn, turn, Modality="CT", PatientName="Secret^Name")
    return case(turn, "ZYX", (5, 6, 7))._replace(image=lambda: open_image(series))


def files_under(folder):
    return sorted(each.relative_to(folder).as_posix() for each in folder.rglob("*.*"))


def place_of(image):
    return *image.GetOrigin(), *image.GetSpacing(), *image.GetDirection()


def test_nnunet_from_ct_series(tmp_path):
    cases, shares = [scan(tmp_path, "oblique"), scan(tmp_path, "sagittal")], []
    (tmp_path / "raw" / "Dataset001_Other").mkdir(parents=True)
    notes = hand_over("nnunet", tmp_path / "raw", cases, NAMES, shares.append)
    folder = tmp_path / "raw" / "Dataset002_raw"
    assert json.loads((folder / "dataset.json").read_text("utf-8")) == {
        "channel_names": {"0": "CT"},
        "labels": {"background": 0, "liver": 1, "ignore (label)": 2},
        "numTraining": 2,
        "file_ending": ".nii.gz",
    }
    assert str(folder) in notes[0]
    assert notes[1].endswith("2 is now 1, 7 is now 2")
    assert shares == sorted(shares)
    assert shares[-1] == 1
    for each in cases:
        files = SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(tmp_path / each.name))
        source = SimpleITK.ReadImage(files)
        image = SimpleITK.ReadImage(folder / "imagesTr" / f"{each.name}_0000.nii.gz")
        labels = SimpleITK.ReadImage(folder / "labelsTr" / f"{each.name}.nii.gz")
        assert place_of(image) == place_of(labels) == pytest.approx(place_of(source), abs=1e-4)
        assert np.array_equal(*map(SimpleITK.GetArrayFromImage, (image, source)))
        found = np.take([0, 2, 7], SimpleITK.GetArrayFromImage(labels))
        assert np.array_equal(found, each.labels().load())
        assert not any("Secret" in image.GetMetaData(key) for key in image.GetMetaDataKeys())


@pytest.mark.parametrize(
    ("axes", "shape", "own", "expected"),
    [
        ("YX", (6, 7), (), ["channel 0"]),
        ("YXS", (6, 7, 4), (), ["red", "green", "blue"]),
        ("ZCYX", (3, 2, 6, 7), ("DAPI", "CT"), ["DAPI", "CT (channel)"]),
    ],
)
def test_nnunet_has_a_file_for_each_channel(tmp_path, axes, shape, own, expected):
    folder, one = tmp_path / "Dataset042_Cells", case("a", axes, shape, channels=own)
    namesakes = LabelList({2: Entry("cell"), 7: Entry("cell")})
    hand_over("nnunet", folder, [one], namesakes)
    description = json.loads((folder / "dataset.json").read_text("utf-8"))
    assert [*description["channel_names"].values()] == expected
    assert description["labels"] == {"background": 0, "cell": 1}
    labels = SimpleITK.ReadImage(folder / "labelsTr" / "a.nii.gz")
    assert np.array_equal(SimpleITK.GetArrayFromImage(labels), one.labels().load() > 0)
    assert labels.GetSpacing()[:2] == pytest.approx((0.0005, 0.00025))
    paths = sorted((folder / "imagesTr").iterdir())
    assert [path.name for path in paths] == [f"a_000{i}.nii.gz" for i in range(len(expected))]
    whole = voxels(shape)
    channels = [whole] if axes == "YX" else np.moveaxis(whole, -1 if "S" in axes else 1, 0)
    for image, channel in zip(map(SimpleITK.ReadImage, paths), channels, strict=False):
        assert np.array_equal(SimpleITK.GetArrayFromImage(image), channel)
        assert place_of(image) == place_of(labels)


def by_itk(path):
    return SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(path))


def test_cellpose_gets_planes_whose_names_it_tells_from_masks(tmp_path):
    cases = [case("a"), case("a_masks", "YXS", (6, 7, 3)), case("b", "XYZ", (7, 6, 2))]
    notes = hand_over("cellpose", tmp_path, cases, LabelList())
    stems = "a", "a-masks", "b_z000", "b_z001"
    assert files_under(tmp_path) == sorted(f"{s}{end}.tif" for s in stems for end in ("", "_masks"))
    assert notes[1:] == ["a_masks is written as a-masks"]
    assert np.array_equal(by_itk(tmp_path / "a-masks.tif"), np.moveaxis(voxels((6, 7, 3)), -1, 0))
    assert np.array_equal(by_itk(tmp_path / "b_z001.tif"), voxels((7, 6, 2)).T[1])
    assert np.array_equal(by_itk(tmp_path / "b_z001_masks.tif"), cases[2].labels().load().T[1])


def test_stardist_gets_volumes_with_their_channels_last(tmp_path):
    one, shape = case("a", "TCZYX", (2, 2, 3, 6, 7)), (2, 2, 3, 6, 7)
    hand_over("stardist", tmp_path, [one], LabelList())
    assert files_under(tmp_path) == [f"{k}/a_t00{t}.tif" for k in ("images", "masks") for t in "01"]
    image = tifffile.imread(tmp_path / "images" / "a_t001.tif")
    assert np.array_equal(image, np.moveaxis(voxels(shape)[1], 0, -1))
    assert np.array_equal(by_itk(tmp_path / "masks" / "a_t001.tif"), one.labels().load()[1])


def test_the_files_of_each_case_have_the_shared_names(tmp_path):
    one = scan(tmp_path, "oblique")._replace(name="a")
    for layout in "masks", "dicom-seg", "geojson", "imagej":
        hand_over(layout, tmp_path / layout, [one, one._replace(name="A")], NAMES)
    assert files_under(tmp_path / "imagej") == ["A_2.zip", "a.zip"]
    assert "liver-5" in read_roi_zip(tmp_path / "imagej" / "a.zip")
    features = json.loads((tmp_path / "geojson" / "a.geojson").read_text("utf-8"))["features"]
    assert {each["properties"]["name"] for each in features} == {"liver", "ignore"}
    assert pydicom.dcmread(tmp_path / "dicom-seg/a.dcm").SegmentSequence[0].SegmentLabel == "liver"
    assert files_under(tmp_path / "masks" / "a") == ["ignore.nii.gz", "liver.nii.gz"]
    assert np.array_equal(by_itk(tmp_path / "masks/a/liver.nii.gz"), one.labels().load() == 2)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_all_or_nothing_is_written_and_one_case_is_in_memory(tmp_path, layout):
    good, out, cancel, alive = scan(tmp_path, "axial"), tmp_path / "out", threading.Event(), []

    def labels():
        assert not any(each() is not None for each in alive)
        assert not list(out.glob("[!.]*"))  # which a kill would leave
        alive.append(weakref.ref(array := good.labels().load().copy()))
        return ImageFile.of(array, "ZYX", Geometry())

    out.mkdir()
    cases = [good._replace(name=name, labels=labels) for name in "ab"]
    with pytest.raises(ValueError, match=r"bad: the labels are YX \(6, 7\), the image ZYX"):
        hand_over(layout, out, [*cases, case("bad")._replace(image=good.image)], NAMES)
    with pytest.raises(CancelledError):
        hand_over(layout, out, cases, NAMES, lambda share: share > 0.4 and cancel.set(), cancel)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["axial", "out"]
    assert not any(out.iterdir())


def test_the_users_files_stay_even_if_they_come_meanwhile(tmp_path):
    def put(_):
        (tmp_path / "mine.txt").write_text("mine", "utf-8")

    with pytest.raises(OSError, match="not empty"):
        hand_over("stardist", tmp_path, [case("a")], NAMES, put)
    with pytest.raises(FileExistsError, match="not an empty folder"):
        hand_over("stardist", tmp_path, [case("a")], NAMES)
    assert files_under(tmp_path) == ["mine.txt"]


@pytest.mark.parametrize(
    ("layout", "cases", "cause"),
    [
        (
            "nnunet",
            [case("a"), case("b", "CYX", (2, 6, 7))],
            "b: it is 2D with 2 .* with 1",
        ),
        ("cellpose", [case("a", "ZYX", (2, 6, 7)), case("a_z001")], "another case is written as"),
        ("dicom-seg", [case("a")], "a: DICOM SEG refers to"),
        ("masks", [], "no labelled case"),
        ("coco", [case("a")], "one of nnunet"),
    ],
)
def test_refusals(tmp_path, layout, cases, cause):
    with pytest.raises(ValueError, match=cause):
        hand_over(layout, tmp_path / "out", cases, NAMES)
    assert files_under(tmp_path) == []
