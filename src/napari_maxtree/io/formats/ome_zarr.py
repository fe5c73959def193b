"""OME-Zarr, through zarr and Dask. Versions 0.4 and 0.5 are read; 0.5 is written."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from zarr.codecs import BloscCodec

from ...chunked import as_dask
from ...runtime import units
from ..image_file import (
    SPACE,
    UNKNOWN,
    Geometry,
    ImageFile,
    arranged,
    by_letter,
    choose_series,
    explaining,
)

SECONDS = {"second": 1.0, "millisecond": 1e-3, "minute": 60.0, "hour": 3600.0}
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
    node: Any = zarr.open(path.absolute(), mode="r")  # a cluster's workers have other folders
    if isinstance(node, zarr.Array):
        return _lazily(node, (UNKNOWN * node.ndim + "YX")[-node.ndim :], Geometry())
    scales = _multiscales(node)
    if not scales:  # a collection, as bioformats2raw writes
        members = sorted(
            (name for name, group in node.groups() if _multiscales(group)),
            key=lambda n: (len(n), n),
        )
        if not members:
            raise ValueError("it has no 'multiscales' metadata, so its writing may not have ended")
        return read(path / members[choose_series(members, series)], None)
    scale = scales[0]
    array, axes = node[scale["datasets"][0]["path"]], ""
    for axis in scale["axes"]:
        letter = {"time": "T", "channel": "C"}.get(axis.get("type"), axis["name"].upper())
        axes += letter if letter in list("XYZTC") else UNKNOWN
    sides, origin = np.ones(len(axes)), np.zeros(len(axes))
    for step in (
        *scale["datasets"][0]["coordinateTransformations"],
        *scale.get("coordinateTransformations", ()),
    ):
        sides, origin = (
            sides * step.get("scale", 1),
            origin * step.get("scale", 1) + step.get("translation", 0),
        )
    own = {letter: axis.get("unit") for letter, axis in zip(axes, scale["axes"], strict=True)}
    unit = units.symbol(own.get("X"))
    spacing, start = (
        {
            letter: units.convert(value, units.symbol(own[letter]) or unit, unit) if unit else value
            for letter, value in by_letter(axes, values).items()
            if letter in SPACE
        }
        for values in (sides, origin)
    )
    if own.get("T") in SECONDS:
        spacing["T"] = float(sides[axes.index("T")]) * SECONDS[own["T"]]
    directions = node.attrs.get("napari-maxtree", {}).get("directions")
    directions = directions and np.array(directions, float).reshape(3, 3)
    geometry = Geometry(spacing, unit, start, directions)

    def coarser() -> list[Any]:
        return [_lazily(node[d["path"]], axes, geometry).pixels() for d in scale["datasets"][1:]]

    return replace(_lazily(array, axes, geometry), coarser=coarser)


def _multiscales(group: Any) -> Any:
    return group.attrs.get("ome", group.attrs).get("multiscales")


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


def levels(path: Path) -> list[da.Array]:
    """Return the pyramid of an image that `write` made, finest first."""
    group = zarr.open_group(path, mode="r")
    return [da.from_zarr(group[each["path"]]) for each in _multiscales(group)[0]["datasets"]]


def write(
    path: Path, image: ImageFile, compute: Callable[[Any], object] = lambda task: task.compute()
) -> None:
    """Write a pyramid of every second voxel, which suits labels too. `compute` runs each level."""
    order = "".join(axis for axis in "TCZYX" if axis in image.axes + "YX")
    level, geometry = arranged(image.pixels(), image.axes, order), image.geometry
    if geometry.unit not in UNIT_NAMES:
        geometry = geometry.in_unit("µm")
    space = [axis in SPACE and length > 1 for axis, length in zip(order, level.shape, strict=True)]
    side = STORED_SIDE[max(1, sum(space))]
    group: Any = zarr.create_group(path.absolute(), zarr_format=3)
    datasets: list[dict[str, Any]] = []
    sides = np.array([geometry.spacing.get(axis, 1.0) for axis in order])
    origin = [geometry.origin.get(axis, 0.0) for axis in order]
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
            compressors=BloscCodec(cname="lz4", shuffle="bitshuffle"),
            dimension_names=list(order.lower()),
        )
        compute(da.store(level, array, lock=False, compute=False))
        steps = [
            {"type": "scale", "scale": sides.tolist()},
            {"type": "translation", "translation": origin},
        ]
        datasets.append({"path": str(len(datasets)), "coordinateTransformations": steps})
        halved = np.array(
            [s and n > SMALLEST_LEVEL for s, n in zip(space, level.shape, strict=True)]
        )
        if not halved.any():
            break
        sides = sides * (1 + halved)
        finer = da.from_array(array, chunks=[2 * side if s else 1 for s in space], name=False)
        level = finer[tuple(slice(None, None, 1 + halve) for halve in halved.tolist())]
    # Last, so that readers refuse what an interrupted run leaves.
    scale = {"axes": [_axis(axis, geometry) for axis in order], "datasets": datasets}
    group.attrs["ome"] = {"version": "0.5", "multiscales": [scale]}
    if geometry.directions is not None:
        group.attrs["napari-maxtree"] = {"directions": geometry.directions.tolist()}


def _aligned(chunks: tuple[tuple[int, ...], ...], stored: list[int]) -> bool:
    return all(
        length % n == 0 for own, n in zip(chunks, stored, strict=True) for length in own[:-1]
    )


def _axis(letter: str, geometry: Geometry) -> dict[str, str]:
    kind = {"T": "time", "C": "channel"}.get(letter, "space")
    unit = UNIT_NAMES.get(geometry.unit or "") if kind == "space" else None
    unit = "second" if letter == "T" and "T" in geometry.spacing else unit
    return {"name": letter.lower(), "type": kind} | ({"unit": unit} if unit else {})
