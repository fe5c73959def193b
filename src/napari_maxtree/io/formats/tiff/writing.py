"""Writing TIFF: ImageJ's form where it holds the dtype, else OME's, else a plain file."""

import json
from pathlib import Path
from typing import Any

import tifffile

from ...geometry import SPACE, Geometry
from ...image_file import ImageFile, arranged
from .. import widened
from .metadata import OUR_KEY, OUR_TAG


def write(path: Path, image: ImageFile, **storage: Any) -> None:
    order = "".join(axis for axis in "TZCYX" if axis in image.axes + "YX")
    array, geometry = widened(arranged(image.load(), image.axes, order)), image.geometry
    tag = {name: getattr(geometry, name) for name in ("spacing", "unit", "origin", "space_code")}
    tag["directions"] = None if geometry.directions is None else geometry.directions.tolist()
    tag["labels"] = image.is_labels
    if image.label_list:
        tag["label_list"] = image.label_list.to_document()
    fits = array.dtype.char in "BHhf" and array.nbytes < 2**32 - 2**25
    if fits and ".ome." not in path.name.lower():
        options = _for_imagej(geometry)
    elif array.dtype.kind == "f" or array.itemsize <= 4:
        options = _for_ome(geometry, image.channels)
    else:
        options = {"metadata": {}, "ome": False}
    if not options.get("imagej") and geometry.unit and {"X", "Y"} <= geometry.spacing.keys():
        sides = geometry.in_unit("cm").spacing  # which ImageJ reads by itself
        if min(sides["X"], sides["Y"]) > 1e-9:
            options |= {"resolution": (1 / sides["X"], 1 / sides["Y"]), "resolutionunit": 3}
    options["metadata"]["axes"] = order
    text = "".join(json.JSONEncoder().iterencode({OUR_KEY: tag}))  # dumps would hold the GIL
    extra = [(OUR_TAG, "s", 0, text, True)]
    tifffile.imwrite(path, array, photometric="minisblack", extratags=extra, **options, **storage)


def _for_imagej(geometry: Geometry) -> dict[str, Any]:
    sides, unit = geometry.spacing, geometry.unit
    keys = ("spacing", "Z"), ("finterval", "T")
    metadata: dict[str, Any] = {key: sides[axis] for key, axis in keys if axis in sides}
    if geometry.directions is None:
        starts = {axis: at for axis, at in geometry.origin.items() if at}
        metadata |= {f"{a.lower()}origin": -at / sides.get(a, 1) for a, at in starts.items()}
    if unit:
        metadata["unit"] = {"µm": "micron", "Å": "angstrom", "in": "inch"}.get(unit, unit)
    resolution = 1 / sides.get("X", 1), 1 / sides.get("Y", 1)
    return {"imagej": True, "ome": False, "resolution": resolution, "metadata": metadata}


def _for_ome(geometry: Geometry, channels: tuple[str, ...]) -> dict[str, Any]:
    sides = geometry.spacing
    metadata: dict[str, Any] = {"Channel": {"Name": list(channels)}} if any(channels) else {}
    for axis in sides.keys() & set(SPACE):
        metadata[f"PhysicalSize{axis}"] = sides[axis]
        metadata[f"PhysicalSize{axis}Unit"] = geometry.unit or "pixel"
    if "T" in sides:
        metadata["TimeIncrement"] = sides["T"]
    return {"ome": True, "metadata": metadata}
