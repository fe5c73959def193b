"""The questions with which a study begins on a folder of images."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget

from ...study.folder import Study
from ...study.opening import Gathering, begin
from ..background.job_queue import ignore
from ..controls.fields import Choice, Form, Item, button, label, pack, point_out, tick_box, tip
from .review import say

KINDS: list[Item] = [
    ("kinds of structure", False, "Such as liver and tumour. All cases share their names."),
    ("separate objects", True, "Such as cells. Each has its own number, and they are counted."),
]
BESIDE = "beside the images, if any"


def usual_place(images: Path) -> Path:
    return images.with_name(f"{images.name}_study")


class Beginning(QWidget):
    def __init__(self, start: Callable[[Callable[[], Study]], object]) -> None:
        super().__init__()
        self._gathering, self._folder, self._start = Gathering(Path()), Path(), start
        self.title, self.kind = label(wrap=True), Choice(ignore, KINDS)
        self.masks = button("", self._choose_masks, "Masks that exist are taken as proposals.")
        self.place = button("", self._choose_place)
        self.sequences = tick_box("", ignore, "They are then shown and learned from together.")
        self.begin = button("Begin", self._begin, "Your images and masks are never changed.")
        point_out(self.begin)
        rows = ("Labels are", self.kind), ("Masks are", self.masks), ("Save in", self.place)
        pack(self, self.title, Form(rows), self.sequences, self.begin)
        self.kind.show_value(False)
        self.hide()

    def ask(self, gathering: Gathering, endings: list[str]) -> None:
        self._gathering, self._folder = gathering, usual_place(gathering.images)
        self.title.setText(f"A new study of {gathering.images.name}")
        self.sequences.text = f"One case has {', '.join(endings)}"[:45].replace("&", "&&")
        self.sequences.value = gathering.sequences
        self.sequences.native.setVisible(bool(endings))
        self._refresh()
        self.show()

    def _choose(self, title: str) -> Path | None:
        name = QFileDialog.getExistingDirectory(self, title, str(self._gathering.images.parent))
        return Path(name) if name else None

    def _choose_masks(self) -> None:
        self._gathering = self._gathering._replace(masks=self._choose("Choose the folder of masks"))
        self._refresh()

    def _choose_place(self) -> None:
        self._folder = self._choose("Choose or make an empty folder") or self._folder
        self._refresh()

    def _refresh(self) -> None:
        masks = self._gathering.masks
        self.masks.text = (f"in {masks.name[-25:]}" if masks else BESIDE).replace("&", "&&") + "…"
        self.place.text = self._folder.name[-28:].replace("&", "&&") + "…"
        self.place.native.setToolTip(tip(str(self._folder)))

    def _begin(self) -> None:
        gathering = self._gathering._replace(sequences=self.sequences.value)
        self._start(partial(begin, self._folder, gathering, self.kind.value, say))
