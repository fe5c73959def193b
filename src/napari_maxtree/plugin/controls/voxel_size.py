"""The field for a layer's voxel size."""

import math
import re

from napari.layers import Image
from napari.utils.notifications import show_error
from qtpy.QtWidgets import QLineEdit, QWidget

from ...runtime import units
from ..document.document import Document
from ..document.session import Session
from ..layers.belonging import family_of
from ..layers.calibration import set_voxel_size, take_from_file
from ..napari_hooks import slice_again
from .fields import Choice, button, pack, row, tip

UNITS = "pixel", "Å", "nm", "µm", "mm"


class VoxelSize(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._shown = session, ""
        self.sides = QLineEdit()
        self.sides.setToolTip(tip("A voxel's side along each space axis, such as 2 0.5 0.5."))
        self.sides.editingFinished.connect(self._on_typed)
        self.unit = Choice(lambda _: self._set())
        self.unit.setFixedWidth(76)
        self.from_file = button(
            "", self._take_from_file, "The reader that opened it left this out."
        )
        pack(self, row(self.sides, self.unit), self.from_file)

    def refresh(self, document: Document) -> None:
        layer, says = document.layer, document.file_says
        axes = [axis for axis in document.reading.axes if axis < layer.ndim]
        own = [units.symbol(layer.units[axis]) for axis in axes]
        unit = next(filter(None, reversed(own)), None)
        sides = [layer.scale[axis] for axis in axes]
        if unit:
            sides = [
                name and units.convert(side, name, unit)
                for side, name in zip(sides, own, strict=True)
            ]
        text = " ".join(f"{side:.6g}" if side else "?" for side in sides)
        if text != self._shown:
            self._shown = text
            self.sides.setText(text)
        names = dict.fromkeys([*UNITS, unit or "pixel"])
        source = self._session.source()
        plain = (
            units.shown(units.PIXELS, source.finest_spacing)
            if source and not unit
            else units.PIXELS
        )
        self.unit.show_value(unit or "pixel", [(n.replace("pixel", plain), n) for n in names])
        offered = says.sides if says and not unit else []
        self.from_file.native.setVisible(bool(offered))
        if says and offered:
            words = " × ".join(f"{side:.3g}" for side in offered)
            self.from_file.text = f"Use the file's {words} {says.geometry.unit}"

    def _on_typed(self) -> None:
        if self.sides.text() != self._shown:
            self._set()

    def _set(self) -> None:
        document, text = self._session.document, self.sides.text()
        if document is None:
            return
        axes, words = document.reading.axes, re.split(r"[\s;×x]+|,\s", text.strip())
        self.sides.setText(self._shown)  # until the layer takes it
        try:
            sides = [float(word) for word in words] * (len(axes) if len(words) == 1 else 1)
        except ValueError:
            sides = []
        if len(sides) != len(axes) or not all(0 < side < math.inf for side in sides):
            show_error(f"Type {len(axes)} positive numbers with spaces between, or one for all.")
            self.refresh(document)
            return
        of_file = [e for e in self._session.layers.users(Image) if family_of(e) == document.family]
        for layer in {*of_file, *document.images}:
            set_voxel_size(layer, axes, sides, self.unit.value)
        self._follow()

    def _take_from_file(self) -> None:
        if (document := self._session.document) and document.file_says:
            take_from_file(document.layer, document.file_says)
            self._follow()

    def _follow(self) -> None:
        session = self._session
        slice_again(session.viewer)
        session.viewer.fit_to_view()
        session.build_if_behind()
