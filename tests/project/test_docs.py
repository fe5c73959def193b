"""The manual's examples run, its links lead somewhere, and its tables are complete."""

import doctest
import re
import shlex
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_maxtree as mt
from napari_maxtree.cli import main
from napari_maxtree.objects.measuring.columns import COLUMNS

pytestmark = pytest.mark.compiled
ROOT = Path(__file__).parents[2]
PAGES = {
    path.stem: (path, path.read_text(encoding="utf-8"))
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
}


def blocks(page, language):
    found = re.findall(rf"^( *)```{language}\n(.*?)^ *```", PAGES[page][1], re.S | re.M)
    return [re.sub(f"(?m)^{indent}", "", code) for indent, code in found]


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A folder with the files that the examples name."""
    monkeypatch.chdir(tmp_path)
    Path("scans").mkdir()
    image = np.random.default_rng(0).integers(0, 99, (8, 30, 30), np.uint16)
    calibration = {"axes": "ZYX", "unit": "um", "spacing": 2}
    for name in "scan.tif", "scans/a.tif", "scans/b.tif":
        tifffile.imwrite(name, image, imagej=True, resolution=(2, 2), metadata=calibration)
    Path("recipe.json").write_text(blocks("command-line", "json")[0], encoding="utf-8")
    assert main(["filter", "scan.tif", "brain.ome.zarr", "--keep", "area=:"]) == 0


@pytest.mark.usefixtures("study")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python") or blocks(p, "sh")])
def test_examples_run(page):
    for code in blocks(page, "python"):
        exec(code, {})
    for line in "".join(blocks(page, "sh")).splitlines():
        if re.match("napari-maxtree (filter|info)", line):
            assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    path, text = PAGES[page]
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
    assert page == "README" or f"docs/{path.name}" in PAGES["README"][1]


def members(instance):
    return [name for name in dir(instance) if not name.startswith("_")]


def test_the_docks_names_of_attributes_are_in_the_manual():
    for name, attribute in mt.ATTRIBUTES.items():
        assert f"{attribute.plain_name(3)} | `{name}`" in PAGES["attributes"][1]


def test_every_public_name_is_in_the_manual():
    keys = [each.name for each in fields(mt.Recipe)]
    methods = {*members(mt.Recipe())} - {*keys}
    for page, names in {
        "attributes": mt.ATTRIBUTES,
        "rules": mt.RULES,
        "tasks": mt.TASKS,
        "algorithms": mt.ALGORITHMS,
        "command-line": keys,
        "measuring": COLUMNS,
        "python": [*mt.__all__, *members(mt.build_tree([0])), *members(mt.Picker), *methods],
    }.items():
        assert [name for name in names if not re.search(f"`{name}[`(]", PAGES[page][1])] == []


@pytest.mark.parametrize("name", mt.__all__)
def test_public_functions_and_classes_have_an_example_that_runs(name):
    public = getattr(mt, name)
    is_exception = isinstance(public, type) and issubclass(public, Exception)
    names = {"np": np} | {each: getattr(mt, each) for each in mt.__all__}
    examples = doctest.DocTestFinder().find(public, name, globs=names)
    results = [doctest.DocTestRunner().run(each) for each in examples]
    assert not any(each.failed for each in results)
    assert any(each.attempted for each in results) or is_exception or not callable(public)
