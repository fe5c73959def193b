"""One object, and the layer that outlines it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import DirectLabelColormap
from scipy import ndimage

from ..session import Session
from ..source import place_layer
from ..tree_inputs import Built

Voxels = tuple[np.ndarray, ...]
Point = tuple[int, ...]
COLOURS = {None: "transparent", 1: "yellow"}


class Shape(NamedTuple):
    voxels: Voxels
    corner: np.ndarray
    mask: np.ndarray  # from `corner` on
    rim: np.ndarray  # of the mask, along the axes on screen: napari's own contours warn in 3D

    @classmethod
    def of(cls, voxels: Voxels, shown_axes: Sequence[int], fill_holes: bool) -> "Shape":
        corner = np.array([axis.min() for axis in voxels])
        mask = np.zeros([axis.max() + 1 for axis in voxels] - corner, np.uint8)
        mask[tuple(axis - first for axis, first in zip(voxels, corner, strict=True))] = 1
        if fill_holes:  # plane by plane, since in 3D nearly every hole leaks
            mask[:] = ndimage.binary_fill_holes(mask, axes=shown_axes[-2:])
            voxels = tuple(axis + first for axis, first in zip(mask.nonzero(), corner, strict=True))
        rim = mask - ndimage.minimum_filter(mask, 3, mode="constant", axes=shown_axes)
        return cls(voxels, corner, mask, rim)

    def holds(self, point: Point) -> bool:
        inside = np.subtract(point, self.corner)
        return bool(((inside >= 0) & (inside < self.mask.shape)).all() and self.mask[tuple(inside)])


class Outline:
    """Uses a layer no larger than the object, so that the 3D view has little to upload."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.layer: Labels | None = None
        session.layer_removed.connect(self._on_removed)

    def _on_removed(self, layer: object) -> None:
        if layer is self.layer:
            self.layer = None

    def draw(self, built: Built, shape: Shape) -> None:
        source, viewer = self._session.placed(built.source), self._session.viewer
        data, layers = np.expand_dims(shape.rim, source.frame_axes), viewer.layers
        placement = source.placement(source.index(built.frame, list(shape.corner)))
        if self.layer is not None and self.layer.ndim != data.ndim:
            self.remove()
        if self.layer is None:
            colours = DirectLabelColormap(color_dict=COLOURS)
            # Tested for depth, it would flicker through a label with the same surface.
            looks = {"colormap": colours, "blending": "translucent_no_depth"}
            self.layer = Labels(data, name="outline", **looks, **placement)
            selected = list(layers.selection)
            self._session.layers.ours.add(self.layer)
            layers.append(self.layer)
            layers.selection = selected  # undo goes to the selected layer
        else:
            self.layer.data = data
            place_layer(self.layer, placement)
        self.layer.opacity = 1 if viewer.dims.ndisplay == 2 else 0.35
        self.layer.visible = True
        if layers[-1] is not self.layer:
            layers.move(layers.index(self.layer), len(layers))

    def hide(self) -> None:
        if self.layer is not None and not self._session.layers.abandoned:
            self.layer.visible = False

    def remove(self) -> None:
        if self.layer is not None:
            self._session.layers.discard(self.layer)
            self.layer = None
