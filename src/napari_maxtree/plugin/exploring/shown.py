"""A layer of the Explore dock, whose image is made in the background."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer
from scipy import ndimage

from ...operators.painting import NodeImage
from ..session.own_layer import OwnLayer
from ..session.results.live_array import LiveArray
from ..session.session import Session
from ..session.source import place_layer
from ..session.tree_inputs import Built


def in_all_frames(built: Built, image: Any) -> np.ndarray:
    whole = np.zeros(built.source.shape, image.dtype)
    whole[built.source.index(built.frame)] = image
    return whole


class Rims:
    """Labels whose slices show only their outlines. napari's own contours warn in 3D."""

    def __init__(self, labels: NodeImage) -> None:
        self._labels, self.shape, self.dtype = labels, labels.shape, labels.dtype
        self.compute = labels.compute

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self._labels, dtype)

    def __getitem__(self, key: Any) -> Any:
        part = self._labels[key]
        axes = [axis for axis, length in enumerate(np.shape(part)) if length > 1]
        if len(axes) != 2:
            return part
        return part * (ndimage.minimum_filter(part, 3, mode="constant", axes=axes) < part)


class Masked:
    """The raw image where a mask is set: the tree has only the prepared one's levels."""

    def __init__(self, mask: NodeImage, raw: np.ndarray, background: Any) -> None:
        self._mask, self._raw, self._background = mask, raw, background
        self.shape, self.ndim, self.dtype = raw.shape, raw.ndim, background.dtype

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> Any:
        return np.where(self._mask[key], self._raw[key], self._background)

    def compute(self, _: np.ndarray | None = None) -> np.ndarray:
        return np.asarray(self)


class Shown(OwnLayer):
    def __init__(self, session: Session, on_shown: Callable[[], object]) -> None:
        self._session, self._on_shown = session, on_shown
        self._queue = session.background.new_queue()
        super().__init__(session.layers, "explore")
        # What the layer shows. Unlike the layer's data, it is never rewritten.
        self.lazy: Any = None
        self._looks: object = None
        self._asked: object = None
        # A new volume costs more in page faults than in painting, so those off screen are reused.
        self._spare: list[np.ndarray] = []

    def show(
        self,
        built: Built,
        paint: Callable[[], Any],
        content: object,
        looks: object,
        make: Callable[[LiveArray], Layer],
    ) -> None:
        """The image is painted anew if its `content` has changed, and the layer if its `looks`."""
        viewer, spare = self._session.viewer, self._spare
        is_whole = viewer.dims.ndisplay == 3 == built.tree.ndim
        if self.layer is not None:
            place_layer(self.layer, self._session.placed(built.source).placement())
            if self._asked == (content, looks, is_whole):
                return
        self._asked = content, looks, is_whole

        def job(_: object) -> tuple[Any, Any]:
            lazy = paint()
            lazy[(0,) * built.tree.ndim]  # so that the GUI thread compiles nothing
            if not is_whole:
                return lazy, lazy
            out = spare.pop() if spare else None
            return lazy, lazy.compute(out if out is not None and out.dtype == lazy.dtype else None)

        def done(images: tuple[Any, Any]) -> None:
            (self.lazy, image), layer = images, self.layer
            live = LiveArray(
                built.source, built.frame, image, partial(in_all_frames, built, self.lazy)
            )
            if layer and isinstance(layer.data, LiveArray) and looks == self._looks:
                last = layer.data.image
                vars(layer.data).update(vars(live))
                layer.refresh(thumbnail=False, extent=False, highlight=False)
                spare[:] = [last] if is_whole and isinstance(last, np.ndarray) else []
            else:
                layer, self._looks = make(live), looks
                place_layer(layer, self._session.placed(built.source).placement())
                self.put(layer)
            self._on_shown()

        self._queue.submit(job, done)

    def remove(self) -> None:
        self._queue.cancel()
        super().remove()
        self.lazy = self._asked = self._looks = None
        self._spare = []
