"""The level of empty glass, from which a stain's densities count."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.utils.notifications import show_info
from psygnal import Signal
from qtpy.QtWidgets import QLineEdit, QWidget

from ...runtime.colours import check_white, white_of_dtype
from ..document.document import Document
from ..document.results.clicks import on_click
from ..document.session import Session
from .fields import button, explained, pack, row, tip

REACH = 4  # pixels around a click, whose median is free of noise


class WhiteField(QWidget):
    chosen = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._shown = session, ""
        self.levels = QLineEdit()
        self.levels.setToolTip(tip("The red, green and blue of empty glass, which has no density."))
        self.levels.editingFinished.connect(lambda: explained(self._on_typed))
        self.pick = button("Pick glass", self._await_click, "Then click on empty glass.")
        pack(self, row(self.levels, self.pick))

    def refresh(self, document: Document) -> None:
        self._shown = " ".join(f"{level:g}" for level in document.white or ())
        self.levels.setText(self._shown)
        self.levels.setPlaceholderText(f"{white_of_dtype(document.layer.dtype):g}")

    def _on_typed(self) -> None:
        text = self.levels.text()
        if text == self._shown:
            return
        self.levels.setText(self._shown)  # until the session takes it
        try:
            levels = [float(word) for word in text.replace(", ", " ").split()]
        except ValueError:
            raise ValueError("Type three levels with spaces between, or one for all.") from None
        self._set(levels * 3 if len(levels) == 1 else levels)

    def _set(self, levels: list[float]) -> None:
        self._session.set_settings(white=check_white("White", levels) if levels else None)
        self.chosen.emit()

    def _await_click(self) -> None:
        if self._on_press not in (callbacks := self._session.viewer.mouse_drag_callbacks):
            callbacks.append(self._on_press)
        show_info("Click on empty glass.")

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        yield from on_click(viewer, event, lambda click: explained(self._take_at, click))

    def _take_at(self, event: Any) -> None:
        viewer, source = self._session.viewer, self._session.source()
        viewer.mouse_drag_callbacks.remove(self._on_press)
        if source is None or not source.rgb:
            return
        frame = source.frame_in_view(viewer)
        voxels = source.ray(viewer, event, frame)
        if len(voxels) != 1:
            raise ValueError("That is not on the picture. Pick the glass in the 2D view.")
        box = [slice(max(0, place - REACH), place + REACH + 1) for place in voxels[0]]
        colours = np.asarray(source.data[source.index(frame, box)])[..., :3].reshape(-1, 3)
        self._set([float(f"{level:.4g}") for level in np.nanmedian(colours, axis=0)])
