"""One Labels layer as an annotation: its list of labels, its locks, and keeping it safe."""

import operator
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Labels
from napari.utils.notifications import show_info
from numpy.typing import ArrayLike
from psygnal import Signal

from ....annotation.census import Census
from ....annotation.label_list import Entry, LabelList
from ....annotation.patches import dtype_for
from ....runtime.machine import require_memory
from ...background.errors import notify
from ...background.job_queue import JobQueue
from ...background.mailbox import post
from ...layers.label_looks import (
    LABELS_KEY,
    LAST_NUMBER_KEY,
    MOST_IN_CYCLE,
    colormap_for,
    list_as_shown,
)
from ...layers.placing import placement_of
from ...napari_hooks import set_voxels
from . import recovery
from .hand_paint import HandPaint
from .layer_files import file_of, save_layer
from .locks import restore_locked
from .recovery import Home
from .saved import COPY_KEY, SAVED_KEY, Content, Saved

FAILS = "Autosave fails, so save often: {}"
ONE_LAYER = "The segments that overlap these are in another layer, which is saved by itself."


class Count(NamedTuple):
    """What a layer was found to hold."""

    census: Census
    state: Content
    lost: Saved | None  # its last save, if that file has since been deleted or changed


class Change(NamedTuple):
    """What a tool would write."""

    voxels: Sequence[Any]  # voxels along all of the layer's axes; a frame's may be single numbers
    after: Any
    before: Any = None  # if given, only the voxels that still hold this are changed


# Writes a layer's data and options to a file, and returns notes for the user and what is saved.
Write = Callable[[np.ndarray, dict[str, Any]], tuple[list[str], Saved | None]]


class Annotation:
    changed = Signal()

    def __init__(self, layer: Labels, home: Home, view: Callable[[], object]) -> None:
        self.layer, self.home, self._view = layer, home, view
        self.census, self.is_unsaved, self.is_saving = Census(), False, False
        self.has_lost_its_file = False
        self.is_discarded = False  # whether the user has just declined to save it
        self.in_study: Write | None = None  # saves it in a study; other files are then copies
        # Calls back once no proposal is left that saving would leave out, unless the user cancels.
        self.settle: Callable[[Callable[[], object]], object] = lambda then: then()
        self.problem = ""  # why there is no recovery file
        self.recovery_file = recovery.new_file(home.key)
        self.recovered_from: Path | None = layer.metadata.get(COPY_KEY)  # until there is a newer
        self.queue, self._turn = JobQueue(), threading.Lock()
        self._counted, self._kept = Census(), Content((), {}, ())  # guarded by `_turn`
        self._retired: dict[int, Entry] = {}  # of deleted labels, which undo may bring back
        self._last_view, self._shown = view(), tuple[object, ...]()
        if layer.source.parent is not None:  # a duplicate has its original's metadata
            layer.metadata = {k: v for k, v in layer.metadata.items() if k != SAVED_KEY}
        self._is_as_opened = bool(layer.source.path) and self.saved is None
        self.stored_settings = dict(self.names.settings)  # until the dock has taken them over
        self.settings = dict(self.stored_settings)
        if LABELS_KEY not in layer.metadata:
            layer.metadata = layer.metadata | {LABELS_KEY: list_as_shown(layer, LabelList())}
        self._by_hand = HandPaint(self.names.by_hand)
        self._colormap, self._colours = layer.colormap, self._looks()
        for emitter, callback in self._links():
            emitter.connect(callback)
        self.check()

    def _links(self) -> list[tuple[Any, Callable[..., None]]]:
        events = self.layer.events
        return [
            *((events[name], self._on_change) for name in ("data", "metadata", "scale", "units")),
            (events.paint, self.on_paint),
            (events.set_data, self._on_redraw),
            (events.colormap, self._on_colormap),
        ]

    def forget_opening(self) -> None:
        """Stop taking the layer to be as in the file that another reader opened."""
        self._is_as_opened = False

    def close(self) -> None:
        """Stop following the layer. What is unsaved is kept for recovery."""
        for emitter, callback in self._links():
            emitter.disconnect(callback)
        self.check(keep=True)

    # -- the list

    @property
    def names(self) -> LabelList:
        return self.layer.metadata.get(LABELS_KEY) or LabelList()

    def edit(self, number: int, **fields: Any) -> None:
        self.change({number: self.names[number]._replace(**fields)})

    def change(self, entries: Mapping[int, Entry | None]) -> None:
        self._retired |= {n: self.names[n] for n, entry in entries.items() if entry is None}
        self._take(self.names.changed(entries))

    def set_strokes(self, text: str) -> None:
        if text != self.names.strokes:
            self._take(replace(self.names, strokes=text))

    def _take(self, names: LabelList) -> None:
        self.layer.metadata = self.layer.metadata | {LABELS_KEY: names}
        self._recolour()
        self.changed.emit()

    def free_number(self) -> int:
        """Return a new label's number. A deleted label's is not reused: its name would return."""
        elsewhere, painted = self.layer.metadata.get(LAST_NUMBER_KEY, 0), int(self.layer.data.max())
        return max(0, elsewhere, painted, *self.names.entries, *self._retired) + 1

    def _looks(self) -> object:
        """Return all that the colormap depends on."""
        names = self.names
        own = {
            n: (e.colour, e.visible) for n, e in names.entries.items() if e.colour or not e.visible
        }
        is_beyond = bool(own) and self.census.numbers[-1:].sum() > MOST_IN_CYCLE
        return own, names.palette, self.layer.data.dtype, is_beyond and len(self.census.numbers)

    def _recolour(self) -> None:
        if (looks := self._looks()) != self._colours:
            layer, self._colours = self.layer, looks
            self._colormap = colormap_for(self.names, layer.data.dtype, self.census.numbers)
            self._colormap.use_selection = layer.show_selected_label
            self._colormap.selection = layer.selected_label
            layer.colormap = self._colormap

    def _on_colormap(self) -> None:
        """Take over colours that were set from outside, as by napari's shuffle button."""
        if self.layer.colormap is not self._colormap:
            self._colormap = self.layer.colormap
            post(partial(self._take, list_as_shown(self.layer, self.names)))

    # -- writing

    def make_room(self, label: int) -> None:
        if (dtype := dtype_for(self.layer.data.dtype, label)) != self.layer.data.dtype:
            self.layer.data = self.layer.data.astype(dtype)

    def check_unlocked(self, *groups: ArrayLike) -> None:
        for number in self.names.locked:
            if any(np.any(np.equal(group, number)) for group in groups):
                title = self.names.title_of(number)
                raise ValueError(f"{title} is locked. Unlock it in the list first.")

    def write(self, *changes: Change) -> None:
        """Make changes as one step of undo. Locked labels stay, and so does newer paint."""
        layer, locked = self.layer, self.names.locked
        self.make_room(max(int(np.max(change.after, initial=0)) for change in changes))
        # Without the block, napari would announce the paint before it writes.
        with self._by_hand.paused(), layer.block_history():
            for index, after, before in changes:
                *index, after = np.broadcast_arrays(*index, after)
                held = layer.data[tuple(index)]
                is_free = ~(np.isin(held, locked) | np.isin(after, locked))
                if before is not None:
                    is_free &= held == before
                set_voxels(layer, tuple(axis[is_free] for axis in index), after[is_free])

    # -- following edits

    def on_paint(self, event: Any) -> None:
        self.is_discarded = False
        if locked := self.names.locked:
            post(partial(restore_locked, self.layer, event.value, locked))
        if job := self._by_hand.noting(event.value, self.layer.data.shape):
            self.queue.submit(job, self._take_hand_paint, key=object())
        self._on_change()

    def _take_hand_paint(self, text: str) -> None:
        self.layer.metadata[LABELS_KEY] = replace(self.names, by_hand=text)

    def hand_paint(self) -> np.ndarray:
        """Mark the voxels that are as napari's brush left them. Call it in the background."""
        return self._by_hand.still_in(self.layer.data)

    def _on_redraw(self) -> None:
        """Take a redraw in an unchanged view for an edit, since undo emits no other event."""
        last, self._last_view = self._last_view, self._view()
        if last == self._last_view:
            self._on_change()

    def _on_change(self) -> None:
        post(self.check)  # napari announces paint before it writes

    @property
    def saved(self) -> Saved | None:
        return self.layer.metadata.get(SAVED_KEY)

    def _snapshot(self) -> tuple[Any, dict[str, Any]]:
        names = replace(self.names, settings=dict(self.settings))
        metadata = self.layer.metadata | {LABELS_KEY: names}
        data = self.layer.data
        if hasattr(data, "dask"):  # painting would replace its graph while that is computed
            data = data.copy()
        return data, placement_of(self.layer) | {"metadata": metadata}

    def check(self, keep: bool = False) -> None:
        """Recount in the background, and with `keep` bring the recovery file up to date."""
        job = partial(self._look, *self._snapshot(), keep)
        self.queue.submit(lambda _: job(), self._show, key=keep)

    def check_now(self, keep: bool = False) -> bool:
        """Like `check`, but at once. Return whether anything is unsaved."""
        self._show(self._look(*self._snapshot(), keep))
        return self.is_unsaved

    def _look(self, data: Any, options: dict[str, Any], keep: bool) -> Count:
        saved, names = options["metadata"].get(SAVED_KEY), options["metadata"][LABELS_KEY]
        with self._turn:
            lost = saved if saved and not saved.stands else None
            try:
                if not isinstance(data, np.ndarray):
                    require_memory(2 * data.nbytes, "It", "")
                census = self._counted = Census.of(data := np.asarray(data), self._counted)
            except MemoryError as error:
                self.problem = FAILS.format(error)
                return Count(Census(), Content((), names.entries, ()), lost)
            look = Count(census, Content.of(census.checksums, names, options), lost)
            if keep:
                try:
                    self._keep(data, options, look.state if self._differs(look) else None)
                    self.problem = ""
                except (OSError, ValueError, MemoryError) as error:
                    self.problem = FAILS.format(error)
        return look

    def _differs(self, look: Count) -> bool:
        """Say whether what was counted differs from what is saved."""
        census, state, lost = look
        if (saved := self.saved) is None:
            is_uncounted = not census.checksums
            return bool(census.numbers.size or state.entries or state.strokes or is_uncounted)
        if not saved.path:  # without a file of their own, a new voxel size is no change
            state = state._replace(sides=saved.state.sides)
        return state != saved.state or lost is saved

    def _keep(self, data: Any, options: dict[str, Any], unsaved: Content | None) -> None:
        if unsaved is None:
            with suppress(FileNotFoundError, NotADirectoryError):
                self.recovery_file.unlink()
        elif unsaved != self._kept or not self.recovery_file.exists():
            recovery.write(self.recovery_file, file_of(np.asarray(data), options, True))
            self._kept = unsaved
        if self.recovered_from and (unsaved or self.saved):
            self.recovered_from.unlink(missing_ok=True)

    def _show(self, found: Count) -> None:
        self.census, state, lost = found
        self.has_lost_its_file = lost is not None and lost is self.saved
        if self._is_as_opened:
            self._is_as_opened, self.layer.metadata[SAVED_KEY] = False, Saved(state)
        self.is_unsaved = self._differs(found)
        now = self.census, self.is_unsaved, self.problem, self.saved, self.is_saving, lost
        last, self._shown = self._shown, now
        if last and all(map(operator.is_, last, now)):
            return
        back = np.intersect1d(self.census.numbers, list(self._retired)).astype(object)
        is_current = state.entries is self.names.entries  # else it was counted before the deletion
        if back.size and is_current:
            self.change({int(number): self._retired.pop(number) for number in back})
        self._recolour()
        self.changed.emit()

    # -- saving

    def save(self, path: Path, wait: bool = False) -> None:
        def write(data: np.ndarray, options: dict[str, Any]) -> tuple[list[str], Saved | None]:
            notes, mark = save_layer(path, data, options, True)
            if mark is None or self.in_study:  # it is only a copy
                mark = self.saved
            else:
                recovery.remember(self.home.key, path)
            others = [ONE_LAYER] if LAST_NUMBER_KEY in options["metadata"] else []
            return [f"Saved {path.name}.", *notes, *others], mark

        self.store(write, wait)

    def store(self, write: Write, wait: bool = False) -> None:
        data, options = self._snapshot()

        def job(_: object) -> tuple[list[str], Saved | None]:
            with self._turn:
                return write(np.array(data), options)  # a copy, since painting may go on

        def done(outcome: tuple[list[str], Saved | None]) -> None:
            notes, self.layer.metadata[SAVED_KEY] = outcome
            self.is_saving = False
            if notes:
                show_info(" ".join(notes))
            self.check(keep=True)

        def failed(error: Exception) -> None:
            self.is_saving = False
            self.check(keep=True)
            notify(error)

        if wait:
            done(job(None))
        else:
            self.is_saving, self._shown = True, ()
            self.queue.submit(job, done, failed, key=object())
            self.changed.emit()
