"""All that a release offered or stored still holds. Never edit the folders beside this file."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from releases import pinned, users_files
from shapes import ellipsoid, iou
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.cli import main

pytestmark = pytest.mark.compiled
HERE = Path(__file__).parent
NEW_DEFAULTS = {  # see the changelog
    ("mt.Recipe", "outline"): "None",
    ("mt.suggest_recipe", "kind"): "'auto'",
    ("mt.fit_recipe", "kind"): "'auto'",
}
SMOOTH_NOW = {"surface", "sphericity"}  # which counted voxel faces up to version 3


def stored(pattern):
    paths = sorted(HERE.glob(f"*/{pattern}"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.name}")


def promised(path, part):
    return json.loads(path.read_text("utf-8"))[part]


def with_recorded(path, results):
    with np.load(path.parent / "results.npz") as recorded:
        expected = {k.split()[1]: v for k, v in recorded.items() if k.split()[0] == path.stem}
    assert expected
    assert results.keys() == expected.keys()
    return [(results[name], expected[name]) for name in results]


def applied(recipe, path):
    with np.load(path.parent / "images.npz") as images:
        return with_recorded(path, dict(pinned.apply(recipe, images)))


@stored("interface.json")
def test_names_and_arguments(path):
    names = pinned.python_names()
    for name, then in promised(path, "python").items():
        owner, _, member = name.partition(".")
        if member in pinned.UNDOCUMENTED.get(owner, ()):
            continue
        if not isinstance(then, list):
            assert names[name] == then, name
            continue
        then = [[*each[:2], NEW_DEFAULTS.get((name, each[0]), each[2])] for each in then]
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
        kept = [column for column in then if column != "true_sphericity"]  # see the changelog
        assert [column for column in now[table] if column in kept] == kept


@stored("*.recipe.*")
def test_recipes_give_the_same_results(path):
    recipe = mt.Recipe.load(path) if path.suffix == ".json" else pickle.loads(path.read_bytes())
    is_redefined = recipe.size or recipe.criteria.keys() & SMOOTH_NOW
    if recipe.criteria.get("noncompactness") == (0.25, None):  # which rounding denied some cubes
        without_cubes = replace(recipe, criteria={"noncompactness": (0.25001, None)})
        both = zip(applied(recipe, path), applied(without_cubes, path), strict=True)
        for (most, then), (least, _) in both:
            assert not ((then < least - 1e-4) | (then > most + 1e-4)).any()
        return
    for now, then in applied(recipe, path):
        if is_redefined:  # what a task finds may become more right
            least = 0.8 if recipe.size or recipe.dimensions else 0.5  # see FACES_PER_SURFACE
            assert not (now.any() or then.any()) or iou(now > 0, then > 0) > least
        elif recipe.channel in pinned.STAINS:  # the last bit of a logarithm depends on the machine
            np.testing.assert_allclose(now, then, atol=1e-6)
        else:
            assert_identical(now, then)


@stored("*.recipe.json")
def test_recipes_keep_their_values_when_saved_again(path):
    then, now = json.loads(path.read_text("utf-8")), mt.Recipe.load(path).to_dict()
    for name in then["criteria"].keys() & SMOOTH_NOW:
        del then["criteria"][name], now["criteria"][name]
    assert {key: now[key] for key in then} == then | {"version": 4}


@pytest.mark.parametrize("ndim", [2, 3])
def test_bounds_on_voxel_faces_still_keep_a_ball(ndim):
    ball = ellipsoid((31,) * ndim, (15,) * ndim, 12)
    faces = sum(np.count_nonzero(np.diff(ball, axis=axis)) for axis in range(ndim))
    sphericity = {2: np.pi / 4, 3: 2 / 3}[ndim]
    for name, value in ("surface", faces), ("sphericity", sphericity):
        for low, high, is_kept in (0.93, 1.07, True), (0.7, 0.93, False):
            criteria = {name: {"min": low * value, "max": high * value}}
            stored = mt.Recipe(dimensions=ndim).to_dict() | {"version": 3, "criteria": criteria}
            assert mt.Recipe.from_dict(stored).apply(ball).any() == is_kept


@stored("*.learned.json")
def test_learned_recipes_give_the_same_labels(path):
    with np.load(path.with_suffix(".npz")) as then:
        now = mt.Recipe.load(path).apply(then["image"], spacing=then["spacing"])
        # The last bits of a matrix product depend on the processor.
        assert np.count_nonzero(now != then["labels"]) <= 2 < np.count_nonzero(now)


@stored("*.tree.pickle")
def test_pickled_trees_give_the_same_answers(path):
    for now, then in with_recorded(path, pinned.answers(pickle.loads(path.read_bytes()))):
        assert_identical(now, then)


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
    monkeypatch.setattr("napari_maxtree.study.folder.__version__", "9.0")
    command = users_files.restore_study(path, tmp_path)
    finished = tmp_path / "out/a.tif"
    before = finished.stat().st_mtime_ns
    assert main(command) == 0
    assert finished.stat().st_mtime_ns == before
    for name in "objects.csv", "summary.csv":
        then, now = (pd.read_csv(each / name) for each in (path / "finished", tmp_path / "out"))
        assert {*now["image"]} == {"a.tif", "b.tif", "c.tif"}
        recipes = [mt.Recipe.load(each) for each in tmp_path.glob("out/records/*.recipe.json")]
        if recipes[0].size:  # what a task finds may become more right
            assert [each.outline for each in recipes] == [recipes[0].outline] * 3
            then, now = (table[table["image"] == "a.tif"] for table in (then, now))
        pd.testing.assert_frame_equal(now[then.columns], then, check_dtype=False)
