"""A circle of the objects' size on the canvas."""

from typing import Any

from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPen
from qtpy.QtWidgets import QWidget

from ..napari_hooks import canvas_of

MARGIN = 14  # pixels


class SizeCircle(QWidget):
    """Lies in a corner, and in the middle while the size is being set.

    It is no layer, so it neither clutters the list nor ends up in a saved picture.
    """

    def __init__(self, viewer: Any) -> None:
        super().__init__(canvas_of(viewer))
        self.camera = viewer.scene.camera
        self.diameter = 0.0  # in pixels on the screen
        self._world_size, self._text, self._centred = 0.0, "", False
        self._wanted = True
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent;")
        self.hide()
        if self.parent() is not None:
            self.parent().installEventFilter(self)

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

    def eventFilter(self, _: object, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self.place()
        return False

    def paintEvent(self, _: object) -> None:
        centre, radius = QPointF(self.width() / 2, self.height() / 2), self.diameter / 2
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for colour, thickness in ("black", 3.5), ("yellow", 1.5):  # to show on any image
                painter.setPen(QPen(QColor(colour), thickness))
                painter.drawEllipse(centre, radius, radius)
            below = Qt.AlignmentFlag.AlignBottom | Qt.AlignmentFlag.AlignHCenter
            painter.drawText(self.rect().adjusted(0, 0, 0, -6), below, self._text)
