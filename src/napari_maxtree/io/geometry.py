"""Where an image's voxels lie."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..runtime import units

SPACE = "XYZ"
LPS_TO_RAS = np.diag([-1, -1, 1, 1])
SCANNER = 1  # NIfTI's code for that space
ITK_TOLERANCE = 1e-4  # within which it takes directions to be at right angles


class Series(NamedTuple):
    """The DICOM images that a grid was read from."""

    uid: str
    space: str  # the UID of its frame of reference
    modality: str
    slices: tuple[tuple[Path, int], ...]  # along Z, each one's file and its frame in that


@dataclass(frozen=True)
class Geometry:
    """Mappings go by axis letter, and lack what is unknown. `spacing` may hold T, in seconds."""

    spacing: dict[str, float] = field(default_factory=dict)
    unit: str | None = None
    origin: dict[str, float] = field(default_factory=dict)
    # For anatomical images: 3 x 3, the directions of X, Y and Z as columns, in RAS like `origin`.
    directions: np.ndarray | None = None
    space_code: int = 2  # NIfTI's name for that space: 1 the scanner's, 2 aligned, 4 MNI
    # NIfTI's second affine, with its code. Its sides are `pixdim`, which counts even under code 0.
    qform: tuple[np.ndarray, int] | None = None
    is_overruled: bool = False  # whether the spacing is the user's, and not the file's
    is_unit_assumed: bool = field(default=False, compare=False)  # by custom, as the file names none
    # ITK knows no units, but converts NIfTI to mm. "px" stands for a file's numbers without a unit.
    itk_unit: str | None = field(default=None, compare=False)
    series: Series | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        known = {axis: abs(side) for axis, side in self.spacing.items() if 0 < abs(side) < math.inf}
        object.__setattr__(self, "spacing", known)

    @classmethod
    def from_affine(cls, affine: np.ndarray, unit: str | None) -> "Geometry":
        """Split a voxel-to-RAS matrix. A zero column gets no spacing, and the others' normal."""
        sides = np.linalg.norm(affine[:3, :3], axis=0)
        directions = np.divide(affine[:3, :3], sides, out=np.eye(3), where=sides > 0)
        if (sides > 0).sum() == 2:
            lacking = int(sides.argmin())
            normal = np.cross(directions[:, lacking - 2], directions[:, lacking - 1])
            directions[:, lacking] = normal / (np.linalg.norm(normal) or 1)
        return cls(by_letter(SPACE, sides), unit, by_letter(SPACE, affine[:3, 3]), directions)

    @classmethod
    def from_axes(
        cls,
        sides: Mapping[str, float],
        names: Mapping[str, object],
        starts: Mapping[str, float] = {},
    ) -> "Geometry":
        """Convert `sides` and `starts` from the units in `names` to the first of those.

        If any axis has a unit, the lengths of those without one are dropped.
        """
        own = {axis: units.symbol(names.get(axis)) for axis in SPACE if axis in sides}
        unit = next(filter(None, own.values()), None)
        spacing, origin = (
            {
                axis: units.convert(lengths[axis], name, unit) if name and unit else lengths[axis]
                for axis, name in own.items()
                if axis in lengths and (name or not unit)
            }
            for lengths in (sides, starts)
        )
        if "T" in sides and (factor := units.seconds(names.get("T"))):
            spacing["T"] = sides["T"] * factor
        return cls(spacing, unit, origin)

    @property
    def affine(self) -> np.ndarray:
        affine = np.eye(4)
        directions = np.eye(3) if self.directions is None else self.directions
        affine[:3, :3] = directions * [self.spacing.get(axis, 1) for axis in SPACE]
        affine[:3, 3] = [self.origin.get(axis, 0) for axis in SPACE]
        return affine

    @property
    def to_ras(self) -> np.ndarray:
        """The voxel-to-RAS matrix. As in ITK and 3D Slicer, no directions means LPS."""
        return LPS_TO_RAS @ self.affine if self.directions is None else self.affine

    @property
    def has_sides(self) -> bool:
        sides = [side for axis, side in self.spacing.items() if axis in SPACE]
        return any(self.unit or side != 1 for side in sides)

    @property
    def has_position(self) -> bool:
        return self.directions is not None or bool(self.origin)

    @property
    def lean(self) -> float:
        """A voxel's volume over that of a box with its sides: below 1 where they are oblique."""
        lean = 1.0 if self.directions is None else abs(float(np.linalg.det(self.directions)))
        return lean if 0 < lean < 0.9999 else 1.0

    @property
    def distances(self) -> dict[str, float]:
        """The spacing, but along Z the perpendicular distance between tilted slices."""
        return {a: side * self.lean if a == "Z" else side for a, side in self.spacing.items()}

    @property
    def has_right_angles(self) -> bool:
        directions = np.eye(3) if self.directions is None else self.directions
        return np.allclose(directions @ directions.T, np.eye(3), 0, ITK_TOLERANCE)

    def as_itk_places(self) -> "Geometry":
        """Return the grid that ITK finds in a NIfTI. That is itself if the header has only one."""
        if self.qform is None:
            return self
        qform, code = self.qform
        trusts_sform = not code or (self.space_code == SCANNER and self.has_right_angles)
        pixdim = Geometry.from_affine(qform, self.unit)
        placed = self if trusts_sform else pixdim
        other = replace(
            self,
            spacing=self.spacing | pixdim.spacing,
            origin=placed.origin,
            directions=placed.directions,
            qform=None,
        )
        return self if other.lies_as(self) else other

    def lies_as(self, other: "Geometry") -> bool:
        """Say whether both have the same affine matrix, and both or neither a unit."""
        is_alike = np.allclose(self.in_unit(other.unit).affine, other.affine, 1e-4, 1e-4)
        return is_alike and bool(self.unit) == bool(other.unit)

    @property
    def origin_along_axes(self) -> dict[str, float]:
        """The origin in the image's own axes, for formats that store no directions."""
        if self.directions is None or not np.linalg.det(self.directions):
            return self.origin
        return by_letter(SPACE, np.linalg.solve(self.directions, self.affine[:3, 3]) + 0.0)

    def in_unit(self, target: str | None) -> "Geometry":
        """Convert all lengths. Nothing changes if either unit is unknown."""
        if self.unit is None or not target:
            return self
        unit = self.unit
        spacing, origin = (
            {k: units.convert(v, unit, target) if k in SPACE else v for k, v in lengths.items()}
            for lengths in (self.spacing, self.origin)
        )
        scale = np.diag([*[units.convert(1, unit, target)] * 3, 1])
        qform = (scale @ self.qform[0], self.qform[1]) if self.qform else None
        return replace(self, spacing=spacing, origin=origin, unit=target, qform=qform)

    def as_stated(self) -> "Geometry":
        """Return it without a unit that is only assumed."""
        if not self.is_unit_assumed:
            return self
        return replace(self, unit=None, is_unit_assumed=False, itk_unit=units.PIXELS)

    def beside(self, other: "Geometry") -> "Geometry":
        """Drop an assumed unit if `other` is not in mm: ITK copies its numbers without a unit."""
        return self if {other.unit, other.itk_unit} & {"mm"} or not other.unit else self.as_stated()

    def with_sides(self, sides: Mapping[str, float]) -> "Geometry":
        """Set the user's voxel size. Its Z is the perpendicular distance between slices."""
        own = {axis: side / (self.lean if axis == "Z" else 1) for axis, side in sides.items()}
        return replace(
            self,
            spacing=self.spacing | own,
            qform=None,
            is_overruled=True,
            itk_unit=None,
            is_unit_assumed=False,
        )

    @property
    def would_change_as_nifti(self) -> bool:
        """Whether ITK, which converts NIfTI's unit, would find another size than in the source."""
        return bool(self.itk_unit) and self.as_itk_reads().unit not in (None, "mm")

    def as_itk_reads(self) -> "Geometry":
        """Convert to the unit in which ITK reads the source file."""
        return self if self.itk_unit == units.PIXELS else self.in_unit(self.itk_unit)

    def renamed(self, old: str, new: str) -> "Geometry":
        """Let each space axis keep its side and direction under another space axis's letter."""
        moves = {a: b for a, b in zip(old, new, strict=True) if a in SPACE and b in SPACE}
        if all(a == b for a, b in moves.items()):
            return self
        left = [axis for axis in SPACE if axis not in moves]
        moves |= zip(left, [axis for axis in SPACE if axis not in moves.values()], strict=True)
        spacing = {moves.get(axis, axis): side for axis, side in self.spacing.items()}
        if self.directions is None:
            origin = {moves[axis]: at for axis, at in self.origin.items()}
            return replace(self, spacing=spacing, origin=origin, series=None)
        order = np.argsort([SPACE.index(moves[axis]) for axis in SPACE])
        directions = self.directions[:, order]
        return replace(self, spacing=spacing, directions=directions, qform=None, series=None)


def by_letter(axes: str, values: Any) -> dict[str, float]:
    """Pair axes with finite numbers. One that was stored as float32 gets its short form back."""
    return {
        axis: float(str(value) if isinstance(value, np.float32) else f"{value:.12g}")
        for axis, value in zip(axes, values, strict=False)
        if value is not None and math.isfinite(value)
    }


def disagreement(
    taken: Geometry, source: str, other: Geometry, other_source: str
) -> tuple[str, ...]:
    """Return a note if two parts of a file give voxel sizes that differ by over 1%."""
    if bool(taken.unit) != bool(other.unit):
        return ()
    sides = other.in_unit(taken.unit).spacing
    for axis in (a for a in SPACE if a in sides and a in taken.spacing):
        if not math.isclose(own := taken.spacing[axis], sides[axis], rel_tol=0.01):
            unit = f" {taken.unit}" if taken.unit else ""
            return (
                f"its voxel size along {axis} is taken from {source}, {own:g}{unit}, "
                f"but by {other_source} it would be {sides[axis]:g}{unit}",
            )
    return ()


def unit_notes(*names: object) -> tuple[str, ...]:
    """Return a note on the first of these units that is not understood, if any."""
    for name in filter(units.is_unknown, names):
        return (f"its unit {name!r} is not known as a length, and is left out",)
    return ()
