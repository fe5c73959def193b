"""One case on screen: holding it, following its edits and names, and saving it in the study."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.notifications import show_info
from qtpy.QtWidgets import QMessageBox

from ...annotation.census import checksums
from ...annotation.label_list import Entry
from ...io.writing import save_image
from ...runtime.safe_writing import stamp
from ...study.cases import DONE, FLAGGED, IN_WORK, NEW, Shared, shared_part, with_shared
from ...study.ownership import set_aside
from ..background.errors import notify
from ..background.job_queue import ignore
from ..document.keeping import saving
from ..document.keeping.annotation import Change
from ..document.keeping.layer_files import file_of
from ..document.keeping.recovery import Home
from ..document.keeping.saved import SAVED_KEY, Content, Saved
from ..document.session import Session
from ..layers.belonging import FOUND_IN_KEY, RECIPE_KEY, home_of
from ..layers.label_looks import LABELS_KEY
from ..layers.windows import CT_WINDOWS
from ..napari_hooks import has_been_painted, quiet_contours, read_only, window_of
from .prepared import Prepared
from .upkeep import Upkeep

CARRIED_OVER, WINDOW = ("opacity", "contour", "brush_size", "mode"), "contrast_limits"
IN_EACH_CHANNEL = (
    "{} has objects in each channel, which cannot be corrected. For that, run the study on one "
    "channel."
)
WORTH_A_CHANGE = 0.1  # of the labelled voxels; for less, what is being checked stays on screen
NEWER = "{} now has a newer proposal, learned from the cases that you have finished."
TAKEN = (
    'Someone else has just named label {} "{}". Make a new label for yours, and merge into that.'
)


class Newer(NamedTuple):
    case: Prepared
    compared_with: np.ndarray
    differs_much: bool


class Visit:
    def __init__(self, session: Session, upkeep: Upkeep, case: Prepared, hold: ExitStack) -> None:
        study = upkeep.study
        self._session, self._study, self._upkeep = session, study, upkeep
        self.newest = case  # as it was last read, perhaps with another proposal
        self.job, self._case, self._own_layers = case.job, case, [*case.layers]
        self._status: str = case.state.status  # as it was last saved
        self._hold = ExitStack()
        self.layer, self.image = case.labels[0], case.image
        self._saved: Saved = self.layer.metadata[SAVED_KEY]  # for whoever has the annotation's turn
        self._last_marked: object = None
        self.has_left = threading.Event()
        self._hold.callback(self.has_left.set)
        self._hold.enter_context(hold)
        self._shared = shared = study.shared()
        self._names = shared_part(shared.names)
        if not shared.separate_objects:  # they may have changed since it was prepared
            names = with_shared(self.layer.metadata[LABELS_KEY], self._names)
            unshared = names.entries.keys() - self._names.keys()  # deleted, unless they have voxels
            names = names.changed({n: None for n in unshared if n not in case.numbers})
            self._saved = self._saved._replace(
                state=self._saved.state._replace(entries=names.entries)
            )
            self.layer.metadata.update({LABELS_KEY: names, SAVED_KEY: self._saved})
        self.annotation = session.keeper.follow(self.layer, Home.of(self.image))
        self._listed = {*self.annotation.names.entries}
        self.annotation.in_study = partial(self._write, "")
        self.annotation.recovery_file = case.recovered_from or self.annotation.recovery_file
        if len(case.labels) > 1:
            for layer in case.labels:
                read_only(layer).data.flags.writeable = False
            show_info(IN_EACH_CHANNEL.format(case.job.name))
        self.annotation.changed.connect(self._on_change)

    @property
    def is_untouched(self) -> bool:
        return not (self._status or self._last_marked or self.annotation.names.strokes)

    @property
    def is_blank(self) -> bool:
        """Whether it has no labels, and nobody has begun on it."""
        return self.newest.is_blank and self.is_untouched

    def look_for_newer(self, _: object) -> Newer | None:
        """Read the case again, and compare its proposal. Call it in the background."""
        case, old = Prepared.unless_fresh(self._study, self.job, self.newest), self.layer.data
        new = case.labels[0].data
        if case is self.newest or new.shape != old.shape:
            return None
        if checksums(old) != self._saved.state.checksums:
            return None
        differs = (old > 0) != (new > 0) if self._shared.separate_objects else old != new
        is_worth_it = np.count_nonzero(differs) > WORTH_A_CHANGE * np.count_nonzero(old)
        return Newer(case, old, bool(is_worth_it))

    def take(self, newer: Newer | None) -> None:
        """Show another proposal, as if the case had opened with it."""
        if not (newer and self.is_untouched and self.annotation.in_study):
            return
        if self.layer.data is not newer.compared_with or has_been_painted(self.layer):
            return
        last, self.newest = self.newest, newer.case
        if not newer.differs_much:
            return
        if not last.is_blank:
            show_info(NEWER.format(self.job.name))
        new = newer.case.labels[0]
        state = self._saved.state._replace(checksums=new.metadata[SAVED_KEY].state.checksums)
        self.layer.metadata[SAVED_KEY] = self._saved = self._saved._replace(state=state)
        self.layer.data = new.data

    def layers(self) -> list[Layer]:
        """List the case's layers, and all that were made from them."""
        layers = self._session.layers.users(Image, Labels)
        images = [each for each in (*self._case.layers, *layers) if isinstance(each, Image)]

        def is_own(layer: Layer | None) -> bool:
            if layer is None:
                return False
            if layer in self._own_layers:
                return True
            return FOUND_IN_KEY in layer.metadata and is_own(home_of(layer, images))

        return [*filter(is_own, layers)]

    def remove_layers(self) -> None:
        for _ in range(2):  # a dock lets go of its result when the image goes
            for layer in reversed(self.layers()):
                self._session.viewer.layers.remove(layer)

    def looks(self) -> dict[str, Any]:
        looks = {name: getattr(self.layer, name) for name in CARRIED_OVER}
        if not self._shared.separate_objects:
            looks["selected_label"] = self.layer.selected_label
        window = tuple(self.image.contrast_limits)
        if window in CT_WINDOWS.values():
            looks[WINDOW] = window
        return looks

    def take_looks(self, looks: dict[str, Any]) -> None:
        if looks.get("contour"):
            quiet_contours(self.layer)
        for name, value in looks.items():
            setattr(self.image if name == WINDOW else self.layer, name, value)

    # -- following

    def _on_change(self) -> None:
        annotation, state = self.annotation, (self.annotation.saved or self._saved).state
        now = annotation.census.checksums, annotation.names.strokes
        is_edited = now[0] and now != (state.checksums, state.strokes) and annotation.is_unsaved
        if is_edited and self._last_marked is not state:
            self._last_marked = state
            status = FLAGGED if self._status == FLAGGED else IN_WORK
            self._in_order(
                partial(self._mark, status=status, unsaved=annotation.recovery_file.name)
            )
        if not self._shared.separate_objects:
            self._share_names()

    def _in_order(self, job: Callable[[], Any], done: Callable[[Any], object] = ignore) -> None:
        self.annotation.queue.submit(lambda _: job(), done, key=object())

    def _mark(self, **changes: Any) -> None:
        self._study.cases.change_state(self.job, **changes)
        self._upkeep.follow(self.job)

    def _unmark(self) -> None:
        """Give it back the status that it had before an edit that was undone or discarded."""
        if self._study.cases.state(self.job).unsaved:
            self._mark(status=self._status, unsaved="")

    def _share_names(self) -> None:
        """A label that is deleted here stays in the study if another case may have it."""
        own, known = shared_part(self.annotation.names), self._names
        changes = {n: entry for n, entry in own.items() if entry != known.get(n, Entry())}
        deleted = {n for n in self._listed - own.keys() if not self._is_in_another_case(n)}
        self._listed = {*own}
        if not (changes or deleted):
            return
        self._names = {n: entry for n, entry in (known | changes).items() if n not in deleted}
        taken: dict[int, Entry] = {}

        def change(shared: Shared) -> dict[str, Any]:
            for number, entry in changes.items():
                theirs = shared.names[number]
                if theirs.name not in ("", entry.name) and not known.get(number, Entry()).name:
                    taken[number] = theirs
            unchanged = (n for n in deleted if shared.names[n] == known.get(n))  # by anyone else
            names = shared.names.changed(dict.fromkeys(unchanged)).changed(changes | taken)
            return {"labels": names.to_document()}

        def done(_: object) -> None:
            self._names |= taken
            self._upkeep.follow(self.job)
            for number, entry in taken.items():
                self.annotation.change({number: entry})
                notify(ValueError(TAKEN.format(number, entry.name)))

        self._in_order(partial(self._study.change_shared, change), done)

    def _is_in_another_case(self, number: int) -> bool:
        others = (e for e in self._upkeep.lines if e.job != self.job and e.status != NEW)
        return any(e.status == IN_WORK or e.objects is None or e.sizes.get(number) for e in others)

    # -- saving

    def _write(
        self, status: str, data: np.ndarray, options: dict[str, Any], is_asked: bool = True
    ) -> tuple[list[str], Saved]:
        study, job, last = self._study, self.job, self._saved
        path, labels, notes = study.labels_file(job), file_of(data, options, True), list[str]()
        content, state = Content.of(checksums(data), labels.label_list, options), last.state
        if not self._shared.separate_objects:  # whose names are the study's
            state = state._replace(entries=content.entries)
        is_changed, is_corrected = content != state, content.checksums != state.checksums
        if is_changed or is_asked:
            if len(self._case.labels) == 1:
                if stamp(path) != last.stamp:
                    set_aside(path, (), lambda note: notes.append(f"{note}."))
                save_image(path, labels)
            stays = self._status == FLAGGED or (self._status and not is_changed)
            self._status = status or (self._status if stays else IN_WORK)
            is_corrected |= self._case.is_corrected or study.cases.state(job).corrected
            self._mark(status=self._status, unsaved="", corrected=is_corrected)
            last = last._replace(stamp=stamp(path))
        else:
            self._unmark()
        self._saved = last._replace(state=content)
        return notes, self._saved

    def settle(self, status: str, then: Callable[[], object]) -> None:
        """Ask about unsaved layers before the case closes. Call `then` unless the user cancels."""
        keeper, other = self._session.keeper, self._other_labels(status)

        def ask() -> None:
            is_taken = other is not None and self._takes(other)
            going = {*self.layers()} - {self.layer, other if is_taken else None}
            if is_taken is not None and keeper.may_go(going):
                then()

        (keeper.annotations.get(other) or self.annotation).settle(ask)

    def _other_labels(self, status: str) -> Labels | None:
        """Return another Labels layer that may be meant as the case's: painted, or a result."""
        document, layers = self._session.document, self._session.viewer.layers
        others = [e for e in layers if isinstance(e, Labels) and e not in self._case.layers]
        if not (document and document.layer in self._case.layers and self.layer.editable):
            return None
        fitting = [each for each in others if each.data.shape == self.layer.data.shape]
        chosen = [each for each in fitting if each.unique_id == document.annotation]
        if not chosen and status == DONE and not self.annotation.census.numbers.size:
            chosen = [each for each in fitting if each.visible and RECIPE_KEY in each.metadata]
        return chosen[-1] if chosen else None

    def _takes(self, other: Labels) -> bool | None:
        text = f"{other.name} is not saved with {self.job.name}. Make it the labels of that case?"
        answers = QMessageBox.StandardButton.Yes, QMessageBox.StandardButton.No
        answer = saving.ask_to_choose(window_of(self._session.viewer), "Study", text, *answers)
        if answer:
            voxels = np.nonzero((new := np.asarray(other.data)) != self.layer.data)
            self.annotation.write(Change(voxels, new[voxels]))
            self._own_layers.append(other)
        return answer

    def end(self, status: str = "") -> Callable[[], None]:
        """Stop following edits. Return a function that saves the case and then unlocks it."""
        annotation = self.annotation

        def write(data: np.ndarray, options: dict[str, Any]) -> tuple[list[str], Saved]:
            with self._hold:
                if annotation.is_discarded and not status:
                    self._unmark()
                    return [], self._saved
                return self._write(status, data, options, is_asked=bool(status))

        annotation.changed.disconnect(self._on_change)
        annotation.in_study = None
        return partial(annotation.store, write)
