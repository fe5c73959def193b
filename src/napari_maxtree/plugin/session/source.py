"""A layer as the engine sees it: one resolution, one channel, and a frame at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils.transforms import CompositeAffine

from ...attributes.units import attribute_unit
from ...chunked import as_dask
from ...recipe import Recipe, spacing_for
from ...runtime import units
from ...runtime.frames import Frame, Frames, to_grey

NOT_SPACE = {"t", "time", "frame", "c", "ch", "channel"}
PLACEMENT = "scale", "translate", "rotate", "shear", "units", "axis_labels"


@dataclass(frozen=True)
class Reading:
    """The user's choices on how to read a layer."""

    axes: tuple[int, ...]  # those that are space
    level: int | None = 0  # None until one is chosen for a multiscale layer
    channel: str = "luminance"  # of an RGB layer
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
            raise ValueError("Tick the two or three axes that are space.")
        self.reading, self.name = reading, layer.name
        self.data = layer.data[reading.level] if layer.multiscale else layer.data
        self.rgb = bool(getattr(layer, "rgb", False))
        # A coarse voxel covers several fine ones, and its centre lies in their middle.
        factor = np.divide(layer.level_shapes[0], self.data.shape[: layer.ndim])
        corner = (factor - 1) / 2
        if reading.region is not None:
            whole = (
                self.data if isinstance(self.data, np.ndarray) else as_dask(self.data, reading.axes)
            )
            self.data = whole[tuple(slice(*ends) for ends in reading.region)]
            corner += factor * [start for start, _ in reading.region]
        super().__init__(self.data.shape[: layer.ndim], reading.axes)
        self._placement = {name: getattr(layer, name) for name in PLACEMENT}
        self._placement["affine"] = layer.affine.affine_matrix.copy()
        self._placement["translate"] = self._to_physical()(corner)
        self._placement["scale"] = np.multiply(layer.scale, factor)
        self._to_world = self._placement["affine"] @ self._to_physical().affine_matrix
        self.unit, factors = _common_unit([layer.units[axis] for axis in self.axes])
        sides = np.linalg.norm(self._to_world[:-1, list(self.axes)], axis=0) * factors
        self.spacing = tuple(float(f"{side:.12g}") for side in sides)  # a rotation is no change
        if reading.unit is not None:
            wanted = Recipe(
                unit=reading.unit, dimensions=len(self.axes), pixel_spacing=reading.pixel_spacing
            )
            self.spacing = spacing_for(wanted, len(self.axes), self.spacing, self.unit)
            if reading.unit == units.PIXELS:  # of the finest level
                self.spacing = tuple((self.spacing * factor[list(self.axes)]).tolist())
            self.unit = reading.unit

    def _to_physical(self) -> CompositeAffine:
        parts = {name: self._placement[name] for name in PLACEMENT[:4]}
        return CompositeAffine(**parts, ndim=len(self.shape))

    def placement(self, corner: Sequence[int] | None = None) -> dict[str, Any]:
        """Return the arguments that lay a new layer over this one, or over it from `corner` on."""
        moved = {} if corner is None else {"translate": self._to_physical()(corner)}
        return self._placement | moved

    def load(self, frame: Frame) -> np.ndarray:
        """Return a frame's grey levels. This may read from disk: call it in the background."""
        pixels = np.asarray(self.data[self.index(frame)])
        return to_grey(pixels, self.reading.channel) if self.rgb else pixels

    def from_viewer(self, viewer: Any, position: Sequence[float] | np.ndarray) -> np.ndarray:
        """Map a position in the viewer to voxel coordinates along all of the layer's axes."""
        own = np.zeros(len(self.shape))
        own[-len(position) :] = position[-len(self.shape) :]
        return np.linalg.solve(
            self._to_world, [*own / unit_factors(self._placement["units"], viewer), 1]
        )[:-1]

    def to_viewer(self, viewer: Any, voxel: Sequence[float]) -> np.ndarray:
        return (self._to_world @ [*voxel, 1])[:-1] * unit_factors(self._placement["units"], viewer)

    def shown_axes(self, viewer: Any) -> list[int]:
        """List the tree's axes that are on screen."""
        shown = [axis - viewer.dims.ndim + len(self.shape) for axis in viewer.dims.displayed]
        return [i for i, axis in enumerate(self.axes) if axis in shown]

    def frame_in_view(self, viewer: Any) -> Frame:
        if not self.frame_axes:
            return ()
        voxel = np.rint(self.from_viewer(viewer, viewer.dims.point))
        return tuple(int(np.clip(voxel[a], 0, self.shape[a] - 1)) for a in self.frame_axes)

    def unit_of(self, name: str) -> str:
        """Return the unit of an attribute as it is shown, such as µm³."""
        return attribute_unit(name, self.unit, len(self.axes))


def unit_factors(own: Sequence[Any], viewer: Any) -> np.ndarray:
    """Convert from a layer's units to those in which the viewer shows all layers."""
    shown = viewer.layers.extent.units
    if not shown or len(shown) < len(own):
        return np.ones(len(own))
    pairs = zip(own, shown[-len(own) :], strict=True)
    return np.array([(1 * a).m_as(b) if a.is_compatible_with(b) else 1 for a, b in pairs])


def place_layer(layer: Layer, placement: dict[str, Any]) -> None:
    """Move a layer. Each assignment redraws it, so only what differs is assigned."""
    for name, value in placement.items():
        current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not np.array_equal(current, value):
            setattr(layer, name, value)


def _common_unit(own: list[Any]) -> tuple[str, list[float]]:
    """Return the last axis's unit, and the factor to it from each axis's own."""
    if not all(unit.is_compatible_with(own[-1]) for unit in own):
        raise ValueError(
            f"The space axes have units that do not convert ({', '.join(map(str, own))}). "
            "Untick the axis that is not space, or correct the layer's units."
        )
    return units.symbol(own[-1]) or units.PIXELS, [(1 * unit).m_as(own[-1]) for unit in own]
