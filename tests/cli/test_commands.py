import io
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import h5py
import nibabel
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from shapes import gaussian_spots, imaged
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.cli import main
from napari_maxtree.io.formats import ome_zarr
from napari_maxtree.io.geometry import Geometry
from napari_maxtree.io.image_file import ImageFile
from napari_maxtree.io.reading import open_image
from napari_maxtree.plugin.files import reader
from napari_maxtree.recipe import case_run
from napari_maxtree.runtime import machine

pytestmark = pytest.mark.compiled
IMAGE = np.random.default_rng(0).integers(0, 999, (6, 14, 16), np.uint16)
SPACING = (2, 0.5, 0.5)


def opened(image=IMAGE):
    return mt.attribute_filter(image, {"area": (3, None)}, spacing=SPACING)


def write(path, image=IMAGE, axes="ZYX", unit="um"):
    Path(path).parent.mkdir(exist_ok=True)
    metadata = {"axes": axes, "spacing": 2, "unit": unit}
    tifffile.imwrite(path, image, imagej=True, resolution=(2, 2), metadata=metadata)


@pytest.fixture(autouse=True)
def _in_a_folder_with_an_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("in.tif")


@pytest.fixture
def run(capsys):
    def run(line, code=0):
        assert main(line.split() if isinstance(line, str) else line) == code
        captured = capsys.readouterr()
        return captured.out + captured.err

    return run


def files():
    return sorted(path.as_posix() for path in Path().rglob("*") if path.is_file())


def test_bounds_are_in_the_files_units_with_all_outputs(run):
    run("filter in.tif out.tif --keep area=3:9 --keep contrast=40: --rule subtractive --kind min "
        "--connectivity 26 --labels labels.tif --table t.csv --save-recipe r.json")  # fmt: skip
    tree = mt.build_tree(IMAGE, kind="min", connectivity=3, spacing=SPACING)
    keep = tree.select({"area": (3, 9), "contrast": (40, None)})
    assert_identical(tifffile.imread("out.tif"), tree.filter(keep, "subtractive"))
    assert_identical(tifffile.imread("labels.tif"), tree.labels(keep))
    assert pd.read_csv("t.csv")["area (µm³)"].tolist() == tree.measure(keep)["area"].tolist()
    assert (mt.Recipe.load("r.json").unit, mt.Recipe.load("r.json").dimensions) == ("µm", 3)
    run("filter in.tif again.npy --recipe r.json")
    assert_identical(np.load("again.npy"), tree.filter(keep, "subtractive"))


def test_time_and_channels_are_filtered_frame_by_frame(run):
    write(
        "in.tif",
        np.stack([np.stack([IMAGE, IMAGE // 3], 1), np.stack([IMAGE // 5, IMAGE], 1)]),
        "TZCYX",
    )
    run("filter in.tif out.tif --keep area=3: --table t.csv")
    assert_identical(tifffile.imread("out.tif")[0, :, 1], opened(IMAGE // 3))
    assert_identical(tifffile.imread("out.tif")[1, :, 0], opened(IMAGE // 5))
    assert set(pd.read_csv("t.csv")[["t", "c"]].itertuples(index=False)) == {
        (0, 0),
        (0, 1),
        (1, 0),
        (1, 1),
    }


def test_masks(run):
    np.save("mask.npy", IMAGE % 3)
    run("filter in.tif a.tif --keep area=3: --mask mask.npy --binary-mask")
    run("filter in.tif b.tif --keep area=3: --connect closing --radius 0.5")
    for name, mask in ("a", IMAGE % 3 > 0), ("b", mt.closing_mask(IMAGE, 0.5, spacing=SPACING)):
        expected = mt.attribute_filter(IMAGE, {"area": (3, None)}, spacing=SPACING, mask=mask)
        assert_identical(tifffile.imread(f"{name}.tif"), expected)


def test_a_recipes_unit_is_converted_or_asked_for(run):
    mt.Recipe(criteria={"area": (3e9, None)}, unit="nm", dimensions=3).save("r.json")
    run("filter in.tif a.tif --recipe r.json")
    write("plain.tif", unit="pixel")
    assert "--spacing and --unit" in run("filter plain.tif b.tif --recipe r.json", 1)
    run("filter plain.tif b.tif --recipe r.json --spacing 2,0.5,0.5 --unit micron")
    for name in "a.tif", "b.tif":
        assert_identical(tifffile.imread(name), opened())


@pytest.mark.parametrize("source", ["my scans", "my scans/*.[tT]*"])
def test_a_batch_goes_on_past_a_bad_file(run, source):
    write("my scans/ä 1.TIF")
    write("my scans/z.tif")
    Path("my scans/bad.tif").write_bytes(Path("in.tif").read_bytes()[:900])
    Path("my scans/notes.txt").touch()
    output = run(["filter", source, "out", "--keep", "area=3:", "--table", "out"], 1)
    assert "[3/3]" in output
    assert output.splitlines()[-2] == "1 of 3 files failed:"
    assert "bad.tif: it is damaged" in output.splitlines()[-1]
    assert sorted(os.listdir("out")) == ["z.csv", "z.tif", "ä 1.TIF", "ä 1.csv"]  # noqa: PTH208
    assert_identical(tifffile.imread("out/ä 1.TIF"), opened())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("in.tif old.tif", "exists. Use --overwrite"),
        ("in.tif in.tif --overwrite", "would change the input"),
        ("in.tif link.tif --overwrite", "would change the input"),
        ("in.tif . --overwrite", "would change the input"),
        ("in.tif a.tif --labels old.tif", "exists"),
        ("in.tif a.tif --labels A.TIF", "would both be written"),
        ("in.tif other/in.tif out", "would both be written"),
        ("in.tif other/in.tif old.tif --overwrite", "must be a folder"),
        ("in.tif mine.zarr --overwrite", "never replaced"),
        ("in.tif a.zarr --labels a.zarr/labels/b.zarr", "inside another output"),
        ("mixed out", "mixes DICOM slices"),
        ("in.tif a.png", "PNG cannot hold a Z axis"),
        ("in.tif a.jpg", "cannot write a.jpg"),
        ("missing.tif a.tif", "no such file"),
        ("*.nii out", "matches no image"),
        ("in.tif a.tif --keep volume=1:", "attribute must be one of"),
        ("in.tif a.tif --keep area=1:", "names an attribute twice"),
        ("in.tif a.tif --connectivity 8", "connectivity of a 3D image"),
        ("in.tif a.tif --connect closing", "--connect and --radius go together"),
        ("in.tif a.tif --axes YX", "--axes needs 3"),
        ("in.tif a.tif --chunks 4", "writes one OME-Zarr"),
        ("in.tif a.zarr --chunks 4 --rule max", "rule 'max' needs the whole image"),
    ],
)
def test_refusals_are_one_line_and_touch_nothing(run, line, message):
    write("other/in.tif")
    write("mine.zarr/thesis.tif")
    write("mixed/preview.tif")
    for name in "mixed/1", "mixed/2":
        Path(name).write_bytes(bytes(128) + b"DICM")
    Path("old.tif").write_text("old")
    Path("link.tif").symlink_to("in.tif")
    before = {name: Path(name).read_bytes() for name in files()}
    (said,) = run(f"filter {line} --keep area=3:", 1).splitlines()
    assert message in said
    assert {name: Path(name).read_bytes() for name in files()} == before


@pytest.mark.parametrize(
    ("error", "code"), [(KeyboardInterrupt(), 130), (OSError(28, "No space"), 1)]
)
def test_an_interruption_or_a_full_disk_leaves_no_half_file(run, monkeypatch, error, code):
    def fail(_, path, **__):
        path.write_text("half")
        raise error

    Path("out.tif").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fail)
    run("filter in.tif out.tif --keep area=3: --overwrite --labels l.zarr --table t.csv", code)
    assert (files(), Path("out.tif").read_text()) == (["in.tif", "out.tif"], "old")


def test_chunks_give_a_pyramid_that_can_be_overwritten(run, monkeypatch):
    monkeypatch.setattr(ome_zarr.writing, "SMALLEST_LEVEL", 8)
    write("in.tif", np.stack([IMAGE, IMAGE // 3]), "TZYX")
    for _ in range(2):
        run("filter in.tif out.ome.zarr --keep area=3: --chunks 4,5,6 --overwrite")
    group = zarr.open_group("out.ome.zarr", mode="r")
    assert_identical(group["0"][1], opened(IMAGE // 3))
    assert_identical(group["1"][0], opened()[:, ::2, ::2])
    (_, coarse) = group.attrs["ome"]["multiscales"][0]["datasets"]
    assert coarse["coordinateTransformations"][0]["scale"] == [1, 2, 1, 1]
    assert sorted(os.listdir()) == ["in.tif", "out.ome.zarr"]  # noqa: PTH208


def test_a_zarr_that_does_not_fit_goes_in_chunks_by_itself(run, monkeypatch):
    image = np.zeros((40, 256, 256), np.uint16)
    image[:6, :14, :16] = IMAGE
    geometry = Geometry(dict(zip("ZYX", SPACING, strict=True)), "µm")
    ome_zarr.write(Path("in.zarr"), ImageFile.of(image, "ZYX", geometry))
    expected = opened(image)
    monkeypatch.setattr(machine, "available_memory", lambda: 10**6)
    assert "OME-Zarr" in run("filter in.zarr out.tif --keep area=3:", 1)
    run("filter in.zarr out.zarr --keep area=3:")
    assert_identical(zarr.open_array("out.zarr/0", mode="r")[:], expected)


CELLS = imaged(gaussian_spots((16, 50, 50), [(8, 14, 14), (8, 33, 35)], (1, 0.8), (2, 5, 5)))


@pytest.mark.parametrize("source", ["cells.tif", "cells.h5", "slices"])
def test_a_file_that_does_not_fit_is_counted_without_being_loaded(run, monkeypatch, source):
    write("cells.tif", cells := CELLS.astype(np.uint16))
    with h5py.File("cells.h5", "w") as file:
        file["raw"] = cells
    for z, plane in enumerate(cells):
        write(f"slices/z{z}.tif", plane, "YX")
    flags = "--objects nuclei --size 6 --axes ZYX --spacing 1,.5,.5 --unit um"
    run(f"filter {source} memory.tif {flags} --table memory.csv")
    monkeypatch.setattr(case_run, "require_recipe_memory", mock.Mock(side_effect=MemoryError))
    load = ImageFile.load
    monkeypatch.setattr(
        ImageFile, "load", lambda file: load(file) if "Z" not in file.axes else 1 / 0
    )
    assert "none of the tree's" in run(f"filter {source} out.zarr {flags} --table t.csv")
    labels, table = open_image(Path("out.zarr")), pd.read_csv("t.csv")
    np.testing.assert_array_equal(labels.pixels(), tifffile.imread("memory.tif"))
    assert (labels.is_labels, labels.spacing, len(table)) == (True, (1, 0.5, 0.5), 2)
    pd.testing.assert_frame_equal(table, pd.read_csv("memory.csv")[table.columns])


def test_chunks_give_the_notes_that_memory_does(run):
    write("in_labels.tif", (np.arange(40)[:, None] // 5 * np.ones((6, 1, 40))).astype(np.uint16))
    notes = run("filter in_labels.tif out.zarr --objects spots --size 2 --chunks 9")
    assert ("taken as grey levels" in notes, "No objects were found" in notes) == (True, True)


def test_info_foresees_what_the_command_will_ask_for(run, monkeypatch):
    write("series.tif", np.stack([IMAGE] * 9), "TZYX")
    mt.Recipe(criteria={"elongation": (2, None)}, smooth=1).save("r.json")
    monkeypatch.setattr(case_run, "require_recipe_memory", asked := mock.Mock())
    run("filter series.tif out.tif --recipe r.json")
    assert f"recipe {machine.format_bytes(asked.call_args.args[0])}" in run(
        "info series.tif --recipe r.json"
    )


@pytest.mark.parametrize("version", [2, 3])
def test_labels_go_into_their_image_as_the_specification_has_them(run, version):
    cells = CELLS.astype(np.uint16)[:, :49]
    group = zarr.create_group("in.zarr", zarr_format=version)
    for name, level in {"0": cells, "1": cells[:, 1::2, ::2], "2": cells[:, 1:-3:4, ::4]}.items():
        group.create_array(name, data=level)
    scale = {"axes": [{"name": a} for a in "zxy"], "datasets": [{"path": p} for p in "012"]}
    group.attrs.update(
        {"multiscales": [scale]} if version == 2 else {"ome": {"multiscales": [scale]}}
    )
    for name, how in ("a", "--chunks 20"), ("b", ""):
        run(f"filter in.zarr in.zarr/labels/{name}.zarr --task nuclei {how}")
    folder = zarr.open_group("in.zarr", mode="r")["labels"]
    listed, own = (each.attrs.get("ome", each.attrs) for each in (folder, folder["a.zarr"]))
    assert listed["labels"] == ["a.zarr", "b.zarr"]
    assert own["image-label"]["source"] == {"image": "../../"}
    assert [folder["a.zarr"][p].shape for p in "012"] == [group[p].shape for p in "012"]
    np.testing.assert_array_equal(folder["a.zarr/0"][:], folder["b.zarr/0"][:])
    assert [kind for *_, kind in reader.read("in.zarr")] == ["image", "labels", "labels"]
    assert "would change the input" in run("filter in.zarr in.zarr/c.zarr --task nuclei", 1)


@pytest.mark.parametrize("flags", ["", "--chunks 8"])
def test_a_damaged_chunk_does_not_stop_a_batch(run, flags):
    ome_zarr.write(
        Path("bad.zarr"), ImageFile.of(IMAGE, "ZYX", Geometry(dict.fromkeys("ZYX", 1), "µm"))
    )
    Path("bad.zarr/0/c/0/0/0").write_bytes(bytes(40))
    said = run(f"filter bad.zarr in.tif out --keep area=3: --format zarr {flags}", 1)
    assert "bad.zarr: it is damaged" in said.splitlines()[-1]
    assert [path.name for path in Path("out").iterdir()] == ["in.zarr"]


def test_a_slash_makes_a_folder(run):
    run("filter in.tif out/ --keep area=3: --table tables/")
    assert files() == ["in.tif", "out/in.tif", "tables/in.csv"]


def test_a_mirrored_mask_is_refused(run):
    for name, sign in ("a.nii", 1), ("mask.nii", -1):
        nibabel.Nifti1Image(IMAGE, np.diag([sign, 1, 1, 1])).to_filename(name)
    assert "another orientation" in run("filter a.nii b.nii --keep area=3: --mask mask.nii", 1)


def test_info_in_a_code_page_without_micro(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp932"))
    assert main(["info", "in.tif"]) == 0


def test_info_takes_a_fourth_unnamed_axis_for_time(run):
    np.save("a.npy", np.zeros((2, 6, 14, 16), np.uint16))
    mt.Recipe(objects="nuclei", size=4).save("r.json")
    assert "a build: about 13.4 kB" in run("info a.npy --recipe r.json")


def test_info(run):
    lines = run("info in.tif").splitlines()
    assert lines[1:3] == ["axes:    ZYX", "shape:   6 x 14 x 16"]
    assert lines[4] == "spacing: Z 2 µm, Y 0.5 µm, X 0.5 µm"
    assert lines[5].startswith("a build: about 13.4 kB")


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "numba"}),
        (["filter", "in.tif", "o.tif", "--keep", "area=3:"], {"napari", "qtpy"}),
    ],
)
def test_help_loads_nothing_and_filter_needs_no_screen(arguments, unwanted):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-c",
        "from napari_maxtree.cli import main; exit(main())",
    ]
    environment = {name: value for name, value in os.environ.items() if name != "DISPLAY"}
    done = subprocess.run([*command, *arguments], env=environment, capture_output=True, text=True)
    assert done.returncode == 0
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & unwanted


@pytest.mark.filterwarnings("ignore::napari_maxtree.NoObjectsWarning")
@pytest.mark.parametrize("task", mt.TASKS)
def test_a_task_gives_the_librarys_result_and_recipe(run, task):
    run(f"filter in.tif out.tif --task {task} --save-recipe r.json")
    recipe = mt.suggest_recipe(IMAGE, task, spacing=SPACING, unit="um")
    assert mt.Recipe.load("r.json") == recipe
    assert_identical(tifffile.imread("out.tif"), recipe.apply(IMAGE, spacing=SPACING))


def test_what_does_not_go_with_a_task(run):
    write("other.tif")
    assert "Did you mean 'spots'" in run("filter in.tif out.tif --task spot", 1)
    assert "does not go with --recipe" in run("filter in.tif o.tif --task spots --recipe r.json", 1)
    assert "its own recipe" in run("filter in.tif other.tif o/ --task spots --save-recipe r", 1)
    assert "need objects to be found" in run("filter in.tif o.tif --task specks --outline 1", 1)
    assert "not of both" in run("filter in.tif o.tif --task specks --kind both --table t.csv", 1)


def test_a_task_tells_the_kind_and_looks_past_empty_frames_of_its_channel(run):
    discs = np.hypot(*(np.indices((150, 150)) % 75 - 37)) < 27
    dots = np.hypot(*(np.indices((150, 150)) % 15 - 7)) < 4
    frames = [[0 * discs, 5 * dots], [0 * discs, 5 * dots], [discs, 5 * dots]]
    series = ~np.array([[imaged(each) for each in channels] for channels in frames])
    tifffile.imwrite("t.tif", series, imagej=True, metadata={"axes": "TCYX"})
    run("filter t.tif out.tif --task nuclei --kind auto --save-recipe r.json")
    recipe = mt.Recipe.load("r.json")
    assert (recipe.kind, recipe.size) == ("min", pytest.approx(54, rel=0.05))
    assert tifffile.imread("out.tif")[:, 0].max(axis=(1, 2)).tolist() == [0, 0, 4]
    assert "needs a --task" in run("filter t.tif o.tif --keep area=1: --kind auto", 1)


def test_flags_tune_a_task_whose_table_has_raw_intensities(run):
    centres = [(3, 10, 10 + 15 * i) for i in range(4)]
    image = imaged(gaussian_spots((7, 20, 70), centres, [2, 3, 4, 5], (0.5, 2, 2)), 0)
    write("spots.tif", image)
    flags = "--size 2.4 --outline 0.5 --largest 4"
    run(f"filter spots.tif a.tif --task spots {flags} --table t.csv --save-recipe r.json")
    run(f"filter spots.tif b.tif --objects spots {flags}")
    run("filter spots.tif c.tif --recipe r.json")
    recipe = mt.Recipe(objects="spots", size=2.4, outline=0.5, largest=4, output="labels")
    for name in "abc":
        assert_identical(tifffile.imread(f"{name}.tif"), recipe.apply(image, spacing=SPACING))
    peaks = pd.read_csv("t.csv")["peak_intensity (grey)"]
    assert sorted(peaks) == [image[centre] for centre in centres]


def test_an_image_with_nothing_in_it_is_named(run):
    assert "in.tif: No objects were found" in run("filter in.tif o.tif --task nuclei --table t.csv")
    assert pd.read_csv("t.csv").empty


@pytest.mark.parametrize("rest", ["out.tif", "out.zarr --chunks 5"])
def test_specks_of_both_kinds(run, rest):
    run(f"filter in.tif {rest} --keep area=3: --kind both")
    expected = mt.attribute_filter(opened(), {"area": (3, None)}, kind="min", spacing=SPACING)
    result = tifffile.imread("out.tif") if "tif" in rest else ome_zarr.levels(Path("out.zarr"))[0]
    assert_identical(np.asarray(result), expected)


def test_a_new_size_takes_a_recipes_other_lengths_along(run):
    run("filter in.tif a.tif --task vessels --size 2 --save-recipe a.json")
    run("filter in.tif b.tif --recipe a.json --size 4 --save-recipe b.json")
    assert mt.Recipe.load("b.json").flatten == 2 * mt.Recipe.load("a.json").flatten


def test_examples_of_the_first_file_give_the_recipe_for_all(run):
    image = imaged(gaussian_spots((7, 20, 70), [(3, 10, 15), (3, 10, 50)], [1, 1], (0.5, 2, 2)))
    examples = np.zeros(image.shape, np.uint8)
    examples[3, 7:14, 12:19] = 3
    for name, array in {
        "a": image,
        "b": image[::-1],
        "some": examples,
        "none": 0 * examples,
    }.items():
        write(f"{name}.tif", array)
    said = run("filter a.tif b.tif out/ --task spots --examples some.tif --save-recipe r.json")
    recipe = mt.fit_recipe(image, examples, "spots", spacing=SPACING, unit="um")
    assert ("overlaps your 1 example" in said, mt.Recipe.load("r.json")) == (True, recipe)
    assert_identical(tifffile.imread("out/b.tif"), recipe.apply(image[::-1], spacing=SPACING))
    assert "there are no examples" in run("filter a.tif o.tif --task spots --examples none.tif", 1)
    assert "the label image is" in run("filter a.tif o.tif --task spots --examples in.tif", 1)
    assert "needs --task" in run("filter a.tif o.tif --keep area=1: --examples some.tif", 1)
    run("filter a.tif some.tif --task spots --examples some.tif --overwrite", 1)
    assert_identical(tifffile.imread("some.tif"), examples)
