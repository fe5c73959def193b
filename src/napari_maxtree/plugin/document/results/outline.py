"""One object, and the layer that outlines it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import DirectLabelColormap
from scipy import ndimage

from ....objects.patch import Patch
from ....runtime.frames import Frame
from ...layers.own_layer import OwnLayer
from ...layers.source import Source, place_layer
from ...layers.viewer_layers import GUIDE_KEY
from ...napari_hooks import read_only
from ..session import Session

ADDED, REMOVED = "#2ee66b", "#ff4fa3"  # light green and pink also differ for the colour-blind
GAIN, LOSS = 2, 3  # the values of a rim in those colours
OPACITY_IN_3D = 0.35


def rim_of(patch: Patch, shown_axes: Sequence[int]) -> Patch:
    """Return an object's border along the axes on screen. napari's own contours warn in 3D."""
    inside = patch.mask.view(np.uint8)
    eroded = ndimage.minimum_filter(inside, 3, mode="constant", axes=shown_axes)
    return Patch(patch.corner, inside - eroded)


class OutlineLayer(OwnLayer):
    """Uses a layer no larger than the object, so that the 3D view has little to upload.

    napari takes 30 ms to move a layer and change its data. So in the 2D view the layer may reach
    `room` voxels further, and outlines within that are drawn in place.
    """

    def __init__(
        self,
        session: Session,
        role: str,
        name: str = "outline",
        colour: str = "yellow",
        room: int = 0,
    ) -> None:
        self._viewer, self._name, self._colour, self._room = session.viewer, name, colour, room
        super().__init__(session.layers, role)
        self._canvas: Patch | None = None  # the layer's data, and its place in the image
        self._drawn: tuple[slice, ...] = ()

    def draw(self, source: Source, frame: Frame, rim: Patch) -> None:
        is_flat, canvas = self._viewer.dims.ndisplay == 2, self._canvas
        if self.layer is not None and self.layer.ndim != len(source.shape):
            self.remove()
        room = self._room if is_flat else 0
        if self.layer is not None and room and canvas and _covers(canvas, rim):
            canvas.mask[self._drawn] = 0
        else:
            start = np.maximum(rim.corner - room, 0)
            stop = np.minimum(rim.stop + room, source.space_shape)
            canvas = Patch(start, np.zeros(stop - start, np.uint8))
        self._drawn = rim._replace(corner=rim.corner - canvas.corner).box
        canvas.mask[self._drawn] = rim.mask
        data = np.expand_dims(canvas.mask, source.frame_axes)
        placement = source.placement(source.index(frame, list(canvas.corner)))
        layer = self.put(self._new_layer(data, placement)) if self.layer is None else self.layer
        if canvas is not self._canvas:
            self._canvas, layer.data = canvas, data
        looks = {"opacity": 1 if is_flat else OPACITY_IN_3D, "visible": self.is_in_front}
        place_layer(layer, placement | looks)
        layer.refresh(thumbnail=False, extent=False, highlight=False)
        self._layers.move_to_top(layer)

    def _new_layer(self, data: np.ndarray, placement: dict[str, Any]) -> Labels:
        own = {None: "transparent", 1: self._colour, GAIN: ADDED, LOSS: REMOVED}
        colours = DirectLabelColormap(color_dict=own)
        # Tested for depth, it would flicker through a label with the same surface.
        looks = {"colormap": colours, "blending": "translucent_no_depth"}
        about = {"name": self._name, "metadata": {GUIDE_KEY: True}}
        return read_only(Labels(data, **about, **looks, **placement))

    def hide(self) -> None:
        if self.layer is not None and self.layer.visible and not self._layers.abandoned:
            self.layer.visible = False


def _covers(outer: Patch, inner: Patch) -> bool:
    if outer.mask.ndim != inner.mask.ndim:
        return False
    return bool(((outer.corner <= inner.corner) & (inner.stop <= outer.stop)).all())
