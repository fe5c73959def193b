"""Which objects are measured, and the table that follows them."""

import threading
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Labels, Layer
from napari.utils.notifications import show_info
from psygnal import Signal

from ...objects.measuring.columns import ColumnChoice, check_object_criteria
from ...objects.measuring.keeping import Keeping
from ...objects.methods import GIVEN_LABELS
from ...recipe import Recipe, settings_of
from ...runtime.workers import CancelledError
from ...table.writing import write_table
from ..background.errors import notify
from ..background.mailbox import post
from ..document.results.features import FLOOD_ADVICE, set_features
from ..document.results.live_filter import LiveFilter
from ..layers.belonging import RECIPE_KEY
from ..layers.placing import FILE_KEY
from ..layers.source import Source, lay_over
from .object_table import ObjectTable, make_table
from .subject import Subject, of_filter, of_labels

PAUSE = 0.05  # seconds in which further edits may come
WIDE = "Outlines are wider than true size, which the Filter dock marks."
NOTHING = "Choose a task in the Filter dock, pick objects in the Annotate dock, or open labels."


class Measurements:
    table_changed = Signal()
    settings_changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self.live, self.session = live, live.session
        self.table: ObjectTable | None = None
        self.problem = ""  # why there is no table
        self.layer: Labels | None = None  # None stands for the filter's objects
        self.all_frames = False
        self.active = False
        self.measuring = False
        self._wanted: dict[str, bool] = {}  # the fields of `columns` that the user has set
        self._is_chosen = False  # by the user; until then, whatever was last worked on is measured
        self._keeping: dict[Any, Keeping] = {}  # by the layer's id
        self._asked: object = None
        self._filter_settings = live.settings
        self._queue, self._export_queue = (live.session.background.new_queue() for _ in range(2))
        session = live.session
        for signal in live.settled, session.others.changed, session.changed:
            signal.connect(self.refresh)
        live.shown.connect(self._drop_features)
        live.settings_changed.connect(self._on_filter_settings)
        session.trees.tree_changed.connect(self.refresh)
        session.layers.added.connect(self._follow)
        session.others.edited.connect(self._follow)
        session.layer_removed.connect(self._on_removed)

    def set_active(self, active: bool) -> None:
        """Start or stop measuring, which costs time and memory, as the dock opens or closes."""
        self.active = active
        if active and not self._is_chosen:
            self.layer = self._topmost()
        self.refresh()

    # -- which objects

    def choose(self, layer: Labels | None) -> None:
        self._is_chosen = True
        self._switch(layer)

    def hold(self) -> None:
        """Stay with these objects, as when another Labels layer is to be painted as a region."""
        self._is_chosen = True

    def _topmost(self) -> Labels | None:
        """Return the top Labels layer, a visible one if possible. None stands for the filter's."""
        labels, output = self.session.others.of_type(Labels), self.live.output
        visible = [e for e in self.session.viewer.layers if e.visible and isinstance(e, Labels)]
        shown = [each for each in visible if each in labels or each is output]
        top = next(reversed(shown or labels), None)
        return None if top is output else top

    def _switch(self, layer: Labels | None) -> None:
        if layer is not self.layer:
            self.layer, self.table = layer, None
            self.table_changed.emit()
        self.refresh()
        self.settings_changed.emit()

    def _follow(self, layer: Layer) -> None:
        if isinstance(layer, Labels) and not self._is_chosen and layer is not self.layer:
            self._switch(layer)

    def _on_filter_settings(self) -> None:
        last, self._filter_settings = self._filter_settings, self.live.settings
        gives_objects = self.live.settings.output == "labels" and last != self.live.settings
        self._switch(None if gives_objects and not self._is_chosen else self.layer)

    def _on_removed(self, layer: Layer) -> None:
        self._keeping.pop(layer.unique_id, None)
        if layer is self.layer:
            self._is_chosen = False
            self._switch(self._topmost())

    # -- settings

    @property
    def columns(self) -> ColumnChoice:
        """By default, vessels get centre lines, and labels of scans what radiologists read."""
        from_file = self.layer and self.layer.metadata.get(FILE_KEY)
        is_scan = bool(from_file and from_file.is_scan)
        lines = self.layer is None and self.live.settings.columns.centre_lines
        return ColumnChoice(lines, diameters=is_scan, percentiles=is_scan)._replace(**self._wanted)

    def want(self, field: str, wanted: bool) -> None:
        self._wanted[field] = wanted
        self.refresh()

    def set_all_frames(self, wanted: bool) -> None:
        self.all_frames = wanted
        self.refresh()

    @property
    def owner(self) -> Any:
        """The id of the layer that the objects are of."""
        layer = self.layer or (self.session.document and self.session.document.layer)
        return layer and layer.unique_id

    @property
    def keeping(self) -> Keeping:
        if self.layer is None:
            return self.live.settings.keeping
        return self._keeping.get(self.layer.unique_id, Keeping())

    def keep(self, **changes: Any) -> None:
        """Change any fields of `keeping`."""
        self.session.layers.bring_forward("measure")
        keeping = self.keeping._replace(**changes)
        keeping = keeping._replace(object_criteria=keeping.object_criteria or None)
        try:
            check_object_criteria(keeping.object_criteria or {}, None)
        except ValueError as error:
            notify(error)
            keeping = self.keeping
        if self.layer is None:
            self.live.update(output="labels", **{name: getattr(keeping, name) for name in changes})
        else:
            self._keeping[self.layer.unique_id] = keeping
            self._switch(self.layer)

    @property
    def source(self) -> Source | None:
        subject = self._subject()
        return None if isinstance(subject, str) else subject.source

    def recipe(self) -> tuple[Recipe, Source]:
        """Return the recipe that gives the table's objects, and what it was tuned on."""
        if self.table is None:
            raise ValueError(self.problem or "There are no objects yet.")
        subject = self.table.subject
        if result := subject.result:
            settings = replace(result.settings, output="labels", both_kinds=False)
            return result.built.inputs.recipe(settings), result.built.source
        fields = subject.keeping._asdict() | subject.source.calibration()
        source = copy(subject.source)
        source.from_file = subject.from_file  # which says what channel is measured
        return Recipe(objects=GIVEN_LABELS, **fields), source

    # -- the table

    def _subject(self) -> Subject | str:
        if self.layer is not None:
            try:
                return of_labels(self.session, self.layer, self.keeping)
            except ValueError as error:
                return str(error)
        result = self.live.result
        if result is None:
            return NOTHING if self.session.built is None else ""
        if self.live.floods and not result.settings.bounds:
            return f"{FLOOD_ADVICE} {NOTHING}"
        return of_filter(self.session, result, self.all_frames)

    def refresh(self) -> None:
        if self.layer is not None and self.layer not in self.session.others.of_type(Labels):
            return  # it is on its way in or out
        was_measured = self.live.is_measured
        self.live.is_measured = self.active and self.layer is None
        if self.live.is_measured != was_measured and not self.live.displayed:
            self.live.refresh()
        subject = self._subject() if self.active else ""
        if isinstance(subject, str):
            self._queue.cancel()
            self._asked = None
            if (self.table, self.problem, self.measuring) != (None, subject, False):
                self._show(None, subject)
            return
        last, columns, source = self.table, self.columns, subject.source
        if subject.borrows_place:
            post(partial(self._lay_over, self.layer, source))
        asked = [subject.key, subject.keeping, subject.frames, subject.name, subject.image_name]
        asked += [columns, self.session.others.now.key, source.unit, source.axis_names()]
        asked += [source.world_matrix().tolist(), id(subject.result), subject.notes]
        asked += [subject.names and {n: e.name for n, e in subject.names.entries.items()}]
        if asked == self._asked:
            return

        def job(cancel: threading.Event) -> ObjectTable:
            if cancel.wait(PAUSE):
                raise CancelledError
            return make_table(subject, columns, last, cancel)

        self._queue.cancel()
        self._asked, self.measuring = asked, True
        self._queue.submit(job, self._show, self._fail)
        self.settings_changed.emit()

    def _lay_over(self, layer: Labels, source: Source) -> None:
        """Give labels their image's place, so that points and shapes drawn on them line up."""
        subject = self._subject() if layer is self.layer and self.active else ""
        if not isinstance(subject, str) and subject.borrows_place:
            lay_over(self.session.viewer, layer, source)

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, ValueError | MemoryError):
            notify(error)
        self._show(None, str(error)[:1].upper() + str(error)[1:])

    def _show(self, table: ObjectTable | None, problem: str = "") -> None:
        self.table, self.problem, self.measuring = table, problem, False
        layer, result = self.live.output, self.live.result
        if isinstance(layer, Labels) and table and result and table.subject.result is result:
            in_view = table.in_view(result.built.frame)
            rows = in_view[2] if in_view else slice(0)
            set_features(layer, table.values[rows][table.kept[rows]].reset_index(drop=True))
        self.table_changed.emit()
        self.settings_changed.emit()

    def _drop_features(self) -> None:
        """Clear the result layer's features: each change numbers its objects anew."""
        layer = self.live.output
        if isinstance(layer, Labels) and len(layer.features.columns):
            layer.features = None

    def notes(self) -> list[str]:
        """Say what a reader of the table might not expect."""
        if self.table is None:
            return [self.problem] if self.problem else []
        is_filter, stale = self.layer is None, self.session.stale
        notes = [FLOOD_ADVICE] if is_filter and self.live.floods else []
        if is_filter and stale:
            notes.append(f"These objects are out of date: {stale} has changed.")
        stored = self.layer is not None and self.layer.metadata.get(RECIPE_KEY)
        settings = settings_of(Recipe.from_dict(stored))[1] if stored else self.live.settings
        is_wide = settings.method and settings.outline > settings.method.true_size
        if is_wide and (is_filter or stored):
            notes.append(WIDE)
        return [*notes, *self.table.notes]

    def fresh_subject(self) -> Subject:
        """Return the objects as they are now, even if the table has not caught up with them."""
        if isinstance(subject := self._subject(), str):
            raise ValueError(subject or "There are no objects yet.")
        if subject.result is None:  # napari does not announce all edits
            return replace(subject, key=object())
        result = subject.result._replace(settings=self.live.settings)
        is_behind = subject.result.settings != result.settings
        return of_filter(self.session, result, self.all_frames) if is_behind else subject

    def with_fresh_table(
        self, work: Callable[[ObjectTable, threading.Event], Any], done: Callable[[Any], object]
    ) -> None:
        subject, columns, last = self.fresh_subject(), self.columns, self.table
        self._export_queue.submit(
            lambda cancel: work(make_table(subject, columns, last, cancel), cancel),
            done,
            key=object(),
        )

    def export(self, path: Path) -> None:
        warnings = [note for note in self.notes() if self.table and note not in self.table.notes]

        def write(table: ObjectTable, _: object) -> str:
            write_table(table.for_export(), path)
            return " ".join([f"Saved {path.name}.", *warnings, *table.notes])

        self.with_fresh_table(write, show_info)
