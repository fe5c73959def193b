"""An outline that the user draws on the canvas with Shift and the mouse."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF
from qtpy.QtGui import QPainter, QPolygonF

from ..controls.canvas_drawing import CanvasDrawing, legible_pens


class LassoInput(CanvasDrawing):
    """`drawn` gets the outline's places in the viewer, and in 3D the direction of the view."""

    def __init__(self, viewer: Any, drawn: Callable[[np.ndarray, Any], None]) -> None:
        super().__init__(viewer)
        self._viewer, self._drawn = viewer, drawn
        self._corners: list[QPointF] = []
        viewer.mouse_drag_callbacks.append(self._on_press)

    def stop(self) -> None:
        self._viewer.mouse_drag_callbacks.remove(self._on_press)
        self.deleteLater()

    def _on_press(self, _: Any, event: Any) -> Iterator[None]:
        if event.button != 1 or "Shift" not in event.modifiers:
            return
        camera, places, direction = self._viewer.scene.camera, [], event.view_direction
        could_pan, camera.mouse_pan = camera.mouse_pan, False
        self.show()
        while event.type != "mouse_release":
            places.append(event.position)
            self._corners.append(QPointF(*map(float, event.pos)))
            self.update()
            yield
        camera.mouse_pan, self._corners = could_pan, []
        self.hide()
        if len(places) > 2:
            self._drawn(np.array(places), direction)

    def draw(self, painter: QPainter) -> None:
        for pen in legible_pens():
            painter.setPen(pen)
            painter.drawPolygon(QPolygonF(self._corners))
