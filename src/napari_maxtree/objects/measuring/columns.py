"""The columns of a table of objects: their meanings, units and plain names."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from ...operators.selection import Bounds, check_bounds, check_mapping
from ...runtime.colours import STAINS
from ...runtime.registry import require_choice
from ...runtime.units import PIXELS

SHAPE, SURFACE, LEVELS, PARTS = "shape", "surface", "levels", "compartments"
CENTRE, LINES, COUNT, WORLD = "centre", "lines", "count", "world"
PERCENTILES, DIAMETER, AXIAL = "percentiles", "diameter", "axial"
OF_AN_IMAGE = LEVELS, PERCENTILES, PARTS
NEED_WHOLE_OBJECTS = LINES, PERCENTILES, DIAMETER, AXIAL
NEED_A_FILE = WORLD, AXIAL  # for its place, unit or orientation, which a recipe does not know


class Column(NamedTuple):
    group: str  # what is computed together
    unit: str  # "length", "size", "boundary", "voxels", "grey" or none
    description: str
    dimensions: tuple[int, ...] = (1, 2, 3)
    per_axis: int = 0  # how many columns it has for each axis

    def length_power(self, ndim: int) -> int:
        return {"length": 1, "size": ndim, "boundary": ndim - 1}.get(self.unit, 0)


FLAT_OR_SOLID = 2, 3
COLUMNS = {
    "label": Column(SHAPE, "", "The object's number in the label image."),
    "area": Column(SHAPE, "size", "Its size: the area in 2D, the volume in 3D."),
    "volume_ml": Column(WORLD, "", "Its volume in millilitres.", (3,)),
    "mean_intensity": Column(LEVELS, "grey", "The mean of its raw values."),
    "sum_intensity": Column(LEVELS, "grey", "The sum of its raw values."),
    "min_intensity": Column(LEVELS, "grey", "Its lowest raw value."),
    "max_intensity": Column(LEVELS, "grey", "Its highest raw value."),
    "std_intensity": Column(LEVELS, "grey", "The standard deviation of its raw values."),
    "median_intensity": Column(PERCENTILES, "grey", "The median of its raw values."),
    "p10_intensity": Column(PERCENTILES, "grey", "The 10th percentile of its raw values."),
    "p25_intensity": Column(PERCENTILES, "grey", "Their 25th percentile."),
    "p75_intensity": Column(PERCENTILES, "grey", "Their 75th percentile."),
    "p90_intensity": Column(PERCENTILES, "grey", "Their 90th percentile."),
    "nucleus_intensity": Column(PARTS, "grey", "The mean within the given nuclei."),
    "cytoplasm_intensity": Column(PARTS, "grey", "The mean outside them, without the membrane."),
    "membrane_intensity": Column(PARTS, "grey", "The mean in its outermost layer of voxels."),
    "count": Column(COUNT, "", "How many of the counted objects have their centroid in it."),
    "length": Column(LINES, "length", "The length of all its centre lines.", FLAT_OR_SOLID),
    "mean_radius": Column(LINES, "length", "Its radius, averaged along them.", FLAT_OR_SOLID),
    "branch_points": Column(LINES, "", "How often its centre line forks.", FLAT_OR_SOLID),
    "end_points": Column(LINES, "", "How many free ends its centre line has.", FLAT_OR_SOLID),
    "equivalent_diameter": Column(SHAPE, "length", "The diameter of a disc or ball of its size."),
    "longest_diameter": Column(
        DIAMETER, "length", "The longest distance within its outline.", FLAT_OR_SOLID
    ),
    "axial_diameter": Column(AXIAL, "length", "The longest diameter in an axial plane.", (3,)),
    "cross_diameter": Column(
        AXIAL, "length", "The longest chord across that diameter, in its plane.", FLAT_OR_SOLID
    ),
    "surface_area": Column(
        SURFACE, "boundary", "The area of its smooth surface; in 2D, its perimeter.", FLAT_OR_SOLID
    ),
    "sphericity": Column(
        SURFACE, "", "1 for a disc or ball, less for all that has more surface.", FLAT_OR_SOLID
    ),
    "axis_major_length": Column(SHAPE, "length", "The longest axis of the ellipsoid that fits it."),
    "axis_middle_length": Column(SHAPE, "length", "That ellipsoid's middle axis.", (3,)),
    "axis_minor_length": Column(SHAPE, "length", "That ellipsoid's shortest axis.", FLAT_OR_SOLID),
    "elongation": Column(SHAPE, "", "Length over width: 1 if it is round.", FLAT_OR_SOLID),
    "flatness": Column(SHAPE, "", "Width over thickness: high for a plate.", (3,)),
    "extent": Column(SHAPE, "", "The share of its bounding box that it fills.", FLAT_OR_SOLID),
    "num_pixels": Column(SHAPE, "voxels", "Its size in pixels or voxels."),
    "touches_border": Column(SHAPE, "", "1 if it touches the image's edge, else 0."),
    "touches_side": Column(SHAPE, "", "The same, but for the first and last plane.", (3,)),
    "centroid_world": Column(WORLD, "length", "Its centroid, in world coordinates.", per_axis=1),
    "centre_world": Column(WORLD, "length", "Its centre of brightness, likewise.", per_axis=1),
    "centroid": Column(SHAPE, "length", "Its centroid, from the first voxel.", per_axis=1),
    "centre": Column(CENTRE, "length", "Its centre of brightness, likewise.", per_axis=1),
    "bbox": Column(SHAPE, "voxels", "Where its bounding box starts and stops.", per_axis=2),
}
_PLAIN = {
    "num_pixels": ("pixels", "voxels"),
    "volume_ml": ("millilitres",) * 2,
    "area": ("area", "volume"),
    "surface_area": ("perimeter", "surface area"),
    "sphericity": ("roundness", "sphericity"),
    "axis_major_length": ("major axis",) * 2,
    "axis_middle_length": ("middle axis",) * 2,
    "axis_minor_length": ("minor axis",) * 2,
    "touches_border": ("touches edge",) * 2,
    "centroid_world": ("centroid",) * 2,
    "centre_world": ("centre",) * 2,
    "centroid": ("centroid in image",) * 2,
    "centre": ("centre in image",) * 2,
    "bbox": ("box",) * 2,
}


class Name(NamedTuple):
    """A column's name taken apart, such as ``centroid-1`` or ``mean_intensity_dapi``."""

    stem: str
    number: int | None = None
    of: str = ""  # the name of an image, or of what is counted

    @property
    def column(self) -> Column:
        return COLUMNS[self.stem]


@lru_cache(maxsize=1024)
def parse(name: str) -> Name:
    text = str(name)
    numbered = re.fullmatch(r"(\w+)-([0-9])", text)
    if numbered and numbered[1] in COLUMNS and COLUMNS[numbered[1]].per_axis:
        return Name(numbered[1], int(numbered[2]))
    for stem, column in COLUMNS.items():
        if column.group in (*OF_AN_IMAGE, COUNT) and re.match(f"(?s){stem}_.", text):
            return Name(stem, None, text[len(stem) + 1 :])
    choices = [f"{stem}-0" if column.per_axis else stem for stem, column in COLUMNS.items()]
    titles = {title: stem for stem, both in _PLAIN.items() for title in both}
    titles |= {stem.replace("_", " "): stem for stem in COLUMNS} | {"surface": "surface_area"}
    return Name(require_choice("a column of objects", name, choices, titles))


class ColumnChoice(NamedTuple):
    """Which optional columns a table has, besides those that always apply."""

    centre_lines: bool = False
    centres: bool = False
    in_chunks: bool = False  # where no object is whole
    diameters: bool = False
    percentiles: bool = False

    @property
    def _on_request(self) -> set[str]:
        wishes = {LINES: self.centre_lines, PERCENTILES: self.percentiles}
        wishes |= dict.fromkeys((DIAMETER, AXIAL), self.diameters)
        return {group for group, is_wanted in wishes.items() if is_wanted}

    @property
    def notes(self) -> list[str]:
        names = ", ".join(name for name, each in COLUMNS.items() if each.group in self._on_request)
        if names and self.in_chunks:
            return [f"{names} need each object whole, and are left out in chunks"]
        return []

    def names(
        self, ndim: int, images: Collection[str], counted: Iterable[str], has_nuclei: bool = False
    ) -> list[str]:
        """List the columns in their order. Centres are those in the unnamed image, ``""``."""
        groups, found = {SHAPE, SURFACE, LEVELS}, []
        if not self.in_chunks:
            groups |= self._on_request
        if self.centres and "" in images:
            groups.add(CENTRE)
        if has_nuclei:
            groups.add(PARTS)
        for stem, column in COLUMNS.items():
            if ndim not in column.dimensions:
                continue
            if stem == "mean_intensity":
                wanted = groups.intersection(OF_AN_IMAGE)
                levels = [each for each, other in COLUMNS.items() if other.group in wanted]
                found += [suffixed(each, image) for image in images for each in levels]
            elif column.group == COUNT:
                found += [suffixed(stem, each) for each in counted]
            elif column.group in groups.difference(OF_AN_IMAGE):
                found += [f"{stem}-{i}" for i in range(column.per_axis * ndim)] or [stem]
        return found


def suffixed(stem: str, name: str) -> str:
    return f"{stem}_{name}" if name else stem


def exists_in(name: str, ndim: int) -> bool:
    parsed = parse(name)
    is_within = (parsed.number or 0) < max(1, parsed.column.per_axis * ndim)
    return is_within and ndim in parsed.column.dimensions


def check_object_criteria(criteria: object, ndim: int | None) -> dict[str, Bounds]:
    checked = {}
    for name, bounds in check_mapping("object_criteria", criteria).items():
        parsed = parse(name)
        if parsed.column.group in NEED_A_FILE:
            other = "area" if name == "volume_ml" else "centroid-0"
            other = "longest_diameter" if parsed.column.group == AXIAL else other
            raise ValueError(f"a recipe knows no world coordinates; bound {other}, not {name}.")
        if not exists_in(name, ndim or 3):
            raise ValueError(f"objects in {ndim or 3}D have no {name}.")
        checked[name] = check_bounds(f"object_criteria[{name!r}]", bounds)
    return checked


def unit_of(name: str, length: str, ndim: int) -> str:
    kind = (parsed := parse(name)).column.unit
    if parsed.of in STAINS:
        kind = kind.replace("grey", "OD")
    if power := parsed.column.length_power(ndim):
        return length + {2: "²", 3: "³"}.get(power, "")
    return PIXELS if kind == "voxels" else kind


def plain_name(name: str, axes: Sequence[str]) -> str:
    """Return what a user would call a column, given the names of the space axes."""
    parsed, ndim = parse(name), len(axes)
    text = (
        _PLAIN[parsed.stem][ndim == 3] if parsed.stem in _PLAIN else parsed.stem.replace("_", " ")
    )
    if parsed.number is not None:
        end = (" start", " stop")[parsed.number // ndim] if parsed.stem == "bbox" else ""
        return f"{text}{end} {axes[parsed.number % ndim]}"
    if parsed.of in STAINS:
        text = text.replace("intensity", "density")
    return f"{text} of {parsed.of}" if parsed.of else text


def plain_header(name: str, length: str, axes: Sequence[str]) -> str:
    unit = unit_of(name, length, len(axes))
    is_obvious = unit in ("", "grey") or name == "num_pixels"
    return plain_name(name, axes) + ("" if is_obvious else f" ({unit})")
