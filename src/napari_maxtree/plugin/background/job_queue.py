"""Background work whose results come back on the GUI thread."""

import sys
import threading
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

from ...runtime.workers import CancelledError
from .errors import notify
from .mailbox import mailbox, post

T = TypeVar("T")
SWITCH_INTERVAL = 0.0002  # seconds
_usual_intervals: list[float] = []  # one for each queue that is at work


def _hurry_the_gil() -> None:
    """Shorten the switch interval, or the GUI waits 5 ms for the GIL after each Qt or GL call."""
    _usual_intervals.append(sys.getswitchinterval())
    sys.setswitchinterval(min(_usual_intervals[0], SWITCH_INTERVAL))


def _stop_hurrying() -> None:
    sys.setswitchinterval(_usual_intervals.pop())


def ignore(_: object) -> None:
    """Stand in for a callback where there is nothing to do."""


class JobQueue:
    """Runs jobs in order on one thread, which exists only while there is work.

    A job that is still waiting gives way to a newer one with the same key. One that has started
    is delivered, so that a picture keeps moving during a long drag.
    """

    def __init__(self) -> None:
        mailbox()
        self._lock = threading.Lock()
        self._waiting: dict[Hashable, Callable[[], None]] = {}
        self._cancel = threading.Event()
        self._running = False
        self._undelivered = 0

    @property
    def busy(self) -> bool:
        return self._running or self._undelivered > 0

    def submit(
        self,
        job: Callable[[threading.Event], T],
        done: Callable[[T], object] = ignore,
        failed: Callable[[Exception], object] = notify,
        key: Hashable = None,
    ) -> None:
        """Run ``job(cancel)`` in the background, then `done` or `failed` on the GUI thread."""
        with self._lock:
            self._waiting.pop(key, None)
            self._waiting[key] = partial(self._run, job, done, failed, self._cancel)
            if not self._running:
                self._running = True
                _hurry_the_gil()
                threading.Thread(target=self._work, name="maxtree-job").start()

    def cancel(self) -> None:
        """Drop all work so far: nothing of it will be delivered. This does not wait."""
        with self._lock:
            self._waiting.clear()
            self._cancel.set()
            self._cancel = threading.Event()

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    post(_stop_hurrying)
                    self._running = False
                    return
                run = self._waiting.pop(next(iter(self._waiting)))
            run()

    def _run(
        self,
        job: Callable[[threading.Event], Any],
        done: Callable[[Any], object],
        failed: Callable[[Exception], object],
        cancel: threading.Event,
    ) -> None:
        try:
            outcome = partial(done, job(cancel))
        except CancelledError:
            return
        except Exception as error:
            outcome = partial(failed, error)
        with self._lock:
            self._undelivered += 1
        post(partial(self._deliver, outcome, cancel))

    def _deliver(self, outcome: Callable[[], object], cancel: threading.Event) -> None:
        try:
            if not cancel.is_set():
                outcome()
        except Exception as error:
            notify(error)
        finally:
            with self._lock:
                self._undelivered -= 1


class Background:
    """All job queues of one viewer."""

    def __init__(self) -> None:
        self._queues: dict[JobQueue, bool] = {}

    def new_queue(self, lasting: bool = False) -> JobQueue:
        """Return a new queue. A `lasting` one finishes its work even when the docks are closed."""
        self._queues[queue := JobQueue()] = lasting
        return queue

    @property
    def busy(self) -> bool:
        return any(each.busy for each in self._queues)

    def cancel(self) -> None:
        for queue, lasting in self._queues.items():
            if not lasting:
                queue.cancel()
