"""Calling functions on the GUI thread, from any thread."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

from qtpy.QtCore import QCoreApplication, QObject, Qt, Signal


class _Mailbox(QObject):
    posted = Signal(object)

    def __init__(self) -> None:
        super().__init__(QCoreApplication.instance())
        self.posted.connect(self._open, Qt.ConnectionType.QueuedConnection)

    def _open(self, call: Callable[[], object]) -> None:
        call()


@cache
def mailbox() -> _Mailbox:
    """Call this first on the GUI thread, which the mailbox then belongs to."""
    return _Mailbox()


def post(call: Callable[[], object]) -> None:
    """From any thread: call this on the GUI thread, once that is idle."""
    with suppress(RuntimeError):  # the application may have ended while a job was running
        mailbox().posted.emit(call)
