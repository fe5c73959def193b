"""Cells and stained slides from the command."""

import warnings
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from shapes import ellipsoid, imaged, slide

import napari_maxtree as mt
from napari_maxtree.cli import main
from napari_maxtree.plugin.samples import tissue_phantom

pytestmark = pytest.mark.compiled

DISCS = [ellipsoid((60, 170), (30, 25 + 40 * n), 9) for n in range(4)]
SLIDE = slide(0.5 * sum(DISCS[:3]), 0.1, 0.6 * sum(DISCS[2:]))


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def run(line):
    return main(["filter", *line.split()])


def test_a_study_finds_nuclei_in_one_channel_and_their_cells_in_another():
    for seed in range(2):
        membranes, nuclei, truth = tissue_phantom((150, 180), size=26, seed=seed)
        pair = np.stack([nuclei, membranes])
        tifffile.imwrite(f"in/s{seed}.tif", pair, imagej=True, metadata={"axes": "CYX"})
    assert run("in nuclei --task nuclei --only-channel 0 --study") == 0
    assert run("in cells --task cells --only-channel 1 --seeds nuclei --study") == 0
    seeds, cells = (tifffile.imread(f"{each}/s1.tif") for each in ("nuclei", "cells"))
    assert (cells == seeds)[seeds > 0].all()
    assert ((cells > 0) == (truth > 0)).mean() > 0.97
    table = pd.read_csv("cells/objects.csv")
    assert table.query("image == 's1.tif'")["label"].tolist() == list(range(1, truth.max() + 1))
    assert (table["nucleus intensity of c0"] > 3 * table["cytoplasm intensity of c0"]).all()
    assert (table["membrane intensity of c1"] > 2 * table["cytoplasm intensity of c1"]).all()
    tifffile.imwrite("seeds.tif", 3 * seeds)
    line = "in/s1.tif {} --task cells --only-channel 1 --seeds seeds.tif --table {}"
    assert (
        run(line.format("a.tif", "a.csv")) == run(line.format("b.zarr", "b.csv --chunks 64")) == 0
    )
    assert np.array_equal(zarr.open("b.zarr")["0"][:], 3 * cells)
    both = [
        pd.read_csv(name)[["label", "membrane_intensity (grey)"]] for name in ("a.csv", "b.csv")
    ]
    assert np.allclose(*both)


def test_no_membranes_and_misplaced_seeds_are_named(capsys):
    tifffile.imwrite("a.tif", np.random.default_rng(0).poisson(9, (90, 90)).astype("u1"))
    assert run("a.tif b.tif --task cells") == 0
    assert "no membranes" in capsys.readouterr().err
    assert run("a.tif c.tif --task nuclei --seeds b.tif") == 1
    assert "go with the cells task" in capsys.readouterr().err


def test_a_slide_gives_its_nuclei_with_each_stains_density(capsys):
    iio.imwrite("in/a.png", SLIDE)
    assert run("in study --task nuclei --kind min --outline -0.5 --study") == 0
    assert "haematoxylin was taken" in capsys.readouterr().err
    table = pd.read_csv("study/objects.csv")
    assert np.allclose(table["mean density of haematoxylin (OD)"], 0.5, atol=0.06)
    assert np.allclose(table["mean density of dab (OD)"], [0, 0, 0.6], atol=0.06)
    line = (
        "in/a.png b.tif --task nuclei --keep-objects mean_intensity_dab=0.3: --save-recipe r.json"
    )
    assert run(line) == run("in/a.png c.tif --recipe r.json") == 0
    assert tifffile.imread("b.tif").max() == 1
    assert np.array_equal(tifffile.imread("c.tif"), mt.Recipe.load("r.json").apply(SLIDE))
    assert run("in positive --recipe r.json --study") == 0
    counts = pd.read_csv("positive/summary.csv")[["objects", "objects before keeping"]]
    assert counts.to_numpy().tolist() == [[1, 3]]
    assert run("b.tif d.tif --objects labels --intensity in/a.png --table d.csv") == 0
    assert pd.read_csv("d.csv")["mean_intensity_dab (OD)"].item() > 0.4


def test_a_stain_is_written_as_floats_and_a_plain_filter_needs_a_channel(capsys):
    iio.imwrite("a.png", SLIDE)
    assert run("a.png b.tif --channel dab --keep area=1:") == 0
    assert np.array_equal(tifffile.imread("b.tif"), mt.Recipe(channel="dab").apply(SLIDE))
    assert run("a.png c.tif --keep area=1:") == 1
    assert "--channel" in capsys.readouterr().err


@pytest.mark.parametrize("task", mt.TASKS)
@pytest.mark.parametrize("picture", ["bright", "dark", "slide", "glow"])
def test_a_task_gives_what_it_gives_in_the_library(task, picture):
    grey = imaged(sum(DISCS))
    image = {"bright": grey, "dark": ~grey, "slide": SLIDE, "glow": ~SLIDE}[picture]
    tifffile.imwrite("a.tif", image)
    assert run(f"a.tif b.tif --task {task}") == 0
    with warnings.catch_warnings(action="ignore", category=mt.NoObjectsWarning):
        assert np.array_equal(tifffile.imread("b.tif"), mt.suggest_recipe(image, task).apply(image))


@pytest.mark.parametrize(
    ("stored", "flag"),
    [
        ({"extratags": [(281, "H", 3, (4095,) * 3)]}, ""),
        ({"ome": True, "metadata": {"axes": "YXS", "SignificantBits": 12}}, ""),
        ({}, "--white 4095"),
    ],
)
def test_white_is_the_files_or_the_users_and_is_saved(stored, flag):
    picture = SLIDE * np.uint16(16)
    tifffile.imwrite("a.tif", picture, photometric="rgb", **stored)
    assert run(f"a.tif b.tif --task nuclei --measure t.csv --save-recipe r.json {flag}") == 0
    densities = pd.read_csv("t.csv")["mean density of haematoxylin (OD)"]
    assert densities.tolist() == pytest.approx([0.5] * 3, abs=0.06)
    assert mt.Recipe.load("r.json").white == (4095,) * 3


def test_what_is_left_out_is_noted_and_can_be_kept(capsys):
    image = imaged(sum(DISCS))
    image[:, :12] = 0
    tifffile.imwrite("a.tif", image)
    assert run("a.tif b.tif --task nuclei --quiet") == 0
    assert "a.tif: no objects were looked for in 720 pixels" in capsys.readouterr().err
    assert run("a.tif c.tif --task nuclei --quiet --no-mend --save-recipe r.json") == 0
    assert (capsys.readouterr().err, mt.Recipe.load("r.json").mend) == ("", False)


def test_objects_by_name_have_their_true_size():
    tifffile.imwrite("a.tif", imaged(sum(DISCS), 1.5))
    assert run("a.tif b.tif --objects nuclei --size 18") == 0
    assert np.count_nonzero(tifffile.imread("b.tif")) == pytest.approx(np.sum(DISCS), rel=0.08)
