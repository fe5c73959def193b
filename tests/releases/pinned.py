"""What a release promises, as plain data. Run on that release, this file records its fixtures:

python tests/releases/pinned.py tests/releases/COMMIT
"""

import argparse
import inspect
import json
import pickle
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import tifffile
from npe2 import PluginManifest
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.cli import main

SPACING = (1.0, 0.5, 0.5)


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def python_names():
    """Map each public name to its parameters, or to None if it is not called."""
    tree = mt.build_tree(np.eye(3))
    owners = {
        "mt": mt,
        "Tree": tree,
        "Recipe": mt.Recipe(),
        "report": tree.report,
        "refilter": tree.refilter(),
        "lazy": tree.lazy(tree.select({})),
    }
    names = {}
    for title, owner in owners.items():
        for name in mt.__all__ if owner is mt else dir(owner):
            member = getattr(owner, name)
            if not name.startswith("_") and name != "oddities":
                called = inspect.isroutine(member) or member is mt.Recipe
                names[f"{title}.{name}"] = parameters(member) if called else None
    for registry in "ALGORITHMS", "ATTRIBUTES", "RULES":
        for name, entry in getattr(mt, registry).items():
            names[f"{registry}[{name}].description"] = bool(entry.description)
    return names


def flags():
    """Map each command's flag to how many values it takes, its default and its choices."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", lambda parser, _: parser):
        parser = sys.modules[main.__module__].parse([])
    (commands,) = (a.choices for a in parser._actions if isinstance(a.choices, dict))
    return {
        f"{command} {flag}": [action.nargs, repr(action.default), action.choices]
        for command, options in commands.items()
        for action in options._actions
        for flag in action.option_strings or [action.dest]
    }


def plugin_names():
    manifest = PluginManifest.from_distribution("napari-maxtree").contributions
    return sorted(
        [f"dock {each.display_name}" for each in manifest.widgets]
        + [f"sample {each.key}" for each in manifest.sample_data]
        + [f"command {each.id}" for each in manifest.commands]
    )


def table_columns(folder):
    """Return the header of the command's table, for a plane and for a series of volumes."""
    headers = {}
    for axes, shape in ("YX", (6, 6)), ("TZYX", (2, 5, 6, 6)):
        source, out, table = (folder / f"{axes}{end}" for end in (".tif", "out.tif", ".csv"))
        image = np.random.default_rng(0).integers(0, 9, shape, np.uint8)
        tifffile.imwrite(source, image, imagej=True, metadata={"axes": axes, "unit": "um"})
        spacing = ",".join("1" * len(axes.lstrip("T")))
        arguments = source, out, "--keep", "area=:5", "--spacing", spacing, "--table", table
        assert main(["filter", *map(str, arguments)]) == 0
        headers[axes] = table.read_text("utf-8-sig").splitlines()[0].split(",")
    return headers


def answers(tree):
    """Ask a tree what does not depend on the numbers of its nodes."""
    keep = tree.select({"area": (3, 40)})
    table = tree.measure(keep, attributes=["area", "contrast", "peak_intensity"])
    return {
        "image": tree.filter(tree.select({})),
        "filtered": tree.filter(keep, "subtractive"),
        "labels": tree.labels(keep),
        "table": table.to_numpy(float),
        "description": np.array([tree.kind, str(tree.connectivity), str(tree.spacing)]),
    }


def apply(recipe, images):
    """Run a recipe on each stored image that it is for."""
    for name, image in images.items():
        if recipe.dimensions in (None, image.ndim):
            mask = image > np.nanmedian(image) if recipe.mask == "image" else None
            yield name, recipe.apply(image, spacing=SPACING[-image.ndim :], unit="um", mask=mask)


def record(folder):
    rng = np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.normal(size=(8, 18, 20)), 1.2)
    plane = (100 * field[3]).astype(np.float32)
    plane[4, 2:9], plane[9, 9] = np.nan, -0.0
    images = {"volume": (2000 + 9000 * field).astype(np.uint16), "plane": plane}
    small, solid = {"area": (2, 30)}, {"outline_quality": (1, None), "area": (1, None)}
    recipes = {
        "opening": mt.Recipe(criteria={"area": (12, None)}),
        "nuclei": mt.Recipe(criteria=solid, output="labels", smooth=0.75, unit="um"),
        "spots": mt.Recipe(criteria=small, output="labels", innermost=True, smooth=0.4),
        "vessels": mt.Recipe(
            criteria={"noncompactness": (0.25, None)}, rule="subtractive", smooth=0.4, flatten=2
        ),
        "holes": mt.Recipe(criteria={"area": (9, None)}, kind="min", mask="opening", mask_radius=1),
        "bridged": mt.Recipe(
            criteria={"diameter": (3000, None)},
            rule="max",
            output="residue",
            mask="closing",
            mask_radius=500,
            unit="nm",
        ),
        "joined": mt.Recipe(
            criteria={"area": (25, None)}, rule="viterbi", mask="dilation", mask_radius=0.5
        ),
        "given_mask": mt.Recipe(criteria={"diameter": (2, None)}, rule="min", mask="image"),
        "pixels": mt.Recipe(
            criteria={"dynamics": (300, None)},
            connectivity=26,
            flatten=4,
            kind="min",
            unit="px",
            dimensions=3,
            pixel_spacing=(2, 1, 1),
        ),
    }
    trees = {
        "volume": mt.build_tree(images["volume"], spacing=SPACING, connectivity=2),
        "nan": mt.build_tree(plane, kind="min"),
        "masked": mt.build_tree(plane > 0, mask=mt.dilation_mask(plane > 0, 1)),
    }
    folder.mkdir()
    results = {}
    for name, recipe in recipes.items():
        recipe.save(folder / f"{name}.recipe.json")
        results |= {f"{name}.recipe {key}": value for key, value in apply(recipe, images)}
    for name, tree in trees.items():
        (folder / f"{name}.tree.pickle").write_bytes(pickle.dumps(tree))
        results |= {f"{name}.tree {key}": value for key, value in answers(tree).items()}
    (folder / "vessels.recipe.pickle").write_bytes(pickle.dumps(recipes["vessels"]))
    np.savez_compressed(folder / "images.npz", **images)
    np.savez_compressed(folder / "results.npz", **results)
    with tempfile.TemporaryDirectory() as scratch:
        interface = {
            "python": python_names(),
            "flags": flags(),
            "plugin": plugin_names(),
            "columns": table_columns(Path(scratch)),
            "measure": list(trees["volume"].measure(trees["volume"].select({}))),
        }
    (folder / "interface.json").write_text(json.dumps(interface, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
