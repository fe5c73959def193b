"""All of a layer's settings as one value, and the way back to earlier ones."""

import time
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from napari.layers import Image, Labels
from psygnal import Signal

from ...build import BuildSettings
from ...objects.settings import FilterSettings
from ..session.results.live_filter import LiveFilter

SAME_GESTURE = 0.7  # seconds within which changes of one setting, as in a drag, are one step
MOST_STEPS = 200


class State(NamedTuple):
    task: str | None
    build: BuildSettings
    filtering: FilterSettings
    mask_layer: Any  # by its id, so that a deleted one is not kept alive
    unit: str | None
    pixel_spacing: tuple[float, ...] | None
    own_kind: str | None = None

    def differences(self, other: "State") -> set[str]:
        mine, theirs = (
            {
                "task": each.task,
                **vars(each.build),
                **vars(each.filtering),
                **each.filtering.criteria,
                **{f"object {k}": v for k, v in (each.filtering.object_criteria or {}).items()},
            }
            for each in (self, other)
        )
        return {name for name in mine | theirs if mine.get(name) != theirs.get(name)}


@dataclass
class _Steps:
    now: State
    before: list[State] = field(default_factory=list)
    after: list[State] = field(default_factory=list)
    gesture: object = None
    at: float = 0.0


class History:
    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session = live, live.session
        self._steps: dict[Any, _Steps] = {}  # by layer
        self._adopting = False
        live.settings_changed.connect(self._record)
        live.session.changed.connect(self._record)
        live.session.layer_removed.connect(self._forget)
        self._record()

    @property
    def _current(self) -> _Steps | None:
        options = self._session.options
        return self._steps.get(options.layer.unique_id) if options else None

    @property
    def state(self) -> State | None:
        return self._current.now if self._current else None

    @property
    def can_undo(self) -> bool:
        return bool(self._current and self._current.before)

    @property
    def can_redo(self) -> bool:
        return bool(self._current and self._current.after)

    def adopt(self, state: State, gesture: str | None = None) -> None:
        """Take over many settings as one step. Those of one `gesture` may join the last step."""
        if steps := self._current:
            self._push(steps, state, gesture)
            self._restore(state)

    def complete(self, state: State) -> None:
        """Take over settings that follow from the last step, as part of it."""
        if steps := self._current:
            steps.now, steps.gesture = state, None
            self._restore(state)

    def undo(self) -> None:
        if steps := self._current:
            self._move(steps, steps.before, steps.after)

    def redo(self) -> None:
        if steps := self._current:
            self._move(steps, steps.after, steps.before)

    def _move(self, steps: _Steps, source: list[State], target: list[State]) -> None:
        if source:
            target.append(steps.now)
            steps.now, steps.gesture = source.pop(), None
            self._restore(steps.now)

    def _push(self, steps: _Steps, state: State, gesture: object) -> None:
        if state == steps.now:
            return
        if not gesture or gesture != steps.gesture or time.monotonic() > steps.at + SAME_GESTURE:
            steps.before = [*steps.before[-MOST_STEPS:], steps.now]
        elif steps.before[-1:] == [state]:  # the gesture has come back to where it began
            steps.before, gesture = steps.before[:-1], None
        steps.now, steps.after, steps.gesture, steps.at = state, [], gesture, time.monotonic()

    def _read(self, task: str | None) -> State:
        options = self._session.options
        assert options
        mask, reading = options.mask_layer and options.mask_layer.unique_id, options.reading
        rest = mask, reading.unit, reading.pixel_spacing, options.own_kind
        return State(task, options.settings, self._live.settings, *rest)

    def _record(self) -> None:
        options, steps = self._session.options, self._current
        if self._adopting:
            return
        if options and steps is None:
            self._steps[options.layer.unique_id] = _Steps(self._read(None))
        elif steps:
            state = self._read(steps.now.task)
            self._push(steps, state, state.differences(steps.now))
        self.changed.emit()

    def _restore(self, state: State) -> None:
        options, steps = self._session.options, self._current
        assert options
        assert steps
        masks = {layer.unique_id: layer for layer in self._session.layers.users(Image, Labels)}
        options.settings, options.mask_layer = state.build, masks.get(state.mask_layer)
        options.reading = replace(
            options.reading, unit=state.unit, pixel_spacing=state.pixel_spacing
        )
        options.own_kind = state.own_kind
        self._adopting = True
        try:
            self._session.changed.emit()
            self._live.rebuild_with(state.filtering, state.filtering.rule == "subtractive")
        finally:
            self._adopting = False
        steps.now = self._read(state.task)
        self.changed.emit()

    def _forget(self, layer: Any) -> None:
        self._steps.pop(layer.unique_id, None)
