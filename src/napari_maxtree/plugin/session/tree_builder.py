"""Building the tree of the frame in view, in the background."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from psygnal import Signal

from ...runtime.frames import Frame
from ...runtime.stage_cache import StageCache
from .background.compiling import on_compile
from .background.errors import notify
from .background.job_queue import Background
from .tree_cache import TreeCache
from .tree_inputs import Built, TreeInputs


class Activity(NamedTuple):
    """A build in progress."""

    inputs: TreeInputs
    frame: Frame
    fraction: float = 0.0
    compiling: bool = False


class TreeBuilder:
    changed = Signal()
    progressed = Signal()
    tree_changed = Signal()

    def __init__(self, viewer: Any, background: Background) -> None:
        self._viewer, self._post = viewer, background.post
        self._queue = background.new_queue()
        self.cache = TreeCache()
        self.built: Built | None = None
        self.activity: Activity | None = None
        self.report = ""  # how the last build ended

    def cancel(self) -> None:
        if self.activity:
            self._stop()
            if self.built is None:
                self.report = "Cancelled."
            self.changed.emit()

    def clear(self) -> None:
        self._stop()
        self._set_built(None)

    def _stop(self) -> None:
        self._queue.cancel()
        self.activity = None

    def start(self, inputs: TreeInputs, adopt: Callable[[], object] | None = None) -> None:
        """Build the frame in view. If that succeeds, `adopt` is called before anyone is told."""
        self._stop()
        frame = inputs.source.frame_in_view(self._viewer)
        self.activity = Activity(inputs, frame)

        def job(cancel: threading.Event) -> tuple[Built, float]:
            started, shown = time.perf_counter(), 0.0

            def show(**changes: Any) -> None:
                if self.activity and not cancel.is_set():
                    self.activity = self.activity._replace(**changes)
                    self.progressed.emit()

            def progress(fraction: float) -> None:
                nonlocal shown
                if fraction >= shown + 0.05:
                    shown = fraction
                    self._post(partial(show, fraction=fraction, compiling=False))

            def compiling() -> None:
                if self.activity and not self.activity.compiling:
                    self._post(partial(show, compiling=True))

            with on_compile(compiling):
                tree = inputs.build(frame, cancel, progress)
            return Built(inputs, frame, tree, StageCache()), time.perf_counter() - started

        def done(result: tuple[Built, float]) -> None:
            self.activity = None
            if adopt:
                adopt()
            self.cache.put(result[0])
            self._set_built(*result)
            self.follow_frame(inputs)

        def failed(error: Exception) -> None:
            self.activity, self.report = None, f"The build failed: {error}"
            self.changed.emit()
            notify(error)

        self._queue.submit(job, done, failed)
        self.changed.emit()

    def _set_built(self, built: Built | None, seconds: float | None = None) -> None:
        if self.built is not None:  # its tree may stay cached, where only trees are counted
            self.built.stages.clear()
        self.built, self.report = built, ""
        if built is not None:
            self.report = f"Ready. Built in {seconds or built.tree.report.seconds:.2f} s."
        self.tree_changed.emit()
        self.changed.emit()

    def follow_frame(self, inputs: TreeInputs) -> None:
        """Fetch or build the tree of the frame in view."""
        if self.activity and self.activity.inputs is not inputs:
            return
        frame = inputs.source.frame_in_view(self._viewer)
        if (inputs, frame) in (self.built and self.built[:2], self.activity and self.activity[:2]):
            return
        self._stop()
        self._set_built(self.cache.get(inputs, frame))
        if self.built is None:
            self.start(inputs)
