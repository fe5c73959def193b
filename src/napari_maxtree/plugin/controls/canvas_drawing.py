"""Lines over the canvas. They clutter neither the layer list nor a saved picture."""

from collections.abc import Iterator
from typing import Any

from qtpy.QtCore import QEvent, Qt
from qtpy.QtGui import QColor, QPainter, QPen
from qtpy.QtWidgets import QWidget

from ..napari_hooks import canvas_of


def legible_pens() -> Iterator[QPen]:
    """Draw with each in turn, and the line shows on any image."""
    for colour, thickness in ("black", 3.5), ("yellow", 1.5):
        yield QPen(QColor(colour), thickness)


class CanvasDrawing(QWidget):
    """Covers the canvas, unless `place` says otherwise, and lets the mouse through."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(canvas_of(viewer))
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent;")
        self.hide()
        if self.parent() is not None:
            self.setGeometry(self.parent().rect())
            self.parent().installEventFilter(self)

    def place(self) -> None:
        self.setGeometry(self.parent().rect())

    def draw(self, painter: QPainter) -> None:
        raise NotImplementedError

    def eventFilter(self, _: object, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self.place()
        return False

    def paintEvent(self, _: object) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self.draw(painter)
