"""What a release promises, as plain data. Run on that release, this file records its fixtures:

PYTHONPATH=tests python -m releases.pinned tests/releases/COMMIT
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
from releases import users_files
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.cli import main

SPACING = (1.0, 0.5, 0.5)
STAINS = "haematoxylin", "eosin", "dab"
UNDOCUMENTED = {"lazy": ["oddities", "compute_on"], "branches": ["spine", "places", "paint"]}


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
        "branches": tree.branches(2),
        "Picker": mt.Picker(np.eye(3)),
        "Segmenter": mt.Segmenter(np.eye(9)),
    }
    names = {}
    for title, owner in owners.items():
        for name in mt.__all__ if owner is mt else dir(owner):
            member = getattr(owner, name)
            if not name.startswith("_") and name not in UNDOCUMENTED.get(title, ()):
                is_made = any(member is each for each in (mt.Recipe, mt.Picker, mt.Segmenter))
                called = inspect.isroutine(member) or is_made
                names[f"{title}.{name}"] = parameters(member) if called else None
    for registry in "ALGORITHMS", "ATTRIBUTES", "RULES", "TASKS":
        for name, entry in getattr(mt, registry).items():
            names[f"{registry}[{name}].description"] = bool(entry.description)
    return names


def flags():
    """Map each command's flag to how many values it takes, its default and its choices."""
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", lambda p, _: (p, [])):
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
    """Return the headers of the tables, for a plane and for a series of volumes."""
    headers = {}

    def run(title, arguments, *tables):
        assert main(["filter", *map(str, arguments), "--quiet"]) == 0
        for table in tables:
            header = table.read_text("utf-8-sig").splitlines()[0].split(",")
            headers[title + f" {table.name}" * (len(tables) > 1)] = header

    for axes, shape in ("YX", (6, 6)), ("TZYX", (2, 5, 6, 6)):
        source, out, table = (folder / f"{axes}{end}" for end in (".tif", "out.tif", ".csv"))
        image = np.random.default_rng(0).integers(0, 9, shape, np.uint8)
        tifffile.imwrite(source, image, imagej=True, metadata={"axes": axes, "unit": "um"})
        common = ["--spacing", ",".join("1" * len(axes.lstrip("T")))]
        to_table = [source, out, *common, "--table", table, "--overwrite"]
        run(axes, [*to_table, "--keep", "area=:5"], table)
        for method in "nuclei", "spots", "vessels", "labels":
            how = ["--objects", method, *["--size", 2] * (method != "labels")]
            run(f"{axes} {method}", [*to_table, *how], table)
            study = folder / f"{axes}-{method}"
            tables = study / "objects.csv", study / "summary.csv"
            run(f"{axes} {method}", [source, study, *common, *how, "--study"], *tables)
        labels = image if axes == "YX" else image[0]
        all_of_it = {"count": labels, "centres": "max", "centre_lines": True}
        headers[f"measure {axes}"] = list(mt.measure(labels, {"a": labels}, **all_of_it))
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
    only = "slide" if recipe.channel in STAINS else "walls" if recipe.objects == "cells" else None
    if only:
        yield only, recipe.apply(images[only], spacing=SPACING[-2:], unit="um")
        return
    for name, image in images.items():
        has_objects = name in ("discs", "balls") or not (recipe.size or name in ("slide", "walls"))
        if recipe.dimensions in (None, image.ndim) and has_objects:
            mask = image > np.nanmedian(image) if recipe.mask == "image" else None
            if recipe.objects == "labels":
                image = (image > np.median(image)) * np.arange(image.shape[-1])
            region = np.indices(image.shape)[-1] < 12 if recipe.region == "image" else None
            given = {"mask": mask, "region": region}
            yield name, recipe.apply(image, spacing=SPACING[-image.ndim :], unit="um", **given)


def recipes_of_version_2():
    nuclei = {"objects": "nuclei", "size": 5, "output": "labels", "unit": "um"}
    tuned = {"sensitivity": 0.5, "outline": -0.3, "splitting": 0.4}
    nodes = {"criteria": {"area": (1, 30)}, "output": "labels"}
    return {
        "found_nuclei": mt.Recipe(**nuclei),
        "tuned_nuclei": mt.Recipe(**nuclei, **tuned, channel="green"),
        "found_spots": mt.Recipe(objects="spots", size=2, output="labels", **tuned),
        "found_vessels": mt.Recipe(
            criteria={"noncompactness": (0.2, None), "area": (2, None)},
            rule="subtractive",
            smooth=0.4,
            flatten=3,
            output="labels",
            objects="vessels",
            size=1.5,
            largest=2,
        ),
        "given_labels": mt.Recipe(
            objects="labels", dimensions=3, object_criteria={"num_pixels": (70, None)}
        ),
        "both_kinds": mt.Recipe(criteria={"area": (4, None)}, both_kinds=True),
        "rounded": mt.Recipe(criteria={"contrast": (9, None)}, rounded=True, smooth=0.5),
        "kept": mt.Recipe(
            **nodes, object_criteria={"mean_intensity": (1, None), "num_pixels": (9, None)}
        ),
        "given_region": mt.Recipe(**nodes, region="image"),
        "polygon": mt.Recipe(**nodes, dimensions=2, region=[[(0, 0), (0, 9), (9, 0)]]),
    }


def recipes_of_version_3():
    cells = {"objects": "cells", "size": 10, "kind": "min", "output": "labels", "unit": "um"}
    nuclei = {"objects": "nuclei", "size": 5, "output": "labels", "unit": "um"}
    return {
        "found_cells": mt.Recipe(**cells, growth=2.5),
        "tuned_cells": mt.Recipe(**cells, outline=-0.3, splitting=0.2),
        "stained_nuclei": mt.Recipe(**nuclei, channel="haematoxylin", sensitivity=-0.5),
        "stain": mt.Recipe(criteria={"area": (4, None)}, channel="dab"),
        "true_size": mt.Recipe(**nuclei, outline=-0.5),
    }


def recipes_that_count_faces():
    """Their bounds are on surfaces that were sums of voxel faces."""
    round_ones = {"area": (4, 400), "level": (70, None), "sphericity": (0.55, None)}
    return {
        "round": mt.Recipe(criteria=round_ones, output="labels", dimensions=3, unit="um"),
        "short": mt.Recipe(
            criteria={"surface": (12, 24), "level": (70, None)}, output="labels", dimensions=2
        ),
        "round_anywhere": mt.Recipe(criteria=round_ones, output="labels"),
    }


def tissues():
    walls = np.minimum(*(abs(axis % 20 - 9.5) for axis in np.indices((80, 100))))
    noise = np.random.default_rng(0).normal(30, 3, walls.shape)
    density = users_files.blobs((48, 56))[..., None] / 200 * np.array([0.8, 0.9, 0.5])
    return {
        "walls": (150 * np.exp(-(walls**2) / 3) + noise).astype(np.uint8),
        "slide": (250 * 10**-density).astype(np.uint8),
    }


def record(folder):
    rng = np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.normal(size=(8, 18, 20)), 1.2)
    plane = (100 * field[3]).astype(np.float32)
    plane[4, 2:9], plane[9, 9] = np.nan, -0.0
    images = {"volume": (2000 + 9000 * field).astype(np.uint16), "plane": plane}
    images |= {"discs": users_files.blobs((48, 56)), "balls": users_files.blobs((16, 40, 44))}
    images |= tissues()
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
    recipes |= recipes_of_version_2() | recipes_of_version_3() | recipes_that_count_faces()
    folder.mkdir()
    results = {}
    for name, recipe in recipes.items():
        recipe.save(folder / f"{name}.recipe.json")
        results |= {f"{name}.recipe {key}": value for key, value in apply(recipe, images)}
    for name, tree in trees.items():
        (folder / f"{name}.tree.pickle").write_bytes(pickle.dumps(tree))
        results |= {f"{name}.tree {key}": value for key, value in answers(tree).items()}
    for name in "vessels", "tuned_nuclei", "polygon", "found_nuclei", "stained_nuclei", "round":
        (folder / f"{name}.recipe.pickle").write_bytes(pickle.dumps(recipes[name]))
    users_files.record(folder)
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
