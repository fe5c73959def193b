"""Label files in the command: where they lie, and their names."""

from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
import tifffile
import trimesh
from label_files import nifti, slicer

import napari_maxtree as mt
from napari_maxtree.cli import main
from napari_maxtree.io.reading import Choices
from napari_maxtree.study.jobs import Files, plan_jobs
from napari_maxtree.study.opened_case import OpenedCase
from napari_maxtree.study.opening import open_study
from napari_maxtree.study.running import run_study
from napari_maxtree.study.work import Work

LABELS = np.zeros((20, 20, 12), np.uint8)
LABELS[4:9, 5:10, 3:8], LABELS[12:17, 12:17, 3:8] = 1, 2
RAS = np.array([[-1, 0, 0, -100], [0, -1, 0, -200], [0, 0, 2, 50], [0, 0, 0, 1.0]])


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nifti("scan.nii", 100 * LABELS, RAS)
    corner = np.eye(4)
    corner[:3, 3] = 3, 4, 2
    segments = [{"Name": "=Leber ä", "LabelValue": 1}, {"Name": "1/2", "LabelValue": 2}]
    slicer(tmp_path / "a.seg.nrrd", LABELS[3:18, 4:18, 2:9], RAS @ corner, segments)


def run(line):
    return main(["filter", *line.split()])


def test_cropped_labels_are_measured_on_their_scan_under_their_names():
    assert run("a.seg.nrrd o.nii --objects labels --intensity scan.nii --table t.csv") == 0
    table = pd.read_csv("t.csv")
    assert table["name"].tolist() == ["'=Leber ä", "'1/2"]
    assert table.filter(like="mean_intensity").squeeze().tolist() == [100, 200]


@pytest.fixture
def _labels_without_their_images_scale():
    Path("in").mkdir()
    plane, calibration = LABELS[..., 5], {"axes": "YX", "unit": "um"}
    tifffile.imwrite("in/a.tif", 100 * plane, imagej=True, resolution=(4, 4), metadata=calibration)
    tifffile.imwrite("in/a_labels.tif", plane, metadata={"axes": "YX"})


@pytest.mark.usefixtures("_labels_without_their_images_scale")
def test_a_recipe_for_labels_is_saved_in_the_unit_in_which_it_ran():
    mt.Recipe(objects="labels").save("r.json")
    assert (
        run("in/a_labels.tif o.tif --recipe r.json --intensity in/a.tif --save-recipe s.json") == 0
    )
    assert mt.Recipe.load("s.json").unit == "µm"


@pytest.mark.usefixtures("_labels_without_their_images_scale")
def test_a_study_of_labels_shows_each_case_at_the_scale_of_its_image():
    jobs, _ = plan_jobs(Files(["in"], {"out": "out"}, is_study=True, are_labels=True))
    of_the_dock = Choices("YX", "luminance", (2.0, 2.0), "µm")
    run_study(Path("out"), jobs, Work(mt.Recipe(objects="labels"), assumed=of_the_dock), print)
    study = open_study(Path("out"))
    assert OpenedCase.of(study, study.cases.listed()[0], None).image.spacing == (0.25, 0.25)


def test_a_region_is_placed_by_its_geometry():
    mirror = np.diag([-1.0, 1, 1, 1])
    mirror[0, 3] = 19
    nifti("region.nii", (LABELS[::-1] == 2).astype("f4"), RAS @ mirror)
    assert run("scan.nii o.nii --keep level=50: --output labels --region region.nii") == 0
    np.testing.assert_array_equal(nibabel.load("o.nii").get_fdata(), LABELS == 2)


@pytest.mark.parametrize(("place", "cause"), [((0, 3), "position"), ((0, 0), "voxel size")])
def test_an_image_that_lies_elsewhere_is_refused(capsys, place, cause):
    affine = RAS.copy()
    affine[place] *= 1.1
    nifti("labels.nii", LABELS, affine)
    assert run("labels.nii o.nii --objects labels --intensity scan.nii --table t.csv") == 1
    assert f"another {cause}" in capsys.readouterr().err


def test_rescaled_labels_are_whole_again():
    nibabel.save(nibabel.Nifti1Image(np.array([0, 2.0, 7])[LABELS], RAS, dtype="i2"), "l.nii")
    assert run("l.nii o.nii --objects labels --table t.csv") == 0
    assert pd.read_csv("t.csv")["label"].tolist() == [2, 7]


def test_meshes_lie_in_lps_and_have_the_names():
    for suffix in "stl", "ply":
        assert run(f"a.seg.nrrd {suffix}.nii --objects labels --mesh m.{suffix}") == 0
    solids = trimesh.load("m.stl").geometry
    assert list(solids) == ["=Leber ä", "1/2"]
    assert solids["1/2"].center_mass == pytest.approx([114, 214, 60], abs=0.05)
    assert solids["1/2"].volume == pytest.approx(250, 0.01)
    assert trimesh.load("m.ply").center_mass == pytest.approx([110, 210.5, 60], abs=0.05)
    assert "comment label 1 =Leber ä\n".encode() in Path("m.ply").read_bytes()[:400]
