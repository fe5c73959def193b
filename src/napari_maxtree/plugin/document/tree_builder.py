"""Making the frame in view ready, in the background: with its tree only if a dock needs that."""

import threading
import time
from collections.abc import Callable
from typing import Any

from psygnal import Signal

from ...recipe.run import STAGES_BESIDE_TREE
from ...runtime.stage_cache import StageCache
from ...runtime.workers import Progress
from ..background.activity import Activity
from ..background.errors import notify
from ..background.job_queue import Background
from .tree_cache import TreeCache
from .tree_inputs import PREVIEWS, Built, TreeInputs


class TreeBuilder:
    changed = Signal()
    tree_changed = Signal()

    def __init__(self, viewer: Any, background: Background) -> None:
        self._viewer = viewer
        self.activity, self.cache = Activity(background), TreeCache()
        self.needs: list[Callable[[], bool]] = []  # each says whether it needs the tree now
        self.built: Built | None = None
        self.building: Built | None = None
        self.report = ""  # how the last build ended
        self.activity.cancelled.connect(self._on_cancelled)

    def _on_cancelled(self) -> None:
        if self.built is None or self.built is self.building:
            self.report = "Cancelled."
        self.building = None
        self.changed.emit()

    def clear(self) -> None:
        self._stop()
        self._set_built(None)

    def _stop(self) -> None:
        self.building = None
        self.activity.stop()

    def start(
        self,
        inputs: TreeInputs,
        adopt: Callable[[], object] | None = None,
        last: Built | None = None,
    ) -> None:
        """Start on the frame in view. If that succeeds, `adopt` is called before anyone is told."""
        frame = inputs.source.frame_in_view(self._viewer)
        self._start(Built(inputs, frame, StageCache()), adopt, last)

    def provide(self) -> None:
        """Build the tree of a frame that did without one, if it is needed now."""
        built = self.built
        if built and not (built.has_tree or self.building) and any(need() for need in self.needs):
            self._start(built)

    def _start(
        self, built: Built, adopt: Callable[[], object] | None = None, last: Built | None = None
    ) -> None:
        self.building = built
        needs_tree = any(need() for need in self.needs)

        def job(cancel: threading.Event, progress: Progress) -> float:
            built.inputs.case_run().require_memory()
            started, run = time.perf_counter(), built.run(None, cancel, progress)
            if last:
                built.take_over(last, cancel)
            _ = run.tree if needs_tree else run.prepared()
            return time.perf_counter() - started

        def done(seconds: float) -> None:
            self.building = None
            if adopt:
                adopt()
            self.cache.put(built)
            self._set_built(built, seconds)
            self.follow_frame(built.inputs)

        def failed(error: Exception) -> None:
            self.building, self.report = None, f"The build failed: {error}"
            self.changed.emit()
            notify(error)

        self.activity.start(job, done, failed)
        self.changed.emit()

    def _set_built(self, built: Built | None, seconds: float | None = None) -> None:
        if self.built and self.built is not built:  # the cache counts only trees
            self.built.stages.forget(*STAGES_BESIDE_TREE, *PREVIEWS)
        self.built, self.report = built, "Ready." if built else ""
        if built and built.has_tree:
            self.report += f" Built in {seconds or built.tree.report.seconds:.2f} s."
        self.tree_changed.emit()
        self.provide()
        self.changed.emit()

    def follow_frame(self, inputs: TreeInputs) -> None:
        """Fetch or build the frame in view."""
        if self.building and self.building.inputs is not inputs:
            return
        frame = inputs.source.frame_in_view(self._viewer)
        if any(each and each.key == (inputs, frame) for each in (self.built, self.building)):
            return
        self._stop()
        self._set_built(self.cache.get(inputs, frame))
        if self.built is None:
            self.start(inputs)
