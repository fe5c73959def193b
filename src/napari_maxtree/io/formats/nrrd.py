"""NRRD, through pynrrd. Its fastest axis comes first, so volumes are XYZ."""

import gzip
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from ...runtime import units
from ..geometry import SPACE, Geometry, unit_notes
from ..image_file import UNKNOWN, ImageFile, arranged
from . import widened

TO_RAS = {
    "right-anterior-superior": (1, 1, 1),
    "left-anterior-superior": (-1, 1, 1),
    "left-posterior-superior": (-1, -1, 1),
    "ras": (1, 1, 1),
    "las": (-1, 1, 1),
    "lps": (-1, -1, 1),
}
KINDS = {
    "time": "T",
    "list": "C",
    "vector": "C",
    "rgb-color": "S",
    "rgba-color": "S",
    "3-color": "S",
}
IN_SPACE = "domain", "space", "???", "none"
OUR_FIELD = "napari-maxtree"


def read(path: Path, _: int | None) -> ImageFile:
    header = nrrd.read_header(str(path))
    source = header.get("data file", header.get("datafile", ""))
    if source.startswith("LIST") or "%" in source or header["encoding"] == "hex":
        raise NotImplementedError(
            "its data is in several files or in hex; 3D Slicer can save it as one"
        )
    shape = tuple(int(length) for length in header["sizes"])
    steps = [
        None if step is None or np.isnan(step).any() else step
        for step in header.get("space directions", [])
    ]
    axes, own = _axes(header, steps), header.get(OUR_FIELD, "").split()
    space = [axis for axis in axes if axis in SPACE]
    names = {} if steps else dict(zip(space, header.get("space units", ()), strict=False))
    names |= {a: name for a, name in zip(axes, header.get("units", ()), strict=False) if name}
    sides, starts = _along_axes(header, axes)
    geometry = Geometry.from_axes(sides, {"T": "s"} | names, starts)
    if columns := [step for axis, step in zip(axes, steps, strict=False) if axis in SPACE]:
        placed = _placed(
            header, columns, geometry.unit or units.symbol(names.get("X")), "upright" in own
        )
        geometry = replace(placed, spacing=geometry.spacing | placed.spacing)
    return ImageFile(
        axes,
        shape,
        _dtype(header),
        lambda: nrrd.read(str(path))[0],
        geometry,
        is_labels="labels" in own,
        notes=unit_notes(*header.get("space units", ())[:3], *(names.get(axis) for axis in SPACE)),
    )


def _along_axes(header: dict[str, Any], axes: str) -> tuple[dict[str, float], dict[str, float]]:
    """Return the sides and the first voxel's centre, from the fields that know no directions."""
    sides, starts, stops = (
        {a: float(v) for a, v in zip(axes, header.get(key, ()), strict=False) if np.isfinite(v)}
        for key in ("spacings", "axis mins", "axis maxs")
    )
    centring = dict(zip(axes, header.get("centerings", header.get("centers", ())), strict=False))
    for axis, length in zip(axes, header["sizes"], strict=True):
        is_cell = centring.get(axis) != "node"  # then the ends are those of the outer cells
        if axis in starts and axis in stops and length - 1 + is_cell:
            sides.setdefault(axis, (stops[axis] - starts[axis]) / int(length - 1 + is_cell))
        if axis in starts and is_cell:
            starts[axis] += sides.get(axis, 0) / 2
    return sides, starts


def _axes(header: dict[str, Any], steps: list[Any]) -> str:
    letters, axes, labels = iter(SPACE), "", header.get("labels", [])
    for i, kind in enumerate(header.get("kinds", ["domain"] * len(header["sizes"]))):
        in_space = steps[i] is not None and steps[i][:3].any() if steps else kind in IN_SPACE
        unit = header.get("units", [])[i : i + 1]
        is_time = (
            kind == "time"
            or labels[i : i + 1] in (["t"], ["time"])
            or any(map(units.seconds, unit))
        )
        if is_time:
            axes += "T"
        else:
            axes += next(letters, UNKNOWN) if in_space else KINDS.get(kind.lower(), UNKNOWN)
    return axes


def _placed(
    header: dict[str, Any], columns: list[Any], unit: str | None, is_ours: bool
) -> Geometry:
    affine, space = np.diag([0.0, 0, 0, 1]), header.get("space", "").lower()
    for i, column in enumerate(columns):
        affine[: len(column[:3]), i] = column[:3]
    origin = np.nan_to_num(header.get("space origin", np.zeros(3))[:3])
    affine[: len(origin), 3] = origin
    own = [units.symbol(name) for name in header.get("space units", ())[:3]]
    unit = next(filter(None, own), unit)
    for row, name in enumerate(own):  # each of the world's axes has its unit
        affine[row] *= units.convert(1, name, unit) if name and unit else 1
    signs = TO_RAS.get(space.removesuffix("-time")) or TO_RAS.get(space.removesuffix("t"))
    is_plain = np.array_equal(affine[:3, :3], np.diag(np.abs(np.diag(affine)[:3])))
    if not signs and is_plain and (is_ours or not origin.any()):
        return replace(Geometry.from_affine(affine, unit), directions=None)
    affine[:3] *= np.array(signs or TO_RAS["lps"])[:, None]  # which ITK takes any other space for
    return Geometry.from_affine(affine, unit)


def _dtype(header: dict[str, Any]) -> np.dtype:
    """pynrrd tells the dtype only by reading, so let it read no voxels."""
    empty = {"dimension": 1, "sizes": np.array([0]), "encoding": "gzip", "endian": "little"}
    return nrrd.read_data(empty | {"type": header["type"]}, BytesIO(gzip.compress(b""))).dtype


def write(path: Path, image: ImageFile) -> None:
    geometry, turned = image.geometry, image.geometry.directions is not None
    # ITK wants as many axes in space as the space has dimensions, and time as a list.
    space = SPACE if turned or "Z" in image.axes else "XY"
    order = "".join(axis for axis in "CXYZT" if axis in image.axes + space)
    affine, nowhere = geometry.affine[: len(space)], [np.nan] * len(space)
    header: dict[str, Any] = {
        "kinds": ["domain" if axis in space else "list" for axis in order],
        "labels": list(order.lower()),
        "space directions": np.array(
            [affine[:, space.index(axis)] if axis in space else nowhere for axis in order]
        ),
        "space origin": affine[:, 3],
    }
    header |= {"space": "right-anterior-superior"} if turned else {"space dimension": len(space)}
    header[OUR_FIELD] = " ".join(
        ["labels" if image.is_labels else "image", *["upright"] * (not turned)]
    )
    if geometry.unit:
        name = {"µm": "um", "Å": "angstrom"}.get(geometry.unit, geometry.unit)
        header["space units"] = [name] * len(space)
    if "T" in order and "T" in geometry.spacing:
        header["spacings"] = [geometry.spacing["T"] if axis == "T" else np.nan for axis in order]
    nrrd.write(
        str(path), widened(arranged(image.load(), image.axes, order)), header, compression_level=1
    )
