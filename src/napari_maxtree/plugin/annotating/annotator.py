"""Hover to see what a click would do, and click to do it."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from psygnal import Signal

from ...annotation.edits import EXCLUDE, INCLUDE, NEW, Box, Edit, Editor
from ...annotation.picker import Picker
from ...objects.patch import Point
from ..session.background.errors import notify
from ..session.results.cursor import locator
from ..session.results.live_filter import LiveFilter
from ..session.results.outline import Outline, Shape
from ..session.tree_inputs import Built
from .canvas_input import CanvasInput
from .painter import Painter


class Preview(NamedTuple):
    edit: Edit
    shape: Shape


# Runs in the background, on the dock's state and the last preview.
Proposal = Callable[[Editor, Edit | None], Edit | None]


class Annotator:
    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self.live, self.session = live, live.session
        self.painter = Painter(live.session)
        self.mode, self.compact = NEW, True
        self.largest: float | None = None
        self.box: Box | None = None
        self.marked: Point | None = None
        self.preview: Preview | None = None
        self.missed = False  # whether the last click found nothing
        self.picker: Picker | None = None
        self._outline = Outline(live.session, room=512)
        self._box_outline = Outline(live.session, "box", "cyan")
        self._input: CanvasInput | None = None
        self._prepared_for: Built | None = None
        self._was_stale = False
        # Each click must see the paint of the one before, so they are worked out one at a time.
        self._clicks: deque[tuple[Proposal, bool]] = deque()
        dims = live.session.viewer.dims
        self._view_events = dims.events.ndisplay, dims.events.order
        self.queue = live.session.background.new_queue()
        self._preparing = live.session.background.new_queue()
        live.session.changed.connect(self._follow_tree)
        live.session.layer_removed.connect(self.painter.check_target)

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
        """Set any of `mode`, `compact` and `largest`, or the painter's `target` and `preserve`."""
        for name, value in settings.items():
            setattr(self.painter if name in ("target", "preserve") else self, name, value)
        if "target" in settings:
            self.queue.cancel()  # what is under way was meant for the last one
            self._clicks.clear()
            self.painter.drafts = ()
            self.painter.align_target()
        self.marked = None
        self._forget_preview()

    def _follow_tree(self) -> None:
        """Prepare for picking now, so that the first hover is as quick as the others."""
        session, stale = self.session, self.active and self.session.stale is not None
        newly_stale, self._was_stale = stale and not self._was_stale, stale
        if newly_stale:
            self._forget_preview()
            session.background.post(self._rebuild)
        built = session.built if self.active else None
        if built is self._prepared_for:
            return
        # Clicks mean something else in another image, so the last object can no longer be redone.
        self.painter.drafts, self.marked = (), None
        self.clear_box()
        self._prepared_for, self.picker = built, None
        self._preparing.cancel()
        self.queue.cancel()
        self._clicks.clear()
        self._forget_preview()
        if built:
            self._preparing.submit(partial(_make_picker, built), self._set_picker)

    def _rebuild(self) -> None:
        if self.active and self.session.stale and not self.session.trees.building:
            self.session.build()

    def _set_picker(self, picker: Picker) -> None:
        self.picker = picker
        self.changed.emit()

    def _editor(self, built: Built) -> Editor:
        assert self.picker
        painter, labels = self.painter, self.painter.frame(built)
        selected = 1 if painter.target is None else int(painter.target.selected_label)
        options = painter.preserve, self.compact, self.largest, self.box
        return Editor(self.picker, labels, selected, *options, painter.drafts, self.marked)

    def _job(self, built: Built, propose: Proposal) -> Callable[[object], Preview | None]:
        editor, aimed = self._editor(built), self.preview and self.preview.edit
        shown_axes = self.session.placed(built.source).shown_axes(self.session.viewer)

        def job(_: object) -> Preview | None:
            edit = propose(editor, aimed)
            return edit and Preview(edit, Shape.of(edit.voxels, shown_axes))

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
        self.missed = is_click and outcome is None
        try:
            if outcome and built is self.ready and (is_click or outcome.edit.replaces):
                self.marked = outcome.edit.marks
                if not self.marked:
                    self.painter.apply(built, outcome.edit)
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
        """A box spans all planes. While it is being drawn, only the one in view shows it."""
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
            first[axis], last[axis] = 0, shape[axis] - 1
        rim = np.ones(last + 1 - first, np.uint8)
        rim[tuple(slice(1, -1) if axis in shown else slice(None) for axis in range(rim.ndim))] = 0
        self._box_outline.draw(built, Shape(first, rim))
        if finished:
            self.box = tuple(zip(first.tolist(), (last + 1).tolist(), strict=True))
            self._enqueue(lambda editor, _: editor.boxed(), False)
            self._forget_preview()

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


def _make_picker(built: Built, cancel: threading.Event) -> Picker:
    run = built.run(cancel=cancel)
    image, kind, threads = run.prepared(), run.build.kind, run.build.threads
    picker = Picker(image, kind=kind, spacing=run.spacing, threads=threads, cancel=cancel)
    picker.pick(np.array(image.shape) // 2, compact=False)  # which loads the kernel
    return picker
