"""Files that users made with a release: layers, annotations, and studies that were cut off."""

import json
import os
import shutil
import zlib
from contextlib import suppress
from unittest import mock

import numpy as np
import tifffile
from napari.layers import Image, Labels

import napari_maxtree as mt
from napari_maxtree.annotation.label_list import Entry, LabelList
from napari_maxtree.annotation.strokes import storing
from napari_maxtree.cli import main
from napari_maxtree.plugin.document.keeping import layer_files, recovery
from napari_maxtree.plugin.files import reader, writer
from napari_maxtree.plugin.layers.label_looks import LABELS_KEY
from napari_maxtree.study import running

HERE = "<here>"  # in place of the folder, which a study notes by its whole path
STUDIES = {
    "recipe": ["--recipe", f"{HERE}/recipe.json"],
    "task": ["--task", "nuclei", "--drop-edge", "--sensitivity", "0.2"],
}


def blobs(shape, seed=0):
    rng, places = np.random.default_rng(seed), np.moveaxis(np.indices(shape), 0, -1)
    sides = (2, 1, 1)[-len(shape) :]
    image = rng.normal(20, 2, shape)
    for centre in rng.uniform(0.1, 0.9, (7, len(shape))) * shape:
        distance = np.linalg.norm((places - centre) * sides, axis=-1)
        image = np.maximum(image, rng.uniform(90, 200) / (1 + np.exp(distance - 5)))
    return image.astype(np.uint8)


def opened(path):
    """Describe the layer that a file opens as."""
    ((data, options, kind),) = reader.read(str(path))
    layer = (Labels if kind == "labels" else Image)(data, **options)
    corners = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)])
    return {
        "kind": kind,
        "axes": list(layer.axis_labels),
        "units": list(map(str, layer.units)),
        "place": [np.round(layer.data_to_world(corner), 4).tolist() for corner in corners],
        "shape": list(data.shape),
        "voxels": zlib.crc32(np.ascontiguousarray(data, "<f8")),
    }


def save_layers(folder):
    image = blobs((4, 12, 14))
    place = {"scale": (2, 0.5, 0.25), "translate": (4, 1, -3), "units": "um"}
    (folder / "saved").mkdir()
    for suffix in ".tif", ".ome.tif", ".nii.gz", ".nrrd", ".ome.zarr":
        for name, layer, write in (
            ("image", Image(image, **place), writer.write_image_layer),
            (
                "cells_labels",
                Labels(image // 60 * np.int32(300), **place),
                writer.write_labels_layer,
            ),
        ):
            write(str(folder / "saved" / (name + suffix)), *layer.as_layer_data_tuple()[:2])
    described = {path.name: opened(path) for path in sorted((folder / "saved").iterdir())}
    _describe(folder / "saved.json", described)


def annotation_in(path):
    """Describe the layer that an annotation opens as, with its list and its strokes."""
    ((data, options, _),) = reader.read(str(path))
    names = options["metadata"][LABELS_KEY]
    strokes, drawn = np.zeros(data.shape, int), storing.Drawn.from_text(names.strokes, data.size)
    strokes.flat[drawn.flat] = drawn.numbers
    return opened(path) | {
        "labels": {str(number): entry._asdict() for number, entry in names.entries.items()},
        "colours": [names.colour_of(number) for number in (1, 2, 3, 300)],
        "settings": dict(names.settings),
        "strokes": [[*place.tolist(), int(strokes[*place])] for place in np.argwhere(strokes)],
    }


def save_annotations(folder):
    """One annotation in each format, and as a recovery file, beside its image."""
    (folder / "annotations").mkdir()
    scan, pixels = folder / "annotations/scan.nii.gz", blobs((4, 12, 14))
    image = Image(pixels, scale=(2, 0.5, 0.25), translate=(4, 1, -3), units="mm")
    writer.write_image_layer(str(scan), *image.as_layer_data_tuple()[:2])
    ((pixels, options, _),) = reader.read(str(scan))
    strokes = np.zeros(pixels.shape, np.uint16)
    strokes[1, 2, :3], strokes[2, 5, 1:4], strokes[0, 0, 0] = 1, 300, storing.BACKGROUND_STROKE
    entries = {
        1: Entry("liver", "#aa3311", locked=True),
        2: Entry('Lésion "2", =A1', visible=False),
        300: Entry("肝静脈", tags="TerminologyEntry:SCT^8993003^Hepatic vein|"),
        301: Entry("not painted yet"),
    }
    settings = {"kind": "min", "channel": None, "smooth": 0.5, "flatten": 0.0, "axes": [0, 1, 2]}
    settings |= {"tool": "Strokes", "everywhere": True, "largest": 9.0, "compact": False}
    settings |= {"preserve": True, "mode": "add"}
    names = LabelList(entries, settings=settings, strokes=storing.Drawn.of(strokes).as_text())
    place = {key: options[key] for key in ("scale", "translate", "units", "axis_labels")}
    voxels = np.array([0, 1, 2, 300], np.uint16)[np.asarray(pixels) // 50]
    layer = Labels(voxels, **place, metadata=options["metadata"] | {LABELS_KEY: names})
    data, options, _ = layer.as_layer_data_tuple()
    for suffix in ".seg.nrrd", ".nii.gz", ".ome.zarr", ".tif":
        writer.write_labels_layer(str(scan.with_name(f"scan_annotation{suffix}")), data, options)
    recovery.write(scan.with_name("recovery.tif"), layer_files.file_of(data, options, True))
    paths = sorted({*scan.parent.iterdir()} - {scan, *scan.parent.glob("*.txt")})
    _describe(folder / "annotations.json", {path.name: annotation_in(path) for path in paths})


def _describe(path, files):
    lines = [f"{json.dumps(name)}: {json.dumps(about)}" for name, about in files.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def _command(folder):
    words = json.loads((folder / "command.json").read_text("utf-8"))
    return [word.replace(HERE, str(folder)) for word in words]


def _rewrite(folder, old, new):
    for path in (folder / "out").rglob("*.json"):
        old_text, new_text = (json.dumps(str(each))[1:-1] for each in (old, new))
        path.write_text(path.read_text("utf-8").replace(old_text, new_text), "utf-8")


def cut_off_study(folder, flags):
    """Stop in the second of three images. `finished` has the tables of a run to the end."""
    (folder / "in").mkdir(parents=True)
    for seed, name in enumerate("abc"):
        calibration = {"resolution": (2, 2), "metadata": {"axes": "YX", "unit": "um"}}
        tifffile.imwrite(
            folder / f"in/{name}.tif", blobs((48, 56), seed), imagej=True, **calibration
        )
    mt.Recipe(objects="nuclei", size=5, output="labels", unit="um").save(folder / "recipe.json")
    words = ["filter", f"{HERE}/in", f"{HERE}/out", *flags, "--study", "--quiet"]
    (folder / "command.json").write_text(json.dumps(words) + "\n", "utf-8")
    assert main(_command(folder)) == 0
    shutil.copytree(folder / "out", folder / "finished", ignore=_all_but_tables)
    shutil.rmtree(folder / "out")

    run_job = running.run_job

    def until_b(job, *arguments):
        if job.source.stem == "b":
            raise KeyboardInterrupt
        return run_job(job, *arguments)

    with mock.patch.object(running, "run_job", until_b), suppress(KeyboardInterrupt):
        main(_command(folder))
    _rewrite(folder, folder, HERE)
    times = {p.relative_to(folder).as_posix(): p.stat().st_mtime_ns for p in folder.rglob("*.tif")}
    (folder / "times.json").write_text(json.dumps(times) + "\n", "utf-8")  # which git drops


def _all_but_tables(_, names):
    return [name for name in names if not name.endswith(".csv")]


def restore_study(stored, folder):
    """Lay a study out as it was when it was cut off, and return the command that began it."""
    shutil.copytree(stored, folder, dirs_exist_ok=True)
    _rewrite(folder, HERE, folder.resolve())
    for name, time in json.loads((folder / "times.json").read_text("utf-8")).items():
        os.utime(folder / name, ns=(time, time))
    return _command(folder)


def record(folder):
    save_layers(folder)
    save_annotations(folder)
    for name, flags in STUDIES.items():
        cut_off_study(folder.resolve() / f"{name}.study", flags)
