"""Compiling ahead of need, and knowing when the user waits for it."""

import threading
from contextlib import ExitStack
from functools import partial
from typing import Any

from psygnal import Signal

from ...rehearsal import rehearse
from ...runtime.compilers import compilers, on_compile
from .job_queue import JobQueue, ignore
from .mailbox import post


class Compiling:
    changed = Signal()

    def __init__(self) -> None:
        self.rehearsals = JobQueue()  # which nobody waits for, so they are not `busy`
        self._rehearsed = set[tuple[Any, ...]]()
        self._waits, self._own = 0, threading.local()
        self._while_open = ExitStack()
        self._while_open.enter_context(compilers.in_use())
        self._while_open.enter_context(on_compile(self._on_compile))

    def close(self) -> None:
        self.rehearsals.cancel()
        self._while_open.close()

    @property
    def is_waited_for(self) -> bool:
        return self._waits > 0

    def prepare_for(self, ndim: int, dtype: Any) -> None:
        """Compile the kernels for images of this kind in the background, once."""

        def job(cancel: threading.Event) -> None:
            self._own.is_rehearsing = True
            rehearse(ndim, dtype, cancel)

        if (kind := (ndim, dtype)) not in self._rehearsed:
            self._rehearsed.add(kind)
            self.rehearsals.submit(job, failed=ignore, key=kind)

    def _on_compile(self, is_start: bool) -> None:
        if not getattr(self._own, "is_rehearsing", False):
            post(partial(self._count, 1 if is_start else -1))

    def _count(self, change: int) -> None:
        was_waited_for, self._waits = self.is_waited_for, max(0, self._waits + change)
        if was_waited_for != self.is_waited_for:
            self.changed.emit()
