"""What napari's own brush, eraser and bucket have painted, which a stroke elsewhere must spare."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ....annotation.strokes.storing import Drawn
from ...napari_hooks import painted_voxels


class HandPaint:
    def __init__(self, text: str) -> None:
        self._text, self._is_paused = text, False

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Ignore paint within the block, as when a tool writes."""
        self._is_paused = True
        try:
            yield
        finally:
            self._is_paused = False

    def _drawn(self, size: int) -> Drawn:
        try:
            return Drawn.from_text(self._text, size)
        except ValueError:  # another program has resized the labels
            return Drawn.from_text("", size)

    def noting(self, step: list[Any], shape: tuple[int, ...]) -> Callable[[object], str] | None:
        """Return a job that records one undo step and returns all paint as text, unless paused."""
        parts = list(step)

        def job(_: object) -> str:
            flats, numbers = [np.zeros(0, int)], [np.zeros(0, int)]
            for voxels, before, after in map(painted_voxels, reversed(parts)):  # the last counts
                flats.append(np.ravel_multi_index(voxels, shape, mode="wrap")[before != after])
                numbers.append(after[before != after].astype(np.int64))
            drawn = self._drawn(math.prod(shape))
            self._text = drawn.under(np.concatenate(flats), np.concatenate(numbers)).as_text()
            return self._text

        return None if self._is_paused else job

    def still_in(self, labels: np.ndarray) -> np.ndarray:
        return self._drawn(labels.size).still_in(labels)
