"""The button that applies a recipe to a folder, with its progress and its failures."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QPlainTextEdit, QWidget

from ...objects.methods import METHODS
from ...recipe import Recipe
from ..document.folder_study import FolderStudy, check_carries_over
from ..layers.source import Source
from .activity_row import ActivityRow
from .fields import Listen, button, label, pack, tick_box

FOR_IMAGES = (
    "Apply to folder…",
    "Run these settings on all images of a folder, into one table with a picture of each.",
)
FOR_LABELS = (
    "Measure a folder of labels…",
    "Measure each NAME_labels file on the image NAME beside it, into one table.",
)
ABOUT_SEEDS = "Choose the folder of their nuclei, such as the results of a study of nuclei"


class FolderPanel(QWidget):
    def __init__(
        self,
        study: FolderStudy,
        listen: Listen,
        tuned: Callable[[], tuple[Recipe, Source]],
        of_labels: bool = False,
    ) -> None:
        super().__init__()
        self.study, self._tuned = study, tuned
        text, tooltip = FOR_LABELS if of_labels else FOR_IMAGES
        self.apply = button(text, self._start, tooltip)
        self.own_size = tick_box(
            "In a folder, estimate Size for each image",
            lambda _: None,
            "As for images of several magnifications.",
        )
        self.running = ActivityRow(study.activity, listen, self.apply)
        self.message, self.problems = label(wrap=True), QPlainTextEdit()
        self.problems.setReadOnly(True)
        self.problems.setFixedHeight(70)
        pack(self, self.running, self.message, self.problems)
        listen(study.changed, self._refresh)
        self._refresh()

    def show_method(self, objects: str | None) -> None:
        self.own_size.native.setVisible(objects in METHODS)

    def _start(self) -> None:
        recipe, source = self._tuned()
        check_carries_over(recipe, source)
        self.study.check_counts_nothing()
        inputs = QFileDialog.getExistingDirectory(self, "Choose the folder of images")
        seeds = None
        if inputs and self.study.needs_seeds(recipe):
            seeds = QFileDialog.getExistingDirectory(self, ABOUT_SEEDS, str(Path(inputs).parent))
            if not seeds:
                return
        title = "Choose or make another folder for the results"
        if out := inputs and QFileDialog.getExistingDirectory(
            self, title, str(Path(inputs).parent)
        ):
            nuclei = Path(seeds) if seeds else None
            self.study.start(Path(inputs), Path(out), recipe, source, self.own_size.value, nuclei)

    def _refresh(self) -> None:
        study = self.study
        self.message.setText(study.message)
        self.message.setVisible(bool(study.message))
        self.problems.setPlainText("\n".join(study.problems))
        self.problems.setVisible(bool(study.problems))
