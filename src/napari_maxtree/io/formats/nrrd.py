"""NRRD, through pynrrd. Its fastest axis comes first, so volumes are XYZ."""

import gzip
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from ...runtime import units
from ..image_file import SPACE, UNKNOWN, Geometry, ImageFile, arranged, by_letter
from . import widened

TO_RAS = {
    "right-anterior-superior": (1, 1, 1),
    "left-anterior-superior": (-1, 1, 1),
    "left-posterior-superior": (-1, -1, 1),
    "ras": (1, 1, 1),
    "las": (-1, 1, 1),
    "lps": (-1, -1, 1),
}
KINDS = {"time": "T", "list": "C", "vector": "C", "rgb-color": "S", "rgba-color": "S"}


def read(path: Path, _: int | None) -> ImageFile:
    header = nrrd.read_header(str(path))
    shape = tuple(int(length) for length in header["sizes"])
    steps = [
        None if step is None or np.isnan(step).any() else step
        for step in header.get("space directions", [])
    ]
    letters, axes = iter(SPACE), ""
    for i, kind in enumerate(header.get("kinds", ["domain"] * len(shape))):
        in_space = steps[i] is not None if steps else kind in ("domain", "space")
        kind = "time" if header.get("labels", [])[i : i + 1] == ["t"] else kind
        axes += next(letters, UNKNOWN) if in_space else KINDS.get(kind.lower(), UNKNOWN)
    names = header.get("space units") or header.get("units") or []
    unit = next(filter(None, map(units.symbol, names)), None)
    geometry = Geometry(by_letter(axes, header.get("spacings", [])), unit)
    if columns := [step for step in steps if step is not None][:3]:
        affine, signs = np.eye(4), TO_RAS.get(header.get("space", "").lower())
        for i, column in enumerate(columns):
            affine[: len(column[:3]), i] = column[:3]
        origin = header.get("space origin", np.zeros(3))[:3]
        affine[: len(origin), 3] = origin
        affine[:3] *= np.array(signs or (1, 1, 1))[:, None]
        placed = Geometry.from_affine(affine, unit)
        upright = not signs and np.array_equal(
            placed.affine[:3, :3], np.diag(np.abs(np.diag(affine)[:3]))
        )
        geometry = replace(
            placed,
            spacing=placed.spacing | geometry.spacing,
            directions=None if upright else placed.directions,
        )
    return ImageFile(axes, shape, _dtype(header), lambda: nrrd.read(str(path))[0], geometry)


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
    if geometry.unit:
        name = {"µm": "um", "Å": "angstrom"}.get(geometry.unit, geometry.unit)
        header["space units"] = [name] * len(space)
    if "T" in order and "T" in geometry.spacing:
        header["spacings"] = [geometry.spacing["T"] if axis == "T" else np.nan for axis in order]
    nrrd.write(
        str(path), widened(arranged(image.load(), image.axes, order)), header, compression_level=1
    )
