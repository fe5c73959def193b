"""While a handle is held, a large result is drawn from every n-th voxel, or from a small tree.

Only the picture is coarse. The layer's data stays the exact result, worked out on demand, so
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
MOST_VOXELS, FEWEST_ALONG = 1 << 21, 24  # of a preview, in all and along any axis
REST = 0.3  # seconds without a step, after which the whole result is drawn

Region = tuple[slice, ...]


class CanvasNeeds(NamedTuple):
    """What the canvas needs of the next result."""

    is_whole: bool  # as opposed to one plane of it
    region: Region | None = None  # the voxels of a preview, if one is due


class Picture(NamedTuple):
    """A result, made ready in the background."""

    image: Any  # lazy, unless it is drawn whole
    sample: np.ndarray | None = None  # which is drawn in its place
    region: Region = ()  # of that sample
    seconds: float = 0.0  # that painting it whole took

    @classmethod
    def of(cls, lazy: Any, needs: CanvasNeeds, paint: Callable[[], Any]) -> "Picture":
        if not needs.is_whole:
            lazy[(0,) * len(lazy.shape)]  # so that the GUI thread compiles nothing
            return cls(lazy)
        if needs.region:
            return cls(lazy, np.ascontiguousarray(lazy[needs.region]), needs.region)
        started, image = time.perf_counter(), paint()
        return cls(image, seconds=time.perf_counter() - started)


def sample_region(shape: tuple[int, ...]) -> Region:
    """Take every n-th voxel, and as many as a preview may have."""
    strides = (1,) * len(shape)
    while math.prod(shape) > MOST_VOXELS * math.prod(strides):
        wider = tuple(min(max(strides) + 1, max(1, n // FEWEST_ALONG)) for n in shape)
        if wider == strides:
            break
        strides = wider
    return tuple(slice(n // 2, None, n) for n in strides)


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

    def region(self, source: Source, is_whole: bool) -> Region:
        """Return the voxels that a preview would show now."""
        if is_whole:
            return sample_region(source.space_shape)
        return source.slices_in_view(self._viewer)

    def needs(
        self, layer: Layer | None, source: Source, is_whole: bool, has_small_tree: bool = False
    ) -> CanvasNeeds:
        """Decide whether the next result is a preview."""
        self._queue.cancel()
        is_large = math.prod(source.space_shape) > MOST_VOXELS
        is_slow = is_whole and is_large and self._seconds > SMOOTH
        is_wanted = self._drag.is_held and not self._is_resting and (is_slow or has_small_tree)
        self._is_coarse = is_wanted and layer is not None and self._suits(layer)
        self._is_resting = False
        return CanvasNeeds(is_whole, self.region(source, is_whole) if self._is_coarse else None)

    def _suits(self, layer: Layer) -> bool:
        """Say whether a sample can stand in. napari would misplace a plane or a bounding box."""
        is_thick = any(self._viewer.dims.thickness)
        return layer.depiction == "volume" and not (layer.bounding_box.visible or is_thick)

    def _fitting(self, picture: Picture, source: Source) -> np.ndarray | None:
        """Return what stands in for the image, unless the view has changed since it was made."""
        is_whole = len(source.shown_axes(self._viewer)) == len(source.axes)
        regions = self.region(source, is_whole), self.region(source, is_whole=False)
        if picture.sample is None or picture.region not in regions:
            return None
        return picture.sample if is_whole else np.broadcast_to(picture.sample, source.space_shape)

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
        with live.sampled(self._fitting(picture, live.source)):
            if is_in_place:
                layer.refresh(thumbnail=False, data_displayed=False, extent=False, highlight=False)
            else:
                layer.data = live
            if live.was_sampled:  # which it is not while napari slices on another thread
                strides = [part.step or 1 for part in picture.region]
                scale = live.source.index([1] * len(live.source.frame_axes), strides)
                stretch(layer, np.array(scale), self._viewer.dims.ndisplay)
        if layer.visible:
            layer.events.set_data()
        if picture.region:
            self._queue.submit(lambda cancel: cancel.wait(REST), lambda _: self._complete())
        elif layer.visible:
            self._undrawn_since = time.perf_counter()
            self._seconds = picture.seconds + self._undrawn_since - started
