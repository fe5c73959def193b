"""The box that the user draws to keep a tool within it."""

from typing import Any

import numpy as np
from psygnal import Signal

from ...annotation.edits import Box
from ...objects.patch import Patch
from ..document.results.outline import OutlineLayer
from ..document.session import Session
from ..document.targets import Targets


class DrawnBox:
    changed = Signal()

    def __init__(self, session: Session, targets: Targets) -> None:
        self._viewer, self._targets = session.viewer, targets
        self.bounds: Box | None = None
        self.depth: int | None = None  # in planes, around the one in which it is drawn
        self._ends: tuple[Any, Any] | None = None
        self._outline = OutlineLayer(session, "annotate", "box", "cyan")

    def draw(self, start: Any, stop: Any, finished: bool) -> None:
        """Show the box between two positions in the viewer. It gets its depth once `finished`."""
        if (source := self._targets.source()) is None:
            return
        shape, shown = source.space_shape, source.shown_axes(self._viewer)
        corners = np.array([source.from_viewer(self._viewer, np.array(e)) for e in (start, stop)])
        voxels = np.sort(np.floor(corners[:, list(source.axes)] + 0.5), axis=0)
        first, last = voxels.clip(0, np.subtract(shape, 1)).astype(int)
        for axis, length in enumerate(shape):
            if finished and axis not in shown:
                depth, plane = self.depth or 2 * length, first[axis]
                first[axis] = max(0, plane - depth // 2)
                last[axis] = min(length - 1, plane + (depth - 1) // 2)
        rim = np.ones(last + 1 - first, np.uint8)
        rim[tuple(slice(1, -1) if axis in shown else slice(None) for axis in range(rim.ndim))] = 0
        self._outline.draw(source, source.frame_in_view(self._viewer), Patch(first, rim))
        if finished:
            self._ends = start, stop
            self.bounds = tuple(zip(first.tolist(), (last + 1).tolist(), strict=True))
            self.changed.emit()

    def set_depth(self, planes: int | None) -> None:
        self.depth = planes
        if self.bounds and self._ends:
            self.draw(*self._ends, finished=True)

    def clear(self) -> None:
        self.bounds = None
        self._outline.remove()
        self.changed.emit()
