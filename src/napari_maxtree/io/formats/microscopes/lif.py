"""Leica's LIF, through liffile."""

import weakref
from pathlib import Path
from typing import Any

import liffile

from ...errors import choose_series
from ...geometry import Geometry
from ...image_file import UNKNOWN, ImageFile, positions
from ...lazy import Planes

LETTERS = {**{axis: axis for axis in "XYZTCS"}, "M": "P"}
NUMBERS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}


def _axes(image: Any) -> str:
    spectral = {} if "C" in image.dims else {"λ": "C"}
    return "".join((LETTERS | spectral).get(name, UNKNOWN) for name in image.dims)


def read(path: Path, series: int | None) -> ImageFile:
    with liffile.LifFile(path) as file:
        choices = [
            (name, index, place)
            for index, each in enumerate(file.images)
            for name, place in positions(each.path, _axes(each), each.shape)
        ]
        name, index, place = choices[choose_series([name for name, *_ in choices], series)]
        chosen = file.images[index]
        if chosen.is_flim:
            raise NotImplementedError("it holds photon counts of FLIM")
        image = ImageFile.from_boxes(
            _axes(chosen),
            chosen.shape,
            chosen.dtype,
            lambda: _planes(path, index),
            geometry=_geometry(chosen.xml_element),
            name=name,
            channels=tuple(
                each.get("LUTName", "")
                for each in chosen.xml_element.iterfind("Data/Image/ImageDescription/Channels/*")
            ),
        )
    return image.at(place) if place else image


def _geometry(element: Any) -> Geometry:
    """A length runs from the first voxel's centre to the last one's."""
    sides, names = {}, {}
    for each in element.iterfind("Data/Image/ImageDescription/Dimensions/*"):
        axis, count = NUMBERS.get(each.get("DimID")), int(each.get("NumberOfElements"))
        if axis and count > 1 and each.get("Unit"):
            sides[axis], names[axis] = float(each.get("Length")) / (count - 1), each.get("Unit")
    return Geometry.from_axes(sides, names).in_unit("µm")


def _planes(path: Path, index: int) -> Planes:
    file = liffile.LifFile(path)
    image = file.images[index]
    outer = image.dims[:-3] if image.dims[-1] == "S" else image.dims[:-2]
    planes = Planes(
        image.shape[: len(outer)], lambda place: image.frame(**dict(zip(outer, place, strict=True)))
    )
    weakref.finalize(planes, file.close)
    return planes
