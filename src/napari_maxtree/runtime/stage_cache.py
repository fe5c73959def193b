"""Remembering the last outcome of each stage of some work."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class StageCache:
    """The last outcome of each stage on one tree, so that a control redoes only what follows it."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[object, Any]] = {}

    def get(self, stage: str, key: object, compute: Callable[[], T]) -> T:
        last = self._last.get(stage)
        if last is None or last[0] != key:
            last = self._last[stage] = key, compute()
        return last[1]

    def clear(self) -> None:
        self._last.clear()
