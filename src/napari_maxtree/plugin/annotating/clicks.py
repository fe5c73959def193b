"""Hover to see what a click would do, and click to do it."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...annotation.edits import ADDS, EXCLUDE, INCLUDE, Edit, Editor
from ...annotation.picker import Picker, floods
from ...annotation.strokes.proposing import Rules, Strokes
from ...objects.patch import Patch, Point, Voxels
from ...runtime.workers import Workers
from ..background.errors import notify
from ..background.mailbox import post
from ..document.keeping.annotation import Annotation
from ..document.results.cursor import locator
from ..document.results.outline import GAIN, LOSS, OutlineLayer, rim_of
from ..document.tree_inputs import Built
from .canvas_input import CanvasInput
from .painter import Painter
from .settings import CLICKS
from .tool import Tool, Workbench


class ClickPreview(NamedTuple):
    edit: Edit
    rim: Patch
    floods: bool


# Runs in the background, on the dock's state and the last preview.
ProposeEdit = Callable[[Editor, Edit | None], Edit | None]


class ClickTool(Tool):
    """The outline under the cursor is its proposal, and a click accepts that."""

    name, description = CLICKS, "One click for each bright or dark object."

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.painter, self._learner = Painter(self.targets), bench.learner
        self.marked: Point | None = None
        self.preview: ClickPreview | None = None
        self.missed = False  # whether the last click found nothing
        self.flooded = False  # or took much of the image
        self.picker: Picker | None = None
        self.is_preparing, self._is_in_front = False, True
        self._outline = OutlineLayer(self.session, "annotate", room=512)
        self._input: CanvasInput | None = None
        self._prepared_for: Built | None = None
        self._cell_size: float | None = None  # while the filter finds cells, clicks take cells too
        self._was_stale = False
        self._started_on: object = None  # the id of the last image
        # Each click must see the paint of the one before, so they are worked out one at a time.
        self._clicks: deque[tuple[ProposeEdit, bool]] = deque()
        dims = self.session.viewer.dims
        self._view_events = dims.events.ndisplay, dims.events.order
        self._preparing = self.session.background.new_queue()
        self.session.changed.connect(self._follow_tree)
        self.live.settings_changed.connect(self._follow_tree)
        self.settings.events.connect(self._on_settings)
        self.box.changed.connect(self._on_box)

    @property
    def active(self) -> bool:
        return self._input is not None

    @property
    def ready(self) -> Built | None:
        """The frame to pick in, once it is prepared and while it fits its layer and options."""
        built = self.session.built
        fresh = self.picker and built is self._prepared_for and not self.session.stale
        return built if fresh else None

    def set_active(self, active: bool) -> None:
        if active and not self._input:
            viewer = self.session.viewer
            self._input = CanvasInput(viewer, self._hover, self._click, self.resize, self.box.draw)
            self.set_in_front(self._is_in_front)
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

    def set_chosen(self, is_chosen: bool) -> None:
        self.is_chosen = is_chosen
        if is_chosen and (layer := self.painter.target) is not None:
            layer.mode, self.session.viewer.layers.selection.active = "pan_zoom", layer
        self.set_in_front(self._is_in_front)

    def set_in_front(self, is_in_front: bool) -> None:
        """Behind another tab, clicks and keys in the image are that dock's."""
        self._is_in_front, paused = is_in_front, not (is_in_front and self.is_chosen)
        if self._input and paused != self._input.paused:
            self._input.paused = paused
            self._forget_preview()

    def _on_settings(self) -> None:
        self.marked = None
        self._forget_preview()

    def start_afresh(self, cancel: bool) -> None:
        """Forget the last object. With `cancel`, drop the clicks that are under way too."""
        if cancel:
            self.queue.cancel()
            self._clicks.clear()
        self.painter.drafts, self.marked = (), None
        self.missed = self.flooded = False
        self._forget_preview()

    def _follow_tree(self) -> None:
        """Prepare for picking now, so that the first hover is as quick as the others."""
        session, stale = self.session, self.active and self.session.stale is not None
        newly_stale, self._was_stale = stale and not self._was_stale, stale
        if newly_stale:
            self._forget_preview()
            post(self._rebuild)
        image = session.document.layer if session.document and self.active else None
        if self._started_on != (image_id := image.unique_id if image else None):
            self._started_on = image_id
            post(self._build_new)
        built = session.built if self.active else None
        cell_size = session.document.cell_size if session.document else None
        if self.live.settings.objects == "cells":
            cell_size = self.live.settings.size
        if built is self._prepared_for and cell_size == self._cell_size:
            return
        self._cell_size = cell_size
        self._prepared_for, self.picker, self.is_preparing = built, None, built is not None
        self._preparing.cancel()
        self._outline.remove()
        self.box.clear()
        self.start_afresh(cancel=True)  # since clicks mean something else in another image
        if built:
            job = partial(_make_picker, built, cell_size)
            self._preparing.submit(job, self._set_picker, self._give_up)

    def _build_new(self) -> None:
        """Build for a newly chosen image, if it is in memory. Others wait for the user."""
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
        annotation, settings = self.targets.current, self.settings
        return Editor(
            picker=self.picker,
            labels=self.painter.frame(built),
            selected_label=int(annotation.layer.selected_label) if annotation else 1,
            preserve=settings.preserve,
            compact=settings.compact,
            largest=settings.largest,
            box=self.box.bounds,
            drafts=self.painter.drafts,
            marked=self.marked,
            locked=tuple(annotation.names.locked) if annotation else (),
            mend=self._mender(built),
            by_hand=partial(_hand_paint, annotation, built),
        )

    def _mender(self, built: Built) -> Callable[[Point, int], Voxels]:
        annotation, labels, source = self.targets.current, self.painter.frame(built), built.source
        propose, threads = self._learner.proposer(source, built.frame), self._learner.threads
        rules = Rules(False, self.settings.preserve, annotation.names.locked if annotation else ())

        def mend(point: Point, number: int) -> Voxels:
            own = rules._replace(by_hand=_hand_paint(annotation, built))
            changed, click = np.zeros(labels.shape, bool), np.array([point])
            with Workers(threads) as workers:
                box, proposal = propose(Strokes(click, np.array([number])), labels, own, workers)
                changed[box] = proposal.draw() != labels[box]
            return np.unravel_index(np.flatnonzero(changed), labels.shape)

        return mend

    def _job(self, built: Built, propose: ProposeEdit) -> Callable[[object], ClickPreview | None]:
        editor, aimed = self._editor(built), self.preview and self.preview.edit
        shown_axes = self.session.placed(built.source).shown_axes(self.session.viewer)

        def job(_: object) -> ClickPreview | None:
            edit = propose(editor, aimed)
            if edit is None:
                return None
            patch = Patch.of(edit.voxels)
            is_flood = edit.clicks is not None and floods(patch, built.source.space_shape)
            corner, rim = rim_of(patch, shown_axes)
            if edit.verb == ADDS:
                rim *= GAIN
            elif edit.label == 0:
                rim *= LOSS
            return ClickPreview(edit, Patch(corner, rim), is_flood)

        return job

    def _at_cursor(self, built: Built, event: Any) -> ProposeEdit:
        locate, held = locator(self.live, built, event), event.modifiers
        excludes = "Control" in held or "Meta" in held
        intent = EXCLUDE if excludes else INCLUDE if "Shift" in held else self.settings.mode

        def propose(editor: Editor, aimed: Edit | None) -> Edit | None:
            point = locate()
            return editor.at(point, intent, aimed) if point else None

        return propose

    def _hover(self, event: Any) -> None:
        if (built := self.ready) and not self._clicks:
            job = self._job(built, self._at_cursor(built, event))
            self.queue.submit(job, self._show, key="hover")

    def _click(self, event: Any) -> None:
        if built := self.ready:
            self._enqueue(self._at_cursor(built, event), is_click=True)

    def resize(self, step: int) -> None:
        """Grow or shrink the outline; if it is that of the last painted object, the paint too."""
        self._enqueue(lambda editor, aimed: editor.resized(aimed, step), is_click=False)

    def _enqueue(self, propose: ProposeEdit, is_click: bool) -> None:
        self._clicks.append((propose, is_click))
        if len(self._clicks) == 1:
            self._next()

    def _next(self) -> None:
        if not (built := self.ready):
            self._clicks.clear()
        elif self._clicks:
            job = self._job(built, self._clicks[0][0])
            self.queue.submit(job, partial(self._finish, built), self._fail, key="click")

    def _finish(self, built: Built, outcome: ClickPreview | None) -> None:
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

    def _on_box(self) -> None:
        if self.box.bounds and self.is_chosen:
            self._enqueue(lambda editor, _: editor.boxed(), is_click=False)
        self._forget_preview()

    def _forget_preview(self) -> None:
        self._show(None)

    def _show(self, preview: ClickPreview | None) -> None:
        built, last = self.ready, self.preview
        self.preview = preview if built else None
        if not (built and preview):
            self._outline.hide()
        elif not (last and self._outline.layer and all(map(np.array_equal, last.rim, preview.rim))):
            self._outline.draw(self.session.placed(built.source), built.frame, preview.rim)
        self.changed.emit()


def _hand_paint(annotation: Annotation | None, built: Built) -> np.ndarray:
    assert annotation  # or there would be no label to correct
    return np.asarray(annotation.hand_paint()[built.source.index(built.frame)])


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
