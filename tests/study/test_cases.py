"""A study as a folder of cases: gathering them, their status, corrections, learning and export."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import SimpleITK
import tifffile
from shapes import ellipsoid, imaged, three_channels
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.cli import arguments, main
from napari_maxtree.io.formats import tiff
from napari_maxtree.io.handover import LAYOUTS
from napari_maxtree.study.cases import DONE, FLAGGED, IN_WORK
from napari_maxtree.study.corrections import catch_up
from napari_maxtree.study.learning import learn, propose
from napari_maxtree.study.opening import Gathering, begin, open_study, relocate
from napari_maxtree.study.overview import Overview
from napari_maxtree.study.scoring import agreement
from napari_maxtree.study.tables import write_tables

pytestmark = pytest.mark.compiled
STUDY = "filter in out --keep level=5: --output labels --study --quiet"


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line=STUDY):
    return main(line.split())


def discs(count, shift=0):
    centres = ((12 + shift, 10 + 14 * n) for n in range(count))
    return sum(n * ellipsoid((30, 60), at, 5) for n, at in enumerate(centres, 1)).astype("u1")


def save(name, array):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    if name.endswith(".tif"):
        tifffile.imwrite(name, array, metadata={"axes": "YX"})
    else:
        SimpleITK.WriteImage(SimpleITK.GetImageFromArray(np.stack([array] * 3)), name)


def begun(images="in", separate_objects=False, **options):
    gathering = Gathering.likely(Path(images).absolute())[0]._replace(**options)
    return begin(Path("out").absolute(), gathering, separate_objects, print)


def summary(study):
    for job in study.cases.listed():
        catch_up(study, job)
    write_tables(study)
    return pd.read_csv("out/summary.csv")


@pytest.fixture
def study():
    for count, name in enumerate("abc", 1):
        save(f"in/{name}.tif", 9 * (discs(count) > 0).astype("u1"))
    assert run() == 0
    return open_study(Path("out"))


@pytest.mark.parametrize("status", [DONE, IN_WORK, FLAGGED])
def test_no_run_touches_a_case_that_has_a_status(study, status):
    job = study.cases.listed()[1]
    save("out/b.tif", discs(4))
    study.cases.change_state(job, status=status, corrected=True, note="=look")
    save("in/b.tif", 7 * (discs(3) > 0).astype("u1"))
    for flags in "", " --overwrite", " --keep area=500: --overwrite":
        assert run(STUDY + flags) == 0
        assert_identical(tifffile.imread("out/b.tif"), discs(4))
        row = pd.read_csv("out/summary.csv").iloc[1]
        assert [*row[["objects", "status", "corrected", "note"]]] == [4, status, "yes", "'=look"]
    objects = pd.read_csv("out/objects.csv")
    assert objects["mean intensity"].tolist() == [7, 7, 7, 0]
    assert {*objects["corrected"]} == {"yes"}


def test_the_first_version_of_a_status_and_of_shared_names_is_read(study):
    state = {"version": 1, "status": "done", "note": "µ", "corrected": False, "unsaved": ""}
    names = {"version": 1, "labels": {"1": {"name": "gland"}}, "palette": ["#e6704b"]}
    names |= {"settings": {}, "drawn_on": [], "strokes": "", "by_hand": ""}
    shared = {"version": 1, "separate_objects": False, "learns": False, "labels": names}
    Path("out/records/a.tif.case.json").write_text(json.dumps(state))
    Path("out/labels.json").write_text(json.dumps(shared))
    row = summary(study).iloc[0]
    assert [*row[["status", "note", "gland: area (px²)"]]] == ["done", "µ", discs(1).sum()]


def test_a_run_passes_by_a_case_that_is_open_and_one_whose_status_is_unreadable(study, capsys):
    first, second, _ = study.cases.listed()
    Path(f"out/records/{second.key}.case.json").write_text('{"version": 2}')
    with study.cases.hold(first):
        assert run(f"{STUDY} --keep area=500: --overwrite") == 1
    assert "a.tif is open in another window" in capsys.readouterr().err
    assert [tifffile.imread(f"out/{name}.tif").max() for name in "abc"] == [1, 2, 0]


def test_someones_work_is_never_given_to_a_namesake_or_to_filtered_images(study, capsys):
    study.cases.change_state(study.cases.listed()[0], status=DONE)
    shutil.copytree("in", "other")
    assert run(STUDY.replace(" in ", " other ") + " --overwrite") == 1
    assert run(STUDY.replace("labels", "filtered") + " --overwrite") == 1
    said = capsys.readouterr().err
    assert "work on another a.tif" in said
    assert "holds someone's labels" in said


def test_a_correction_is_measured_with_the_objects_of_earlier_steps():
    Path("in").mkdir()
    three_channels(Path("in/a.ome.tif"))
    spots = mt.Recipe(channel="c2", criteria={"level": (60, None)}, output="labels", name="s")
    cells = mt.Recipe(channel="c0", criteria={"level": (60, None)}, output="labels", count=["s"])
    spots.then(cells).save("r.json")
    line = "filter in out --recipe r.json --study --quiet"
    assert run(line) == 0
    before, case = pd.read_csv("out/objects.csv"), mt.read("out/a.ome.tif")
    mt.write("out/a.ome.tif", case.data, like=case, labels=False)  # only saved again
    assert run(line) == 0
    pd.testing.assert_frame_equal(pd.read_csv("out/objects.csv"), before)
    mt.write("out/a.ome.tif", np.ones_like(case.data), like=case)
    assert run(line) == 0
    after = pd.read_csv("out/objects.csv")
    assert [*after] == [*before]
    (counted,) = after.filter(like="count").squeeze(axis=1)
    assert counted == spots.apply(mt.read("in/a.ome.tif")).max() > 1
    assert after["corrected"].tolist() == ["yes"]


def test_a_study_goes_on_where_it_has_been_moved(study, monkeypatch):
    Path("moved").mkdir()
    for name in "in", "out":
        Path(name).rename(f"moved/{name}")
    monkeypatch.chdir("moved")
    before = Path("out/a.tif").stat().st_mtime_ns
    assert run() == 0
    assert Path("out/a.tif").stat().st_mtime_ns == before
    Path("in").rename("elsewhere")
    with pytest.raises(FileNotFoundError, match=r"does not hold a\.tif"):
        relocate(open_study(Path("out")), Path("out/records"))
    found = relocate(open_study(Path("out")), Path("elsewhere"))
    assert [job.source.exists() for job in found.cases.listed()] == [True] * 3


LAYOUTS_OF_CASES = {
    "beside": (["p1.nii", "p2.nii"], ["p1_seg.nii", "p2_mask.nii"], None),
    "endings": (
        ["p1_t1.nii", "p1_t2.nii", "p2_t1.nii", "p2_t2.nii"],
        ["p1_seg.nii", "p2_t2_seg.nii"],
        None,
    ),
    "subfolders": (
        ["p1/t1.nii", "p1/t2.nii", "p2/t1.nii", "p2/t2.nii"],
        ["p1/seg.nii", "p2/x_seg.nii"],
        None,
    ),
    "nnunet": (
        ["p1_0000.nii", "p1_0001.nii", "p2_0000.nii", "p2_0001.nii"],
        ["../m/p1.nii", "../m/p2.nii"],
        "m",
    ),
    "one channel": (["p1_0000.nii", "p2_0000.nii"], ["../m/p1.nrrd", "../m/p2.nrrd"], "m"),
}


@pytest.mark.parametrize(
    ("images", "masks", "folder"), LAYOUTS_OF_CASES.values(), ids=LAYOUTS_OF_CASES
)
def test_cases_and_their_masks_are_found_as_people_lay_them_out(images, masks, folder):
    for level, name in enumerate(images, 10):
        save(f"in/{name}", np.full((30, 60), level, "u1"))
    for count, name in enumerate(masks, 1):
        save(f"in/{name}", discs(count))
    table = summary(begun(masks=folder and Path(folder)))
    assert table["objects"].tolist() == [1, 2]
    assert table["status"].tolist() == ["proposed"] * 2
    levels = pd.read_csv("out/objects.csv").groupby("image").first().filter(like="mean intensity")
    assert {*levels.to_numpy().ravel()} == {*range(10, 10 + len(images))}


def test_wells_and_sites_are_not_taken_for_sequences_and_new_images_join():
    for name in "a_s1", "a_s2", "b_s1", "b_s2":
        save(f"in/{name}.tif", discs(1))
    assert Gathering.likely(Path("in")) == (Gathering(Path("in")), ["s1", "s2"])
    begun()
    save("in/c_s1.tif", discs(1))
    assert [line.status for line in Overview(open_study(Path("out"))).lines()] == ["new"] * 5
    save("mine/a.tif", discs(1))
    with pytest.raises(FileExistsError, match="other files"):
        begin(Path("mine"), Gathering(Path("in")), False, print)


def test_a_study_opens_without_reading_a_voxel(monkeypatch):
    for number in range(30):
        save(f"in/{number}.tif", discs(1))
        save(f"in/{number}_labels.tif", discs(1))
    opened, read = [], tiff.read
    monkeypatch.setattr(tiff, "read", lambda path, *rest: opened.append(path) or read(path, *rest))
    monkeypatch.setattr(tifffile.TiffPageSeries, "asarray", None)
    assert [line.status for line in Overview(begun()).lines()] == ["proposed"] * 30
    assert len(opened) < 3


def test_masks_that_number_their_names_differently_come_to_agree():
    for name, titles in (
        ("a", ["liver", "tumour"]),
        ("b", ["Tumour", "liver", "cyst"]),
        ("c", ["", "liver"]),
    ):
        save(f"in/{name}.nii", discs(1))
        mask = SimpleITK.GetImageFromArray(
            np.stack([discs(len(titles)) * (np.arange(60) < 25)] * 3)
        )
        for place, title in enumerate(titles):
            for key, value in ("Name", title), ("LabelValue", place + 1), ("Layer", 0):
                mask.SetMetaData(f"Segment{place}_{key}", str(value))
        SimpleITK.WriteImage(mask, f"in/{name}.seg.nrrd")
    table = summary(begun()).set_index("image").filter(like=": ")
    (whole, cut), names = table.loc["a.nii"][:2], [name.split(":")[0] for name in table]
    assert names == ["liver", "tumour", "cyst", "Label 4"]
    assert table.loc["b.nii"].tolist() == [cut, whole, 0, 0]
    assert table.loc["c.nii"].tolist() == [cut, 0, 0, whole]
    assert cut < whole


def organs(number):
    labels = discs(2, shift=number)
    save(f"in/p{number}_t1.nii", imaged(labels > 0, seed=number))
    save(f"in/p{number}_t2.nii", imaged(labels == 2, seed=9 - number))
    return np.stack([labels] * 3).T


def test_finished_cases_teach_the_others_in_a_study_and_in_the_command():
    truths, study = [organs(number) for number in range(4)], begun()
    *finished, last = study.cases.listed()
    for job, truth in zip(finished, truths, strict=False):
        mt.write(study.labels_file(job), truth, like=mt.read(job.source))
        study.cases.change_state(job, status=DONE)
    learned = learn(study)
    assert [*learned.scores] == ["p2.nii"]
    assert learned.scores["p2.nii"] > 0.85
    assert learn(study, begun=pytest.fail) == learned
    assert [propose(study, job, learned.model) for job in (finished[0], last, last)] == [0, 1, 0]
    line = Overview(study).lines()[-1]
    assert (line.status, line.objects, 0 < line.doubt < 1) == ("proposed", 2, True)
    assert run("learn out r.json") == 0
    assert run("filter in out --sequences --recipe r.json --study --quiet") == 0
    assert agreement(mt.read("out/p3.nii").data, truths[3], False) > 0.85
    assert "networks" not in Path("out/records/p3.nii.json").read_text()
    assert run("export out raw --as nnunet") == 0
    (about,) = Path("raw").glob("*/dataset.json")
    assert json.loads(about.read_text())["numTraining"] == 3
    assert len([*about.parent.glob("imagesTr/*")]) == 6


def test_learning_leaves_what_was_edited_in_another_program(study):
    first, second, third = study.cases.listed()
    study.cases.change_state(first, status=DONE)
    study.change_shared(lambda _: {"learns": True})
    save("out/b.tif", discs(4))
    model = learn(study).model
    assert [propose(study, job, model) for job in (second, third)] == [False, True]
    assert summary(study)["objects"].tolist() == [1, 4, 3]


def test_the_command_learns_from_strokes_beside_the_images(capsys):
    save("in/a.tif", imaged(discs(3) > 0))
    assert run("learn in r.json") == 1
    assert "no image in in has labels" in capsys.readouterr().err
    strokes = np.zeros((30, 60), "u1")
    strokes[[3, 24]], strokes[12, 16:19], strokes[12, 6:15] = 1, 1, 2
    save("in/a_labels.tif", strokes)
    assert run("learn in r.json --strokes") == 0
    found = mt.Recipe.load("r.json").apply(imaged(discs(4, 6) > 0, seed=1))
    assert agreement(found > 0, discs(4, 6) > 0, False) > 0.7
    assert run("learn in r.json --strokes") == 1


def test_only_finished_cases_are_exported_unless_all_are_asked_for(study, capsys):
    assert {*arguments.LAYOUTS} == {*LAYOUTS}
    assert run("export out shapes --as geojson") == 1
    assert "no case is done" in capsys.readouterr().err
    assert run("export out shapes --as geojson --unchecked") == 0
    assert len(json.loads(Path("shapes/c.geojson").read_text())["features"]) == 3


def test_agreement_is_dice_of_classes_or_f1_of_objects():
    finished = np.array([1, 1, 1, 1, 0, 2, 2, 0, 0])
    found = np.array([2, 2, 2, 0, 0, 2, 0, 7, 0])
    assert agreement(found, finished, False) == pytest.approx((0 + 2 / 6 + 0) / 3)
    assert agreement(found, finished, True) == pytest.approx(2 * 1 / 4)
    assert agreement(0 * found, 0 * found, True) == 1
