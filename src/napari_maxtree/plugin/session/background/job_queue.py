"""Background work whose results come back on the GUI thread."""

import threading
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

from ....runtime.workers import CancelledError
from .errors import notify
from .switch_interval import short_switch_interval

T = TypeVar("T")
Post = Callable[[Callable[[], object]], None]  # from any thread: call this on the GUI thread


class JobQueue:
    """Runs jobs in order on one thread, which exists only while there is work.

    A job that is still waiting gives way to a newer one with the same key. One that has started
    is delivered, so that a picture keeps moving during a long drag.
    """

    def __init__(self, post: Post) -> None:
        self._post = post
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
        done: Callable[[T], object],
        failed: Callable[[Exception], object] = notify,
        key: Hashable = None,
    ) -> None:
        """Run ``job(cancel)`` in the background, then `done` or `failed` on the GUI thread."""
        with self._lock:
            self._waiting.pop(key, None)
            self._waiting[key] = partial(self._run, job, done, failed, self._cancel)
            if not self._running:
                self._running = True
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
            with short_switch_interval:
                outcome = partial(done, job(cancel))
        except CancelledError:
            return
        except Exception as error:
            outcome = partial(failed, error)
        with self._lock:
            self._undelivered += 1
        self._post(partial(self._deliver, outcome, cancel))

    def _deliver(self, outcome: Callable[[], object], cancel: threading.Event) -> None:
        try:
            if not cancel.is_set():
                with short_switch_interval:
                    outcome()
        except Exception as error:
            notify(error)
        finally:
            with self._lock:
                self._undelivered -= 1


class Background:
    """All job queues of one viewer."""

    def __init__(self, post: Post) -> None:
        self.post = post
        self._queues: list[JobQueue] = []
        self.outliving: list[Any] = []  # work that is `busy` too, but goes on without the docks

    def new_queue(self) -> JobQueue:
        self._queues.append(JobQueue(self.post))
        return self._queues[-1]

    @property
    def busy(self) -> bool:
        return any(each.busy for each in (*self._queues, *self.outliving))

    def cancel(self) -> None:
        for queue in self._queues:
            queue.cancel()
