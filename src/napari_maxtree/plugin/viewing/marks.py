"""What is written over a plane: its name, the patient's sides, and the cross-hair."""

from collections.abc import Callable
from typing import Any, NamedTuple

from qtpy.QtCore import QLineF, QPointF, QRect, Qt
from qtpy.QtGui import QColor, QPainter

from ..controls.canvas_drawing import CanvasDrawing

COLOUR, GAP, MARGIN = "#7fd4ff", 9, 5  # the gap keeps the cross-hair off what it points at
Align = Qt.AlignmentFlag
PLACES = (
    Align.AlignTop | Align.AlignHCenter,
    Align.AlignBottom | Align.AlignHCenter,
    Align.AlignLeft | Align.AlignVCenter,
    Align.AlignRight | Align.AlignVCenter,
    Align.AlignTop | Align.AlignLeft,
)


class PlaneMarks(NamedTuple):
    letters: str = "    "  # at the top, the bottom, the left and the right
    name: str = ""
    cross: QPointF | None = None

    def draw(self, painter: QPainter, box: QRect) -> None:
        if self.cross is not None:
            painter.setPen(QColor(127, 212, 255, 150))
            for step in QPointF(1, 0), QPointF(-1, 0), QPointF(0, 1), QPointF(0, -1):
                painter.drawLine(QLineF(self.cross + step * GAP, self.cross + step * 1e4))
        font, inner = painter.font(), box.adjusted(MARGIN, MARGIN, -MARGIN, -MARGIN)
        font.setBold(True)
        painter.setFont(font)
        for place, text in zip(PLACES, (*self.letters, self.name), strict=True):
            if text.strip():
                painter.fillRect(painter.boundingRect(inner, place, f" {text} "), QColor("black"))
                painter.setPen(QColor(COLOUR))
                painter.drawText(inner, place, f" {text} ")


class CanvasMarks(CanvasDrawing):
    def __init__(self, viewer: Any, marks: Callable[[QRect], PlaneMarks]) -> None:
        super().__init__(viewer)
        self._marks = marks

    @property
    def marks(self) -> PlaneMarks:
        return self._marks(self.rect())

    def draw(self, painter: QPainter) -> None:
        self.marks.draw(painter, self.rect())
