"""From a file's geometry to a layer's place in the viewer, and back.

napari cannot slice a turned volume. So a layer shows the file's own axes, and its metadata holds
the way from there to the file's world.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Layer
from napari.utils.transforms import CompositeAffine

from ...io.geometry import LPS_TO_RAS, SPACE, Geometry
from ...io.image_file import WORDS
from ...runtime import units
from ...runtime.colours import White

FILE_KEY = "napari-maxtree file"  # in a layer's metadata
PLACEMENT = "scale", "translate", "rotate", "shear", "units", "axis_labels"


class FromFile(NamedTuple):
    geometry: Geometry
    path: str = ""
    channel: int | None = None  # if the file has several
    series: str = ""  # the image's number and name, if the file has several
    white: White | None = None
    is_labels: bool = False  # whether the file was opened as such
    is_whole: bool = True  # whether the layer holds all of the file's labels, not resampled
    channel_names: tuple[str, ...] = ()  # of all channels, as tables have them
    levels: tuple[float, float] | None = None  # a scan's range, of which it shows a window

    @property
    def is_scan(self) -> bool:
        return self.geometry.directions is not None

    @property
    def channel_name(self) -> str:
        return "" if self.channel is None else self.channel_names[self.channel]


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


def placement_of(layer: Any) -> dict[str, Any]:
    """Return the arguments that lay a new layer exactly over this one."""
    own = {name: getattr(layer, name) for name in PLACEMENT}
    return own | {"affine": layer.affine.affine_matrix.copy()}


def corners_of(layer: Any) -> np.ndarray:
    """Return the world positions of a layer's first voxel, and of the next along each axis."""
    return np.array([layer.data_to_world(each) for each in np.eye(layer.ndim + 1)[:, 1:]], float)


def to_world(layer: Any, points: np.ndarray) -> np.ndarray:
    """Map rows of a layer's coordinates to the world."""
    corners = corners_of(layer)
    return np.reshape(points, (-1, layer.ndim)) @ (corners[1:] - corners[0]) + corners[0]


def conversion_factors(own: Sequence[Any], wanted: Sequence[Any] | None) -> np.ndarray:
    """Return the factor from each axis's unit to the wanted one, or 1 if they do not convert."""
    if not wanted or len(wanted) < len(own):
        return np.ones(len(own))
    pairs = zip(own, wanted[-len(own) :], strict=True)
    return np.array([(1 * a).m_as(b) if a.is_compatible_with(b) else 1 for a, b in pairs])


def to_voxels(layer: Layer, position: Any, viewer_units: Sequence[Any] | None) -> np.ndarray:
    """Map a position in the viewer to a layer's voxels. napari's own method ignores their units."""
    own = np.array(position, float)[-layer.ndim :]
    own /= conversion_factors(layer.units, viewer_units)[-own.size :]
    return np.array(Layer.world_to_data(layer, own), float)


def letters_of(labels: Sequence[Any]) -> str:
    """Return each axis's letter. Unnamed axes take the free ones of XYZTC, from the last on."""
    named = [WORDS.get(str(label).lower()) for label in labels]
    spare = (letter for letter in "XYZTC" if letter not in named)
    axes = "".join(letter or next(spare, "?") for letter in reversed(named))[::-1]
    if "?" in axes or len(set(axes)) < len(axes):
        raise ValueError(f"A file has at most the axes t, c, z, y and x, once each; got {labels}.")
    return axes


def geometry_at(place: Mapping[str, Any], metadata: Mapping[str, Any]) -> Geometry:
    """Return where the voxels of a layer with these arguments lie."""
    axes, parts = letters_of(place["axis_labels"]), {name: place[name] for name in PLACEMENT[:4]}
    matrix = place["affine"] @ CompositeAffine(**parts, ndim=len(axes)).affine_matrix
    return geometry_of(axes, matrix, place["units"], metadata)


def geometry_of(
    axes: str, matrix: np.ndarray, own_units: Sequence[Any], metadata: Mapping[str, Any]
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
    in_space = matrix[np.ix_([*places.values()], [*places.values(), -1])]
    own[np.ix_(present, [*present, 3])] = in_space * np.reshape(factors, (-1, 1))
    time = known.spacing.get("T", 0.0)
    if "T" in axes and (seconds := units.seconds(own_units[axes.index("T")])):
        time = seconds * matrix[axes.index("T"), axes.index("T")]
    if np.allclose(own, as_read, 1e-9, 0):
        found = known
    else:
        affine = known.affine @ np.linalg.solve(as_read, own)
        found = Geometry.from_affine(affine, unit)
        if known.directions is None and np.allclose(np.asarray(found.directions), np.eye(3)):
            found = replace(found, directions=None)
        elif known.directions is None:  # the viewer's axes count as LPS
            found = Geometry.from_affine(LPS_TO_RAS @ affine, unit)
        found = replace(found, space_code=known.space_code)
    sides = {a: found.spacing.get(a, 1.0) for a in places if names[a] or not unit}
    others = {a: side for a, side in known.spacing.items() if a not in places}
    # Voxels still match their DICOM slices after a change of size, but not of place or direction.
    is_unmoved = np.allclose(own[:, 3], as_read[:, 3]) and (np.sign(own[:3, :3]) == np.eye(3)).all()
    found = replace(found, itk_unit=known.itk_unit, series=known.series if is_unmoved else None)
    return replace(found, spacing=others | sides | {"T": time}, unit=unit)
