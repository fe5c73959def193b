"""Which way a scan's axes point in the patient, and how radiologists look at its planes.

Only the view is turned. The voxels keep the order of their file.
"""

from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Layer

from ...io.geometry import SPACE
from ..layers.placing import FILE_KEY, corners_of, letters_of
from ..layers.source import Reading

ENDS = "LR", "PA", "IS"  # of the patient's axes, as RAS runs
SAGITTAL, CORONAL, AXIAL = range(3)
NAMES = "Sagittal", "Coronal", "Axial"
TOWARDS = -1, 1, -1  # the viewer stands at the left, in front, or at the feet
SAME_SIDE = 0.02  # of a voxel's side, within which two count as equal


class Plane(NamedTuple):
    """A plane to show. Its signs are 1 for axes that rise towards the user, down and rightwards."""

    name: str
    axes: tuple[int, ...]  # the viewer's: across the plane, down it, and along it
    signs: tuple[int, ...]

    @property
    def orientation(self) -> tuple[str, ...]:
        words = ("away", "towards"), ("up", "down"), ("left", "right")
        pairs = zip(words, self.signs, strict=True)
        return tuple(rising if sign > 0 else falling for (falling, rising), sign in pairs)


class Anatomy(NamedTuple):
    """For each of the patient's axes: the viewer's axis nearest to it, and its sign."""

    axes: tuple[int | None, ...]  # a single slice lacks one
    signs: tuple[int, ...]
    acquired: int  # the plane

    @classmethod
    def of(cls, layer: Layer, ndim: int) -> "Anatomy | None":
        from_file = layer.metadata.get(FILE_KEY)
        if from_file is None or (directions := from_file.geometry.directions) is None:
            return None
        letters = letters_of(layer.axis_labels)
        nearest = max(
            permutations(range(3)), key=lambda own: np.abs(directions[range(3), own]).sum()
        )
        own = [letters.find(SPACE[column]) for column in nearest]
        corners = corners_of(layer)
        steps = (corners[1:] - corners[0])[own]  # the user may have turned or mirrored the layer
        shown = np.abs(steps).argmax(axis=1)
        axes = tuple(
            None if a < 0 else int(b) + ndim - layer.ndim for a, b in zip(own, shown, strict=True)
        )
        signs = tuple(map(int, np.sign(directions[range(3), nearest] * steps[range(3), shown])))
        flat = [i for i, axis in enumerate(own) if axis < 0 or layer.level_shapes[0][axis] == 1]
        sides = [from_file.geometry.spacing.get(SPACE[column], 1) for column in nearest]
        return cls(axes, signs, flat[0] if flat else _acquired(sides, nearest.index(2)))

    def plane(self, across: int) -> Plane:
        own = across, *sorted({0, 1, 2} - {across}, reverse=True)
        signs = TOWARDS[across] * self.signs[across], *(-self.signs[i] for i in own[1:])
        axes = tuple(-1 if (axis := self.axes[i]) is None else axis for i in own)
        return Plane(NAMES[across], axes, signs)

    def letters(self, axis: int, sign: int) -> str:
        """Return the letters at the start and at the end of an axis that is shown with a sign."""
        if axis not in self.axes:
            return "  "
        own = self.axes.index(axis)
        return ENDS[own][:: sign * self.signs[own]]


def _acquired(sides: list[float], of_the_slices: int) -> int:
    """Return the axis across the acquired plane: the one with square pixels, or the thickest."""
    is_square = [abs(sides[i - 1] / sides[i - 2] - 1) < SAME_SIDE for i in range(3)]
    if is_square[of_the_slices]:
        return of_the_slices
    return is_square.index(True) if any(is_square) else int(np.argmax(sides))


def planes_of(layer: Layer, ndim: int) -> list[Plane]:
    """List a volume's three planes, the usual one first. A flat image has none."""
    axes = [axis + ndim - layer.ndim for axis in Reading.guess(layer).axes]
    if len(axes) < 3:
        return []
    if (anatomy := Anatomy.of(layer, ndim)) and {*anatomy.axes} == {*axes}:
        return [anatomy.plane(across) for across in (AXIAL, CORONAL, SAGITTAL)]
    z, y, x = axes
    return [
        Plane("XY", (z, y, x), (1, 1, 1)),
        Plane("ZY", (x, y, z), (-1, 1, 1)),
        Plane("XZ", (y, z, x), (-1, 1, 1)),
    ]


def show_plane(viewer: Any, plane: Plane) -> None:
    own = [axis for axis in plane.axes if axis >= 0]
    viewer.scene.camera.orientation = plane.orientation
    viewer.dims.order = [*(axis for axis in range(viewer.dims.ndim) if axis not in own), *own]


def plane_shown(viewer: Any) -> Plane:
    words = [getattr(each, "value", each) for each in viewer.scene.camera.orientation]
    signs = tuple(1 if word in ("towards", "down", "right") else -1 for word in words)
    return Plane("", (-1, *viewer.dims.order)[-3:], signs)
