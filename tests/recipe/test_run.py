"""The one run of a recipe: its stages, and what is declared once."""

import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path
from shutil import copytree, ignore_patterns

import dask.array as da
import numpy as np
import pytest
import zarr
from shapes import ellipsoid, imaged
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.build import BuildSettings
from napari_maxtree.recipe import settings_of
from napari_maxtree.recipe.memory import recipe_memory

pytestmark = pytest.mark.compiled
DISCS = imaged(sum(ellipsoid((60, 90), at, 9) for at in [(20, 20), (40, 60)]))
NOISE = np.random.default_rng(0).integers(0, 99, (9, 12, 14, 4), np.uint8)
BY_AREA = mt.Recipe(criteria={"area": (3, None)})


@pytest.fixture
def builds(monkeypatch):
    made, build = [], BuildSettings.build
    monkeypatch.setattr(BuildSettings, "build", lambda *a: (made.append(a[0]), build(*a))[1])
    return made


@pytest.mark.parametrize("colours", [NOISE[0, ..., :3], NOISE[0], NOISE[..., :3]])
@pytest.mark.parametrize("store", [np.asarray, da.from_array, zarr.array])
def test_a_channel_is_taken_from_colours(colours, store):
    result = replace(BY_AREA, channel="green").apply(store(colours))
    assert_identical(np.asarray(result), BY_AREA.apply(colours[..., 1]))


def test_a_grey_image_is_used_as_it_is():
    recipe, volume = replace(BY_AREA, channel="green"), NOISE[0, ..., :3]
    assert_identical(recipe.apply(volume[..., 0]), BY_AREA.apply(volume[..., 0]))
    assert_identical(recipe.apply(volume, spacing=(1, 1, 1)), BY_AREA.apply(volume))
    assert_identical(replace(recipe, dimensions=3).apply(volume), BY_AREA.apply(volume))


def test_the_code_of_a_colour_recipe_runs():
    colours = np.stack([DISCS * (np.arange(90) < 40), DISCS, DISCS * 0], axis=-1)
    bright_red = {"mean_intensity_red": (float(DISCS.mean()), None)}
    recipe = replace(
        mt.suggest_recipe(DISCS, "nuclei"), channel="green", object_criteria=bright_red
    )
    exec(recipe.to_python(), names := {"image": colours})
    assert (names["recipe"], names["result"][20, 20], names["result"].max()) == (recipe, 1, 1)


def test_a_recipe_that_only_returns_its_input_says_how_to_get_objects(builds):
    with pytest.warns(UserWarning, match='output="labels"'):
        result = mt.Recipe(objects="nuclei", size=18).apply(DISCS)
    assert_identical(result, DISCS)
    assert (np.shares_memory(result, DISCS), builds) == (False, [])


def test_only_criteria_on_nodes_need_a_tree(builds):
    recipe = mt.Recipe(objects="nuclei", size=18, smooth=1, output="labels")
    labels = recipe.apply(DISCS)
    assert (labels.max(), builds) == (2, [])
    assert_identical(replace(recipe, criteria={"area": (1, None)}).apply(DISCS), labels)
    assert len(builds) == 1


@pytest.mark.parametrize("task", mt.TASKS)
def test_progress_rises_to_its_end(task):
    seen = []
    mt.suggest_recipe(DISCS, task, size=9).apply(DISCS, progress=seen.append)
    assert (seen, seen[-1]) == (sorted(seen), 1)


@pytest.mark.parametrize("method", ["nuclei", "spots", "vessels"])
def test_a_stack_of_one_image_needs_that_images_memory(method):
    settings = settings_of(mt.Recipe(objects=method, size=30, output="labels"))
    plane, stack = (
        recipe_memory(*settings, shape, np.dtype("u2"), (1.0,) * len(shape))
        for shape in [(4000, 4000), (1, 4000, 4000)]
    )
    assert stack == plane


def test_every_field_is_in_the_file_and_described():
    names = {each.name for each in fields(mt.Recipe)}
    keys = mt.Recipe(channel="dab").to_dict().keys()
    assert keys == names - {"model"} | {"format", "version"}  # which only a learned recipe has
    assert [name for name in names if name not in mt.Recipe.__doc__] == []


ADDED = """
import napari_maxtree as mt, numpy as np, tifffile
from napari_maxtree.cli import main
image = np.kron([[0, 9, 0, 8, 0]], np.ones((6, 6), np.uint8)).astype(np.uint8)
recipe = mt.Recipe.from_dict(mt.fit_recipe(image, image == 9, "patches").to_dict())
tifffile.imwrite("in.tif", image)
main(["filter", "in.tif", "out.tif", "--task", "patches", "--table", "out.csv", "--quiet"])
print(list(mt.TASKS)[-1], recipe.apply(image).max(), len(open("out.csv", "rb").readlines()) - 1)
"""


def test_the_manuals_two_files_add_a_task(tmp_path):
    package = tmp_path / "napari_maxtree"
    copytree(Path(mt.__file__).parent, package, ignore=ignore_patterns("__pycache__"))
    manual = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
    for block in manual.split("```python title=")[1:]:
        name, _, code = block.partition("```")[0].partition("\n")
        (package / name).write_text(code, "utf-8")
    run = [sys.executable, "-c", f"import os; os.environ['NUMBA_DISABLE_JIT'] = '1'\n{ADDED}"]
    done = subprocess.run(run, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["patches", "2", "2"], done.stderr
