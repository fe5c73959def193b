"""OME-Zarr, through zarr and Dask. Versions 0.1 to 0.5 are read, also zipped; 0.5 is written."""

import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from zarr.codecs import BloscCodec

from ...chunked import as_dask
from ..errors import RefusedFileError, choose_series, explaining
from ..geometry import SPACE, Geometry, by_letter, unit_notes
from ..image_file import UNKNOWN, ImageFile, arranged, named_axes
from . import ZARR_MARKS

UNIT_NAMES = {
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "m": "meter",
}
STORED_SIDE = {1: 1 << 20, 2: 1024, 3: 128}  # by the number of space axes
SMALLEST_LEVEL = 256


def read(path: Path, series: int | None) -> ImageFile:
    node = _open(path.absolute())  # a cluster's workers have other folders
    if isinstance(node, zarr.Array):
        return _plain(node)
    if _ome(node).get("multiscales"):
        return _image(node)
    if plate := _ome(node).get("plate"):
        wells = [well["path"] for well in plate["wells"]]
        fields = [f"{w}/{each['path']}" for w in wells for each in _ome(node[w])["well"]["images"]]
        name = fields[choose_series(fields, series, "a plate of wells")]
        return replace(_image(node[name]), name=name)
    members = dict(sorted(node.members(max_depth=None), key=lambda each: (len(each[0]), each[0])))
    images = [n for n, each in members.items() if "/" not in n and _ome(each).get("multiscales")]
    images = images or [n for n, each in members.items() if _ome(each).get("multiscales")]
    if images:  # a collection, as bioformats2raw writes, or a well
        name = images[choose_series(images, series)]
        return replace(_image(node[name]), name=name)
    arrays = [name for name, each in members.items() if isinstance(each, zarr.Array)]
    what = (
        "a Zarr group without OME metadata (if it should have some, its writing may not have ended)"
    )
    if not arrays:
        raise RefusedFileError(f"it is {what}, and holds no array")
    name = arrays[choose_series(arrays, series, what)]
    return replace(_plain(node[name]), name=name)


def _open(path: Path) -> Any:
    if path.is_dir():
        return zarr.open(path, mode="r")
    with zipfile.ZipFile(path) as archive:  # which may have been made of the folder, or in it
        marks = [name for name in archive.namelist() if name.rpartition("/")[2] in ZARR_MARKS]
    if not marks:
        raise RefusedFileError("it is an archive without a Zarr. Unpack it first")
    root = min(marks, key=lambda name: name.count("/")).rpartition("/")[0]
    return zarr.open(zarr.storage.ZipStore(path, mode="r"), mode="r", path=root)


def _ome(node: Any) -> Any:
    return node.attrs.get("ome", node.attrs)


def _plain(array: Any) -> ImageFile:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return _lazily(array, named_axes(names or (), array.ndim), Geometry())


def _image(group: Any) -> ImageFile:
    scale, *others = _ome(group)["multiscales"]
    if "coordinateSystems" in scale:
        raise RefusedFileError(
            "it is OME-Zarr of a version after 0.5. Write it as 0.5, as ngff-zarr can"
        )
    # Before 0.3 there were always five axes, and before 0.4 they had only names.
    described = [a if isinstance(a, dict) else {"name": a} for a in scale.get("axes", "tczyx")]
    array, axes = group[scale["datasets"][0]["path"]], ""
    for axis in described[-array.ndim :]:
        letter = {"time": "T", "channel": "C"}.get(axis.get("type", ""), axis["name"].upper())
        axes += letter if letter in list("XYZTC") else UNKNOWN
    steps = [
        step
        for each in (scale["datasets"][0], scale)
        for step in each.get("coordinateTransformations", ())
    ]
    sides, origin = np.ones(len(axes)), np.zeros(len(axes))
    for step in steps:
        sides, origin = (
            sides * step.get("scale", 1),
            origin * step.get("scale", 1) + step.get("translation", 0),
        )
    names = {
        letter: axis.get("unit")
        for letter, axis in zip(axes, described[-array.ndim :], strict=True)
    }
    geometry = Geometry.from_axes(
        by_letter(axes, sides) if steps else {}, names, by_letter(axes, origin)
    )
    ours = group.attrs.get("napari-maxtree", {})
    if "directions" in ours:
        directions = np.array(ours["directions"], float).reshape(3, 3)
        geometry = replace(
            geometry, directions=directions, origin=ours.get("origin", geometry.origin)
        )
    notes = unit_notes(*(names.get(axis) for axis in SPACE))
    return replace(
        _lazily(array, axes, geometry),
        coarser=lambda: [
            _lazily(group[d["path"]], axes, geometry).pixels() for d in scale["datasets"][1:]
        ],
        channels=tuple(
            str(c.get("label", "")) for c in _ome(group).get("omero", {}).get("channels", ())
        ),
        is_labels="image-label" in _ome(group),
        notes=notes
        + (f"it has {len(others) + 1} pyramids, of which the first is read",) * bool(others),
    )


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
    image = _image(zarr.open_group(path.absolute(), mode="r"))
    return [
        arranged(each, image.axes, axes or image.axes)
        for each in (image.pixels(), *image.coarser())
    ]


def write(
    path: Path, image: ImageFile, compute: Callable[[Any], object] = lambda task: task.compute()
) -> None:
    """Write a pyramid of every second voxel, which suits labels too. `compute` runs each level."""
    order = "".join(axis for axis in "TCZYX" if axis in image.axes + "YX")
    parent = labelled_image(path) if image.is_labels else None
    if parent is not None and set(order) <= set(theirs := _image(parent).axes) <= set("TCZYX"):
        order = theirs
    level, geometry = arranged(image.pixels(), image.axes, order), image.geometry
    if geometry.unit not in UNIT_NAMES:
        geometry = geometry.in_unit("µm")
    space = [axis in SPACE and length > 1 for axis, length in zip(order, level.shape, strict=True)]
    side = STORED_SIDE[max(1, sum(space))]
    version = 3 if parent is None else parent.metadata.zarr_format
    factors = None if parent is None else _factors_of_pyramid(parent, order, level.shape)
    group: Any = zarr.create_group(path.absolute(), zarr_format=version)  # type: ignore[arg-type]
    datasets: list[dict[str, Any]] = []
    sides = np.array([geometry.spacing.get(axis, 1.0) for axis in order])
    origin = [geometry.origin_along_axes.get(axis, 0.0) for axis in order]
    while True:
        level = da.asarray(level.astype(np.uint8) if level.dtype == bool else level)
        # No two tasks may write into one stored chunk.
        stored = [
            (side if own[0] % side == 0 or len(own) == 1 else own[0]) if in_space else 1
            for own, in_space in zip(level.chunks, space, strict=True)
        ]
        level = (
            level.rechunk(
                [max(1, own[0] // n) * n for own, n in zip(level.chunks, stored, strict=True)]
            )
            if not _aligned(level.chunks, stored)
            else level
        )
        array = group.create_array(
            str(len(datasets)),
            shape=level.shape,
            dtype=level.dtype.newbyteorder("="),
            chunks=tuple(map(min, stored, level.shape)),
            **_layout(version, order, image.is_labels),
        )
        compute(da.store(level, array, lock=False, compute=False))
        steps = [
            {"type": "scale", "scale": sides.tolist()},
            {"type": "translation", "translation": origin},
        ]
        datasets.append({"path": str(len(datasets)), "coordinateTransformations": steps})
        halved = [1 + (s and n > SMALLEST_LEVEL) for s, n in zip(space, level.shape, strict=True)]
        if len(datasets) > len(factors) if factors is not None else max(halved) == 1:
            break
        every, shape = (
            (halved, [None] * len(order)) if factors is None else factors[len(datasets) - 1]
        )
        sides = sides * every
        finer = da.from_array(array, chunks=[2 * side if s else 1 for s in space], name=False)
        level = finer[tuple(slice(None, n and n * k, k) for k, n in zip(every, shape, strict=True))]
    # Last, so that readers refuse what an interrupted run leaves.
    scale = {"axes": [_axis(axis, geometry) for axis in order], "datasets": datasets}
    if geometry.directions is not None:
        turn = {"directions": geometry.directions.tolist(), "origin": geometry.origin}
        group.attrs["napari-maxtree"] = turn
    source = {} if parent is None else {"source": {"image": "../../"}}
    if version == 2:
        old = {"version": "0.4"}
        group.attrs.update({"multiscales": [scale | old], "image-label": source | old})
    else:
        labels = {"image-label": source} if image.is_labels else {}
        group.attrs["ome"] = {"version": "0.5", "multiscales": [scale], **labels}


def _layout(version: int, order: str, is_labels: bool) -> dict[str, Any]:
    if version == 2:
        return {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
    # Labels are long runs as they are, and shuffling would be most of the time.
    compressor = BloscCodec(cname="lz4", shuffle="noshuffle" if is_labels else "bitshuffle")
    return {"compressors": compressor, "dimension_names": list(order.lower())}


def labelled_image(path: Path) -> Any:
    """Return the image in whose folder ``labels`` a path lies, if it does."""
    folder = path.absolute().parent.parent
    if path.parent.name != "labels" or not any((folder / mark).is_file() for mark in ZARR_MARKS):
        return None
    group = _open(folder)
    return group if _ome(group).get("multiscales") else None


def _factors_of_pyramid(parent: Any, order: str, shape: tuple[int, ...]) -> list[tuple[Any, Any]]:
    """Labels must have as many levels as their image. Return each one's steps and lengths."""
    image, found = _image(parent), []
    for coarser in image.coarser():
        lengths = dict(zip(image.axes, coarser.shape, strict=True))
        new = [lengths.get(a, n) if a in SPACE else n for a, n in zip(order, shape, strict=True)]
        found.append(([max(1, round(old / n)) for old, n in zip(shape, new, strict=True)], new))
        shape = tuple(new)
    return found


def list_labels(path: Path) -> None:
    """Enter finished labels into the list of the image that they lie in, if they do."""
    if (parent := labelled_image(path)) is not None:
        group = zarr.open_group(path.parent, mode="a", zarr_format=parent.metadata.zarr_format)
        names = list(dict.fromkeys([*_ome(group).get("labels", ()), path.name]))
        is_old = parent.metadata.zarr_format == 2
        group.attrs.update(
            {"labels": names} if is_old else {"ome": {"version": "0.5", "labels": names}}
        )


def is_empty(path: Path) -> bool:
    """Say whether what `write` made is all 0: such chunks are not stored."""
    return not zarr.open_array(path.absolute() / "0", mode="r").nchunks_initialized


def labels_of(path: Path) -> list[Path]:
    """Return the label images that an image lists as its own."""
    folder = path / "labels"
    if not any((folder / mark).is_file() for mark in ZARR_MARKS):
        return []
    listed = {str(name) for name in _ome(_open(folder.absolute())).get("labels", ())}
    return [each for each in sorted(folder.iterdir()) if each.name in listed]


def _aligned(chunks: tuple[tuple[int, ...], ...], stored: list[int]) -> bool:
    return all(
        length % n == 0 for own, n in zip(chunks, stored, strict=True) for length in own[:-1]
    )


def _axis(letter: str, geometry: Geometry) -> dict[str, str]:
    kind = {"T": "time", "C": "channel"}.get(letter, "space")
    is_known = letter in geometry.spacing or not geometry.spacing.keys() & set(SPACE)
    unit = UNIT_NAMES.get(geometry.unit or "") if kind == "space" and is_known else None
    unit = "second" if letter == "T" and "T" in geometry.spacing else unit
    return {"name": letter.lower(), "type": kind} | ({"unit": unit} if unit else {})
