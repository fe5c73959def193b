"""The mouse and key bindings of the Annotate dock, which come and go together."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..document.results.clicks import CLICK_SLACK, is_other_tool_active

GROW_KEY, SHRINK_KEY = "G", "S"


class CanvasInput:
    """Turns napari's events into hover, click, box and resize. Plain dragging moves the view."""

    def __init__(
        self,
        viewer: Any,
        hover: Callable[[Any], None],
        click: Callable[[Any], None],
        resize: Callable[[int], None],
        box: Callable[[Any, Any, bool], None],
    ) -> None:
        self._viewer, self._hover, self._click, self._resize = viewer, hover, click, resize
        self._box = box
        self.paused = False
        self._mouse = [
            (viewer.mouse_move_callbacks, self._on_move),
            (viewer.mouse_drag_callbacks, self._on_press),
        ]
        for callbacks, callback in self._mouse:
            callbacks.append(callback)
        before = dict(viewer.keymap)
        for key, step in (GROW_KEY, 1), (SHRINK_KEY, -1):
            viewer.bind_key(key, lambda _, step=step: self._on_key(step), overwrite=True)
        self._replaced = {
            key: before.get(key)
            for key, bound in viewer.keymap.items()
            if before.get(key) is not bound
        }

    def close(self) -> None:
        for callbacks, callback in self._mouse:
            callbacks.remove(callback)
        for key, previous in self._replaced.items():
            self._viewer.bind_key(key, previous, overwrite=True)

    def _on_key(self, step: int) -> None:
        if not self.paused:
            self._resize(step)

    def _on_move(self, _: Any, event: Any) -> None:
        if not (self.paused or is_other_tool_active(self._viewer) or event.is_dragging):
            self._hover(event)

    def _on_press(self, _: Any, event: Any) -> Iterator[None]:
        if self.paused or event.button != 1 or is_other_tool_active(self._viewer):
            return
        start, dragged, corner = np.array(event.pos), False, event.position
        draws_box = "Shift" in event.modifiers and event.view_direction is None
        yield
        while event.type == "mouse_move":
            dragged |= bool(np.abs(event.pos - start).max() > CLICK_SLACK)
            if dragged and draws_box:
                self._box(corner, event.position, False)
            yield
        if not dragged:
            self._click(event)
        elif draws_box:
            self._box(corner, event.position, True)
