"""A colour scale between two numbers."""

import numpy as np
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QFrame, QHBoxLayout, QSizePolicy, QWidget

from .attribute_scale import Scale, number_text
from .fields import label, pack


class Legend(QWidget):
    def __init__(self, colours: np.ndarray) -> None:
        super().__init__()
        self.ends, gradient = (label(), label()), QFrame()
        picked = (colours[i * (len(colours) - 1) // 8] for i in range(9))
        stops = (f"stop:{i / 8} {QColor.fromRgbF(*each).name()}" for i, each in enumerate(picked))
        gradient.setStyleSheet(f"background: qlineargradient(x1:0, x2:1, {', '.join(stops)});")
        gradient.setFixedHeight(12)
        gradient.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        pack(self, self.ends[0], gradient, self.ends[1], kind=QHBoxLayout)

    def show_scale(self, scale: Scale | None) -> None:
        self.setVisible(scale is not None)
        for end, value in zip(self.ends, (scale.low, scale.high) if scale else (), strict=False):
            end.setText(number_text(value))
