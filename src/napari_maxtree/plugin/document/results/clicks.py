"""Telling a click on the canvas from a drag."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

CLICK_SLACK = 4  # screen pixels that a click may move before it is a drag


def is_other_tool_active(viewer: Any) -> bool:
    layer = viewer.layers.selection.active
    return layer is not None and layer.mode != "pan_zoom"


def on_click(viewer: Any, event: Any, clicked: Callable[[Any], object]) -> Iterator[None]:
    """Follow a press, as one of napari's drag callbacks."""
    start = np.array(event.pos)
    if event.button != 1 or is_other_tool_active(viewer):
        return
    yield
    while event.type == "mouse_move":
        if np.abs(event.pos - start).max() > CLICK_SLACK:
            return
        yield
    clicked(event)
