"""Criteria on objects that follow the user's clicks on those to keep and those to drop."""

from typing import Any

import numpy as np
from psygnal import Signal

from ...objects.measuring import columns
from ...operators.pointing import Answer
from ...operators.pointing.rows import answer_for_rows
from ..document.results.marks import Marks, is_to_keep
from ..document.setup import Example
from .measurements import Measurements
from .object_table import ObjectTable

CANDIDATES = (
    *("area", "mean_intensity", "elongation", "flatness", "sphericity", "extent"),
    *("axis_major_length", "count", "length", "mean_radius"),
)
LOOKS = {"equivalent_diameter": 1, "elongation": 1, "sphericity": 1, "mean_intensity": 0.5}
EDGE = "touches_border"


class ObjectPointing:
    changed = Signal()

    def __init__(self, model: Measurements) -> None:
        self._model, self._session = model, model.session
        self.is_active, self.remark = False, ""
        self._examples: dict[int, Example] = {}  # by the table's row
        self._objects: object = None  # whose rows those are
        self._marks = Marks(model.session, "measure")
        self._click_queue, self._queue = (model.session.background.new_queue() for _ in range(2))
        model.table_changed.connect(self._follow)

    @property
    def count(self) -> int:
        return len(self._examples)

    def marks_on(self, name: str) -> list[tuple[float, bool]]:
        if not (self.is_active and (table := self._model.table)):
            return []
        return [(table.values[name].iloc[row], e.is_kept) for row, e in self._examples.items()]

    def set_active(self, is_active: bool) -> None:
        self.is_active = is_active
        self._follow()

    def clear(self) -> None:
        self._objects = None
        self._follow()

    def _follow(self) -> None:
        table = self._model.table
        if (objects := table and (table.subject.key, table.subject.frames)) != self._objects:
            self._queue.cancel()
            self._objects, self._examples, self.remark = objects, {}, ""
        examples = [*self._examples.values()] if self.is_active else []
        self._marks.show(table.subject.source if table else None, examples)
        self.changed.emit()

    def click(self, event: Any) -> None:
        """Add or remove an example. Of the objects at the cursor, a kept one comes first."""
        table, is_kept, objects = self._model.table, is_to_keep(event), self._objects
        if table is None:
            return
        frame = table.subject.source.frame_in_view(self._session.viewer)
        ray = table.subject.source.ray(self._session.viewer, event, frame)

        def done(hits: tuple[np.ndarray, np.ndarray]) -> None:
            rows, places = hits
            if not rows.size or objects != self._objects:
                return
            row = int(rows[table.kept[rows].argmax()])
            voxels = places[rows == row]
            last = self._examples.pop(row, None)
            if last is None or (last.is_kept and not is_kept):
                self._examples[row] = Example(frame, (*voxels[len(voxels) // 2].tolist(),), is_kept)
            examples = {row: each.is_kept for row, each in self._examples.items()}
            self._queue.submit(lambda _: _answer(table, examples), self._apply)
            self._follow()

        self._click_queue.submit(lambda _: table.rows_along(frame, ray), done, key=object())

    def _apply(self, answer: Answer) -> None:
        self.remark = answer.problem
        before = self._model.keeping.object_criteria or {}
        at_edge = {EDGE: before[EDGE]} if EDGE in before else {}
        self._model.keep(object_criteria=answer.criteria | at_edge)
        self.changed.emit()


def _answer(table: ObjectTable, examples: dict[int, bool]) -> Answer:
    if not examples:
        return Answer({}, np.ones(0, bool), np.zeros(0, int))
    values = {name: table.values[name].to_numpy() for name in table.values}
    candidates = {n: v for n, v in values.items() if columns.parse(n).stem in CANDIDATES}
    looks = [
        power * np.log(np.nan_to_num(np.abs(values[name].astype(float))).clip(1e-30))
        for name in values
        if (power := LOOKS.get(columns.parse(name).stem))
    ]
    keep, remove = ([r for r in examples if examples[r] == kept] for kept in (True, False))
    return answer_for_rows(candidates, np.column_stack(looks), keep, remove)
