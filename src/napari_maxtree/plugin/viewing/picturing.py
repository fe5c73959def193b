"""A picture of the layers in a plane that napari's canvas is not showing."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Labels
from scipy import ndimage

from ..layers.placing import to_voxels
from ..layers.source import levels_of
from .anatomy import Plane


class Sight(NamedTuple):
    """Where a pane looks, in the viewer's world."""

    plane: Plane
    centre: np.ndarray
    zoom: float
    shape: tuple[int, int]

    def in_pane(self, point: np.ndarray) -> np.ndarray:
        """Return a point's row and column."""
        offset = (point - self.centre)[[*self.plane.axes[1:]]] * self.plane.signs[1:]
        return np.asarray(offset * self.zoom + np.divide(self.shape, 2))

    def matrix(self) -> np.ndarray:
        """From a pixel's row, its column and 1 to the world."""
        matrix = np.zeros((self.centre.size, 3))
        matrix[[*self.plane.axes[1:]], [0, 1]] = np.divide(self.plane.signs[1:], self.zoom)
        matrix[:, 2] = self.centre - matrix[:, :2] @ (np.subtract(self.shape, 1) / 2)
        return matrix


class LayerSnapshot(NamedTuple):
    """A snapshot of a layer, for use in the background."""

    levels: tuple[Any, ...]
    to_data: np.ndarray  # from the viewer's world and 1
    colours: Callable[[np.ndarray], np.ndarray]  # RGBA from 0 to 1
    opacity: float
    is_additive: bool

    @classmethod
    def of(cls, layer: Image | Labels, viewer: Any) -> "LayerSnapshot":
        corners = np.eye(layer.ndim + 1)[:, :-1]
        *steps, origin = (to_voxels(layer, each, viewer.layers.extent.units) for each in corners)
        unused = np.zeros((layer.ndim, viewer.dims.ndim - layer.ndim))
        to_data = np.column_stack([unused, *(step - origin for step in steps), origin])
        colours = _label_colours(layer) if isinstance(layer, Labels) else _image_colours(layer)
        return cls(levels_of(layer), to_data, colours, layer.opacity, layer.blending == "additive")

    def sampled(self, sight: Sight) -> tuple[np.ndarray, np.ndarray] | None:
        """Return each pixel's nearest value, and whether it lies in the layer."""
        ndim, to_data = len(self.to_data), self.to_data @ np.vstack([sight.matrix(), [0, 0, 1]])
        full, per_pixel = np.array(self.levels[0].shape[:ndim]), np.abs(to_data[:, :2]).max()
        fine = [e for e in self.levels if (full / e.shape[:ndim]).max() <= max(1, 2 * per_pixel)]
        data, (rows, columns) = fine[-1], np.ogrid[: sight.shape[0], : sight.shape[1]]
        is_in, places = np.ones(sight.shape, bool), []
        for (down, along, start), length, own in zip(to_data, full, data.shape, strict=False):
            place = start + 0.5 + (down * rows if down else 0) + (along * columns if along else 0)
            is_in &= (place >= 0) & (place < length)
            places.append(np.atleast_2d(np.clip(place * own / length, 0, own - 1).astype(np.intp)))
        if not is_in.any():
            return None
        block = np.asarray(data[tuple(slice(each.min(), each.max() + 1) for each in places)])
        values = block[tuple(each - each.min() for each in places)]
        return np.broadcast_to(values, (*sight.shape, *values.shape[2:])), is_in


def _label_colours(layer: Labels) -> Callable[[np.ndarray], np.ndarray]:
    colormap, is_outlined = layer.colormap, layer.contour > 0

    def colours(values: np.ndarray) -> np.ndarray:
        if is_outlined:
            is_rim = ndimage.minimum_filter(values, 3) != ndimage.maximum_filter(values, 3)
            values = values * is_rim
        numbers, places = np.unique(values, return_inverse=True)
        return np.asarray(colormap.map(numbers)[places.reshape(values.shape)])

    return colours


def _image_colours(layer: Image) -> Callable[[np.ndarray], np.ndarray]:
    (low, high), is_rgb = layer.contrast_limits, layer.rgb
    ramp = np.linspace(0, 1, 256) ** layer.gamma
    table = layer.colormap.map(ramp).astype(np.float32)

    def colours(values: np.ndarray) -> np.ndarray:
        scaled = np.nan_to_num(255 * (values - np.float64(low)) / (high - low))
        steps = scaled.clip(0, 255).astype(np.uint8)
        if is_rgb:
            return np.dstack([ramp[steps[..., :3]], np.ones(steps.shape[:2])])
        return table[steps]

    return colours


def picture(layers: list[LayerSnapshot], sight: Sight) -> np.ndarray:
    """Blend the layers as a pane sees them, into RGB bytes."""
    total = np.zeros((*sight.shape, 3), np.float32)
    for layer in layers:
        if found := layer.sampled(sight):
            values, is_inside = found
            colours = layer.colours(values)
            alpha = colours[..., 3:] * is_inside[..., None] * np.float32(layer.opacity)
            total = colours[..., :3] * alpha + total * (1 if layer.is_additive else 1 - alpha)
    return (255 * total.clip(0, 1)).astype(np.uint8)
