"""The switch that makes clicks in the image examples, with what they have come to."""

from typing import Protocol

from qtpy.QtWidgets import QWidget

from .fields import button, label, offer, pack, row

HOW = "Click on what should stay, and Ctrl + click on what should go."
MORE = "Go on where the result is wrong. A click on a mark takes it back."


class PointingModel(Protocol):
    is_active: bool

    @property
    def count(self) -> int: ...

    @property
    def remark(self) -> str: ...

    def set_active(self, is_active: bool) -> None: ...

    def clear(self) -> None: ...


class PointingRow(QWidget):
    def __init__(self, model: PointingModel) -> None:
        super().__init__()
        self._model = model
        self.switch = button(
            "", lambda: model.set_active(not model.is_active), f"{HOW} The criteria follow."
        )
        self.clear = button("Clear examples", model.clear, "The criteria stay as they are.")
        self.hint = label(wrap=True)
        pack(self, row(self.switch, self.clear), self.hint)

    def refresh(self) -> None:
        model = self._model
        self.switch.text = "Stop pointing" if model.is_active else "Point at examples"
        offer(self.clear, model.is_active and model.count)
        self.hint.setText(model.remark or (f"{HOW} {MORE}" if model.count else HOW))
        self.hint.setVisible(model.is_active)
