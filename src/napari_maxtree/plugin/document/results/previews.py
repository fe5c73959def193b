"""While a handle is held, a large result is drawn from every n-th voxel.

Only the picture is coarse. The layer's data stays the whole result, looked up on demand, so
nothing can save, measure or keep a preview.
"""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Layer

from ...background.job_queue import JobQueue
from ...layers.source import Source
from ...napari_hooks import stretch
from ..drag import Drag
from .live_array import LiveArray

SMOOTH = 0.04  # seconds: a step as quick as this needs no preview
FOR_VOXELS = 0.002  # seconds of a preview's step that may go on its voxels
FEWEST_VOXELS, FEWEST_ALONG = 1 << 19, 24  # below these, a picture is hard to judge
REST = 0.3  # seconds without a step, after which the whole result is drawn

Strides = tuple[int, ...]


class Picture(NamedTuple):
    """A result, made ready in the background."""

    image: Any  # lazy, unless it is drawn whole
    strides: Strides = ()
    sample: np.ndarray | None = None
    seconds: float = 0.0  # that painting it whole took

    @classmethod
    def of(cls, lazy: Any, strides: Strides | None, paint: Callable[[], Any]) -> "Picture":
        """`strides` are None for a view of one slice, and empty for one of all voxels."""
        if strides is None:
            lazy[(0,) * len(lazy.shape)]  # so that the GUI thread compiles nothing
            return cls(lazy)
        if strides:
            sample = lazy[tuple(slice(n // 2, None, n) for n in strides)]
            return cls(lazy, strides, np.ascontiguousarray(sample))
        started, image = time.perf_counter(), paint()
        return cls(image, seconds=time.perf_counter() - started)


def strides_for(shape: tuple[int, ...], seconds: float) -> Strides:
    """Given the time of a whole step, return those of a preview, or none."""
    strides = (1,) * len(shape)
    while seconds > max(SMOOTH, FOR_VOXELS * math.prod(strides)):
        wider = tuple(min(max(strides) + 1, max(1, n // FEWEST_ALONG)) for n in shape)
        if wider == strides or math.prod(shape) < FEWEST_VOXELS * math.prod(wider):
            break
        strides = wider
    return strides if max(strides) > 1 else ()


class Previews:
    """Redraws one layer in place, and times that. `again` asks for its newest result once more."""

    def __init__(
        self, viewer: Any, drag: Drag, queue: JobQueue, again: Callable[[], object]
    ) -> None:
        self._viewer, self._drag, self._queue, self._again = viewer, drag, queue, again
        self._seconds = 0.0  # of the last whole step, up to its frame
        self._undrawn_since: float | None = None
        self._is_coarse = self._is_resting = False
        drag.released.connect(self._complete)
        drag.drawn.connect(self._on_drawn)

    def strides(self, layer: Layer | None, source: Source) -> Strides:
        """Decide how the next result is sampled."""
        self._queue.cancel()
        is_due = self._drag.is_held and not self._is_resting and self._suits(layer, source)
        strides = strides_for(source.space_shape, self._seconds) if is_due else ()
        self._is_coarse, self._is_resting = bool(strides), False
        return strides

    def _suits(self, layer: Layer | None, source: Source) -> bool:
        """napari would draw a plane or a bounding box in the sample's coordinates."""
        return (
            layer is not None
            and len(source.shown_axes(self._viewer)) == len(source.axes)
            and layer.depiction == "volume"
            and not layer.bounding_box.visible
        )

    def _complete(self) -> None:
        if self._is_coarse:
            self._is_resting = True
            self._again()

    def _on_drawn(self) -> None:
        if self._undrawn_since is not None:
            self._seconds += time.perf_counter() - self._undrawn_since
        self._undrawn_since = None

    def redraw(self, layer: Layer, live: LiveArray, picture: Picture) -> None:
        started, shown = time.perf_counter(), layer.data
        fits = isinstance(shown, LiveArray) and shown.source is live.source
        if is_in_place := fits and shown.dtype == live.dtype:
            vars(shown).update(vars(live))
            live = shown
        with live.sampled(picture.sample if self._suits(layer, live.source) else None):
            if is_in_place:
                layer.refresh(thumbnail=False, data_displayed=False, extent=False, highlight=False)
            else:
                layer.data = live
            if live.was_sampled:  # which it is not while napari slices on another thread
                scale = live.source.index([1] * len(live.source.frame_axes), picture.strides)
                stretch(layer, np.array(scale), self._viewer.dims.ndisplay)
        if layer.visible:
            layer.events.set_data()
        if picture.strides:
            self._queue.submit(lambda cancel: cancel.wait(REST), lambda _: self._complete())
        elif layer.visible:
            self._undrawn_since = time.perf_counter()
            self._seconds = picture.seconds + self._undrawn_since - started
