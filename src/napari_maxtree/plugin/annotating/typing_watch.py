"""Whether a key was meant for a text field. Qt passes Enter on from there to the viewer."""

from qtpy.QtCore import QObject, QTimer
from qtpy.QtWidgets import QAbstractSpinBox, QApplication, QLineEdit, QWidget

TEXT_FIELDS = QLineEdit, QAbstractSpinBox


class TypingWatch(QObject):
    def __init__(self) -> None:
        super().__init__()
        self._just_left = QTimer(self, singleShot=True, interval=0)
        QApplication.instance().focusChanged.connect(self._on_focus)

    @property
    def is_typing(self) -> bool:
        """Some fields, such as napari's slice number, give up the focus before Enter arrives."""
        return self._just_left.isActive() or isinstance(QApplication.focusWidget(), TEXT_FIELDS)

    def _on_focus(self, last: QWidget | None, _: QWidget | None) -> None:
        if isinstance(last, TEXT_FIELDS):
            self._just_left.start()
