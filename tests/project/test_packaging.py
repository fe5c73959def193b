"""What an install needs, on every system."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]


def test_the_package_holds_a_true_copy_of_the_manifest():
    """A link would be a line of text in a clone on Windows."""
    copy = ROOT / "src" / "napari_maxtree" / "napari.yaml"
    assert copy.read_text("utf-8") == (ROOT / "napari.yaml").read_text("utf-8")
    assert [path for path in (*ROOT.glob("*.*"), *ROOT.glob("src/**/*")) if path.is_symlink()] == []


def test_the_cuda_extra_asks_for_a_numpy_that_still_has_row_stack():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    needs = {need.name: need for need in map(Requirement, extras["optional-dependencies"]["cuda"])}
    assert list(needs["numpy"].specifier.filter(["2.4.6", "2.5.0"])) == ["2.4.6"]
