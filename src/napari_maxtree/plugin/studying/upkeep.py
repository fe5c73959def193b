"""An open study's background jobs: its tables, its list, learning and proposing."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial

from psygnal import Signal

from ...io.errors import EXPECTED_ERRORS, one_line
from ...study.cases import NEW, PROPOSED, Shared
from ...study.corrections import catch_up
from ...study.folder import Study
from ...study.jobs import Job
from ...study.learning import Taught, learn, propose
from ...study.overview import CaseLine, Overview
from ...study.tables import write_tables
from ..background.job_queue import Background
from ..background.mailbox import post

AHEAD = 20  # waiting cases that are proposed for, and of which the least sure comes first
BETWEEN_LOOKS = 20  # cases that are measured before the list shows them


class Upkeep:
    changed = Signal()

    def __init__(self, overview: Overview, lines: list[CaseLine], background: Background) -> None:
        self.study: Study = overview.study
        self.lines, self.shared, self._overview = lines, self.study.shared(), overview
        self.learned, self.is_learning, self.problem = Taught(), False, ""
        self.first: list[Job] = []  # to be proposed for
        self.refusals: dict[str, str] = {}  # why a case has no proposal
        self.unreadable: dict[str, str] = {}  # and why it did not open
        self._unchecked, self._is_closed = deque(line.job for line in lines), False
        self._round = 0  # of working ahead; an earlier one ends as soon as it can
        self._looking, self._ahead = background.new_queue(), background.new_queue()
        self._writing = background.new_queue(lasting=True)
        self.work_ahead()

    def close(self) -> None:
        self._is_closed = True
        self._looking.cancel()
        self._ahead.cancel()

    def waiting(self) -> list[CaseLine]:
        return [line for line in self.lines if line.status in (NEW, PROPOSED)]

    def look(self) -> None:
        """Read the list of cases again, including other people's changes."""

        def done(found: tuple[list[CaseLine], Shared]) -> None:
            if found != (self.lines, self.shared):
                self.lines, self.shared = found
                self.changed.emit()

        if not self._is_closed:
            self._looking.submit(lambda _: (self._overview.lines(), self.study.shared()), done)

    def edit(self, change: Callable[[], object], learns: bool = False) -> None:
        self._writing.submit(lambda _: change(), lambda _: self.look(), key=object())
        self._write_tables(learns)

    def follow(self, job: Job) -> None:
        """Measure a case whose files have changed, and update the tables, from any thread."""
        self.look()
        self._writing.submit(lambda _: catch_up(self.study, job), key=job.key)
        self._write_tables()

    def _write_tables(self, learns: bool = True) -> None:
        def done(_: object) -> None:
            self.look()
            if learns:
                self.work_ahead()

        self._writing.submit(lambda _: write_tables(self.study), done, key=learns)

    # -- learning, and measuring what others have made

    def work_ahead(self) -> None:
        if not self._is_closed:
            self._round += 1
            self._ahead.submit(partial(self._work, self._round))

    def _work(self, own_round: int, cancel: threading.Event) -> None:
        def is_wanted() -> bool:
            return own_round == self._round and not cancel.is_set()

        has_written = False
        waiting = [line for line in self.waiting() if not line.job.mask]
        if waiting and self.study.shared().learns and (model := self._learn(cancel).model):
            for job in [*self.first, *(line.job for line in waiting[:AHEAD])]:
                if is_wanted() and self._propose(job, model, cancel):
                    has_written = True
                    self.look()
        while self._unchecked and is_wanted():
            has_written |= catch_up(self.study, self._unchecked[0], cancel)
            self._unchecked.popleft()
            if has_written and len(self._unchecked) % BETWEEN_LOOKS == 0:
                self.look()
        if has_written:
            self._write_tables(learns=False)

    def _learn(self, cancel: threading.Event) -> Taught:
        learned, problem = Taught.of(self.study), ""
        show_learning = partial(self._show, learned, "", is_learning=True)
        try:
            learned = learn(self.study, cancel, begun=partial(post, show_learning))
        except EXPECTED_ERRORS as error:
            problem = f"Nothing new was learned: {one_line(error)}"
        finally:
            post(partial(self._show, learned, problem))
        return learned

    def _show(self, learned: Taught, problem: str, is_learning: bool = False) -> None:
        self.learned, self.problem, self.is_learning = learned, problem, is_learning
        self.changed.emit()

    def _propose(self, job: Job, model: str, cancel: threading.Event) -> bool:
        self.refusals.pop(job.key, None)
        try:
            return propose(self.study, job, model, cancel)
        except EXPECTED_ERRORS as error:
            self.refusals[job.key] = f"Nothing was proposed for {one_line(error)}"
            post(self.changed.emit)
            return False
