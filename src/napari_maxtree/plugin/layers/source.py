"""A layer as the engine sees it: one resolution, and a frame at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils.notifications import show_info
from napari.utils.transforms import CompositeAffine

from ...annotation.label_list import LabelList
from ...attributes.units import attribute_unit
from ...chunked.sizing import as_dask
from ...io.geometry import SPACE, Geometry
from ...io.image_file import WORDS
from ...recipe import Recipe, spacing_for
from ...runtime import units
from ...runtime.frames import Frame, Frames
from ...table.table import Space
from ..napari_hooks import slice_again
from .placing import FILE_KEY, PLACEMENT, FromFile, conversion_factors, geometry_of, placement_of

NOT_SPACE = {word for word, letter in WORDS.items() if letter not in SPACE}


@dataclass(frozen=True)
class Reading:
    """The user's choices on how to read a layer."""

    axes: tuple[int, ...]  # those that are space
    level: int | None = 0  # None until one is chosen for a multiscale layer
    region: tuple[tuple[int, int], ...] | None = None  # start and stop along each axis, at `level`
    # After loading a recipe: its unit and pixel spacing, so that its numbers stand as they are.
    unit: str | None = None
    pixel_spacing: tuple[float, ...] | None = None

    @classmethod
    def guess(cls, layer: Layer) -> "Reading":
        axes = [i for i, name in enumerate(layer.axis_labels) if str(name).lower() not in NOT_SPACE]
        axes = axes if len(axes) >= 2 else list(range(layer.ndim))
        # A stack of one image is that image.
        long = [axis for axis in axes if layer.level_shapes[0][axis] > 1]
        return cls(tuple((long if len(long) >= 2 else axes)[-3:]), None if layer.multiscale else 0)


class Source(Frames):
    """What a layer held, and where it lay, at one moment. Making one loads nothing."""

    def __init__(self, layer: Layer, reading: Reading) -> None:
        if reading.level is None:
            raise ValueError("This layer has several resolutions. Choose the one to work on.")
        if len(reading.axes) not in (2, 3):
            raise ValueError("An image needs two or three axes of space.")
        self.reading, self.name = reading, layer.name
        self.data = layer.data[reading.level] if layer.multiscale else layer.data
        self.rgb = bool(getattr(layer, "rgb", False))
        # A coarse voxel covers several fine ones, and its centre lies in their middle.
        factor = np.divide(layer.level_shapes[0], self.data.shape[: layer.ndim])
        corner, self.whole_shape = (factor - 1) / 2, tuple(self.data.shape[: layer.ndim])
        if reading.region is not None:
            if not isinstance(self.data, np.ndarray):
                self.data = as_dask(self.data, reading.axes)
            self.data = self.data[tuple(slice(*ends) for ends in reading.region)]
            corner += factor * [start for start, _ in reading.region]
        super().__init__(self.data.shape[: layer.ndim], reading.axes)
        letters = (WORDS.get(str(name).lower()) for name in layer.axis_labels)
        self.channel_axes = [axis for axis, letter in enumerate(letters) if letter == "C"]
        self.from_file: FromFile | None = layer.metadata.get(FILE_KEY)
        self._placement = placement_of(layer)
        self._placement["translate"] = self._to_physical()(corner)
        self._placement["scale"] = np.multiply(layer.scale, factor)
        self._to_world = self._placement["affine"] @ self._to_physical().affine_matrix
        self.unit, factors = _common_unit([layer.units[axis] for axis in self.axes])
        sides = np.linalg.norm(self._to_world[:-1, list(self.axes)], axis=0) * factors
        self.spacing = tuple(float(f"{side:.12g}") for side in sides)  # a rotation is no change
        self._row_factors = np.array(factors)
        if reading.unit is not None:
            wanted = Recipe(
                unit=reading.unit, dimensions=len(self.axes), pixel_spacing=reading.pixel_spacing
            )
            self.spacing = spacing_for(wanted, len(self.axes), self.spacing, self.unit)
            if reading.unit == units.PIXELS:  # of the finest level
                self.spacing = tuple((self.spacing * factor[list(self.axes)]).tolist())
            self._row_factors = self._row_factors * self.spacing[-1] / sides[-1]
            self.unit = reading.unit
        finest = np.divide(self.spacing, factor[list(self.axes)])
        self.finest_spacing = tuple(finest.tolist())
        self.shown_unit = units.shown(self.unit, self.finest_spacing)

    def size_text(self, voxels: int) -> str:
        each, unit = self.voxel_size
        size = voxels * each
        return f"{size:{',.0f' if size >= 100 else '.3g'}} {unit}"

    @property
    def voxel_size(self) -> tuple[float, str]:
        """A voxel's area or volume with its unit, which for a scan is mL."""
        factor = units.millilitres(self.unit, len(self.axes))
        return math.prod(self.spacing) * (factor or 1), "mL" if factor else self.unit_of("area")

    def _to_physical(self) -> CompositeAffine:
        parts = {name: self._placement[name] for name in PLACEMENT[:4]}
        return CompositeAffine(**parts, ndim=len(self.shape))

    def placement(self, corner: Sequence[int] | None = None) -> dict[str, Any]:
        """Return the arguments that lay a new layer over this one, or over it from `corner` on."""
        moved = {} if corner is None else {"translate": self._to_physical()(corner)}
        return self._placement | moved

    def load(self, frame: Frame) -> np.ndarray:
        """Return a frame, with any colours. This may read from disk: call it in the background."""
        return np.asarray(self.data[self.index(frame)])

    def from_viewer(self, viewer: Any, position: Sequence[float] | np.ndarray) -> np.ndarray:
        """Map a position in the viewer to voxel coordinates along all of the layer's axes."""
        own = np.zeros(len(self.shape))
        own[-len(position) :] = position[-len(self.shape) :]
        own /= unit_factors(self._placement["units"], viewer)
        return np.linalg.solve(self._to_world, [*own, 1])[:-1]

    def from_world(self, points: np.ndarray, their_units: Sequence[Any]) -> np.ndarray:
        """Map rows of another layer's world coordinates to voxels. Axes that they lack are 0."""
        shared = min(points.shape[1], len(self.shape))
        factors = conversion_factors(their_units[-shared:], self._placement["units"])
        own = np.zeros((len(points), len(self.shape)))
        own[:, -shared:] = points[:, -shared:] * factors
        return np.linalg.solve(self._to_world[:-1, :-1], (own - self._to_world[:-1, -1]).T).T

    def to_viewer(self, viewer: Any, voxel: Sequence[float]) -> np.ndarray:
        return (self._to_world @ [*voxel, 1])[:-1] * unit_factors(self._placement["units"], viewer)

    def go_to(self, viewer: Any, frame: Frame, voxel: Sequence[int], centre: bool = False) -> None:
        """Show the slice through a voxel. With `centre`, move the camera to it too."""
        point = list(viewer.dims.point)
        point[-len(self.shape) :] = self.to_viewer(viewer, self.index(frame, list(voxel)))
        viewer.dims.point = point
        if centre:
            viewer.scene.camera.center = [viewer.dims.point[a] for a in viewer.dims.displayed]

    def ray(self, viewer: Any, event: Any, frame: Frame) -> np.ndarray:
        """List a frame's voxels under the cursor, front to back: in the 2D view, one or none."""
        position, direction = np.array(event.position), event.view_direction
        start = self.from_viewer(viewer, position)
        end = start if direction is None else self.from_viewer(viewer, position + direction)
        if (end != start).any():
            ray = voxels_along(start, end - start, self.shape)
            return ray[(ray[:, list(self.frame_axes)] == frame).all(axis=1)][:, list(self.axes)]
        voxel = np.floor(start[None, list(self.axes)] + 0.5).astype(np.intp)
        return voxel[((voxel >= 0) & (voxel < self.space_shape)).all(axis=1)]

    def world_matrix(self) -> np.ndarray:
        """Return the affine matrix from the space axes' voxels to the world, in `unit`."""
        if self.reading.unit == units.PIXELS:  # which ignores the layer's calibration
            return np.diag([*self.spacing, 0])[:-1]
        if self.is_in_ras:
            space = [SPACE.index(axis) for axis in self._space_letters()]
            geometry = self.geometry()
            if self.unit != units.PIXELS:
                geometry = geometry.in_unit(self.unit)
            return geometry.affine[np.ix_(space, [*space, 3])]
        return self._to_world[np.ix_(self.axes, [*self.axes, -1])] * self._row_factors[:, None]

    @property
    def is_in_ras(self) -> bool:
        """Whether `world_matrix` leads to a scan's own world, and not to the viewer's."""
        is_scan = self.from_file and self.from_file.is_scan
        return bool(is_scan and self.letters() and self.reading.unit != units.PIXELS)

    def lies_like(self, other: "Source") -> bool:
        return self.unit == other.unit and np.allclose(self._to_world, other._to_world, atol=0)

    def geometry(self) -> Geometry:
        axes = self.letters() or ""
        return geometry_of(axes, self._to_world, self._placement["units"], self.metadata())

    def metadata(self) -> dict[str, Any]:
        """Return what a layer over this one needs, so as to be saved in the same place."""
        if self.from_file is None:
            return {}
        return {FILE_KEY: self.from_file._replace(path="", channel=None, series="", levels=None)}

    def _space_letters(self) -> str:
        names = "".join(self.axis_names()[axis].upper() for axis in self.axes)
        are_letters = len(names) == len(self.axes) and {*names} <= {*SPACE}
        return names if are_letters else "ZYX"[-len(self.axes) :]

    def axis_names(self) -> list[str]:
        """Name all axes, by the layer's own names where it has some."""
        plain = self.index(
            ["frame"] if len(self.frame_axes) == 1 else [f"frame-{a}" for a in self.frame_axes],
            list("zyx"[-len(self.axes) :]),
        )
        own = [str(name) for name in self._placement["axis_labels"]]
        names = [b if is_unnamed(a) else a for a, b in zip(own, plain, strict=True)]
        return names if len(set(names)) == len(names) else list(plain)

    def letters(self) -> str | None:
        """Name the axes as files do, which have at most two besides space."""
        names, count = self.axis_names(), len(self.frame_axes)
        has_channels_first = count and names[self.frame_axes[0]].lower().startswith("c")
        others = ("CT" if has_channels_first else "TC")[:count]
        return "".join(self.index(others, self._space_letters())) if count <= 2 else None

    def shown_axes(self, viewer: Any) -> list[int]:
        """List the tree's axes that are on screen."""
        shown = [axis - viewer.dims.ndim + len(self.shape) for axis in viewer.dims.displayed]
        return [i for i, axis in enumerate(self.axes) if axis in shown]

    def frame_in_view(self, viewer: Any) -> Frame:
        if not self.frame_axes:
            return ()
        voxel = np.rint(self.from_viewer(viewer, viewer.dims.point))
        return tuple(int(np.clip(voxel[a], 0, self.shape[a] - 1)) for a in self.frame_axes)

    def voxel_in_view(self, viewer: Any) -> np.ndarray:
        """Return the place of the sliders within a frame."""
        return np.rint(self.from_viewer(viewer, viewer.dims.point)[list(self.axes)]).astype(int)

    def slices_in_view(self, viewer: Any) -> tuple[slice, ...]:
        """Return the index of the plane on screen within a frame, or of the nearest plane."""
        here = self.voxel_in_view(viewer).clip(0, np.subtract(self.space_shape, 1)).tolist()
        shown = self.shown_axes(viewer)
        return tuple(slice(None) if a in shown else slice(at, at + 1) for a, at in enumerate(here))

    def space(self, labels: LabelList | None = None, shared_axis: int | None = None) -> Space:
        """Describe it for a table. The frames along a `shared_axis` have the same objects."""
        names = self.axis_names()
        axes = [names[axis] for axis in self.axes]
        frame_axes = ["" if axis == shared_axis else names[axis] for axis in self.frame_axes]
        return Space(axes, frame_axes, self.spacing, self.shown_unit, self.world_matrix(), labels)

    def calibration(self) -> dict[str, Any]:
        """Return the fields of a recipe that say what its numbers mean."""
        # A layer may have a scale without a unit; a file then has no way to say it.
        scaled = self.unit == units.PIXELS and set(self.spacing) != {1}
        sides = self.spacing if scaled else None
        return {"unit": self.unit, "dimensions": len(self.axes), "pixel_spacing": sides}

    def unit_of(self, name: str) -> str:
        """Return the unit of an attribute as it is shown, such as µm³."""
        return attribute_unit(name, self.shown_unit, len(self.axes))


def levels_of(layer: Layer) -> tuple[Any, ...]:
    """Return a layer's arrays, from the finest resolution to the coarsest."""
    return tuple(layer.data) if layer.multiscale else (layer.data,)


def is_unnamed(axis_label: object) -> bool:
    """Say whether it is one of napari's default labels, which are numbers."""
    return str(axis_label).removeprefix("axis ").lstrip("-").isdigit()


def voxels_along(point: np.ndarray, direction: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """List the voxels that a line crosses, front to back, as an array of shape (voxels, ndim)."""
    step = direction / (2 * np.abs(direction).max())
    axis = np.abs(step).argmax()
    ends = (np.array([-1, shape[axis]]) - point[axis]) / step[axis]
    voxels = np.floor(point + np.arange(ends.min(), ends.max())[:, None] * step + 0.5)
    return voxels[((voxels >= 0) & (voxels < shape)).all(axis=1)].astype(np.intp)


def unit_factors(own: Sequence[Any], viewer: Any) -> np.ndarray:
    """Convert from a layer's units to those in which the viewer shows all layers."""
    return conversion_factors(own, viewer.layers.extent.units)


def place_layer(layer: Layer, placement: dict[str, Any]) -> None:
    """Set a layer's properties. Each assignment redraws it, so only what differs is assigned."""
    for name, value in placement.items():
        current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not np.array_equal(current, value):
            setattr(layer, name, value)


def show_whole(viewer: Any, layer: Layer, space_axes: Sequence[int]) -> None:
    """Go to a layer's middle, and zoom to it. napari's own call needs a layer with all axes."""
    ends = np.zeros((2, viewer.dims.ndim))
    ends[:, -layer.ndim :] = layer.extent.world * unit_factors(layer.units, viewer)
    middle, sides, camera = ends.mean(axis=0), ends[1] - ends[0], viewer.scene.camera
    axes = np.add(space_axes, viewer.dims.ndim - layer.ndim).tolist()
    viewer.dims.set_point(axes, middle[axes].tolist())
    camera.center = middle[list(viewer.dims.displayed)]
    if (shown := sides[list(viewer.dims.displayed[-2:])]).all():
        camera.zoom = 0.95 * np.divide(viewer.canvas.size, shown).min()


def lay_over(viewer: Any, layer: Layer, source: Source) -> None:
    point = viewer.dims.point  # napari would move to another plane
    place_layer(layer, source.placement())
    viewer.dims.point = point
    slice_again(viewer)
    show_info(f"{layer.name} now has the scale and position of {source.name}.")


def _common_unit(own: list[Any]) -> tuple[str, list[float]]:
    """Return the last axis's unit, and the factor to it from each axis's own."""
    if len({*own}) == 1:  # pint is slow, and every dock asks often
        return units.symbol(own[-1]) or units.PIXELS, [1.0] * len(own)
    if not all(unit.is_compatible_with(own[-1]) for unit in own):
        raise ValueError(
            f"The space axes have units that do not convert ({', '.join(map(str, own))}). "
            "Choose another reading under Read as, or give all sides under Voxel size."
        )
    return units.symbol(own[-1]) or units.PIXELS, [(1 * unit).m_as(own[-1]) for unit in own]
