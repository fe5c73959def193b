"""Hover to see what a click would do, and click to do it."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from psygnal import Signal

from ...annotation.edits import EXCLUDE, INCLUDE, NEW, Box, Edit, Editor
from ...annotation.picker import Picker, floods
from ...objects.patch import Patch, Point
from ..files.offers import Offer
from ..session.background.errors import notify
from ..session.results.cursor import locator
from ..session.results.live_filter import LiveFilter
from ..session.results.outline import Outline, Shape
from ..session.tree_inputs import Built
from .canvas_input import CanvasInput
from .painter import Painter
from .settings import CLICKS, restore_settings, settings_of
from .targets import Targets


class Preview(NamedTuple):
    edit: Edit
    shape: Shape
    floods: bool


# Runs in the background, on the dock's state and the last preview.
Proposal = Callable[[Editor, Edit | None], Edit | None]


class Annotator:
    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self.live, self.session = live, live.session
        self.targets = Targets(live.session)
        self.painter = Painter(self.targets)
        self.tool, self.mode, self.compact, self.everywhere = CLICKS, NEW, True, False
        self.largest: float | None = None
        self.box: Box | None = None
        self.marked: Point | None = None
        self.preview: Preview | None = None
        self.missed = False  # whether the last click found nothing
        self.flooded = False  # or took much of the image
        self.box_depth: int | None = None  # in planes, around the one in which it is drawn
        self._box_ends: tuple[Any, Any] | None = None
        self.picker: Picker | None = None
        self._outline = Outline(live.session, "annotate", room=512)
        self._box_outline = Outline(live.session, "annotate", "box", "cyan")
        self._input: CanvasInput | None = None
        self._prepared_for: Built | None = None
        self._cell_size: float | None = None  # while the filter finds cells, clicks take cells too
        self._was_stale, self._started_on = False, None  # the id of the last image
        self.is_preparing = self._had_target = False
        # Each click must see the paint of the one before, so they are worked out one at a time.
        self._clicks: deque[tuple[Proposal, bool]] = deque()
        dims = live.session.viewer.dims
        self._view_events = dims.events.ndisplay, dims.events.order
        self.queue = live.session.background.new_queue()
        self._preparing = live.session.background.new_queue()
        live.session.changed.connect(self._follow_tree)
        live.settings_changed.connect(self._follow_tree)
        self.targets.switched.connect(self._on_switch)
        self.changed.connect(self._note_settings)
        live.session.changed.connect(self._note_settings)

    @property
    def active(self) -> bool:
        return self._input is not None

    @property
    def ready(self) -> Built | None:
        """The tree to pick on. One that no longer fits its layer or options is never used."""
        built = self.session.built
        fresh = self.picker and built is self._prepared_for and not self.session.stale
        return built if fresh else None

    def set_active(self, active: bool) -> None:
        if active and not self._input:
            viewer = self.session.viewer
            self._input = CanvasInput(viewer, self._hover, self._click, self.resize, self._draw_box)
            for event in self._view_events:
                event.connect(self._forget_preview)
            if self.session.built is None and self.session.trees.building is None:
                self.session.build()
        elif self._input and not active:
            self._input.close()
            for event in self._view_events:
                event.disconnect(self._forget_preview)
            self._input = None
            self._outline.remove()
        self._was_stale = False
        self._follow_tree()
        self.changed.emit()

    def set_paused(self, paused: bool) -> None:
        """Behind another tab, clicks and keys in the image are that dock's."""
        if self._input and paused != self._input.paused:
            self._input.paused = paused
            self._forget_preview()

    def configure(self, **settings: Any) -> None:
        """Set `tool`, `mode`, `compact`, `largest`, `everywhere` or the painter's `preserve`."""
        for name, value in settings.items():
            setattr(self.painter if name == "preserve" else self, name, value)
        self.marked = None
        self._forget_preview()

    def go_on(self, offer: Offer) -> None:
        def pick() -> None:
            self.set_active(self.active or self.tool == CLICKS)

        self.targets.open(offer, partial(self.session.background.post, pick))  # once it is restored

    def _on_switch(self) -> None:
        annotation = self.targets.current
        if self._had_target:  # what is under way was meant for that one
            self.queue.cancel()
            self._clicks.clear()
            self.everywhere = False
        self._had_target = annotation is not None
        self.painter.drafts, self.marked = (), None
        self.missed = self.flooded = False
        if annotation and annotation.stored_settings:
            stored, annotation.stored_settings = annotation.stored_settings, {}
            self.session.background.post(partial(self._restore, annotation, stored))
        self._forget_preview()

    def _restore(self, annotation: object, stored: dict[str, Any]) -> None:
        if annotation is self.targets.current:
            self.configure(**restore_settings(self.live, stored))

    def _note_settings(self) -> None:
        if annotation := self.targets.current:
            names = "tool", "mode", "compact", "largest", "everywhere"
            own = {name: getattr(self, name) for name in names}
            annotation.settings = (
                own | {"preserve": self.painter.preserve} | settings_of(self.session)
            )

    def _follow_tree(self) -> None:
        """Prepare for picking now, so that the first hover is as quick as the others."""
        session, stale = self.session, self.active and self.session.stale is not None
        newly_stale, self._was_stale = stale and not self._was_stale, stale
        if newly_stale:
            self._forget_preview()
            session.background.post(self._rebuild)
        image = session.options.layer if session.options and self.active else None
        if self._started_on != (image and image.unique_id):
            self._started_on = image and image.unique_id
            session.background.post(self._build_new)
        built = session.built if self.active else None
        cell_size = self.live.settings.size if self.live.settings.objects == "cells" else None
        if built is self._prepared_for and cell_size == self._cell_size:
            return
        self._cell_size = cell_size
        # Clicks mean something else in another image, so the last object can no longer be redone.
        self.painter.drafts, self.marked = (), None
        self.missed = self.flooded = False
        self._outline.remove()
        self.clear_box()
        self._prepared_for, self.picker, self.is_preparing = built, None, built is not None
        self._preparing.cancel()
        self.queue.cancel()
        self._clicks.clear()
        self._forget_preview()
        if built:
            job = partial(_make_picker, built, cell_size)
            self._preparing.submit(job, self._set_picker, self._give_up)

    def _build_new(self) -> None:
        """An image that is not in memory is loaded only when the user says so."""
        session, source = self.session, self.session.source()
        is_idle = self.active and not (session.built or session.trees.building)
        if is_idle and source and isinstance(source.data, np.ndarray):
            session.build()

    def _give_up(self, error: Exception) -> None:
        self._set_picker(None)
        notify(error)

    def _rebuild(self) -> None:
        if self.active and self.session.stale and not self.session.trees.building:
            self.session.build()

    def _set_picker(self, picker: Picker | None) -> None:
        self.picker, self.is_preparing = picker, False
        self.changed.emit()

    def _editor(self, built: Built) -> Editor:
        assert self.picker
        painter, labels = self.painter, self.painter.frame(built)
        selected = 1 if painter.target is None else int(painter.target.selected_label)
        options = painter.preserve, self.compact, self.largest, self.box
        locked = tuple(self.targets.current.names.locked) if self.targets.current else ()
        return Editor(self.picker, labels, selected, *options, painter.drafts, self.marked, locked)

    def _job(self, built: Built, propose: Proposal) -> Callable[[object], Preview | None]:
        editor, aimed = self._editor(built), self.preview and self.preview.edit
        shown_axes = self.session.placed(built.source).shown_axes(self.session.viewer)

        def job(_: object) -> Preview | None:
            edit = propose(editor, aimed)
            if edit is None:
                return None
            patch = Patch.of(edit.voxels)
            is_flood = edit.clicks is not None and floods(patch, built.source.space_shape)
            return Preview(edit, Shape.of_patch(patch, shown_axes), is_flood)

        return job

    def _at_cursor(self, built: Built, event: Any) -> Proposal:
        locate, held = locator(self.live, built, event), event.modifiers
        excludes = "Control" in held or "Meta" in held
        intent = EXCLUDE if excludes else INCLUDE if "Shift" in held else self.mode

        def propose(editor: Editor, aimed: Edit | None) -> Edit | None:
            point = locate()
            return editor.at(point, intent, aimed) if point else None

        return propose

    def _hover(self, event: Any) -> None:
        if (built := self.ready) and not self._clicks:
            self.queue.submit(
                self._job(built, self._at_cursor(built, event)), self._show, key="hover"
            )

    def _click(self, event: Any) -> None:
        if built := self.ready:
            self._enqueue(self._at_cursor(built, event), True)

    def resize(self, step: int) -> None:
        """Grow or shrink the outline; if it is that of the last painted object, the paint too."""
        self._enqueue(lambda editor, aimed: editor.resized(aimed, step), False)

    def _enqueue(self, propose: Proposal, is_click: bool) -> None:
        self._clicks.append((propose, is_click))
        if len(self._clicks) == 1:
            self._next()

    def _next(self) -> None:
        if not (built := self.ready):
            self._clicks.clear()
        elif self._clicks:
            job = self._job(built, self._clicks[0][0])
            self.queue.submit(job, partial(self._finish, built), self._fail, key="click")

    def _finish(self, built: Built, outcome: Preview | None) -> None:
        is_click = self._clicks.popleft()[1]
        self.missed, self.flooded = is_click and outcome is None, False
        try:
            if outcome and built is self.ready and (is_click or not outcome.edit.is_preview):
                self.marked = outcome.edit.marks
                if not self.marked:
                    self.painter.apply(built, outcome.edit)
                    self.flooded = outcome.floods  # only now, since a new layer clears it
                self._show(None)
            elif outcome:
                self._show(outcome)
            else:
                self.changed.emit()
        finally:
            self._next()

    def _fail(self, error: Exception) -> None:
        self._clicks.clear()
        notify(error)

    def _draw_box(self, start: Any, stop: Any, finished: bool) -> None:
        """While a box is being drawn, only the plane in view shows it."""
        if not (built := self.ready):
            return
        viewer, shape = self.session.viewer, built.source.space_shape
        source = self.session.placed(built.source)
        corners = [
            source.from_viewer(viewer, np.array(end))[list(source.axes)] for end in (start, stop)
        ]
        first, last = (
            np.sort(np.floor(np.add(corners, 0.5)), axis=0)
            .clip(0, np.subtract(shape, 1))
            .astype(int)
        )
        shown = source.shown_axes(viewer)
        for axis in {*range(len(shape))} - {*shown} if finished else ():
            depth, plane = self.box_depth or 2 * shape[axis], first[axis]
            first[axis] = max(0, plane - depth // 2)
            last[axis] = min(shape[axis] - 1, plane + (depth - 1) // 2)
        rim = np.ones(last + 1 - first, np.uint8)
        rim[tuple(slice(1, -1) if axis in shown else slice(None) for axis in range(rim.ndim))] = 0
        self._box_outline.draw(built, Shape(first, rim))
        if finished:
            self._box_ends = start, stop
            self.box = tuple(zip(first.tolist(), (last + 1).tolist(), strict=True))
            self._enqueue(lambda editor, _: editor.boxed(), False)
            self._forget_preview()

    def set_box_depth(self, planes: int | None) -> None:
        self.box_depth = planes
        if self.box and self._box_ends:
            self._draw_box(*self._box_ends, True)
        self.changed.emit()

    def clear_box(self) -> None:
        self.box = None
        self._box_outline.remove()
        self._forget_preview()

    def _forget_preview(self) -> None:
        self._show(None)

    def _show(self, preview: Preview | None) -> None:
        built, last = self.ready, self.preview
        self.preview = preview if built else None
        if not (built and preview):
            self._outline.hide()
        elif not (
            last and self._outline.layer and all(map(np.array_equal, last.shape, preview.shape))
        ):
            self._outline.draw(built, preview.shape)
        self.changed.emit()


def _make_picker(built: Built, cell_size: float | None, cancel: threading.Event) -> Picker:
    run = built.run(cancel=cancel)
    image, kind, threads = run.prepared(), run.build.kind, run.build.threads
    picker = Picker(
        image,
        size=cell_size,
        kind=kind,
        spacing=run.spacing,
        threads=threads,
        cancel=cancel,
        either_kind=True,
        cells=cell_size is not None,
    )
    picker.pick(np.array(image.shape) // 2, compact=False)  # which loads the kernel
    return picker
