"""Imports point one way, and use only what other projects offer in public."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import napari_maxtree as mt

PACKAGE = Path(mt.__file__).parent
# A layer may import those after it. docs/architecture.md describes them.
DOCKS = [
    *("plugin.filtering", "plugin.annotating", "plugin.measuring", "plugin.exploring"),
    "plugin.studying",
]
LAYERS = [
    *(
        "cli",
        "plugin.launch",
        "plugin.console",
        "plugin.samples",
        *DOCKS,
        "plugin.files",
        "plugin.viewing",
        "plugin.controls",
    ),
    *("plugin.document", "plugin.layers", "plugin.background", "plugin.napari_hooks"),
    *("study", "io", "rehearsal", "table", "annotation", "tasks", "recipe"),
    *("chunked", "objects", "build", "tree"),
    *("operators", "attributes", "preparation", "engine", "runtime"),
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


def test_no_dock_imports_another():
    docks = [tuple(".".join(name.split(".")[1:3]) for name in pair) for pair in IMPORTS]
    assert {(a, b) for a, b in docks if a in DOCKS and b in DOCKS} == {(a, a) for a in DOCKS}


def test_no_imports_run_in_a_circle():
    """Those for the type checker and those inside functions count too."""
    modules, graph = {module.removesuffix(".__init__") for module, _ in IMPORTS}, {}
    for module, name in IMPORTS:
        target = name if name in modules else name.rpartition(".")[0]
        is_submodule = PACKAGE.parent.joinpath(*name.split(".")).with_suffix(".py").exists()
        graph.setdefault(module.removesuffix(".__init__"), set()).add(
            name if is_submodule else target
        )
    assert len(list(TopologicalSorter(graph).static_order())) > 100


def test_only_the_plugin_knows_napari_and_its_documents_know_no_qt():
    users = {(module, name.partition(".")[0]) for module, name in IMPORTS}
    assert {module.split(".")[1] for module, package in users if package in GUI} == {"plugin"}
    qt = {module for module, package in users if package in GUI - {"napari"}}
    assert qt
    qt = {module for module in qt if ".document.keeping." not in module}  # which asks questions
    assert [module for module in qt if re.search(r"\.(document|layers|files)\.", module)] == []


def test_no_peer_and_no_private_name_is_imported():
    names = {name for _, name in IMPORTS if not name.startswith("napari_maxtree")}
    assert "numba" in names
    assert [name for name in names if "._" in name or name.startswith(("higra", "diplib"))] == []


def test_the_public_names_resolve_and_are_documented():
    assert all(getattr(mt, name).__doc__ for name in mt.__all__)


def test_other_projects_private_parts_are_used_only_in_the_hooks():
    ours, used = {"_replace", "_asdict", "_fields", "_field_defaults"}, set()  # of named tuples
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                ours.add(node.name)
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                ours.add(node.target.id)
            elif isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                is_own = getattr(node.value, "id", "") == "self"
                ours.add(node.attr) if is_own else used.add((path.name, node.attr))
    assert {file for file, name in used if name not in ours} == {
        "napari_hooks.py",
        "numba_hooks.py",
    }
