import json
import pickle
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import assert_identical

import napari_maxtree as mt

# Never edit this file: it stands for what users have stored.
VERSION_1 = Path(__file__).parent / "version_1.json"
RECIPE = mt.Recipe(
    criteria={"area": (12.5, None), "noncompactness": (0.3, 40)},
    rule="subtractive",
    output="residue",
    innermost=True,
    kind="min",
    connectivity=3,
    smooth=0.5,
    flatten=4,
    mask="closing",
    mask_radius=1,
    unit="um",
    dimensions=3,
    channel="green",
)
IMAGE = np.random.default_rng(0).integers(0, 999, (8, 20, 20), np.uint16)


def test_a_version_1_recipe_loads_whole():
    assert mt.Recipe.load(VERSION_1) == RECIPE


def test_saving_gives_that_readable_form(tmp_path):
    RECIPE.save(tmp_path / "r.json")
    lines = (tmp_path / "r.json").read_text("utf-8").splitlines()
    assert lines[2] == '  "version": 4,'
    assert {*VERSION_1.read_text("utf-8").splitlines()[3:-2]} <= {*lines}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_as_windows_editors_save_it(tmp_path, encoding):
    (tmp_path / "r.json").write_text(VERSION_1.read_text("utf-8"), encoding, newline="\r\n")
    assert mt.Recipe.load(tmp_path / "r.json") == RECIPE


def test_apply_is_the_librarys_steps_and_converts_units():
    options = {"kind": "min", "spacing": (1, 0.5, 0.5)}
    image = mt.flatten_background(mt.smooth(IMAGE, 0.5, spacing=options["spacing"]), 4, **options)
    tree = mt.build_tree(
        image, connectivity=3, mask=mt.closing_mask(image, 1, **options), **options
    )
    expected = tree.residue(tree.select(RECIPE.criteria), "subtractive")
    assert_identical(RECIPE.apply(IMAGE, spacing=(1000, 500, 500), unit="nm"), expected)
    namespace = {"image": IMAGE}
    exec(RECIPE.to_python(options["spacing"]), namespace)
    assert_identical(namespace["result"], expected)


def test_a_recipe_in_pixels_ignores_the_calibration():
    recipe = mt.Recipe(criteria={"area": (3, None)}, unit="px")
    assert recipe.apply([0, 1, 1, 0, 2, 2, 2], spacing=9, unit="mm").tolist() == [
        0,
        0,
        0,
        0,
        2,
        2,
        2,
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"image": IMAGE}, "is in µm, but the image is not calibrated"),
        ({"image": IMAGE[0], "spacing": 1}, "is for 3D images"),
        ({"image": IMAGE, "spacing": 1, "mask": IMAGE}, "a mask was given"),
    ],
)
def test_images_that_do_not_suit(arguments, message):
    with pytest.raises(ValueError, match=message):
        RECIPE.apply(**arguments)


def edited(**changes):
    return json.dumps(RECIPE.to_dict() | changes).encode()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (edited(smoth=1), "got 'smoth'. Did you mean 'smooth'"),
        (edited(version=5), "version 5.*Upgrade"),
        (edited(version=2, objects="ghosts", size=3), "objects must be one of"),
        (edited(version=2, objects="spots"), "needs their size"),
        (edited(version=2, outline=0.5), "need objects to be found"),
        (edited(version=2, objects="spots", size=3, outline=2), "outline must be from -1 to 1"),
        (edited(version=2, objects="spots", size=3, splitting="1"), "splitting must be a number"),
        (edited(version=2, largest=0), "largest must be at least 1"),
        (edited(version=2, both_kinds=True), "give only a filtered image"),
        (edited(version="1"), "version must be a whole number"),
        (edited(format="other"), "not a recipe"),
        (edited(unit="2**99"), "unit must be a length"),
        (edited(unit="second", criteria={}), "unit must be a length"),
        (edited(smooth="1"), "smooth must be a number"),
        (edited(innermost="no"), "innermost must be true or false"),
        (edited(dimensions=[]), "dimensions"),
        (edited(criteria={"area": [1, 2]}), "criteria must look like"),
        (edited(criteria={"area": {"least": 1}}), "a key of area must be one of"),
        (edited(criteria={"area": {"min": 1, "unit": "nm³"}}), "area is given in 'nm³'"),
        (edited(criteria={"area": {"min": 3, "max": 1}}), "lower bound 3 is above"),
        (edited()[:-30], "cut short"),
        (edited()[:-1] + b', "rule": "max"}', "'rule' appears twice"),
        (VERSION_1.read_text("utf-8").encode("cp1252"), "line 5 is not Unicode text; save.*UTF-8"),
        (b"[" * 100_000, "nested too deeply"),
        (b" " * 1_000_001, "over 1 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_recipes_get_one_clear_line(tmp_path, content, message):
    (tmp_path / "r.json").write_bytes(content)
    with pytest.raises(ValueError, match=f"^recipe r.json: .*{message}") as caught:
        mt.Recipe.load(tmp_path / "r.json")
    assert "\n" not in str(caught.value)


def test_a_recipe_comes_back_from_a_file_and_from_a_pickle(tmp_path):
    recipe = mt.Recipe(
        objects="nuclei", size=9, sensitivity=0.5, outline=-1, splitting=1, largest=3
    )
    recipe.save(tmp_path / "r.json")
    assert mt.Recipe.load(tmp_path / "r.json") == recipe
    assert pickle.loads(pickle.dumps(recipe)) == recipe


def test_numpy_s_numbers_can_be_saved_and_infinite_bounds_are_code_that_runs(tmp_path):
    criteria = {"area": (np.int64(2), np.inf), "level": (-np.inf, None)}
    recipe = mt.Recipe(criteria=criteria, dimensions=np.int64(1))
    recipe.save(tmp_path / "r.json")
    assert mt.Recipe.load(tmp_path / "r.json").dimensions == 1
    exec(recipe.to_python(), names := {"image": [0, 4, 0, 3, 3]})
    assert (names["recipe"], names["result"].tolist()) == (recipe, [0, 0, 0, 3, 3])


@pytest.mark.parametrize("method", ["nuclei", "spots", "vessels"])
def test_cancelling_reaches_the_objects_stage(method):
    (cancel := threading.Event()).set()
    with pytest.raises(mt.CancelledError):
        mt.Recipe(objects=method, size=4, output="labels").apply(np.eye(20), cancel=cancel)


@pytest.mark.compiled
@pytest.mark.parametrize("huge", [10**400, -(10**400), 10**30, 2**63])
def test_huge_whole_numbers_work_or_get_a_clear_error(huge):
    image, plain = np.indices((9, 9)).sum(axis=0), {"output": "labels", "dimensions": 2}
    names = "smooth", "flatten", "largest", "connectivity", "dimensions"
    trials = [{name: huge} for name in names]
    trials += [
        {"objects": "cells", "size": 5, name: huge} for name in ("size", "growth", "outline")
    ]
    trials += [{"objects": name, "size": huge} for name in ("nuclei", "spots", "vessels")]
    trials += [{key: {"area": (huge, None)}} for key in ("criteria", "object_criteria")]
    trials += [{"mask": "closing", "mask_radius": huge}, {"unit": "px", "pixel_spacing": [1, huge]}]
    trials += [{"region": [[(0, 0), (0, huge), (5, 5)]]}]
    for changes in trials:
        with warnings.catch_warnings(action="ignore", category=mt.NoObjectsWarning):
            try:
                labels = mt.Recipe(**plain | changes).apply(
                    image, seeds=[(1, 1)] if "growth" in changes else None
                )
            except ValueError as error:
                assert any(name in str(error) for name in changes), changes  # noqa: PT017
            else:
                assert labels.shape == image.shape
