"""Undo and redo of a document's settings."""

import time
from collections.abc import Callable

from .setup import Setup

SAME_GESTURE = 0.7  # seconds within which changes of one setting, as in a drag, are one step
MOST_STEPS = 200


class History:
    def __init__(self, first: Setup) -> None:
        self.now, self.before, self.after = first, list[Setup](), list[Setup]()
        self._gesture: object = None
        self._last_at = 0.0

    def push(self, setup: Setup, gesture: object = None) -> None:
        """Add a step. Those of one `gesture` that follow each other quickly become one."""
        if setup == self.now:
            return
        is_quick = time.monotonic() <= self._last_at + SAME_GESTURE
        if not (gesture and gesture == self._gesture and is_quick):
            self.before = [*self.before[-MOST_STEPS:], self.now]
        elif self.before[-1:] == [setup]:  # the gesture has come back to where it began
            self.before, gesture = self.before[:-1], None
        self.now, self.after = setup, []
        self._gesture, self._last_at = gesture, time.monotonic()

    def amend(self, setup: Setup) -> None:
        """Replace the present settings without adding a step."""
        self.now, self._gesture = setup, None

    def convert(self, change: Callable[[Setup], Setup]) -> None:
        """Change the present settings, and all that undo and redo lead to."""
        self.before, self.after = [*map(change, self.before)], [*map(change, self.after)]
        self.amend(change(self.now))

    def undo(self) -> None:
        if self.before:
            self.after.append(self.now)
            self.amend(self.before.pop())

    def redo(self) -> None:
        if self.after:
            self.before.append(self.now)
            self.amend(self.after.pop())
