"""A circle of the objects' size on the canvas."""

from typing import Any

from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QPainter

from ..controls.canvas_drawing import CanvasDrawing, legible_pens

MARGIN = 14  # pixels


class SizeCircle(CanvasDrawing):
    """Lies in a corner, and in the middle while the size is being set."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.camera = viewer.scene.camera
        self.diameter = 0.0  # in pixels on the screen
        self._world_size, self._text, self._centred = 0.0, "", False
        self._wanted = True

    def show_size(self, world_size: float, text: str) -> None:
        self._world_size, self._text = world_size, text
        self.place()

    def set_wanted(self, wanted: bool) -> None:
        self._wanted = wanted
        self.place()

    def set_centred(self, centred: bool) -> None:
        self._centred = centred
        self.place()

    def place(self, *_: object) -> None:
        if (canvas := self.parent()) is None:
            return
        self.diameter = float(self._world_size * self.camera.zoom)
        side = int(min(self.diameter, max(canvas.width(), canvas.height()))) + 2 * MARGIN
        width, height = max(side, 90), side + 2 * MARGIN
        if self._centred:
            self.setGeometry(
                (canvas.width() - width) // 2, (canvas.height() - height) // 2, width, height
            )
        else:
            self.setGeometry(0, canvas.height() - height, width, height)
        self.setVisible(self._wanted and self.diameter > 0)
        self.update()

    def draw(self, painter: QPainter) -> None:
        centre, radius = QPointF(self.width() / 2, self.height() / 2), self.diameter / 2
        for pen in legible_pens():
            painter.setPen(pen)
            painter.drawEllipse(centre, radius, radius)
        below = Qt.AlignmentFlag.AlignBottom | Qt.AlignmentFlag.AlignHCenter
        painter.drawText(self.rect().adjusted(0, 0, 0, -6), below, self._text)
