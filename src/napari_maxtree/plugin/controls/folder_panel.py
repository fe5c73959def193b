"""The button that applies a recipe to a folder, with its progress and its failures."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QPlainTextEdit, QWidget

from ...objects.methods import METHODS
from ...recipe import Recipe
from ..session.folder_study import FolderStudy, check_carries_over
from ..session.source import Source
from .activity_row import ActivityRow
from .fields import Listen, button, label, pack, tick_box

ABOUT_SEEDS = "Choose the folder of their nuclei, such as the results of a study of nuclei"


class FolderPanel(QWidget):
    def __init__(
        self,
        study: FolderStudy,
        listen: Listen,
        tuned: Callable[[], tuple[Recipe, Source]],
        centre_lines: Callable[[], bool] = lambda: False,
    ) -> None:
        super().__init__()
        self.study, self._tuned, self._centre_lines = study, tuned, centre_lines
        self.apply = button(
            "Apply to folder…",
            self._start,
            "Run these settings on all images of a folder, into one table with a picture of each.",
        )
        self.own_size = tick_box(
            "Size per image",
            lambda _: None,
            "Estimate the objects' size in each image, as for images of several magnifications.",
        )
        self.running = ActivityRow(study.activity, listen, self.apply, self.own_size)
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
        check_carries_over(recipe)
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
            options = self.own_size.value, self._centre_lines(), Path(seeds) if seeds else None
            self.study.start(Path(inputs), Path(out), recipe, source, *options)

    def _refresh(self) -> None:
        study = self.study
        self.message.setText(study.message)
        self.message.setVisible(bool(study.message))
        self.problems.setPlainText("\n".join(study.problems))
        self.problems.setVisible(bool(study.problems))
