"""A long job that the user watches, and may cancel."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from psygnal import Signal

from ...runtime.workers import Progress
from .errors import notify
from .job_queue import Background
from .mailbox import post

T = TypeVar("T")


class Activity:
    """Runs one job at a time. `ActivityRow` shows it."""

    changed = Signal()
    cancelled = Signal()

    def __init__(self, background: Background) -> None:
        self._queue = background.new_queue()
        self.fraction: float | None = None  # None while there is no job

    @property
    def running(self) -> bool:
        return self.fraction is not None

    def start(
        self,
        job: Callable[[threading.Event, Progress], T],
        done: Callable[[T], object],
        failed: Callable[[Exception], object] = notify,
    ) -> None:
        """Run ``job(cancel, progress)`` in place of the one that is running."""
        percent = 0

        def progress(cancel: threading.Event, fraction: float) -> None:
            nonlocal percent
            if int(100 * fraction) > percent:
                percent = int(100 * fraction)
                post(lambda: None if cancel.is_set() else self._show(fraction))

        def end(deliver: Callable[[Any], object], outcome: object) -> None:
            self._show(None)
            deliver(outcome)

        self._queue.cancel()
        self._queue.submit(
            lambda cancel: job(cancel, partial(progress, cancel)),
            partial(end, done),
            partial(end, failed),
        )
        self._show(0.0)

    def stop(self) -> None:
        self._queue.cancel()
        self._show(None)

    def cancel(self) -> None:
        """Stop at the user's wish."""
        if self.running:
            self.stop()
            self.cancelled.emit()

    def _show(self, fraction: float | None) -> None:
        self.fraction = fraction
        self.changed.emit()
