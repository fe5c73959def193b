"""One object, and the layer that outlines it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import DirectLabelColormap
from scipy import ndimage

from ....objects.picking.patch import Patch, Voxels
from ..session import Session
from ..source import place_layer
from ..tree_inputs import Built

Point = tuple[int, ...]


class Shape(NamedTuple):
    corner: np.ndarray
    rim: np.ndarray  # along the axes on screen: napari's own contours warn in 3D

    @classmethod
    def of(cls, voxels: Voxels, shown_axes: Sequence[int]) -> "Shape":
        corner, mask = Patch.of(voxels)
        inside = mask.view(np.uint8)
        return cls(
            corner, inside - ndimage.minimum_filter(inside, 3, mode="constant", axes=shown_axes)
        )


class Outline:
    """Uses a layer no larger than the object, so that the 3D view has little to upload."""

    def __init__(self, session: Session, name: str = "outline", colour: str = "yellow") -> None:
        self._session, self._name, self._colour = session, name, colour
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
            colours = DirectLabelColormap(color_dict={None: "transparent", 1: self._colour})
            # Tested for depth, it would flicker through a label with the same surface.
            looks = {"colormap": colours, "blending": "translucent_no_depth"}
            self.layer = Labels(data, name=self._name, **looks, **placement)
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
