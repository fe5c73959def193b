"""NRRD, through pynrrd. Its fastest axis comes first, so volumes are XYZ."""

import gzip
import itertools
import re
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from ...runtime import units
from ..errors import NOT_UTF8, RefusedFileError
from ..geometry import LPS_TO_RAS, SPACE, Geometry, unit_notes
from ..image_file import UNKNOWN, ImageFile, arranged
from ..labels import with_list
from ..reorienting import as_saved, stamped
from . import slicer, widened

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
OUR_FIELD, OUR_LIST = "napari-maxtree", "napari-maxtree_labels"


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
        unit = geometry.unit or units.symbol(names.get("X"))
        placed = _placed(header, columns, unit, is_ours="upright" in own)
        geometry = replace(placed, spacing=geometry.spacing | placed.spacing)
    is_anatomical = _space_name(header) in (*TO_RAS, "scanner-xyz")
    is_silent = not (geometry.unit or own or any(header.get("space units", ())))
    if is_silent and is_anatomical:  # as 3D Slicer takes it, and names none
        geometry = replace(geometry, unit="mm", is_unit_assumed=True)
    geometry = replace(geometry, itk_unit=geometry.unit or units.PIXELS)
    image = ImageFile(
        axes,
        shape,
        _dtype(header),
        lambda: nrrd.read(str(path))[0],
        geometry,
        is_labels="labels" in own,
        notes=unit_notes(*header.get("space units", ())[:3], *(names.get(axis) for axis in SPACE)),
    )
    fields = _label_fields(path)
    segments = slicer.segments_in(fields)
    is_slicers = bool(segments) or path.name.lower().endswith(slicer.SUFFIX)
    if is_slicers and axes[1:] == SPACE:
        return slicer.layered(image, segments)
    ours = fields.get(OUR_LIST)
    image = with_list(image, ours, lambda: slicer.list_of(segments) if is_slicers else None)
    return as_saved(image, ours)


def _space_name(header: dict[str, Any]) -> str:
    """Return the name of the world's space, without the ending for a time axis."""
    return str(header.get("space", "")).lower().removesuffix("-time").removesuffix("t")


def _label_fields(path: Path) -> dict[str, str]:
    """Read the header's label fields, which pynrrd would strip to ASCII and not unescape."""
    with path.open("rb") as file:
        header = itertools.takewhile(bytes.strip, file)
        wanted = [line for line in header if line.startswith((b"Segment", OUR_LIST.encode()))]
    try:
        lines = [line.decode() for line in wanted]
    except UnicodeDecodeError:
        raise RefusedFileError(f"its header {NOT_UTF8}. Save it again in 3D Slicer 5") from None
    pairs = (line.rstrip("\r\n").split(":=", 1) for line in lines if ":=" in line)
    plain = {"n": "\n", "\\": "\\"}
    return {key: re.sub(r"\\([n\\])", lambda found: plain[found[1]], text) for key, text in pairs}


def _along_axes(header: dict[str, Any], axes: str) -> tuple[dict[str, float], dict[str, float]]:
    """Return the sides and the first voxel's centre, from the fields that know no directions."""
    sides, starts, stops = (
        {a: float(v) for a, v in zip(axes, header.get(key, ()), strict=False) if np.isfinite(v)}
        for key in ("spacings", "axis mins", "axis maxs")
    )
    centring = dict(zip(axes, header.get("centerings", header.get("centers", ())), strict=False))
    for axis, length in zip(axes, header["sizes"], strict=True):
        is_cell = centring.get(axis) != "node"  # then the ends are those of the outer cells
        intervals = int(length if is_cell else length - 1)
        if axis in starts and axis in stops and intervals:
            sides.setdefault(axis, (stops[axis] - starts[axis]) / intervals)
        if axis in starts and is_cell:
            starts[axis] += sides.get(axis, 0) / 2
    return sides, starts


def _axes(header: dict[str, Any], steps: list[Any]) -> str:
    letters, axes, labels = iter(SPACE), "", header.get("labels", [])
    for i, kind in enumerate(header.get("kinds", ["domain"] * len(header["sizes"]))):
        in_space = steps[i] is not None and steps[i][:3].any() if steps else kind in IN_SPACE
        unit = header.get("units", [])[i : i + 1]
        is_named_time = kind == "time" or labels[i : i + 1] in (["t"], ["time"])
        if is_named_time or any(map(units.seconds, unit)):
            axes += "T"
        else:
            axes += next(letters, UNKNOWN) if in_space else KINDS.get(kind.lower(), UNKNOWN)
    return axes


def _placed(
    header: dict[str, Any], columns: list[Any], unit: str | None, is_ours: bool
) -> Geometry:
    affine = np.diag([0.0, 0, 0, 1])
    for i, column in enumerate(columns):
        affine[: len(column[:3]), i] = column[:3]
    origin = np.nan_to_num(header.get("space origin", np.zeros(3))[:3])
    affine[: len(origin), 3] = origin
    own = [units.symbol(name) for name in header.get("space units", ())[:3]]
    unit = next(filter(None, own), unit)
    for row, name in enumerate(own):  # each of the world's axes has its unit
        affine[row] *= units.convert(1, name, unit) if name and unit else 1
    signs = TO_RAS.get(_space_name(header))
    is_plain = np.array_equal(affine[:3, :3], np.diag(np.abs(np.diag(affine)[:3])))
    if is_plain and (is_ours or not (signs or origin.any())):
        return replace(Geometry.from_affine(affine, unit), directions=None)
    affine[:3] *= np.array(signs or TO_RAS["lps"])[:, None]  # which ITK takes any other space for
    return Geometry.from_affine(affine, unit)


def _dtype(header: dict[str, Any]) -> np.dtype:
    """pynrrd tells the dtype only by reading, so let it read no voxels."""
    empty = {"dimension": 1, "sizes": np.array([0]), "encoding": "gzip", "endian": "little"}
    return nrrd.read_data(empty | {"type": header["type"]}, BytesIO(gzip.compress(b""))).dtype


def write(path: Path, image: ImageFile) -> None:
    geometry = image.geometry.as_itk_places().as_itk_reads()
    turned = geometry.directions is not None
    # ITK wants as many axes in space as the space has dimensions, and time as a list.
    for_slicer = image.is_labels and path.name.lower().endswith(slicer.SUFFIX)
    space = SPACE if turned or for_slicer or "Z" in image.axes else "XY"
    order = "".join(axis for axis in "CXYZT" if axis in image.axes + space)
    affine = LPS_TO_RAS @ geometry.to_ras if for_slicer else geometry.affine
    columns, nowhere = affine[: len(space)].T, [np.nan] * len(space)
    steps = [columns[space.index(axis)] if axis in space else nowhere for axis in order]
    header: dict[str, Any] = {
        "kinds": ["domain" if axis in space else "list" for axis in order],
        "labels": list(order.lower()),
        "space directions": np.array(steps),
        "space origin": columns[3],
    }
    world = "left-posterior-superior" if for_slicer else "right-anterior-superior"
    header |= {"space": world} if turned or for_slicer else {"space dimension": len(space)}
    header[OUR_FIELD] = "labels" if image.is_labels else "image"
    if not turned:
        header[OUR_FIELD] += " upright"
    if geometry.unit:
        name = {"µm": "um", "Å": "angstrom"}.get(geometry.unit, geometry.unit)
        header["space units"] = [name] * len(space)
    if "T" in order and "T" in geometry.spacing:
        header["spacings"] = [geometry.spacing["T"] if axis == "T" else np.nan for axis in order]
    array, written = widened(arranged(image.load(), image.axes, order)), BytesIO()
    fields = slicer.fields_for(image, array.shape) if for_slicer else {}
    if image.label_list:
        fields[OUR_LIST] = stamped(image.label_list, geometry.to_ras)
    nrrd.write(written, array, header, compression_level=1)
    escapes = str.maketrans({"\\": r"\\", "\n": r"\n"})
    lines = "".join(f"{key}:={text.translate(escapes)}\n" for key, text in fields.items())
    end = written.getvalue().index(b"\n\n") + 1
    with path.open("wb") as file:
        content = written.getbuffer()
        file.writelines([content[:end], lines.encode(errors="replace"), content[end:]])
