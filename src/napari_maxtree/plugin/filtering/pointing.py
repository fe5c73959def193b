"""Criteria that follow the user's clicks on what should stay and what should go."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from psygnal import Signal

from ...objects.patch import Point
from ...operators.pointing import Answer
from ...runtime.workers import stopping_at
from ...tasks.definition import AUTO
from ...tree import answer_to
from ..background.errors import notify
from ..document.results.cursor import locator
from ..document.results.live_filter import LiveFilter
from ..document.results.marks import Marks, is_to_keep
from ..document.session import UNFILTERED
from ..document.setup import Example
from ..document.tree_inputs import Built

AT_WORK = "Measuring all shapes in the image, just once…"
DIM = 0.15  # of the contrast: what is fainter is not what the user points at in 3D
SURROUNDINGS = 24  # voxels to each side, by which a first click tells bright from dark


class Pointing:
    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session = live, live.session
        self.is_active = False
        self._on = ""  # the id of the step that it was started for
        self._marks = Marks(live.session, "filter")
        self._answer: Answer | None = None
        self._asked: tuple[Built | None, tuple[Example, ...]] = None, ()
        self._is_due = False  # whether the criteria have yet to follow the examples
        self._click_queue, self._queue = (live.session.background.new_queue() for _ in range(2))
        live.session.trees.needs.append(lambda: self.is_active)
        for signal in live.settings_changed, live.shown, live.session.changed:
            signal.connect(self._follow)

    @property
    def _examples(self) -> tuple[Example, ...]:
        """Those in the frame in view."""
        document, built = self._session.document, self._session.built
        if not (document and built):
            return ()
        on_image = [each for each in document.setup.examples if each.frame == built.frame]
        shape = built.source.space_shape
        fitting = [each for each in on_image if len(each.voxel) == len(shape)]
        return tuple(each for each in fitting if np.less(each.voxel, shape).all())

    @property
    def count(self) -> int:
        return len(self._examples)

    @property
    def remark(self) -> str:
        if self._answer is None:
            return AT_WORK if self._is_due and self.count == 1 else ""
        return self._answer.problem

    def marks_on(self, name: str) -> list[tuple[float, bool]]:
        """Return each example's value of an attribute that is known, and whether it is kept."""
        built, examples = self._asked
        if not (self.is_active and self._answer and built):
            return []
        values = built.tree.attribute(name)[self._answer.rows].tolist()
        return list(zip(values, sorted((e.is_kept for e in examples), reverse=True), strict=True))

    def set_active(self, is_active: bool) -> None:
        self.is_active = is_active
        self._on = self._session.document.setup.id if self._session.document else ""
        if is_active and (self._session.built is None or self._session.stale):
            self._session.build()
        self._session.trees.provide()
        self._follow()

    def clear(self) -> None:
        self._live.update(examples=())

    def click(self, event: Any) -> None:
        built, document = self._session.with_tree, self._session.document
        if not (self.is_active and built and document):
            return
        is_kept = is_to_keep(event)
        if marked := self._marks.under(self._session.placed(built.source), self._examples, event):
            turned = [marked._replace(is_kept=False)] * (marked.is_kept and not is_kept)
            self._take(*(each for each in self._examples if each != marked), *turned)
            return
        in_result = locator(self._live, built, event, faintest=DIM)
        in_image = locator(self._live, built, event, (document.image, None), DIM)
        tells_kind = document.setup.own_kind == AUTO and not self._examples
        job = partial(_find, built, lambda: in_result() or in_image(), tells_kind)

        def done(found: tuple[Point, str] | None) -> None:
            if found and built is self._session.built:
                self._take(*self._examples, Example(built.frame, found[0], is_kept), kind=found[1])

        self._click_queue.submit(job, done, key=object())

    def _take(self, *examples: Example, **changes: Any) -> None:
        assert self._session.document
        history, self._is_due = self._session.document.history, True
        history.push(history.now.changed(examples=examples, **changes))
        if not examples:
            self._apply({})
        self._live.follow_document()

    def _follow(self) -> None:
        session, document = self._session, self._session.document
        if self.is_active and (
            not document or document.setup.task or self._on != document.setup.id
        ):
            self.is_active = False
        examples = self._examples if self.is_active else ()
        built = session.with_tree if examples and not session.trees.building else None
        for each in session.documents.values():
            each.output.set_see_through(self.is_active and each is document)
        self._marks.show(session.built and session.placed(session.built.source), examples)
        if built is not self._asked[0] or examples != self._asked[1]:
            self._queue.cancel()
            self._asked, self._answer = (built, examples), None
            if built:
                self._queue.submit(partial(_answer, built, examples), self._on_answer, self._fail)
        self._is_due &= bool(examples)
        self.changed.emit()

    def _fail(self, error: Exception) -> None:
        self._is_due = False
        notify(error)
        self.changed.emit()

    def _on_answer(self, answer: Answer) -> None:
        self._answer, is_due, self._is_due = answer, self._is_due, False
        if is_due:
            self._apply(answer.criteria)
            self._live.follow_document()
        self.changed.emit()

    def _apply(self, criteria: dict[str, Any]) -> None:
        """They are part of the click's step of undo."""
        assert self._session.document
        history = self._session.document.history
        criteria = criteria or dict(UNFILTERED.criteria)
        history.amend(history.now.changed(criteria=criteria, rule="subtractive"))


def _find(
    built: Built, locate: Callable[[], Point | None], tells_kind: bool, _: object
) -> tuple[Point, str] | None:
    if (voxel := locate()) is None:
        return None
    tree = built.tree
    if not tells_kind:
        return voxel, tree.kind

    def median(reach: int) -> float:
        box = tuple(slice(max(0, at - reach), at + reach + 1) for at in voxel)
        return float(np.median(tree.level[tree.node_map[box]]))

    own, around = median(1), median(SURROUNDINGS)
    return voxel, tree.kind if own == around else "max" if own > around else "min"


def _answer(built: Built, examples: tuple[Example, ...], cancel: Any) -> Answer:
    keep, remove = ([e.voxel for e in examples if e.is_kept == kept] for kept in (True, False))
    with stopping_at(cancel):
        return answer_to(built.tree, keep, remove)
