"""Steps that start from channels, and take each other's objects."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from shapes import ellipsoid, slide, three_channels
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.cli import main

pytestmark = pytest.mark.compiled
SPECKS = mt.Recipe(channel="DAPI", criteria={"area": (1, None)}, unit="µm")
NUCLEI = mt.Recipe(objects="nuclei", size=6.4, output="labels")
SPOTS = mt.Recipe(channel="FISH", objects="spots", size=1.5, output="labels")
CELLS = mt.Recipe(channel="actin", objects="cells", kind="min", size=16, output="labels")
PER_CELL = SPECKS.then(NUCLEI).then(SPOTS).then(replace(CELLS, seeds="nuclei", count="spots"))


@pytest.fixture
def counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    PER_CELL.save("r.json")
    return three_channels("in/a.ome.tif")


@pytest.fixture
def case(counts):
    return mt.read("in/a.ome.tif")


def by_hand(case):
    dapi, actin, fish = case.data
    nuclei = NUCLEI.apply(SPECKS.apply(dapi, spacing=0.5), spacing=0.5)
    return CELLS.apply(actin, spacing=0.5, seeds=nuclei), SPOTS.apply(fish, spacing=0.5)


def test_a_case_a_dict_and_its_code_give_what_the_steps_give_by_hand(case):
    cells, channels = by_hand(case)[0], dict(zip(case.channel_names, case.data, strict=True))
    assert_identical(mt.Recipe.load("r.json").apply(case), cells)
    exec(PER_CELL.to_python(case.spacing), names := {"image": channels})
    assert names["recipe"] == PER_CELL
    assert_identical(names["result"], cells)
    lazy = PER_CELL.apply({n: da.from_array(a, 80) for n, a in channels.items()}, spacing=0.5)
    np.testing.assert_array_equal(lazy.compute(scheduler="sync"), cells)


def test_the_command_chunks_and_a_study_count_the_spots_of_each_cell(counts):
    run = ["filter", "in/a.ome.tif", "--recipe", "r.json"]
    assert main([*run[:2], "a.tif", *run[2:], "--measure", "a.csv"]) == 0
    assert main([*run[:2], "a.zarr", *run[2:], "--measure", "b.csv", "--chunks", "80"]) == 0
    assert main(["filter", "in", "out", *run[2:], "--study"]) == 0
    for name in "a.csv", "b.csv", "out/objects.csv":
        assert sorted(pd.read_csv(name)["count of spots"]) == sorted(counts)


def test_objects_are_kept_by_what_other_steps_found(case):
    (cells, spots), rich = by_hand(case), {"count_spots": (4, None)}
    table = mt.measure(cells, count=spots)
    recipe = replace(PER_CELL, object_criteria=rich)
    kept = recipe.apply(case)
    assert {*kept[kept > 0]} == {*table["label"][table["count"] >= 4]} != {*table["label"]}
    inside = recipe.then(replace(SPOTS, region="cells")).apply(case)
    assert inside.max() == table["count"][table["count"] >= 4].sum()


def test_a_saved_recipe_names_its_channel_and_the_flag_overrules_it(case):
    run = ["filter", "in/a.ome.tif"]
    assert (
        main([*run, "a.tif", "--keep", "area=9:", "--only-channel", "1", "--save-recipe", "s.json"])
        == 0
    )
    assert main([*run, "b.tif", "--recipe", "s.json"]) == 0
    assert main([*run, "c.tif", "--recipe", "s.json", "--only-channel", "2"]) == 0
    for name, channel in ("b.tif", 1), ("c.tif", 2):
        expected = mt.attribute_filter(case.data[channel], {"area": (9, None)}, spacing=0.5)
        assert_identical(tifffile.imread(name), expected)


def test_a_task_takes_its_channel_from_a_case(case):
    recipe = mt.suggest_recipe(case, "spots", channel="FISH")
    assert recipe.apply(case).max() == by_hand(case)[1].max()


def test_steps_start_from_different_stains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    discs = [ellipsoid((50, 90), (25, x), 9) for x in (20, 45, 70)]
    tifffile.imwrite("a.tif", picture := slide(0.6 * sum(discs), dab=0.6 * discs[1]))
    brown = mt.Recipe(channel="dab", criteria={"level": (0.3, None)}, output="labels")
    recipe = brown.then(replace(NUCLEI, size=18, channel="haematoxylin", region="objects"))
    recipe.save("r.json")
    assert main(["filter", "a.tif", "b.tif", "--recipe", "r.json"]) == 0
    assert_identical(tifffile.imread("b.tif"), recipe.apply(picture))
    assert recipe.apply(picture)[25, [20, 45, 70]].tolist() == [0, 1, 0]


def test_what_is_missing_is_named(case, capsys):
    for recipe, image, message in (
        (replace(SPOTS, channel="FIHS"), case, "Did you mean 'FISH'"),
        (PER_CELL, case.data[0], "needs the channels DAPI, FISH, actin"),
        (SPOTS.then(replace(CELLS, seeds="nuclei")), case, "no earlier step .* 'nuclei'"),
    ):
        with pytest.raises(ValueError, match=message):
            recipe.apply(image)
    tifffile.imwrite("grey.tif", case.data[0])
    assert main(["filter", "grey.tif", "b.tif", "--recipe", "r.json"]) == 1
    assert (
        main(["filter", "in/a.ome.tif", "b.tif", "--recipe", "r.json", "--only-channel", "0"]) == 1
    )
    first, second = capsys.readouterr().err.splitlines()
    assert ("'DAPI'" in first, "drop --only-channel" in second) == (True, True)
