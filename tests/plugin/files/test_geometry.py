"""Labels lie on their source, as SimpleITK and nibabel judge it, whatever others did to them."""

import itertools
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
import SimpleITK
import tifffile
from dicom_files import PLANES, dataset, write_series
from gui import noise
from label_files import dicom_seg, nifti, slicer
from layer_files import opened, save
from napari.components import ViewerModel
from napari.layers import Labels
from scipy.spatial.transform import Rotation

from napari_maxtree.annotation.label_list import Entry, LabelList
from napari_maxtree.cli import main
from napari_maxtree.io import reorienting

KEY = "napari-maxtree labels"
LESION = np.zeros(PLANES.shape, "u2")
LESION[1:3, 1:3, 4:6] = 1
NAMES = LabelList({1: Entry("cyst")}, strokes="as they were")
OBLIQUE = nibabel.affines.from_matvec(
    Rotation.from_euler("xyz", (20, 10, 35), degrees=True).as_matrix() * (1, 1.5, 2), (9, -4, 30)
)


@pytest.fixture(autouse=True)
def viewer(monkeypatch, tmp_path):
    model = ViewerModel()
    monkeypatch.setattr("napari.current_viewer", lambda: model)
    monkeypatch.chdir(tmp_path)
    return model


def drawn_on(image, labels=LESION):
    place = {name: getattr(image, name) for name in ("scale", "translate", "units")}
    return Labels(labels, metadata={KEY: NAMES}, **place)


def in_itk(image):
    image = image if isinstance(image, SimpleITK.Image) else SimpleITK.ReadImage(image)
    return [*image.GetSpacing(), *image.GetOrigin(), *image.GetDirection()]


def series(step=2.0, turn=(0, 0, 0), tilt=0, digits=6, **tags):
    """Write a scan, and return its slices' positions and their orientation."""
    turned = Rotation.from_euler("xyz", turn, degrees=True)
    across = (turned * Rotation.from_euler("x", tilt, degrees=True)).as_matrix()[:, :2]
    places = [np.round(turned.apply((0, 0, step * z)) + 25, 3).tolist() for z in range(8)]
    cosines = across.T.ravel().round(digits).tolist()
    write_series(Path("scan"), places, ImageOrientationPatient=cosines, PixelSpacing=[1, 1], **tags)
    return places, cosines


@pytest.mark.parametrize(
    "how", [{"turn": (20, 10, 35)}, {"turn": (-70, 5, 100), "digits": 3}, {"tilt": 15}], ids=str
)
def test_nifti_from_dicom_lies_on_the_series_by_either_affine(viewer, how):
    places, _ = series(**how)
    save(drawn_on(*opened(viewer, "scan")), "mask.nii.gz")
    source = SimpleITK.ReadImage([f"scan/IM{9 - z}" for z in range(8)])
    assert in_itk("mask.nii.gz") == pytest.approx(in_itk(source), abs=2e-3)
    last = nibabel.affines.apply_affine(nibabel.load("mask.nii.gz").affine, (0, 0, 7))
    assert last * (-1, -1, 1) == pytest.approx(places[-1], abs=2e-3)


@pytest.mark.parametrize("name", ["mask.nii.gz", "mask.nrrd", "mask.seg.nrrd"])
@pytest.mark.parametrize(("qform_code", "sform_code"), [(0, 2), (1, 2), (1, 1), (2, 4), (1, 0)])
@pytest.mark.parametrize("sform", [np.diag([-1, -1, 1, 1]), OBLIQUE], ids=["plain", "oblique"])
def test_labels_of_a_nifti_with_two_grids_lie_on_both(viewer, sform, qform_code, sform_code, name):
    scan = nibabel.Nifti1Image(PLANES, None)
    scan.set_qform(np.diag([1.25, -1.25, 8, 1]), qform_code)
    scan.set_sform(sform, sform_code)
    scan.header.set_zooms((1.25, 1.25, 8))
    scan.header.set_xyzt_units("mm")
    nibabel.save(scan, "scan.nii")
    (image,) = opened(viewer, "scan.nii")
    before = image.data_to_world((1, 2, 3))
    save(drawn_on(image), name)
    assert in_itk(name) == pytest.approx(in_itk("scan.nii"), abs=1e-4)
    if name.endswith(".gz"):
        np.testing.assert_allclose(nibabel.load(name).affine, scan.affine, atol=1e-4)
    by_itk = SimpleITK.GetImageFromArray(LESION.T)
    by_itk.CopyInformation(SimpleITK.ReadImage("scan.nii"))
    SimpleITK.WriteImage(by_itk, "scan_labels.nii")
    for each in name, "scan_labels.nii":
        (layer,) = opened(viewer, each)
        np.testing.assert_array_equal(layer.data, LESION)
        assert layer.data_to_world((1, 2, 3)) == image.data_to_world((1, 2, 3)) == before


def reorient(name, order, signs):
    nibabel.save(nibabel.load(name).as_reoriented(np.column_stack([order, signs])), "turned.nii.gz")
    return "turned.nii.gz"


TURNS = list(itertools.product([(0, 1, 2), (1, 0, 2), (2, 0, 1)], [(-1, 1, 1), (1, -1, -1)]))


@pytest.mark.parametrize(("order", "signs"), TURNS)
@pytest.mark.parametrize("case", ["plain", "cube", "recalibrated", "unstamped", "without a place"])
def test_a_reoriented_annotation_comes_back_with_its_strokes(
    viewer, monkeypatch, case, order, signs
):
    lesion = LESION[:6, :6, :6] if case == "cube" else LESION
    nifti("scan.nii", noise(lesion.shape), OBLIQUE)
    tifffile.imwrite("scan.tif", noise(lesion.shape), metadata={"axes": "ZYX"})
    scan = "scan.tif" if case == "without a place" else "scan.nii"
    (image,) = opened(viewer, scan)
    if case == "recalibrated":
        image.scale = image.scale * (2, 1, 3)
    with monkeypatch.context() as patch:
        if case == "unstamped":
            patch.setattr(reorienting, "STAMP", "another key")
        save(drawn_on(image, lesion), "work.nii.gz")
    scale = image.scale
    viewer.layers.clear()
    (image,) = opened(viewer, scan)
    (layer,) = opened(viewer, reorient("work.nii.gz", order, signs))
    np.testing.assert_array_equal(layer.data, lesion)
    assert layer.metadata[KEY].strokes == NAMES.strokes
    np.testing.assert_allclose([layer.scale, image.scale], [scale, scale], 1e-5)


@pytest.mark.parametrize("orientation", ["RAS", "PIL", "LPI"])
def test_labels_of_a_tiff_that_itk_reoriented_come_back(viewer, orientation):
    tifffile.imwrite("scan.tif", PLANES, metadata={"axes": "ZYX"})
    save(drawn_on(*opened(viewer, "scan.tif")), "work.nii.gz")
    turned = SimpleITK.DICOMOrient(SimpleITK.ReadImage("work.nii.gz"), orientation)
    SimpleITK.WriteImage(turned, "scan_labels.nii.gz")
    np.testing.assert_array_equal(opened(viewer, "scan_labels.nii.gz")[0].data, LESION)


def seg_on(places, cosines, slices, **measures):
    def place(file, frames):
        (shared,) = file.SharedFunctionalGroupsSequence
        shared.PlaneOrientationSequence[0].ImageOrientationPatient = cosines
        for frame, (_, z) in zip(file.PerFrameFunctionalGroupsSequence, frames, strict=True):
            frame.PlanePositionSequence[0].ImagePositionPatient = places[z]
            source = dataset(ReferencedSOPInstanceUID=f"1.2.3.{z}")
            frame.DerivationImageSequence = [dataset(SourceImageSequence=[source])]

    mask = np.zeros(PLANES.shape, bool)
    mask[slices, 1:4, 2:4] = True
    dicom_seg("seg.dcm", [mask], ["cyst"], measures=measures, change=place)
    return mask


def measured(line):
    assert main(f"filter {line} --objects labels --measure t.csv --overwrite".split()) == 0
    table = pd.read_csv("t.csv")
    return table.rename(columns=lambda name: name.partition(" (")[0])


@pytest.mark.parametrize("slices", [[3], [3, 4], [1, 7], [0, 2, 6]], ids=str)
@pytest.mark.parametrize(
    "measures",
    [{"SliceThickness": s} for s in (1, 2, 3, 4)] + [{"SpacingBetweenSlices": 4}],
    ids=str,
)
@pytest.mark.parametrize("tilt", [0, 20])
def test_each_frame_of_a_seg_lies_on_its_own_slice(viewer, tilt, measures, slices):
    mask = seg_on(*series(tilt=tilt), slices, **measures)
    opened(viewer, "scan")
    np.testing.assert_array_equal(opened(viewer, "seg.dcm")[0].data, mask)
    table = measured("seg.dcm out.nii.gz --intensity scan")
    assert table["volume"].item() == pytest.approx(2 * np.cos(np.radians(tilt)) * mask.sum(), 1e-3)
    assert table["mean intensity"].item() == pytest.approx(PLANES[mask].mean())


@pytest.mark.parametrize("stated", [2, 2 * np.cos(np.radians(20))], ids=["table", "normal"])
def test_a_tilted_seg_has_its_volume_without_its_series(stated):
    mask = seg_on(*series(tilt=20), [0, 7], SpacingBetweenSlices=round(float(stated), 4))
    true = 2 * np.cos(np.radians(20)) * mask.sum()
    assert measured("seg.dcm out.nii.gz")["volume"].item() == pytest.approx(true, 1e-3)


def test_a_seg_that_does_not_know_its_slice_distance_says_so(capsys):
    seg_on(*series(), [1, 7], SliceThickness=3)
    measured("seg.dcm out.nii.gz --intensity scan")
    assert "distance" not in capsys.readouterr().err
    measured("seg.dcm out.nii.gz")
    assert "does not state the distance" in capsys.readouterr().err


@pytest.mark.parametrize("tag", ["TemporalPositionIndex", "TriggerTime", None])
def test_a_segs_time_points_stay_apart(viewer, tag):
    masks = [np.roll(LESION > 0, -step, axis=2) for step in range(3)]

    def in_time(file, frames):
        del file.SegmentSequence[1:]
        for frame, (time, _) in zip(file.PerFrameFunctionalGroupsSequence, frames, strict=True):
            frame.SegmentIdentificationSequence[0].ReferencedSegmentNumber = 1
            frame.FrameContentSequence = [dataset(**{tag: time} if tag else {})]

    dicom_seg("seg.dcm", masks, "abc", change=in_time)
    if tag:
        np.testing.assert_array_equal(opened(viewer, "seg.dcm")[0].data, np.array(masks)[:, 1:3])
    else:
        with pytest.raises(ValueError, match="not marked as time points"):
            opened(viewer, "seg.dcm")


def test_a_label_maps_padding_value_is_its_background():
    def pad(file, _):
        file.add_new("PixelPaddingValue", "US", 2)
        file.SegmentSequence[2].SegmentNumber = 0

    values = np.full((2, 4, 5), 2)
    values[:, 0], values[:, 1:3] = 0, 1
    dicom_seg("seg.dcm", [values], ["node", "outside", "cyst"], kind="LABELMAP", change=pad)
    table = measured("seg.dcm out.nii.gz")
    assert dict(zip(table["name"], table["volume"], strict=True)) == {"cyst": 20, "node": 40}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_descriptions_are_read_as_utf8_or_refused(viewer, capsys, encoding):
    for name, values in ("scan", PLANES), ("scan_labels", LESION):
        nifti(f"{name}.nii", values, OBLIQUE)
        Path(f"{name}.txt").write_bytes('#\r\n1 255 0 0 1 1 1 "Lésion"\r\n'.encode(encoding))
    opened(viewer, "scan.nii")
    if encoding.startswith("utf-8"):
        assert measured("scan_labels.nii out.nii")["name"].item() == "Lésion"
        return
    assert main(["filter", "scan_labels.nii", "out.nii", "--objects", "labels"]) == 1
    assert "scan_labels.txt is not encoded as UTF-8" in capsys.readouterr().err
    with pytest.raises(ValueError, match="not encoded as UTF-8"):
        opened(viewer, "scan_labels.nii")


def test_a_segments_name_is_never_garbled(viewer):
    path = slicer(Path("a.seg.nrrd"), LESION, OBLIQUE, [{"Name": "Lésion", "LabelValue": 1}])
    path.write_bytes(path.read_bytes().replace("é".encode(), "é".encode("cp1252"), 1))
    with pytest.raises(ValueError, match="not encoded as UTF-8"):
        opened(viewer, path)
