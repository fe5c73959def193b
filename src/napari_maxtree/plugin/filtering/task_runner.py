"""Setting the Filter dock up for a task, and the size that all of a task's lengths follow."""

import threading
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels
from psygnal import Signal

from ...chunked.frames import StoredFrame
from ...objects.settings import FilterSettings
from ...recipe import Recipe, settings_of
from ...recipe.rescaling import rescaled
from ...runtime.colours import STAINS
from ...runtime.workers import Progress
from ...tasks import TASKS, Task, suggest_recipe
from ...tasks.definition import AUTO, resized, size_of
from ...tasks.fitting import Fit, fit
from ...tasks.kinds import channel_for
from ...tasks.series import telling_frame
from ..background.activity import Activity
from ..background.errors import notify
from ..document.results.live_filter import LiveFilter
from ..document.setup import Setup
from ..layers.source import Source
from .summary import summary_of

# What a task leaves as it is: how the image is read, and which objects are wanted.
NOT_THE_TASKS = (
    *("white", "rounded", "unit", "pixel_spacing"),
    *("object_criteria", "region", "count", "mend"),
)


class TaskRunner:
    """Works out a task's recipe in the background, and takes it over as one step of the history."""

    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session = live, live.session
        self.pending: Task | None = None
        self._pending_for: Any = None
        self._queue = live.session.background.new_queue()
        self.fitting = Activity(live.session.background)
        self.fitting.cancelled.connect(self.cancel)
        self._fitted: tuple[Setup | None, str] = None, ""
        self._resizing: tuple[Setup, Setup] | None = None  # from where, to where
        live.session.changed.connect(self._drop_if_left)

    @property
    def setup(self) -> Setup | None:
        return self._session.document.setup if self._session.document else None

    @property
    def task(self) -> Task | None:
        return TASKS.get(self.setup.task or "") if self.setup else None  # none, if it is learned

    def adopt(self, setup: Setup, gesture: str | None = None) -> None:
        assert self._session.document
        self._session.document.history.push(setup, gesture)
        self._live.follow_document()

    def cancel(self) -> None:
        self._queue.cancel()
        self.fitting.stop()
        self.pending = self._pending_for = None
        self.changed.emit()

    def _drop_if_left(self) -> None:
        if self.pending and self._session.document is not self._pending_for:
            self.cancel()

    def start(self, task: Task | None, again: bool = False) -> None:
        """Without a task, the criteria stay as they are and objects are their nodes again."""
        self.cancel()
        session, document = self._session, self._session.document
        if document is None:
            return
        if task is None:
            kept = "criteria", "rule", *NOT_THE_TASKS
            plain = {k: v for k, v in vars(FilterSettings()).items() if k not in kept}
            self.adopt(document.setup.changed(task=None, **plain))
            return
        try:
            inputs = document.snapshot()
        except ValueError as error:
            notify(error)
            return
        frame = inputs.source.frame_in_view(session.viewer)
        kind = document.setup.own_kind or document.build.kind

        def job(_: object) -> Recipe:
            source, threads, white = inputs.source, inputs.settings.threads, inputs.settings.white
            own, own_kind = inputs, kind
            if document.setup.recipe.channel is None and source.rgb and not document.setup.before:
                channel = channel_for(task, source.load(frame), source.spacing, white, kind)
                own = replace(inputs, settings=replace(inputs.settings, channel=channel))
                own_kind = "max" if channel in STAINS else kind
            # Of a stored series only samples are read.
            read = own.load if source.rgb else partial(StoredFrame, source, array=source.data)
            telling = telling_frame(source, read, frame, source.channel_axes)
            return suggest_recipe(
                own.load(telling),
                task.name,
                kind=own_kind,
                spacing=source.spacing,
                channel=own.settings.colour,
                threads=threads,
            )

        def done(recipe: Recipe) -> None:
            self.cancel()
            take = document.history.amend if again else document.history.push
            take(_taking(document.setup, task, self._as_calibrated(recipe, inputs.source), kind))
            self._live.follow_document()

        self.pending, self._pending_for = task, document
        self._queue.submit(job, done, self._fail)
        self.changed.emit()

    def fit(self, examples: Labels) -> None:
        """Fit the task to the objects in a layer, in the frame in view."""
        self.cancel()
        task, document = self.task, self._session.document
        if task is None or document is None:
            return
        inputs = document.snapshot()
        source, kind = inputs.source, document.setup.own_kind or inputs.settings.kind
        frame, data = source.frame_in_view(self._session.viewer), examples.data
        if tuple(data.shape) not in (source.shape, source.space_shape):
            raise ValueError(
                f"The examples have shape {tuple(data.shape)}, but the image has {source.shape}. "
                "Draw them in a Labels layer of the same shape."
            )

        def job(cancel: threading.Event, progress: Progress) -> Fit:
            return fit(
                inputs.load(frame),
                np.array(source.of(data, frame)),
                task.name,
                kind=kind,
                spacing=source.spacing,
                channel=inputs.settings.colour,
                threads=inputs.settings.threads,
                progress=progress,
                cancel=cancel,
            )

        def done(fitted: Fit) -> None:
            self.cancel()
            recipe = self._as_calibrated(fitted.recipe, source)
            self.adopt(_taking(document.setup, task, recipe, kind))
            self._fitted = self.setup, fitted.summary()
            self.changed.emit()

        self.pending, self._pending_for = task, document
        self.fitting.start(job, done, self._fail)
        self.changed.emit()

    def _as_calibrated(self, recipe: Recipe, then: Source) -> Recipe:
        """The voxel size may have been set while the recipe was worked out."""
        now = self._session.source(then.reading)
        if now is None or now.spacing == then.spacing:
            return recipe
        return rescaled(recipe, np.divide(now.spacing, then.spacing).tolist())

    @property
    def agreement(self) -> str:
        """Say how well the last fit agrees, for as long as its settings stand."""
        return self._fitted[1] if self._fitted[0] == self.setup else ""

    def _fail(self, error: Exception) -> None:
        self.cancel()
        notify(error)

    def follow_kind(self) -> None:
        """What was estimated for bright objects says nothing of dark ones."""
        task = self.pending or self.task
        if task and not task.has_own_kind:
            self.start(task, again=True)

    def follow_channel(self) -> None:
        if self.pending or self.task:
            self.start(self.pending or self.task, again=True)
        elif self._session.built:
            self._session.build()

    @property
    def size(self) -> float | None:
        setup, source = self.setup, self._session.source()
        return size_of(setup.recipe, len(source.axes)) if setup and self.task and source else None

    def set_size(self, size: float) -> None:
        setup, source = self.setup, self._session.source()
        if setup is None or source is None:
            return
        if size < min(source.spacing):
            raise ValueError(
                f"The size must be at least a voxel, {min(source.spacing):g} {source.shown_unit}."
            )
        # Scaled from where the drag began, the lengths gather no rounding errors.
        start = self._resizing[0] if self._resizing and self._resizing[1] == setup else setup
        setup = replace(setup, recipe=resized(start.recipe, size, source.spacing))
        self._resizing = start, setup
        self.adopt(setup, gesture="size")

    def summary(self) -> str:
        source = self._session.source()
        return summary_of(self.setup, source) if self.setup and source else ""


def _taking(setup: Setup, task: Task, suggested: Recipe, kind: str) -> Setup:
    fields = {k: v for k, v in vars(suggested).items() if k not in (*NOT_THE_TASKS, "dimensions")}
    own_kind = None if kind == suggested.kind else kind
    if not (setup.recipe.channel or setup.before) and suggested.channel in STAINS:
        own_kind = AUTO
    else:  # none leaves the choice to a later task
        fields["channel"] = setup.recipe.channel
    if settings_of(suggested)[1].takes_seeds:
        nuclei = [each.id for each in setup.before if each.is_on and each.task == "nuclei"]
        fields["seeds"] = setup.recipe.seeds or next(reversed(nuclei), None)
    return setup.changed(task=task.name, own_kind=own_kind, examples=(), **fields)
