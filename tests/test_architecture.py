"""Imports point one way, and use only what other projects offer in public."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import napari_maxtree as mt

PACKAGE = Path(mt.__file__).parent
# A layer may import those after it. docs/architecture.md describes them.
LAYERS = [
    *("cli", "plugin.launch", "plugin.samples", "plugin.widgets", "plugin.models", "io"),
    *("recipe", "recipe_format", "chunked", "settings", "preparation", "build", "tree"),
    *("operators", "units", "attributes", "frames", "checks", "atomic", "engine"),
]
GUI = {"napari", "magicgui", "qtpy", "superqt", "pyqtgraph", "vispy", "PyQt6", "PySide6"}


def imports():
    """Yield each module with each dotted name that it imports, anywhere in its file."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        module, package = ".".join(parts), ".".join(parts[:-1])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from ((module, f"{base}.{alias.name}") for alias in node.names)


IMPORTS = sorted(imports())


def layer_of(name):
    (layer,) = [each for each in LAYERS if f"{name}.".startswith(f"napari_maxtree.{each}.")]
    return LAYERS.index(layer)


def test_imports_point_down():
    ours = [
        (module, name)
        for module, name in IMPORTS
        if name.startswith("napari_maxtree.") and not name.endswith(".__version__")
    ]
    assert len(ours) > 100
    assert [pair for pair in ours if layer_of(pair[0]) > layer_of(pair[1])] == []


def test_only_the_plugin_knows_napari_and_only_its_widgets_know_qt():
    users = {(module, name.partition(".")[0]) for module, name in IMPORTS}
    assert {module.split(".")[1] for module, package in users if package in GUI} == {"plugin"}
    qt = {module.split(".")[2] for module, package in users if package in GUI - {"napari"}}
    assert qt == {"widgets", "launch"}


def test_no_peer_and_no_private_name_is_imported():
    names = {name for _, name in IMPORTS if not name.startswith("napari_maxtree")}
    assert "numba" in names
    assert [name for name in names if "._" in name or name.startswith(("higra", "diplib"))] == []


def test_the_public_names_resolve_and_are_documented():
    assert all(getattr(mt, name).__doc__ for name in mt.__all__)
