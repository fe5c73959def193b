"""All that a release offered or stored still holds. Never edit the folders beside this file."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from releases import pinned, users_files
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.cli import main
from napari_maxtree.cli.arguments import parse

pytestmark = pytest.mark.compiled
HERE = Path(__file__).parent


def stored(pattern):
    paths = sorted(HERE.glob(f"*/{pattern}"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.name}")


def promised(path, part):
    return json.loads(path.read_text("utf-8"))[part]


def assert_results(path, results):
    with np.load(path.parent / "results.npz") as recorded:
        expected = {k.split()[1]: v for k, v in recorded.items() if k.split()[0] == path.stem}
    assert expected
    assert results.keys() == expected.keys()
    for name, result in results.items():
        assert_identical(result, expected[name])


@stored("interface.json")
def test_names_and_arguments(path):
    names = pinned.python_names()
    for name, then in promised(path, "python").items():
        if not isinstance(then, list):
            assert names[name] == then, name
            continue
        by_position = [each for each in then if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert names[name][: len(by_position)] == by_position, name
        assert [each for each in then if each not in names[name]] == [], name
        assert all(default for *_, default in (each for each in names[name] if each not in then))


@stored("interface.json")
def test_flags(path):
    flags = pinned.flags()
    for flag, (count, default, choices) in promised(path, "flags").items():
        assert flags[flag][:2] == [count, default], flag
        assert flags[flag][2] is None or (choices and {*choices} <= {*flags[flag][2]}), flag


@stored("interface.json")
def test_docks_and_samples(path):
    assert {*promised(path, "plugin")} <= {*pinned.plugin_names()}


@stored("interface.json")
def test_table_columns(path, tmp_path):
    tree = mt.build_tree(np.zeros((2, 2, 2)))
    now = pinned.table_columns(tmp_path) | {"measure": list(tree.measure(tree.select({})))}
    for table, then in (promised(path, "columns") | {"measure": promised(path, "measure")}).items():
        assert [column for column in now[table] if column in then] == then


@stored("*.recipe.*")
def test_recipes_give_the_same_results(path):
    recipe = mt.Recipe.load(path) if path.suffix == ".json" else pickle.loads(path.read_bytes())
    with np.load(path.parent / "images.npz") as images:
        assert_results(path, dict(pinned.apply(recipe, images)))


@stored("*.recipe.json")
def test_recipes_keep_their_values_when_saved_again(path):
    then, now = json.loads(path.read_text("utf-8")), mt.Recipe.load(path).to_dict()
    assert {key: now[key] for key in then} == then | {"version": 4}


@stored("*.tree.pickle")
def test_pickled_trees_give_the_same_answers(path):
    assert_results(path, pinned.answers(pickle.loads(path.read_bytes())))


@stored("interface.json")
def test_abbreviated_flags(path):
    flags = {
        name.split()[1]: how
        for name, how in promised(path, "flags").items()
        if name.startswith("filter --")
    }
    values = {"--keep": "area=1:", "--keep-objects": "area=1:"}
    for flag, (count, _, choices) in flags.items():
        value = [] if count == 0 else [values.get(flag, choices[0] if choices else "1")]
        for short in (flag[:length] for length in range(3, len(flag)) if flag != "--help"):
            if sum(other.startswith(short) for other in flags) == 1:
                whole, abbreviated = (
                    parse(["filter", "a", "b", each, *value]) for each in (flag, short)
                )
                assert abbreviated == whole


@stored("saved.*")
def test_saved_layers_open_as_they_were(path):
    for name, then in json.loads(path.read_text("utf-8")).items():
        now = users_files.opened(path.parent / "saved" / name)
        assert {key: now[key] for key in then} == then, name


@stored("annotations.json")
def test_annotations_open_with_their_names_and_strokes(path):
    for name, then in json.loads(path.read_text("utf-8")).items():
        assert users_files.annotation_in(path.parent / "annotations" / name) == then, name


@stored("*.study")
def test_a_half_finished_study_goes_on(path, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_maxtree.batch.study.__version__", "9.0")
    command = users_files.restore_study(path, tmp_path)
    finished = tmp_path / "out/a.tif"
    before = finished.stat().st_mtime_ns
    assert main(command) == 0
    assert finished.stat().st_mtime_ns == before
    for name in "objects.csv", "summary.csv":
        then, now = (pd.read_csv(each / name) for each in (path / "finished", tmp_path / "out"))
        assert {*now["image"]} == {"a.tif", "b.tif", "c.tif"}
        if "--task" in command:  # what a task finds may become more right
            then, now = (table[table["image"] == "a.tif"] for table in (then, now))
        pd.testing.assert_frame_equal(now[then.columns], then, check_dtype=False)
