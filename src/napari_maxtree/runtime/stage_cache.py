"""Remembering the last outcome of each stage of some work."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class StageCache:
    """Lets a control redo only what follows it. Threads that want the same outcome share it."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[object, Any]] = {}
        self._turns: dict[str, tuple[object, threading.Lock]] = {}

    def get(self, stage: str, key: object, compute: Callable[[], T]) -> T:
        turn = self._turns.get(stage)
        if turn is None or turn[0] != key:
            turn = self._turns[stage] = key, threading.Lock()
        with turn[1]:
            last = self._last.get(stage)
            if last is None or last[0] != key:
                last = self._last[stage] = key, compute()
        return last[1]

    def peek(self, stage: str, key: object) -> Any:
        """Return the outcome if it is there, and else None."""
        last = self._last.get(stage)
        return last[1] if last and last[0] == key else None

    def forget(self, *stages: str) -> None:
        for stage in stages:
            self._last.pop(stage, None)

    def copy(self, only: str | None = None) -> "StageCache":
        """Return a new cache that starts with all stages of this, or with one."""
        other = StageCache()
        stages = self._last.copy()  # which another thread may be adding to
        other._last = {name: last for name, last in stages.items() if only in (None, name)}
        return other
