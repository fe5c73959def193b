"""The threads of one operation, with its progress and cancelling."""

import itertools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .machine import usable_cores

T = TypeVar("T")
R = TypeVar("R")
Progress = Callable[[float], object]

LEAST_TASK, MOST_TASK = 1 << 15, 1 << 18  # voxels: worth waking a thread for, and within the cache


class CancelledError(Exception):
    """The ``cancel`` event was set before the work was done."""


def check_cancelled(cancel: threading.Event | None) -> None:
    if cancel is not None and cancel.is_set():
        raise CancelledError("the work was cancelled")


_surrounding_cancel = ContextVar[threading.Event | None]("cancel", default=None)


@contextmanager
def stopping_at(cancel: threading.Event) -> Iterator[None]:
    """Let this thread's work on trees be cancelled, although their methods take no such event."""
    token = _surrounding_cancel.set(cancel)
    try:
        yield
    finally:
        _surrounding_cancel.reset(token)


class Workers:
    """Runs kernels on the calling thread and ``threads - 1`` more, which end with the block."""

    def __init__(
        self,
        threads: int | None = None,
        progress: Progress | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        self.threads = threads or usable_cores()
        self.phase_seconds: dict[str, float] = {}
        self.parallel_seconds = 0.0
        self._progress = progress
        self.cancel = cancel or _surrounding_cancel.get()
        self._done = self._phase_end = 0.0
        self._scratch = threading.local()
        self._pool = ThreadPoolExecutor(max(1, self.threads - 1), "maxtree")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    @contextmanager
    def phase(self, name: str, until: float) -> Iterator[None]:
        """Time a step whose first `map` takes the progress to the fraction `until`."""
        started = time.perf_counter()
        self._phase_end = max(until, self._done)
        yield
        self.phase_seconds[name] = self.phase_seconds.get(name, 0) + time.perf_counter() - started
        self.report(self._phase_end)

    def report(self, fraction: float) -> None:
        """Tell the caller how far the work is, and stop if it was cancelled."""
        self.check_cancelled()
        if fraction > self._done:
            self._done = fraction
            if self._progress is not None:
                self._progress(fraction)

    def check_cancelled(self) -> None:
        check_cancelled(self.cancel)

    def map(self, task: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Apply `task` to each item. Threads take the next item as they come free."""
        results: list[Any] = [None] * len(items)
        tickets = itertools.count(1)
        failed = threading.Event()
        first, share = self._done, (self._phase_end - self._done) / max(1, len(items))

        def work(reporting: bool) -> None:
            indices = itertools.chain([0], tickets) if reporting else tickets  # the caller starts
            try:
                for index in indices:
                    if index >= len(items) or failed.is_set():
                        return
                    self.check_cancelled()
                    results[index] = task(items[index])
                    if reporting:
                        self.report(min(first + share * (index + 1), self._phase_end))
            except BaseException:
                failed.set()
                raise

        started = time.perf_counter()
        helpers = [self._pool.submit(work, False) for _ in range(min(self.threads, len(items)) - 1)]
        try:
            work(True)
        finally:
            # One that has not started is not needed, and may be waiting for this very thread.
            helpers = [helper for helper in helpers if not helper.cancel()]
            wait(helpers)
        for helper in helpers:
            helper.result()
        if len(items) > 1:
            self.parallel_seconds += time.perf_counter() - started
        return results

    def together(self, *tasks: Callable[[], Any]) -> list[Any]:
        """Run tasks side by side. Threads that come free join a `map` within the first."""
        return self.map(lambda task: task(), tasks)

    def share(
        self,
        task: Callable[[int, np.ndarray], object],
        count: int,
        fraction_done: Callable[[], float] | None = None,
    ) -> None:
        """Run ``task(i, stop)`` for kernels that may take long, and must poll ``stop[0]``.

        The calling thread only watches, so it can report, and pass on a cancel or Ctrl-C.
        """
        stop, started, first = np.zeros(1, np.uint8), time.perf_counter(), self._done
        with ThreadPoolExecutor(self.threads, "maxtree") as pool:
            futures = [pool.submit(task, i, stop) for i in range(count)]
            try:
                while waiting := wait(futures, timeout=0.05).not_done:
                    done = fraction_done() if fraction_done else 1 - len(waiting) / count
                    self.report(first + min(done, 1) * (self._phase_end - first))
            except BaseException:
                stop[0] = 1
                pool.shutdown(cancel_futures=True)
                raise
        for future in futures:
            future.result()
        if count > 1:
            self.parallel_seconds += time.perf_counter() - started

    def over_range(self, task: Callable[[slice], R], stop: int, step: int = 1 << 18) -> list[R]:
        """Apply `task` to consecutive slices of ``range(stop)``."""
        return self.map(task, [slice(i, min(i + step, stop)) for i in range(0, stop, step)])

    def step(self, items: int, voxels_each: int) -> int:
        """Return how many items make a task, so that a small image too has some for each thread."""
        voxels = min(MOST_TASK, max(LEAST_TASK, items * voxels_each // (4 * self.threads)))
        return max(1, voxels // voxels_each)

    def free_scratch(self) -> None:
        self._scratch = threading.local()

    def scratch(self, name: str, size: int, dtype: DTypeLike) -> np.ndarray:
        """Return this thread's uninitialised buffer `name`; reusing it saves the page faults."""
        buffer: np.ndarray | None = getattr(self._scratch, name, None)
        if buffer is None or buffer.size < size or buffer.dtype != dtype:
            buffer = np.empty(size + size // 8, dtype)
            setattr(self._scratch, name, buffer)
        return buffer[:size]
