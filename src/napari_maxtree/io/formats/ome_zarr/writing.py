"""Writing an image or labels with a pyramid, as version 0.5 or as the labelled image has it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from zarr.codecs import BloscCodec

from ....annotation.label_list import as_bytes
from ...geometry import SPACE, Geometry
from ...image_file import ImageFile, arranged
from ...labels import listed
from .. import ZARR_MARKS
from .reading import image_of, ome_of, open_node

UNIT_NAMES = {
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "m": "meter",
}
STORED_SIDE = {1: 1 << 20, 2: 1024, 3: 128}  # by the number of space axes
SMALLEST_LEVEL = 256


def write(
    path: Path, image: ImageFile, compute: Callable[[Any], object] = lambda task: task.compute()
) -> None:
    """Write a pyramid of every second voxel, which suits labels too. `compute` runs each level."""
    order = "".join(axis for axis in "TCZYX" if axis in image.axes + "YX")
    parent = labelled_image(path) if image.is_labels else None
    if parent is not None and set(order) <= set(theirs := image_of(parent).axes) <= set("TCZYX"):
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
        level, stored = _in_whole_chunks(level, space, side)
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
        axes = zip(space, level.shape, strict=True)
        halved = [2 if in_space and n > SMALLEST_LEVEL else 1 for in_space, n in axes]
        is_last = max(halved) == 1 if factors is None else len(datasets) > len(factors)
        if is_last:
            break
        every, stops = (halved, level.shape) if factors is None else factors[len(datasets) - 1]
        sides = sides * every
        finer = da.from_array(array, chunks=[2 * side if s else 1 for s in space], name=False)
        level = finer[tuple(slice(None, stop, k) for stop, k in zip(stops, every, strict=True))]
    # Last, so that readers refuse what an interrupted run leaves.
    scale = {"axes": [_axis(axis, geometry) for axis in order], "datasets": datasets}
    ours: dict[str, Any] = {}
    source: dict[str, Any] = {} if parent is None else {"source": {"image": "../../"}}
    if geometry.directions is not None:
        ours = {"directions": geometry.directions.tolist(), "origin": geometry.origin}
    if image.label_list:
        ours["label_list"] = image.label_list.to_document()
        source |= _described(image)
    if ours:
        group.attrs["napari-maxtree"] = ours
    if version == 2:
        old = {"version": "0.4"}
        group.attrs.update({"multiscales": [scale | old], "image-label": source | old})
    else:
        labels = {"image-label": source} if image.is_labels else {}
        group.attrs["ome"] = {"version": "0.5", "multiscales": [scale], **labels}


def _described(image: ImageFile) -> dict[str, Any]:
    names = image.label_list
    assert names
    numbers = sorted(names.entries) if image.in_chunks else listed(image)[1]
    colours = [{"label-value": n, "rgba": [*as_bytes(names.colour_of(n)), 255]} for n in numbers]
    properties = [{"label-value": n, "name": names[n].name} for n in numbers if names[n].name]
    return {key: own for key, own in (("colors", colours), ("properties", properties)) if own}


def _in_whole_chunks(level: Any, space: list[bool], side: int) -> tuple[da.Array, list[int]]:
    """Choose the stored chunks, so that no two tasks write into one."""
    level = da.asarray(level.astype(np.uint8) if level.dtype == bool else level)
    stored = [
        (side if own[0] % side == 0 or len(own) == 1 else own[0]) if in_space else 1
        for own, in_space in zip(level.chunks, space, strict=True)
    ]
    pairs = list(zip(level.chunks, stored, strict=True))
    if any(length % n for own, n in pairs for length in own[:-1]):
        level = level.rechunk([max(1, own[0] // n) * n for own, n in pairs])
    return level, stored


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
    group = open_node(folder)
    return group if ome_of(group).get("multiscales") else None


def _factors_of_pyramid(parent: Any, order: str, shape: tuple[int, ...]) -> list[tuple[Any, Any]]:
    """Labels must have as many levels as their image. Return each one's steps and stops."""
    image, found = image_of(parent), []
    for coarser in image.coarser():
        lengths = dict(zip(image.axes, coarser.shape, strict=True))
        new = [lengths.get(a, n) if a in SPACE else n for a, n in zip(order, shape, strict=True)]
        steps = [max(1, round(old / n)) for old, n in zip(shape, new, strict=True)]
        found.append((steps, [step * n for step, n in zip(steps, new, strict=True)]))
        shape = tuple(new)
    return found


def list_labels(path: Path) -> None:
    """Enter finished labels into the list of the image that they lie in, if they do."""
    if (parent := labelled_image(path)) is not None:
        group = zarr.open_group(path.parent, mode="a", zarr_format=parent.metadata.zarr_format)
        names = list(dict.fromkeys([*ome_of(group).get("labels", ()), path.name]))
        is_old = parent.metadata.zarr_format == 2
        group.attrs.update(
            {"labels": names} if is_old else {"ome": {"version": "0.5", "labels": names}}
        )


def is_empty(path: Path) -> bool:
    """Say whether what `write` made is all 0: such chunks are not stored."""
    return not zarr.open_array(path.absolute() / "0", mode="r").nchunks_initialized


def _axis(letter: str, geometry: Geometry) -> dict[str, str]:
    kind = {"T": "time", "C": "channel"}.get(letter, "space")
    is_known = letter in geometry.spacing or not geometry.spacing.keys() & set(SPACE)
    unit = UNIT_NAMES.get(geometry.unit or "") if kind == "space" and is_known else None
    unit = "second" if letter == "T" and "T" in geometry.spacing else unit
    return {"name": letter.lower(), "type": kind} | ({"unit": unit} if unit else {})
