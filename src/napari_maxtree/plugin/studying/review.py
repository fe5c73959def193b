"""Going through a study, case by case."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Layer
from napari.utils.notifications import show_info
from psygnal import Signal

from ...io.errors import EXPECTED_ERRORS, one_line
from ...study.cases import DONE, FLAGGED, IN_WORK, PATIENCE
from ...study.folder import Study
from ...study.handing_over import export
from ...study.jobs import Job
from ...study.overview import CaseLine, Overview
from ..background.activity import Activity
from ..background.errors import notify
from ..background.job_queue import ignore
from ..background.mailbox import post
from ..document.results.live_filter import LiveFilter
from ..layers.source import show_whole
from .prepared import Prepared
from .upkeep import Upkeep
from .visit import Visit

NONE_LEFT = "No other case is waiting."
MOST_FAILURES = 3  # in a row, after which no further case is tried
DRAWN_SECONDS = 0.1
OWN_LOCK_SECONDS = 1  # within which a reading that was called off lets its case go


def say(note: str) -> None:
    """Show a note in napari as a sentence. Any thread may call this."""
    post(partial(show_info, f"{note[:1].upper()}{note[1:].removesuffix('.')}."))


class Review:
    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self.session = session = live.session
        self.upkeep: Upkeep | None = None
        self.visit: Visit | None = None
        # Gives the cases as the user has sorted them, or None.
        self.order: Callable[[], list[CaseLine] | None] = lambda: None
        self.opening: Job | None = None  # that the user is waiting for
        self.activity = Activity(session.background)  # opening the study, or exporting it
        self._reading, self._preparing = (session.background.new_queue() for _ in range(2))
        self._next: Prepared | None = None
        self._going: list[Visit] = []  # that have ended, and still have layers
        self._tidying = session.background.new_queue()
        self._looks: dict[str, Any] = {}  # of the last case, which the next takes over
        self._expected: object = None  # what is being prepared
        self._saving: dict[str, threading.Event] = {}  # set once a case that was left is saved
        self._passed: set[str] = set()  # the cases that have been open, or could not be
        session.layer_removed.connect(self._on_removed)

    # -- the study

    def open(self, get: Callable[[], Study], then: Callable[[Study], object] = ignore) -> None:
        def job(*_: object) -> tuple[Overview, list[CaseLine]]:
            return (overview := Overview(get())), overview.lines()

        def done(found: tuple[Overview, list[CaseLine]]) -> None:
            self.close()
            self.upkeep = upkeep = Upkeep(*found, self.session.background)
            upkeep.changed.connect(self._on_upkeep)
            self.session.put_samples_away()
            for layer in self.session.viewer.layers:  # or they would show through each case
                layer.visible = False
            self.changed.emit()
            if any(line.job.source.exists() for line in upkeep.lines):
                begun = [line.job for line in upkeep.lines if line.status == IN_WORK]
                self._go([*begun, *self._queue(), upkeep.lines[0].job])
            else:
                then(upkeep.study)

        self._leave("", partial(self.activity.start, job, done))

    def close(self) -> None:
        """Save the case that is open. Its layers stay, as an annotation like any other."""
        if self.visit:
            with suppress(RuntimeError):  # no thread starts once Python is ending
                self.visit.end()()
        if self.upkeep:
            self.upkeep.changed.disconnect(self._on_upkeep)
            self.upkeep.close()
        for queue in self._reading, self._preparing:
            queue.cancel()
        self.upkeep = self.visit = self.opening = self._next = self._expected = None
        self._passed, self._looks = set(), {}

    def set_note(self, job: Job, note: str) -> None:
        if upkeep := self.upkeep:
            upkeep.edit(partial(upkeep.study.cases.change_state, job, note=note))

    def share(self, **changes: Any) -> None:
        if upkeep := self.upkeep:
            upkeep.edit(partial(upkeep.study.change_shared, lambda _: changes), learns=True)

    def export(self, layout: str, folder: Path) -> None:
        def done(outcome: tuple[int, list[str]]) -> None:
            count, notes = outcome
            text = f"{count:,} finished {'case' if count == 1 else 'cases'} went to {folder.name}"
            say(". ".join([text, *(note[:1].upper() + note[1:] for note in notes)]))

        def job(cancel: Any, progress: Any) -> tuple[int, list[str]]:
            self._wait_for_saving()
            return export(study, layout, folder, progress, cancel)

        assert self.upkeep
        study = self.upkeep.study
        self.activity.start(job, done)

    def _on_upkeep(self) -> None:
        self.prepare()
        self._show_newer_proposal()
        self.changed.emit()

    # -- from case to case

    def finish(self, status: str = DONE) -> None:
        """Save the case with this status, and go to the next."""
        last = self.visit.job.key if self.visit else ""
        if self.upkeep and not self.opening:
            self._leave(status, lambda: self._go(self._queue() or self._unfinished(last)))

    def _unfinished(self, last: str) -> list[Job]:
        """List the cases that were skipped or left in work, from the one after the `last` on."""
        assert self.upkeep
        lines = [each for each in self.upkeep.lines if each.status not in (DONE, FLAGGED)]
        jobs = [line.job for line in lines if line.job.key not in (last, *self.upkeep.unreadable)]
        return sorted(jobs, key=lambda job: job.key < last)

    def go_to(self, job: Job) -> None:
        if job not in (self.opening, self.visit and self.visit.job):
            self._leave("", partial(self._go, [job]))

    def _leave(self, status: str, then: Callable[[], object]) -> None:
        def left() -> None:
            if not visit or visit is not self.visit:
                return
            self.visit, self._looks = None, visit.looks()
            self._saving[visit.job.key], save = visit.has_left, visit.end(status)
            self._going.append(visit)
            try:
                with self.session.changed.paused(lambda *_: ()):  # so that the docks follow once
                    if not (self._next and self._next.image.units == visit.image.units):
                        self._tidy()
                    then()
            finally:
                # napari is slow to let layers go, so a case that is ready is drawn first.
                self._tidying.submit(lambda _: time.sleep(DRAWN_SECONDS), lambda _: self._tidy())
                if self.visit is None:
                    self._tidy()
                save()  # not sooner, since its thread would slow this one

        if visit := self.visit:
            self._tidy()
            visit.settle(status, left)
        elif self.session.keeper.may_go(layer for each in self._going for layer in each.layers()):
            self._tidy()
            then()

    def _tidy(self) -> None:
        """Remove the layers of the cases that have been left."""
        going, self._going = self._going, []
        if going and not self.session.layers.abandoned:
            with self.session.viewer.layers.batched_update():
                for visit in going:
                    visit.remove_layers()

    def _queue(self) -> list[Job]:
        """List the waiting cases: as the user has sorted them, or else the least sure first."""
        assert self.upkeep
        waiting = {line.job.key for line in self.upkeep.waiting()} - self._passed
        by_doubt = sorted(self.upkeep.lines, key=lambda line: -(line.doubt or 0))
        return [line.job for line in self.order() or by_doubt if line.job.key in waiting]

    def prepare(self) -> None:
        """Read the case that will come next, and have it proposed for first."""
        upkeep, visit = self.upkeep, self.visit
        if not (upkeep and visit):
            return
        coming = self._queue()[:1]
        upkeep.first = [visit.job, *coming] if visit.is_blank else coming
        job = next(iter(coming), None)
        expected = next((line for line in upkeep.lines if line.job == job), None), upkeep.shared
        if job and expected != self._expected:
            self._expected = expected
            read = partial(Prepared.unless_fresh, upkeep.study, job, self._next)
            self._preparing.submit(lambda _: read(), partial(setattr, self, "_next"), ignore)

    def _go(self, jobs: list[Job]) -> None:
        """Open the first of these that nobody else has open."""
        assert self.upkeep
        study, ready, self._next, self._expected = self.upkeep.study, self._next, None, None
        self._reading.cancel()
        self._preparing.cancel()
        if not jobs:
            self.opening = None
            self.changed.emit()
            show_info(NONE_LEFT)
            return
        if ready and ready.job == jobs[0] and not ready.state.status:
            with suppress(BlockingIOError), ExitStack() as stack:
                stack.enter_context(study.cases.hold(ready.job))
                if ready.is_fresh(study):
                    return self._show((ready, stack.pop_all()))
        self.opening = jobs[0]
        known = {line.job.key: line.status for line in self.upkeep.lines}  # as `jobs` were chosen
        self._reading.submit(partial(self._read, self.upkeep, jobs, known), self._show, self._fail)
        self.changed.emit()

    def _read(
        self, upkeep: Upkeep, jobs: list[Job], known: dict[str, str], _: object
    ) -> tuple[Prepared, ExitStack]:
        self._wait_for_saving()
        *earlier, last = jobs
        failures = 0
        for job in earlier:
            try:
                status = upkeep.study.cases.state(job).status
                if status in ("", known[job.key]):  # others may be quicker
                    return self._held(upkeep, job, 0)
            except BlockingIOError:
                continue
            except EXPECTED_ERRORS as error:
                if (failures := failures + 1) == MOST_FAILURES:
                    raise
                post(partial(notify, error))
        return self._held(upkeep, last, OWN_LOCK_SECONDS)

    def _wait_for_saving(self) -> None:
        for has_left in [*self._saving.values()]:
            has_left.wait(PATIENCE)

    def _held(self, upkeep: Upkeep, job: Job, patience: float) -> tuple[Prepared, ExitStack]:
        with ExitStack() as stack:
            stack.enter_context(upkeep.study.cases.hold(job, patience))
            self._passed.add(job.key)
            upkeep.unreadable.pop(job.key, None)
            try:
                return Prepared.of(upkeep.study, job), stack.pop_all()
            except EXPECTED_ERRORS as error:
                upkeep.unreadable[job.key] = one_line(error)
                raise

    def _fail(self, error: Exception) -> None:
        self.opening = None
        self.changed.emit()
        notify(error)

    def _show(self, found: tuple[Prepared, ExitStack]) -> None:
        assert self.upkeep
        (case, hold), session, self.opening = found, self.session, None
        self._passed.add(case.job.key)
        self.visit = visit = Visit(session, self.upkeep, case, hold)
        visit.take_looks(self._looks)
        for layer in (layer for each in self._going for layer in each.layers()):
            layer.visible = False
        session.viewer.layers.extend(case.layers)
        session.choose_layer(visit.image)
        session.documents[visit.image].cell_size = case.clicks.cell_size
        if case.clicks.settings:
            session.set_settings(**case.clicks.settings)
        show_whole(session.viewer, visit.image, session.space_axes(visit.image))
        session.viewer.layers.selection.active = visit.layer
        for note in case.notes:
            show_info(note)
        post(self._look_ahead)
        self.changed.emit()

    def _look_ahead(self) -> None:
        self.prepare()
        if self.upkeep and not self.upkeep.is_learning:
            self.upkeep.work_ahead()

    def _show_newer_proposal(self) -> None:
        """Show a proposal that comes when its case is open, unless work on that has begun."""
        visit, upkeep = self.visit, self.upkeep
        if not (visit and upkeep and visit.is_untouched):
            return
        if any(line.job == visit.job and line.objects for line in upkeep.lines):
            self._reading.submit(visit.look_for_newer, visit.take, ignore)

    def _on_removed(self, layer: Layer) -> None:
        if (visit := self.visit) and layer in (visit.layer, visit.image):
            self.visit = None
            self._going.append(visit)
            self._saving[visit.job.key] = visit.has_left
            visit.end()()
            self.changed.emit()
