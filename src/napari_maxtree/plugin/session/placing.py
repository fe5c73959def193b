"""From a file's geometry to a layer's place in the viewer, and back.

napari cannot slice a turned volume. So a layer shows the file's own axes, and its metadata holds
the way from there to the file's world.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...io.geometry import SPACE, Geometry
from ...runtime import units

FILE_KEY = "napari-maxtree file"  # in a layer's metadata


class FromFile(NamedTuple):
    geometry: Geometry
    path: str = ""
    channel: int | None = None  # if the file has several


def placement(axes: str, geometry: Geometry) -> dict[str, Any]:
    """Return a layer's arguments. An axis without a known side stays in pixels."""
    sides, origin = _sides(geometry), geometry.origin_along_axes
    names = {axis: geometry.unit if axis in SPACE else "s" for axis in sides}
    return {
        "axis_labels": [
            axis.lower() if axis in "XYZTC" else str(i - len(axes)) for i, axis in enumerate(axes)
        ],
        "scale": [sides.get(axis, 1.0) for axis in axes],
        "translate": [origin.get(axis, 0.0) if axis in sides else 0.0 for axis in axes],
        "units": [names.get(axis) or "pixel" for axis in axes],
    }


def _sides(geometry: Geometry) -> dict[str, float]:
    return {a: side * (geometry.lean if a == "Z" else 1) for a, side in geometry.spacing.items()}


def geometry_of(
    axes: str, to_world: np.ndarray, own_units: Sequence[Any], metadata: Mapping[str, Any]
) -> Geometry:
    """Return where a layer's voxels lie, given its affine matrix and each axis's unit."""
    places = {axis: axes.index(axis) for axis in SPACE if axis in axes}
    names = {axis: units.symbol(own_units[i]) for axis, i in places.items()}
    unit = next(filter(None, names.values()), None)
    from_file = metadata.get(FILE_KEY)
    known = from_file.geometry if isinstance(from_file, FromFile) else Geometry()
    known = known.in_unit(unit) if unit else known
    # Along an axis that the layer lacks, it lies where the file did.
    as_read = np.diag([*(_sides(known).get(axis, 1.0) for axis in SPACE), 1.0])
    as_read[:3, 3] = [known.origin_along_axes.get(axis, 0.0) for axis in SPACE]
    own, present = as_read.copy(), [SPACE.index(axis) for axis in places]
    factors = [units.convert(1, name, unit) if name and unit else 1 for name in names.values()]
    own[np.ix_(present, [*present, 3])] = to_world[
        np.ix_([*places.values()], [*places.values(), -1])
    ] * np.reshape(factors, (-1, 1))
    time = known.spacing.get("T", 0.0)
    if "T" in axes and (seconds := units.seconds(own_units[axes.index("T")])):
        time = seconds * to_world[axes.index("T"), axes.index("T")]
    if np.allclose(own, as_read, 1e-9, 0):
        found = known
    else:
        found = Geometry.from_affine(known.affine @ np.linalg.solve(as_read, own), unit)
        is_upright = known.directions is None and np.allclose(
            np.asarray(found.directions), np.eye(3)
        )
        found = replace(
            found, directions=None if is_upright else found.directions, space_code=known.space_code
        )
    sides = {a: found.spacing.get(a, 1.0) for a in places if names[a] or not unit}
    others = {a: side for a, side in known.spacing.items() if a not in places}
    return replace(found, spacing=others | sides | {"T": time}, unit=unit)
