"""The Study dock."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog, QLineEdit, QMenu

from ...io.handover import LAYOUTS
from ...study.cases import DONE, FLAGGED
from ...study.folder import Study, is_study
from ...study.jobs import Job
from ...study.opening import Gathering, open_study, relocate
from ..controls.activity_row import ActivityRow
from ..controls.dock import Dock
from ..controls.fields import (
    Choice,
    Fold,
    button,
    column,
    explained,
    label,
    offer,
    point_out,
    row,
    tick_box,
)
from ..files.reader import welcome
from ..napari_hooks import window_of
from .beginning import KINDS, Beginning, usual_place
from .case_table import CaseTable
from .review import Review, say
from .upkeep import Upkeep

DONE_KEY = "D"
LOOK_SECONDS = 15  # between looks at what others have done
RECENT = 5  # finished cases, over which the score is averaged
WELCOME = (
    "Open a folder of images to annotate them one after another, or the results of "
    "Apply to folder… to check and correct them."
)


class StudyWidget(Dock):
    """Work through a folder of cases, each of which teaches the proposals for the next."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "study", shows="annotate")
        review = self.review = self.workspace.model(Review)
        listen, self._shown = self.lease.listen, self.review.upkeep
        self.build_panel.hide()
        welcome(self.viewer, [])
        self.open = button("Open folder…", self._open, "A folder of images, or a study.")
        self.export = button(
            "Export", lambda: None, "Write the finished cases for another program."
        )
        self.export.native.setMenu(menu := QMenu(self))
        for name, layout in LAYOUTS.items():
            menu.addAction(f"{layout.title}…", partial(explained, self._export, name))
        self.title, self.beginning = label(wrap=True), Beginning(self._start)
        self.table = CaseTable(review)
        self.done = button(
            f"Done, next ({DONE_KEY})",
            review.finish,
            "Save it as finished. The key works in any dock.",
        )
        self.flag = button(
            "Flag", partial(review.finish, FLAGGED), "Save it for a second look, and go on."
        )
        self.skip = button("Skip", partial(review.finish, ""), "Save any changes, and go on.")
        self.kind = Choice(lambda value: review.share(separate_objects=value), KINDS)
        self.learns = tick_box(
            "Learn from finished cases",
            lambda value: review.share(learns=value),
            "Cases that nobody has worked on then open with what was learned. Nothing is replaced.",
        )
        self.note = QLineEdit(placeholderText="A note on this case")
        self._noted: Job | None = None
        self.note.editingFinished.connect(self._take_note)
        self.learning, self.problem = label(wrap=True), label(wrap=True)
        going_on = row(self.done, self.flag, self.skip)
        kind = row(label("Labels are"), self.kind)
        self.more = Fold("More", column(self.note, kind, self.learns))
        self._cases = column(self.table, self.problem, going_on, self.learning, self.more)
        top = ActivityRow(review.activity, listen, self.open, self.export, self.manual)
        self.stack(top, self.title, self.beginning)
        self.stack(self._cases, stretch=100)
        self.column.addStretch(1)
        self.progress = label()  # which is in sight from the other docks too
        window_of(self.viewer).statusBar().addPermanentWidget(self.progress)
        self._timer = QTimer(self, timeout=self._look)
        self._timer.start(1000 * LOOK_SECONDS)
        review.order = self.table.sorted_lines
        self.table.horizontalHeader().sortIndicatorChanged.connect(lambda *_: review.prepare())
        self._bind_key()
        self.lease.on_leaving += review.close, self._take_progress_away
        listen(review.changed, self._refresh)
        self._refresh()

    def _bind_key(self) -> None:
        viewer, review = self.viewer, self.review
        before = next((f for key, f in viewer.keymap.items() if str(key) == DONE_KEY), None)

        def finish(_: object) -> None:
            if review.visit:
                explained(review.finish)

        viewer.bind_key(DONE_KEY, finish, overwrite=True)
        self.lease.on_leaving.append(partial(viewer.bind_key, DONE_KEY, before, overwrite=True))

    def _take_progress_away(self) -> None:
        self.review.order = lambda: None
        if not self.session.layers.abandoned:
            self.progress.deleteLater()

    def _look(self) -> None:
        if self.review.upkeep:
            self.review.upkeep.look()

    def _take_note(self) -> None:
        if self._noted and self.note.isModified():
            self.note.setModified(False)
            self.review.set_note(self._noted, self.note.text())
        self.note.clearFocus()  # or the next key would be typed into it

    def _open(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Choose a folder of images, or a study"):
            self.open_folder(Path(name))

    def open_folder(self, folder: Path) -> None:
        if known := next(filter(is_study, (folder, usual_place(folder))), None):
            self._start(partial(open_study, known, say))
        else:
            self.review.activity.start(lambda *_: Gathering.likely(folder), self._ask)

    def _ask(self, likely: tuple[Gathering, list[str]]) -> None:
        self.beginning.ask(*likely)
        self._refresh()

    def _start(self, get: Callable[[], Study]) -> None:
        self.review.open(get, partial(explained, self._ask_for_images))

    def _ask_for_images(self, study: Study) -> None:
        title = "The images are not where they were. Choose their folder"
        if name := QFileDialog.getExistingDirectory(self, title, str(study.folder.parent)):
            self.review.open(partial(relocate, study, Path(name)))

    def _export(self, layout: str) -> None:
        assert self.review.upkeep
        start = str(self.review.upkeep.study.folder.parent)
        if name := QFileDialog.getExistingDirectory(self, "Choose or make an empty folder", start):
            self.review.export(layout, Path(name))

    def _refresh(self) -> None:
        review, upkeep, visit = self.review, self.review.upkeep, self.review.visit
        if upkeep is not self._shown:
            self._shown = upkeep
            self.beginning.hide()
        is_beginning, lines = not self.beginning.isHidden(), upkeep.lines if upkeep else []
        done = sum(line.status == DONE for line in lines)
        counts = f"{done:,} of {len(lines):,} done"
        self.title.setText(f"{upkeep.study.folder.name}: {counts}" if upkeep else WELCOME)
        self.title.setVisible(not is_beginning)
        self._cases.setVisible(bool(upkeep) and not is_beginning)
        offer(self.export, done and not is_beginning)
        for each in self.done, self.flag, self.note:
            offer(each, visit, keeps_room=True)
        offer(self.skip, not review.opening, keeps_room=True)
        next_action = self.done if upkeep else self.open
        point_out(None if is_beginning else next_action, self.done, self.open)
        self.table.refresh()
        job = visit.job if visit else review.opening
        line = next((each for each in lines if job and each.job.key == job.key), None)
        state = "opening…" if review.opening else line and line.status
        self.progress.setText(f"{job.stem[-30:]}: {state}. {counts}" if job else "")
        if (visit and visit.job) != self._noted:
            self._take_note()
            self._noted = visit.job if visit else None
            self.note.setText(line.note if line and visit else "")
        problem = ""
        if line and upkeep:
            problem = line.error or upkeep.refusals.get(line.job.key, "")
        self.problem.setText(problem)
        self.problem.setVisible(bool(problem))
        if upkeep:
            self.kind.show_value(upkeep.shared.separate_objects)
            self.learns.value = upkeep.shared.learns
            offer(self.learns, upkeep.study.can_learn and not all(e.job.mask for e in lines))
            self.learning.setText(_about_learning(upkeep))
            self.learning.setVisible(
                upkeep.shared.learns and bool(upkeep.waiting() or upkeep.learned.model)
            )


def _about_learning(upkeep: Upkeep) -> str:
    learned, count = upkeep.learned, len(upkeep.learned.taught)
    if upkeep.is_learning:
        return "Learning…"
    if upkeep.problem or not count:
        return upkeep.problem or "Finish a case to teach it."
    source = "the strokes in " if learned.from_strokes else ""
    text = f"It has learned from {source}{count} {'case' if count == 1 else 'cases'}."
    if not (scores := [*learned.scores.values()][-RECENT:]):
        return text
    tested = f"{len(scores)} finished cases" if len(scores) > 1 else "finished case"
    score = f"{'F1' if learned.separate_objects else 'Dice'} {mean(scores):.2f}"
    return f"{text} Tested beforehand on the last {tested}, it reached {score} (1 is perfect)."
