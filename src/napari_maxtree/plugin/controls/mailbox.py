"""The way from any thread to the GUI's."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

from qtpy.QtCore import QCoreApplication, QObject, Qt, Signal


class _Mailbox(QObject):
    posted = Signal(object)

    def __init__(self) -> None:
        super().__init__(QCoreApplication.instance())
        self.posted.connect(self._open, Qt.ConnectionType.QueuedConnection)

    def post(self, call: Callable[[], object]) -> None:
        # The application may have ended while a job was running.
        with suppress(RuntimeError):
            self.posted.emit(call)

    def _open(self, call: Callable[[], object]) -> None:
        call()


@cache
def mailbox() -> _Mailbox:
    return _Mailbox()
