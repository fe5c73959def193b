"""The command's tables, label images as input, and whole studies."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import SimpleITK
import tifffile
import trimesh
from PIL import Image
from shapes import ellipsoid, imaged
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.cli import main
from napari_maxtree.study import running

pytestmark = pytest.mark.compiled


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, array, axes="YX", side=0.5):
    Path(name).parent.mkdir(exist_ok=True)
    metadata = {"axes": axes, "unit": "um", "spacing": 2}
    tifffile.imwrite(name, array, imagej=True, resolution=(1 / side,) * 2, metadata=metadata)


def run(line):
    return main(["filter", *line.split()])


def discs(count):
    return sum((n + 1) * ellipsoid((50, 160), (25, 5 + 35 * n), 10) for n in range(count)).astype(
        "u2"
    )


def test_the_table_has_raw_intensities_of_all_channels():
    image = np.stack([imaged(discs(3) > 0), imaged(discs(2), seed=1)])
    save("in.tif", image, "CYX")
    criteria = "--keep area=40:120 --keep contrast=150:"
    assert run(f"in.tif out.tif {criteria} --smooth 1 --output labels --table t.csv") == 0
    table, labels = pd.read_csv("t.csv").query("c == 0"), tifffile.imread("out.tif")[0]
    assert len(table) == 3
    for _, row in table.iterrows():
        own, other = image[:, labels == row["label"]]
        assert (row["peak_intensity (grey)"], row["level (grey)"]) == (own.max(), own.min())
        assert row["mean_intensity (grey)"] == pytest.approx(own.mean())
        assert row["std_intensity (grey)"] == pytest.approx(own.std())
        assert row["sum_intensity_c1 (grey)"] == other.sum()
    assert table["sphericity"].iloc[1] > 0.97


def test_labels_as_input_with_an_image_a_region_and_spots(capsys):
    labels, image = discs(4) * 100, imaged(discs(4))
    spots, region = np.zeros((2, *labels.shape), "u1")
    spots[25, [40, 43, 75]], region[:, :90] = (1, 2, 3), 1
    for name, array in ("masks", labels), ("spots", spots), ("region", region):
        tifffile.imwrite(f"{name}.tif", array)
    save("image.tif", image)
    flags = "--intensity image.tif --count spots.tif --region region.tif --drop-edge --table t.csv"
    flags += " --save-recipe r.json --keep-objects sphericity=0.9:"
    assert run(f"masks.tif out.tif --objects labels --keep area=10: {flags}") == 0
    assert_identical(tifffile.imread("out.tif"), labels * np.isin(labels, (200, 300)))
    table = pd.read_csv("t.csv")
    assert table[["label", "count"]].to_numpy().tolist() == [[200, 2], [300, 1]]
    assert table["area (µm²)"][0] == (labels == 200).sum() / 4
    assert table["mean_intensity (grey)"][0] == pytest.approx(image[labels == 200].mean())
    assert "given 0.5 × 0.5 µm" in capsys.readouterr().err
    assert mt.Recipe.load("r.json").unit == "µm"
    save("a_labels.tif", labels)
    assert run("a_labels.tif grey.tif --keep area=10:") == 0
    assert "add --objects labels" in capsys.readouterr().err


@pytest.mark.parametrize("suffix", ["stl", "ply"])
def test_a_mesh_is_in_physical_units(suffix):
    ball = ellipsoid((14, 60, 70), (13, 15, 20), 10, np.array((2, 0.5, 0.5)))
    save("in.tif", ball.astype("u1"), "ZYX")
    assert run(f"in.tif out.tif --objects labels --mesh m.{suffix}") == 0
    mesh = trimesh.load(f"m.{suffix}")
    assert mesh.is_watertight
    assert mesh.volume == pytest.approx(4 / 3 * np.pi * 1000, rel=0.04)
    np.testing.assert_allclose(mesh.center_mass, (20, 15, 13), atol=0.1)


@pytest.fixture
def scans():
    save("in/=a.tif", imaged(discs(2) > 0))
    save("in/=a_labels.tif", discs(2))
    save("in/b.tif", np.stack([imaged(discs(n) > 0) for n in (3, 4)]), "TYX")
    save("in/c.tif", imaged(np.zeros((50, 160))))
    return "in out --task nuclei --size 10 --drop-edge --study"


def test_a_study(scans, capsys):
    Path("in/broken.tif").write_bytes(b"II*\0junk")
    assert run(scans) == 1
    said = capsys.readouterr().err
    assert all(words in said for words in ("1 of 4 files failed", "1 label image(s) are left out"))
    objects, summary = pd.read_csv("out/objects.csv"), pd.read_csv("out/summary.csv")
    assert summary["image"].tolist() == ["'=a.tif", "b.tif", "b.tif", "broken.tif", "c.tif"]
    assert summary["objects"].fillna(-1).tolist() == [1, 2, 3, -1, 0]
    assert summary["error"].notna().tolist() == [False, False, False, True, False]
    last = objects.query("t == 1")
    expected = mt.measure(
        *(tifffile.imread(f"{each}/b.tif")[1] for each in ("out", "in")), spacing=0.5
    )
    for ours, theirs in (
        ("area (µm²)", "area"),
        ("mean intensity", "mean_intensity"),
        ("centroid x (µm)", "centroid-1"),
    ):
        np.testing.assert_allclose(last[ours], expected[theirs], rtol=1e-14)
    assert summary["total area (µm²)"][2] == expected["area"].sum()
    assert json.loads(Path("out/study.json").read_text())["napari-maxtree"] == mt.__version__
    recipe = mt.Recipe.load("out/records/=a.tif.recipe.json")
    assert_identical(
        recipe.apply(tifffile.imread("in/=a.tif"), spacing=0.5), tifffile.imread("out/=a.tif")
    )
    picture = np.asarray(Image.open("out/overlays/=a.tif.png"))
    outlined = np.argwhere(np.ptp(picture, axis=2) > 0) * 160 / picture.shape[1]
    np.testing.assert_allclose(outlined.mean(axis=0), (25.5, 40.5), atol=1)


def test_an_interrupted_study_goes_on(scans, monkeypatch, capsys):
    assert run(scans.replace("out", "whole")) == 0
    ran, original = [], running.run_job

    def run_job(job, *rest):
        ran.append(job.source.name)
        if len(ran) == 2:
            raise KeyboardInterrupt
        return original(job, *rest)

    monkeypatch.setattr(running, "run_job", run_job)
    assert run(scans) == 130
    assert not Path("out/objects.csv").exists()
    assert run(scans) == 0
    assert ran == ["=a.tif", "b.tif", "b.tif", "c.tif"]
    for name in "objects.csv", "summary.csv":
        assert Path("out", name).read_bytes() == Path("whole", name).read_bytes()
    save("in/c.tif", imaged(discs(2) > 0))
    assert (run(scans), ran[4:], len(pd.read_csv("out/objects.csv"))) == (0, ["c.tif"], 7)
    assert run(f"{scans} --outline 0.5") == 1
    assert "other settings" in capsys.readouterr().err
    assert len(pd.read_csv("out/objects.csv")) == 7


def test_a_study_of_labels_measures_the_images_beside_them(capsys):
    save("in/a.tif", imaged(discs(2)))
    tifffile.imwrite("in/a_cp_masks.tif", discs(2))
    save("in/b.tif", imaged(discs(2)))
    assert run("in out --objects labels --study") == 0
    assert "b.tif has no labels" in capsys.readouterr().err
    table = pd.read_csv("out/objects.csv")
    assert table["mean intensity"].round(-3).tolist() == [3000, 4000]
    assert mt.Recipe.load("out/recipe.json").objects == "labels"


def test_a_study_replaces_nothing_of_the_user_s(scans, capsys):
    Path("out").mkdir()
    for name in "summary.csv", "b.tif":
        Path("out", name).write_text("mine")
        assert run(scans) == 1
        assert name in capsys.readouterr().err
        assert [path.read_text() for path in Path("out").iterdir()] == ["mine"]
        Path("out", name).unlink()
    assert run(scans.replace("out", "in")) == 1


def test_a_plain_batch_resumes(scans):
    assert run("in out --keep area=9:") == 0
    Path("out/b.tif").unlink()
    Path("out/c.tif").write_text("done")
    assert run("in out --keep area=9: --resume") == 0
    assert (Path("out/b.tif").exists(), Path("out/c.tif").read_text()) == (True, "done")


def test_a_study_keeps_corrections_and_is_of_one_folder(scans, capsys):
    assert run(scans) == 0
    save("out/c.tif", discs(1))
    save("in/d.tif", imaged(discs(2) > 0))
    Path("out/d.tif").write_text("mine")
    assert run(scans) == 1
    assert "c.tif has been edited" in capsys.readouterr().err
    save("in/c.tif", imaged(discs(3) > 0))
    assert run(scans) == 1
    assert_identical(tifffile.imread("out/c.tif"), discs(1))
    assert Path("out/d.tif").read_text() == "mine"
    save("later/b.tif", imaged(discs(2) > 0))
    assert run(scans.replace("in ", "later ")) == 1
    assert "other images" in capsys.readouterr().err


def test_objects_of_one_channel_are_measured_in_all():
    save("in/a.tif", np.stack([imaged(discs(2)), imaged(discs(3) > 0)]), "CYX")
    assert run("in out --task nuclei --only-channel 1 --study") == 0
    table = pd.read_csv("out/objects.csv")
    assert table["mean intensity"].tolist() == table["mean intensity of c1"].tolist()
    assert table["mean intensity of c0"].round(-3).tolist() == [3000, 4000, 2000]


def test_labels_beside_a_colour_picture():
    Path("in").mkdir()
    Image.fromarray(np.dstack([discs(2) * n for n in (1, 2, 3)]).astype("u1")).save("in/x.png")
    Image.fromarray(discs(2)).save("in/x_cp_masks.png")
    assert run("in out --objects labels --study") == 0
    assert pd.read_csv("out/objects.csv")["mean intensity of c2"].tolist() == [3, 6]


@pytest.mark.parametrize("labels", ["a.ome_cp_masks.png", "a_labels.ome.tif", "a.ome.tif_mask.png"])
def test_labels_are_paired_with_an_ome_tiff(labels):
    Path("in").mkdir()
    tifffile.imwrite("in/a.ome.tif", 50 * discs(2) + 3, metadata={"axes": "YX"})
    Image.fromarray(discs(2)).save(f"in/{labels}")
    assert run("in out --objects labels --study") == 0
    assert pd.read_csv("out/objects.csv")["mean intensity"].tolist() == [53, 103]


def test_one_label_image_is_measured_in_each_frame():
    tifffile.imwrite("cells.tif", np.stack([discs(2)] * 5), photometric="minisblack")
    save("film.tif", np.stack([np.stack([discs(2) * t] * 5) for t in (1, 2, 3)]), "TZYX")
    assert run("cells.tif out.tif --objects labels --intensity film.tif --table t.csv") == 0
    table = pd.read_csv("t.csv")
    assert table["mean_intensity (grey)"].tolist() == [1, 2, 2, 4, 3, 6]
    assert table["t"].tolist() == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize("flag", ["", "--study"])
@pytest.mark.parametrize("how", ["--keep area=20:100 --output labels", "--task nuclei --size 7"])
def test_a_bound_is_one_size_in_files_of_different_units(how, flag, capsys):
    save("in/a.tif", discs(2))
    tifffile.imwrite(
        "in/b.tif", discs(2), imagej=True, resolution=(0.002,) * 2, metadata={"unit": "nm"}
    )
    tifffile.imwrite("in/c.tif", discs(2))
    assert run(f"in out {how} --measure tables {flag}") == 1
    assert "c.tif: lengths are in µm, as in the other files" in capsys.readouterr().err
    assert tifffile.imread("out/a.tif").max() == 2
    assert_identical(tifffile.imread("out/a.tif"), tifffile.imread("out/b.tif"))
    one, other = (pd.read_csv(f"tables/{name}.csv")["area (µm²)"] for name in "ab")
    assert one.tolist() == pytest.approx(other.tolist())


def test_a_study_keeps_its_unit_when_a_file_of_another_comes_first():
    for name in "bc":
        save(f"in/{name}.tif", discs(2))
    line = "in out --keep area=20:100 --output labels --study"
    assert run(line) == 0
    tifffile.imwrite(
        "in/a.tif", discs(2), imagej=True, resolution=(0.002,) * 2, metadata={"unit": "nm"}
    )
    assert run(line) == 0
    assert pd.read_csv("out/objects.csv")["area (µm²)"].count() == 6


@pytest.mark.parametrize(("spacing", "unit"), [("1,1", "px"), ("2,1", "units"), ("2,2", "units")])
def test_px_heads_only_counts_of_pixels(spacing, unit):
    Path("in").mkdir()
    tifffile.imwrite("in/a.tif", discs(2))
    line = f"in out --keep level=1: --output labels --spacing {spacing} --study"
    assert run(f"{line} --table nodes --measure objects") == 0
    for name in "out/objects.csv", "nodes/a.csv", "objects/a.csv":
        assert f"area ({unit}²)" in pd.read_csv(name)
    record = Path("out/records/a.tif.json")  # as an earlier release wrote it
    record.write_text(record.read_text().replace("(units", "(px"))
    assert run(f"{line} --table nodes --measure objects") == 0
    assert f"total area ({unit}²)" in pd.read_csv("out/summary.csv")


def test_labels_go_with_the_image_of_exactly_their_name():
    Path("in").mkdir()
    for stem, level in ("x", 200), ("x.ome", 10):
        tifffile.imwrite(f"in/{stem}.tif", level * discs(1), metadata={"axes": "YX"})
        tifffile.imwrite(f"in/{stem}_masks.tif", discs(1), ome=False)
    assert run("in out --objects labels --study") == 0
    assert pd.read_csv("out/objects.csv")["mean intensity"].tolist() == [10, 200]


def test_itks_mask_of_a_microscopes_image_is_not_in_millimetres():
    save("a.tif", volume := np.stack([discs(1)] * 3), "ZYX")
    mask = SimpleITK.GetImageFromArray(volume)
    mask.SetSpacing((0.5, 0.5, 2))
    SimpleITK.WriteImage(mask, "m.nrrd")
    for name, flags in ("b", "--intensity a.tif"), ("c", "--unit um"):
        assert run(f"m.nrrd {name}.tif --objects labels {flags} --measure {name}.csv") == 0
        assert pd.read_csv(f"{name}.csv")["volume (µm³)"].item() == volume.sum() / 2
    assert run("a.tif d.tif --keep level=1: --region m.nrrd") == 0
    assert_identical(tifffile.imread("d.tif") > 0, volume > 0)


@pytest.mark.parametrize("name", ["a_annotation.seg.nrrd", "a_annotation 2.tif", "a-label.tif"])
def test_a_study_leaves_annotations_out(name):
    save("in/a.tif", discs(2))
    mt.write(f"in/{name}", discs(2), like=mt.read("in/a.tif"))
    assert run("in out --keep level=1: --output labels --study") == 0
    assert pd.read_csv("out/summary.csv")["image"].tolist() == ["a.tif"]


@pytest.mark.parametrize(
    ("names", "headings"),
    [(["DAPI", "GFP"], ["DAPI", "GFP"]), (["x", "x"], ["c0", "c1"]), (["c1", "c0"], ["c0", "c1"])],
)
def test_columns_carry_the_channels_names_and_criteria_their_numbers(names, headings):
    image, about = np.stack([9 * (discs(3) > 0), discs(3)]).astype("u2"), {"Name": names}
    tifffile.imwrite("a.ome.tif", image, metadata={"axes": "CYX", "Channel": about})
    flags = "--only-channel 0 --keep level=1: --keep-objects mean_intensity_c1=2: --measure t.csv"
    assert run(f"a.ome.tif b.tif {flags}") == 0
    table = pd.read_csv("t.csv")
    assert [table[f"mean intensity of {name}"].tolist() for name in headings] == [[9, 9], [2, 3]]
