"""BigDataViewer's layout of HDF5: a pyramid for each time point and setup, and an XML beside it."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...geometry import SPACE, Geometry, by_letter

VOLUME = re.compile(r"t\d{5}/s(\d\d+)/(\d+)/cells")  # with its setup and its level


def is_volume(file: Any, name: str) -> bool:
    found = VOLUME.fullmatch(name)
    return bool(found and f"s{found[1]}/resolutions" in file)


def value_dtype(file: Any, name: str) -> np.dtype:
    """Unsigned 16 bits are stored as signed, unless the setup names its type."""
    own = file[name.split("/")[1]].attrs.get("dataType", "uint16")
    own, stored = own.decode() if isinstance(own, bytes) else str(own), file[name].dtype
    is_unsigned = stored.kind == "i" and own == f"uint{8 * stored.itemsize}"
    return np.dtype(f"u{stored.itemsize}") if is_unsigned else stored


def geometry(path: Path, file: Any, name: str) -> Geometry:
    _, setup, level, _ = name.split("/")
    with suppress(OSError, ElementTree.ParseError, ValueError):
        for each in ElementTree.parse(path.with_suffix(".xml")).iterfind(".//ViewSetup"):
            if int(each.findtext("id", "")) == int(setup[1:]):
                finest = np.array(each.findtext("voxelSize/size", "").split(), float)
                sides = by_letter(SPACE, finest * file[setup]["resolutions"][int(level)])
                return Geometry.from_axes(sides, dict.fromkeys(SPACE, each.findtext(".//unit")))
    return Geometry()


def time_series(file: Any, names: list[str]) -> list[list[str]] | None:
    """Return the finest volumes by time point and setup, if together they are one image."""
    finest = [name for name in names if is_volume(file, name) and name.split("/")[2] == "0"]
    times, setups = (sorted({name.split("/")[i] for name in finest}) for i in (0, 1))
    kinds = {(file[name].shape, value_dtype(file, name)) for name in finest}
    if len(kinds) != 1 or len(finest) != len(times) * len(setups):
        return None
    return [[f"{time}/{setup}/0/cells" for setup in setups] for time in times]
