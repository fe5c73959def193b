"""The layer that shows a filter's result, updated in place."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from ...layers.belonging import FOUND_IN_KEY, RECIPE_KEY
from ...layers.own_layer import OwnLayer
from ...layers.source import Source, place_layer
from ...layers.viewer_layers import ViewerLayers
from ...napari_hooks import allow_painting, guard_status_bar, read_only
from .live_array import LiveArray
from .previews import Picture, Previews

LOOKS = (
    "colormap",
    "blending",
    "gamma",
    "rendering",
    "iso_threshold",
    "attenuation",
    "interpolation3d",
)
SUFFIXES = {"filtered": "filtered", "residue": "residue", "labels": "objects"}


def make_layer(data: Any, source: Source, original: Layer, output: str, name: str) -> Layer:
    """Make a layer that lies over `original` and looks like it."""
    metadata = source.metadata() | {FOUND_IN_KEY: original.unique_id}
    common = {"name": name, "multiscale": False, "metadata": metadata, **source.placement()}
    if output == "labels":
        return Labels(data, **common)
    looks = {} if source.rgb else {look: getattr(original, look) for look in LOOKS}
    low, high = original.contrast_limits
    limits = (0, high - low) if output == "residue" else (low, high)
    layer = Image(data, rgb=False, contrast_limits=limits, **common, **looks)
    if output == "filtered":
        layer.contrast_limits_range = original.contrast_limits_range
    return layer


def detach_copy(layer: Layer) -> None:
    """Make an ordinary layer of one that napari's menu has made from one of ours."""
    if isinstance(layer.data, LiveArray):
        layer.data = np.asarray(layer.data)
    if isinstance(layer, Labels) and RECIPE_KEY in layer.metadata:
        guard_status_bar(layer)


class LiveLayer(OwnLayer):
    """Owns one source's result layer until `release`."""

    def __init__(self, layers: ViewerLayers, original: Layer) -> None:
        super().__init__(layers)
        self._original = original
        self._kind = ""
        self._limits: dict[str, Any] = {}  # the contrast that each kind of image last had

    def show(self, live: LiveArray, picture: Picture, output: str, previews: Previews) -> Layer:
        layer = self.layer
        if layer is None or (output, live.ndim) != (self._kind, layer.ndim):
            return self._replace(live, output)
        shown = layer.data
        previews.redraw(layer, live, picture)
        if layer.data is not shown:
            self.place(live.source)
        return layer

    def place(self, source: Source) -> None:
        """Move the layer to where `source` lies, if it has the same voxels."""
        layer = self.layer
        if layer is not None and tuple(layer.data.shape) == source.shape:
            place_layer(layer, source.placement())

    def _replace(self, live: LiveArray, output: str) -> Layer:
        if isinstance(self.layer, Image):
            self._limits[self._kind] = self.layer.contrast_limits
        self.remove()
        name = f"{self._original.name} {SUFFIXES[output]}"
        layer = make_layer(live, live.source, self._original, output, name)
        self._kind = output
        if output in self._limits:
            layer.contrast_limits = self._limits[output]
        if output == "labels":
            read_only(layer)
        if output != "labels" and not live.source.reading.region:
            self.cover(self._original)
        return self.put(layer)

    def freeze(self) -> None:
        """Let go of the tree: keep the picture as an array, or drop it if frames are missing."""
        if self.layer is not None and isinstance(self.layer.data, LiveArray):
            if self.layer.data.source.frame_axes:
                self.remove()
            else:
                self.layer.data = np.asarray(self.layer.data)

    def release(self) -> None:
        """Hand the layer over to the user as an ordinary one."""
        if self._layers.abandoned:
            return
        self.freeze()
        if (layer := self.let_go()) is not None:
            allow_painting(layer)
            self._layers.hand_over(layer)
