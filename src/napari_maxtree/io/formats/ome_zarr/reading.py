"""Images, plates, collections and plain arrays, in versions 0.1 to 0.5, also zipped."""

import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from ....annotation.label_list import Entry, LabelList, as_hex
from ....chunked.sizing import as_dask
from ....runtime import units
from ...errors import RefusedFileError, choose_series, explaining
from ...geometry import SPACE, Geometry, by_letter, unit_notes
from ...image_file import UNKNOWN, WORDS, ImageFile, arranged, named_axes
from ...labels import with_list
from .. import ZARR_MARKS

NAME_KEYS = "name", "label", "label-name", "class", "description"  # the standard names none


def read(path: Path, series: int | None) -> ImageFile:
    node = open_node(path)
    if isinstance(node, zarr.Array):
        return _plain(node)
    if ome_of(node).get("multiscales"):
        return image_of(node)
    if plate := ome_of(node).get("plate"):
        wells = [well["path"] for well in plate["wells"]]
        fields = [
            f"{w}/{each['path']}" for w in wells for each in ome_of(node[w])["well"]["images"]
        ]
        name = fields[choose_series(fields, series, "a plate of wells")]
        return replace(image_of(node[name]), name=name)
    members = dict(sorted(node.members(max_depth=None), key=lambda each: (len(each[0]), each[0])))
    members = {name: each for name, each in members.items() if "/labels/" not in name}
    images = [n for n, each in members.items() if "/" not in n and ome_of(each).get("multiscales")]
    images = images or [n for n, each in members.items() if ome_of(each).get("multiscales")]
    if images:  # a collection, as bioformats2raw writes, or a well
        name = images[choose_series(images, series)]
        return replace(image_of(node[name]), name=name)
    arrays = [name for name, each in members.items() if isinstance(each, zarr.Array)]
    what = (
        "a Zarr group without OME metadata (if it should have some, its writing may not have ended)"
    )
    if not arrays:
        raise RefusedFileError(f"it is {what}, and holds no array")
    name = arrays[choose_series(arrays, series, what)]
    return replace(_plain(node[name]), name=name)


def open_node(path: Path) -> Any:
    if path.is_dir():
        return zarr.open(path, mode="r")
    with zipfile.ZipFile(path) as archive:  # which may have been made of the folder, or in it
        marks = [name for name in archive.namelist() if name.rpartition("/")[2] in ZARR_MARKS]
    if not marks:
        raise RefusedFileError("it is an archive without a Zarr. Unpack it first")
    root = min(marks, key=lambda name: name.count("/")).rpartition("/")[0]
    return zarr.open(zarr.storage.ZipStore(path, mode="r"), mode="r", path=root)


def ome_of(node: Any) -> Any:
    return node.attrs.get("ome", node.attrs)


def _plain(array: Any) -> ImageFile:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return _lazily(array, named_axes(names or (), array.shape), Geometry())


def image_of(group: Any) -> ImageFile:
    scale, *others = ome_of(group)["multiscales"]
    if "coordinateSystems" in scale:
        raise RefusedFileError(
            "it is OME-Zarr of a version after 0.5. Write it as 0.5, as ngff-zarr can"
        )
    # Before 0.3 there were always five axes, and before 0.4 they had only names.
    described = [a if isinstance(a, dict) else {"name": a} for a in scale.get("axes", "tczyx")]
    array = group[scale["datasets"][0]["path"]]
    described = described[-array.ndim :]
    axes = _letters(described)
    steps = [
        step
        for each in (scale["datasets"][0], scale)
        for step in each.get("coordinateTransformations", ())
    ]
    sides, origin = np.ones(len(axes)), np.zeros(len(axes))
    for step in steps:
        sides = sides * step.get("scale", 1)
        origin = origin * step.get("scale", 1) + step.get("translation", 0)
    names = {letter: axis.get("unit") for letter, axis in zip(axes, described, strict=True)}
    spacing = by_letter(axes, sides) if steps else {}
    geometry = Geometry.from_axes(spacing, names, by_letter(axes, origin))
    ours = group.attrs.get("napari-maxtree", {})
    if "directions" in ours:
        directions = np.array(ours["directions"], float).reshape(3, 3)
        geometry = replace(
            geometry, directions=directions, origin=ours.get("origin", geometry.origin)
        )
    notes = unit_notes(*(names.get(axis) for axis in SPACE))
    if others:
        notes += (f"it has {len(others) + 1} pyramids, of which the first is read",)
    channels = ome_of(group).get("omero", {}).get("channels", ())
    image = replace(
        _lazily(array, axes, geometry),
        coarser=lambda: [
            _lazily(group[d["path"]], axes, geometry).pixels() for d in scale["datasets"][1:]
        ],
        channels=tuple(str(each.get("label", "")) for each in channels),
        own_labels=partial(_own_labels, group),
        notes=notes,
    )
    return with_list(image, ours.get("label_list"), partial(_label_list, group))


def _letters(described: list[dict[str, Any]]) -> str:
    """An axis's type decides. Space axes of other names are, by the standard, in the order ZYX."""
    by_type = {"time": "T", "channel": "C"}
    letters = [by_type.get(a.get("type", ""), WORDS.get(a["name"].lower())) for a in described]
    in_space = [
        i
        for i, axis in enumerate(described)
        if axis.get("type") == "space" or ("type" not in axis and units.symbol(axis.get("unit")))
    ]
    spare = [a for a in SPACE if a not in letters]
    for i in reversed(in_space):
        if letters[i] not in list(SPACE):
            letters[i] = spare.pop(0) if spare else None
    return "".join(letter or UNKNOWN for letter in letters)


def _label_list(group: Any) -> LabelList | None:
    if (about := ome_of(group).get("image-label")) is None:
        return None
    colours = {each["label-value"]: each.get("rgba") for each in about.get("colors", ())}
    names = {
        each["label-value"]: next((str(each[key]) for key in NAME_KEYS if key in each), "")
        for each in about.get("properties", ())
    }
    entries = {
        int(n): Entry(names.get(n, ""), as_hex(colours[n], 255) if colours.get(n) else "")
        for n in names | colours
    }
    return LabelList({n: entry for n, entry in entries.items() if n and entry != Entry()})


def _own_labels(group: Any) -> dict[str, Callable[[], ImageFile]]:
    def read_labels(name: str) -> ImageFile:
        with explaining("OME-Zarr"):
            return replace(image_of(group["labels"][name]), is_labels=True)

    names = ome_of(group["labels"]).get("labels", ()) if "labels" in group else ()
    return {f"{group.path}/labels/{n}".lstrip("/"): partial(read_labels, str(n)) for n in names}


def _lazily(array: Any, axes: str, geometry: Geometry) -> ImageFile:
    # Dask's bookkeeping grows with the chunks, so not even that is made before it is wanted.
    def pixels() -> da.Array:
        space = [i for i, axis in enumerate(axes) if axis in SPACE + UNKNOWN]
        return as_dask(array, space, getitem=_read_box)

    return ImageFile(axes, array.shape, array.dtype, pixels, geometry, in_chunks=True)


def _read_box(array: Any, box: Any, asarray: bool = True, lock: object = None) -> np.ndarray:
    """Dask calls this long after the file was opened, and wants these keywords."""
    with explaining("OME-Zarr"):
        return np.asarray(array[box])


def levels(path: Path, axes: str | None = None) -> list[da.Array]:
    """Return the pyramid of an image that `write` made, finest first, with these `axes`."""
    image = image_of(zarr.open_group(path.absolute(), mode="r"))
    pyramid = image.pixels(), *image.coarser()
    return [arranged(level, image.axes, axes or image.axes) for level in pyramid]
