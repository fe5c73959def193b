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
from ...runtime.colours import STAINS
from ...runtime.workers import Progress
from ...tasks import TASKS, Task, suggest_recipe
from ...tasks.definition import AUTO, resized, size_of
from ...tasks.fitting import Fit, fit
from ...tasks.kinds import channel_for
from ...tasks.series import telling_frame
from ..session.background.activity import Activity
from ..session.background.errors import notify
from ..session.results.live_filter import LiveFilter
from .history import History, State
from .summary import summary_of

PREPARATION = (
    "earlier",
    "kind",
    "connectivity",
    "smooth",
    "flatten",
    "mask",
    "mask_radius",
    "channel",
)


class TaskRunner:
    """Works out a task's recipe in the background, and takes it over as one step of the history."""

    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session = live, live.session
        self.history = History(live)
        self.pending: Task | None = None
        self._pending_for: Any = None
        self._queue = live.session.background.new_queue()
        self.fitting = Activity(live.session.background)
        self.fitting.cancelled.connect(self.cancel)
        self._fitted: tuple[State | None, str] = None, ""
        self._resizing: tuple[State, State] | None = None  # from where, to where
        live.session.changed.connect(self._drop_if_left)

    @property
    def task(self) -> Task | None:
        state = self.history.state
        return TASKS[state.task] if state and state.task else None

    def cancel(self) -> None:
        self._queue.cancel()
        self.fitting.stop()
        self.pending = self._pending_for = None
        self.changed.emit()

    def _drop_if_left(self) -> None:
        if self.pending and self._session.options is not self._pending_for:
            self.cancel()

    def start(self, task: Task | None, again: bool = False) -> None:
        """Without a task, the criteria stay as they are and objects are their nodes again."""
        self.cancel()
        session, options, state = self._session, self._session.options, self.history.state
        if options is None or state is None:
            return
        if task is None:
            plain = FilterSettings(criteria=state.filtering.criteria, rule=state.filtering.rule)
            plain = _with_criteria_on_objects(plain, state.filtering)
            self.history.adopt(state._replace(task=None, filtering=plain))
            return
        try:
            inputs = options.snapshot()
        except ValueError as error:
            notify(error)
            return
        frame = inputs.source.frame_in_view(session.viewer)
        kind = options.own_kind or options.settings.kind

        def job(_: object) -> Recipe:
            source, threads, white = inputs.source, inputs.settings.threads, inputs.settings.white
            own, own_kind = inputs, kind
            if options.settings.channel is None and source.rgb:
                channel = channel_for(task, source.load(frame), source.spacing, white, kind)
                own = replace(inputs, settings=replace(inputs.settings, channel=channel))
                own_kind = "max" if channel in STAINS else kind
            # Of a stored series only samples are read.
            read = own.load if source.rgb else partial(StoredFrame, source, array=source.data)
            telling = telling_frame(source, read, frame, source.channel_axes)
            how: Any = {
                "kind": own_kind,
                "spacing": source.spacing,
                "channel": own.settings.channel,
            }
            return suggest_recipe(own.load(telling), task.name, threads=threads, **how)

        def done(recipe: Recipe) -> None:
            self.cancel()
            take = self.history.complete if again else self.history.adopt
            take(self._taking(task, recipe, kind))

        self.pending, self._pending_for = task, options
        self._queue.submit(job, done, self._fail)
        self.changed.emit()

    def fit(self, examples: Labels) -> None:
        """Fit the task to the objects in a layer, in the frame in view."""
        self.cancel()
        task, options = self.task, self._session.options
        if task is None or options is None:
            return
        inputs = options.snapshot()
        source, kind = inputs.source, options.own_kind or inputs.settings.kind
        frame, data = source.frame_in_view(self._session.viewer), examples.data
        if tuple(data.shape) not in (source.shape, source.space_shape):
            raise ValueError(
                f"The examples have shape {tuple(data.shape)}, but the image has {source.shape}. "
                "Draw them in a Labels layer of the same shape."
            )

        def job(cancel: threading.Event, progress: Progress) -> Fit:
            how = kind, source.spacing, None, inputs.settings.threads, progress, cancel
            return fit(
                inputs.load(frame),
                np.array(source.of(data, frame)),
                task.name,
                *how,
                inputs.settings.channel,
            )

        def done(fitted: Fit) -> None:
            self.cancel()
            self.history.adopt(self._taking(task, fitted.recipe, kind))
            self._fitted = self.history.state, fitted.summary()
            self.changed.emit()

        self.pending, self._pending_for = task, options
        self.fitting.start(job, done, self._fail)
        self.changed.emit()

    @property
    def agreement(self) -> str:
        """Say how well the last fit agrees, for as long as its settings stand."""
        return self._fitted[1] if self._fitted[0] == self.history.state else ""

    def _fail(self, error: Exception) -> None:
        self.cancel()
        notify(error)

    def _taking(self, task: Task, recipe: Recipe, kind: str) -> State:
        state = self.history.state
        assert state
        build, filtering = settings_of(recipe)
        build = replace(state.build, **{name: getattr(build, name) for name in PREPARATION})
        filtering = _with_criteria_on_objects(filtering, state.filtering)
        own_kind = None if kind == recipe.kind else kind
        if state.build.channel is None and recipe.channel in STAINS:
            own_kind = AUTO
        elif state.build.channel is None:  # which leaves the choice to a later task
            build = replace(build, channel=None)
        return state._replace(task=task.name, build=build, filtering=filtering, own_kind=own_kind)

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

    def _recipe(self, state: State) -> Recipe:
        return Recipe(
            **vars(state.filtering), smooth=state.build.smooth, flatten=state.build.flatten
        )

    @property
    def size(self) -> float | None:
        state, source = self.history.state, self._session.source()
        return (
            size_of(self._recipe(state), len(source.axes))
            if state and state.task and source
            else None
        )

    def set_size(self, size: float) -> None:
        state, source = self.history.state, self._session.source()
        if state is None or source is None:
            return
        if size < min(source.spacing):
            raise ValueError(
                f"The size must be at least a voxel, {min(source.spacing):g} {source.shown_unit}."
            )
        # Scaled from where the drag began, the lengths gather no rounding errors.
        start = self._resizing[0] if self._resizing and self._resizing[1] == state else state
        recipe = resized(self._recipe(start), size, source.spacing)
        build = replace(state.build, smooth=recipe.smooth, flatten=recipe.flatten)
        state = state._replace(build=build, filtering=settings_of(recipe)[1])
        self._resizing = start, state
        self.history.adopt(state, gesture="size")

    def summary(self) -> str:
        state, source = self.history.state, self._session.source()
        return summary_of(state, source) if state and source else ""


def _with_criteria_on_objects(new: FilterSettings, old: FilterSettings) -> FilterSettings:
    """Which objects are wanted does not depend on how they are found."""
    return replace(new, object_criteria=old.object_criteria, region=old.region, mend=old.mend)
