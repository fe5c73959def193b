"""The layer that shows a filter's result, updated in place."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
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
SEE_THROUGH: dict[str, Any] = {"opacity": 0.75, "blending": "additive"}
LABELS_OPACITY = 0.4  # through which the image can be judged


def result_name(original: Layer, output: str) -> str:
    """Name a result after its image. A result of a result takes the first image's name."""
    endings = rf" ({'|'.join(SUFFIXES.values())})( \(kept\))?( \[\d+\])?$"
    name = re.sub(endings, "", original.name) if RECIPE_KEY in original.metadata else original.name
    return f"{name} {SUFFIXES[output]}"


def make_layer(data: Any, source: Source, original: Layer, output: str, name: str) -> Layer:
    """Make a layer that lies over `original` and looks like it."""
    metadata = source.metadata() | {FOUND_IN_KEY: original.unique_id}
    common = {"name": name, "multiscale": False, "metadata": metadata, **source.placement()}
    if output == "labels":
        return Labels(data, opacity=LABELS_OPACITY, **common)
    looks = {} if source.rgb else {look: getattr(original, look) for look in LOOKS}
    low, high = original.contrast_limits
    limits = (0, high - low) if output == "residue" else (low, high)
    layer = Image(data, rgb=False, contrast_limits=limits, **common, **looks)
    if output == "filtered":
        layer.contrast_limits_range = original.contrast_limits_range
    return layer


def detach_copy(layer: Layer) -> None:
    """Give a copy that napari's menu has made of a live layer an ordinary array."""
    if isinstance(layer.data, LiveArray):
        layer.data = np.asarray(layer.data)
    if isinstance(layer, Labels) and RECIPE_KEY in layer.metadata:
        guard_status_bar(layer)


class LiveLayer(OwnLayer):
    """Owns one source's result layer until `release`."""

    def __init__(self, layers: ViewerLayers) -> None:
        super().__init__(layers)
        self._kind: tuple[Any, str] | None = None  # the id of its image, and the output
        self._under: Layer | None = None  # the image that it stands in for
        self._is_see_through = self._is_opaque = False
        self._dimmed: tuple[Layer, float] | None = None  # that image, with its own opacity
        self._limits: dict[Any, Any] = {}  # the contrast that each kind of image last had

    def show(
        self, live: LiveArray, original: Layer, picture: Picture, output: str, previews: Previews
    ) -> Layer:
        layer = self.layer
        if layer is None or (original.unique_id, output) != self._kind or live.ndim != layer.ndim:
            return self._replace(live, original, output)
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

    def _replace(self, live: LiveArray, original: Layer, output: str) -> Layer:
        if isinstance(self.layer, Image):
            self._limits[self._kind] = self.layer.contrast_limits
        self.remove()
        layer = make_layer(live, live.source, original, output, result_name(original, output))
        self._kind = original.unique_id, output
        if self._kind in self._limits:
            layer.contrast_limits = self._limits[self._kind]
        if output == "labels":
            read_only(layer)
        self._under = None if output == "labels" or live.source.reading.region else original
        self.put(layer)
        self._show_through()
        return layer

    def set_see_through(self, is_wanted: bool) -> None:
        """Let what was removed show dimly, so that it can be pointed at."""
        if is_wanted != self._is_see_through:
            self._is_see_through = is_wanted
            self._show_through()

    @contextmanager
    def opaque(self) -> Iterator[None]:
        self._is_opaque = True
        self._show_through()
        try:
            yield
        finally:
            self._is_opaque = False
            self._show_through()

    def _restore_image(self) -> None:
        if self._dimmed and not self._layers.abandoned:
            image, opacity = self._dimmed
            self._dimmed = None
            image.opacity = opacity

    def let_go(self) -> Layer | None:
        self._restore_image()
        return super().let_go()

    def _show_through(self) -> None:
        self._restore_image()
        if self.layer is None or self._under is None or self._layers.abandoned:
            return
        if self._is_see_through and not self._is_opaque:
            self._dimmed = self._under, self._under.opacity
            self._under.opacity = 1 - SEE_THROUGH["opacity"]
        plain = {"opacity": 1, "blending": self._under.blending}
        place_layer(self.layer, SEE_THROUGH if self._dimmed else plain)
        self.cover(None if self._dimmed else self._under)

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
        self.set_see_through(False)
        if (layer := self.let_go()) is not None:
            allow_painting(layer)
            self._layers.hand_over(layer)
