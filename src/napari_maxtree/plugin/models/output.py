"""The layer that shows a filter's result, updated in place."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from numpy.typing import DTypeLike

from ...frames import Frame
from .session import Session
from .source import Source, place_layer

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


class LiveArray:
    """Layer data whose frame in view is looked up on demand, so that a 2D view costs one slice."""

    def __init__(
        self, source: Source, frame: Frame, image: Any, everything: Callable[[], np.ndarray]
    ) -> None:
        self.source, self.shape, self.dtype = source, source.shape, image.dtype
        self.ndim, self.size = len(self.shape), int(np.prod(self.shape))
        self.frame, self.image, self.everything = frame, image, everything

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.everything(), dtype)

    def __setitem__(self, *_: object) -> None:
        raise TypeError('This layer follows the sliders. Press "Keep result" for a copy to edit.')

    def __getitem__(self, key: Any) -> Any:
        if not self.source.frame_axes:
            return self.image[key]
        parts = key if isinstance(key, tuple) else (key,)
        if not all(isinstance(part, slice | int | np.integer) for part in parts):
            return self.everything()[key]
        parts += (slice(None),) * (self.ndim - len(parts))
        # Frames that are not in view have no tree yet, and show as empty.
        result = np.zeros(np.broadcast_to(0, self.shape)[parts].shape, self.dtype)
        position, target = dict(zip(self.source.frame_axes, self.frame, strict=True)), []
        for axis, part in enumerate(parts):
            taken = range(self.shape[axis])[part]
            if axis in position and position[axis] not in (
                taken if isinstance(taken, range) else [taken]
            ):
                return result[()]
            if isinstance(taken, range):
                target.append(taken.index(position[axis]) if axis in position else slice(None))
        result[tuple(target)] = self.image[tuple(parts[axis] for axis in self.source.axes)]
        return result[()]


def make_layer(data: Any, source: Source, original: Layer, output: str, name: str) -> Layer:
    """Make a layer that lies over `original` and looks like it."""
    common = {"name": name, "multiscale": False, **source.placement()}
    if output == "labels":
        return Labels(data, **common)
    looks = {} if source.rgb else {look: getattr(original, look) for look in LOOKS}
    low, high = original.contrast_limits
    limits = (0, high - low) if output == "residue" else (low, high)
    layer = Image(data, rgb=False, contrast_limits=limits, **common, **looks)
    if output == "filtered":
        layer.contrast_limits_range = original.contrast_limits_range
    return layer


class OutputLayer:
    """Owns one source's result layer until `release`."""

    def __init__(self, session: Session, original: Layer) -> None:
        self._session, self._original = session, original
        self.layer: Layer | None = None
        self._kind = ""
        self._hid_original = False
        self._limits: dict[str, Any] = {}  # the contrast that each kind of image last had

    def show(self, live: LiveArray, output: str) -> Layer:
        layer, layers = self.layer, self._session.viewer.layers
        if layer is None or layer not in layers or (output, live.ndim) != (self._kind, layer.ndim):
            return self._replace(live, output)
        shown = layer.data
        if isinstance(shown, LiveArray) and (shown.source, shown.dtype) == (
            live.source,
            live.dtype,
        ):
            vars(shown).update(vars(live))
            layer.refresh(thumbnail=False, extent=False, highlight=False)
        else:
            layer.data = live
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
        self._remove()
        name = f"{self._original.name} {SUFFIXES[output]}"
        layer = self.layer = make_layer(live, live.source, self._original, output, name)
        self._kind = output
        if output in self._limits:
            layer.contrast_limits = self._limits[output]
        if output == "labels":
            # napari makes Labels editable again at every change of data or view.
            layer.events.editable.connect(self._forbid_painting)
            self._forbid_painting()
        self._session.own_layers.add(layer)
        # In 3D napari draws nothing where a ray is dark, so removed objects would show through.
        if output != "labels" and self._original.visible and not live.source.reading.region:
            self._original.visible, self._hid_original = False, True
        self._session.viewer.add_layer(layer)
        return layer

    def _forbid_painting(self) -> None:
        if self.layer is not None and self.layer.editable:
            self.layer.editable = False

    def forget(self) -> Layer | None:
        """Stop owning the layer, and show the source again."""
        layer, self.layer = self.layer, None
        if self._hid_original:
            self._original.visible, self._hid_original = True, False
        return layer

    def _remove(self) -> None:
        if (layer := self.forget()) is not None:
            self._session.discard_layer(layer)

    def freeze(self) -> None:
        """Let go of the tree: keep the picture as an array, or drop it if frames are missing."""
        layer = self.layer
        if layer is None or layer not in self._session.viewer.layers:
            self.forget()
        elif isinstance(layer.data, LiveArray):
            if layer.data.source.frame_axes:
                self._remove()
            else:
                layer.data = np.array(layer.data.image)

    def release(self) -> None:
        """Hand the layer over to the user as an ordinary one."""
        self.freeze()
        if (layer := self.forget()) is not None:
            layer.events.editable.disconnect(self._forbid_painting)
            layer.editable = True
            self._session.hand_over(layer)
