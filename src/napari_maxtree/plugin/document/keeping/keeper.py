"""Autosave, and the question before unsaved work goes. Both go on when the docks are closed."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import psygnal
from napari.layers import Image, Labels
from qtpy.QtCore import QEvent, QFileSystemWatcher, QObject, QTimer

from ....recipe import Recipe
from ...background.errors import notify
from ...background.job_queue import JobQueue
from ...layers.belonging import FOUND_IN_KEY, GAP_KEY, RECIPE_KEY, home_of
from ...layers.placing import FILE_KEY, placement_of
from ...napari_hooks import intercept, window_of
from . import recovery, saving
from .annotation import Annotation
from .layer_files import file_of
from .recovery import Home
from .saved import COPY_KEY

AUTOSAVE_SECONDS = 10


class Keeper(QObject):
    """A child of the window, which follows each annotation for as long as its layer is open."""

    changed = psygnal.Signal()  # an annotation has gone, and may have left a recovery file

    @classmethod
    def of(cls, viewer: Any) -> "Keeper":
        window = window_of(viewer)
        return window.findChild(cls) or cls(window, viewer)

    def __init__(self, window: Any, viewer: Any) -> None:
        super().__init__(window)
        self._viewer, self._copying = viewer, JobQueue()
        self.annotations: dict[Labels, Annotation] = {}
        self._leaving: list[Annotation] = []
        self._timer = QTimer(self, timeout=self.autosave)
        self._files = QFileSystemWatcher(self)
        for signal in self._files.fileChanged, self._files.directoryChanged:
            signal.connect(self._on_file_changed)
        viewer.layers.events.inserted.connect(self._watch_all)
        viewer.layers.events.inserted.connect(self._copy_if_kept)
        intercept(viewer.layers, "remove_selected", self._ask_before_removing)
        self._watch_all()

    def _watch_all(self) -> None:
        for layer in self._viewer.layers:
            if isinstance(layer, Labels) and {FILE_KEY, FOUND_IN_KEY} & {*layer.metadata}:
                layer.events.paint.connect(self._on_paint)

    def _copy_if_kept(self, event: Any) -> None:
        """Write a kept result's recipe for recovery, and for labels a copy of them too."""
        layer, metadata = event.value, event.value.metadata
        if metadata.get(COPY_KEY):  # napari has made it from a layer whose copy that is
            layer.metadata = metadata | {COPY_KEY: None}
            return
        if COPY_KEY not in metadata or layer.source.parent is not None:
            return
        images = [each for each in self._viewer.layers if isinstance(each, Image)]
        image = home_of(layer, images)
        while image is not None and RECIPE_KEY in image.metadata:  # itself a result
            image = home_of(image, images)
        if image is None:
            return
        key, recipe = Home.of(image).key, metadata.get(RECIPE_KEY)
        data, options = layer.data, placement_of(layer) | {"metadata": dict(metadata)}
        copy = None
        if isinstance(layer, Labels):
            copy = metadata[COPY_KEY] = recovery.new_file(key)

        def job(_: object) -> None:
            if recipe and GAP_KEY not in metadata:
                recovery.write_recipe(key, Recipe.from_dict(recipe))
            if copy:
                recovery.write(copy, file_of(data, options, is_labels=True))

        self._copying.submit(job, key=object())

    def _on_paint(self, event: Any) -> None:
        """Start to autosave labels that the plugin opened or made, at their first stroke."""
        layer, layers = event.source, self._viewer.layers
        if layer in layers and layer not in self.annotations and not layer.multiscale:
            image = home_of(layer, [each for each in layers if isinstance(each, Image)])
            annotation = self.follow(layer, Home.of(image or layer))
            annotation.forget_opening()
            annotation.on_paint(event)

    @property
    def busy(self) -> bool:
        annotations = *self.annotations.values(), *self._leaving
        return self._copying.busy or any(each.queue.busy for each in annotations)

    def follow(self, layer: Labels, home: Home) -> Annotation:
        layers, dims = self._viewer.layers, self._viewer.dims
        if not self.annotations:
            layers.events.removed.connect(self._on_removed)
            self.parent().installEventFilter(self)
            self._timer.start(round(1000 * AUTOSAVE_SECONDS))
        if layer not in self.annotations:
            self.annotations[layer] = Annotation(layer, home, lambda: dims.point)
            self.annotations[layer].changed.connect(self._watch_files)
        return self.annotations[layer]

    def _watch_files(self) -> None:
        """Watch the saved files, to learn at once if one is deleted or replaced."""
        marks = (each.saved for each in self.annotations.values())
        wanted = {str(mark.path) for mark in marks if mark and mark.path}
        with suppress(RuntimeError):  # the window may be gone
            watched = {*self._files.files(), *self._files.directories()}
            for path in watched - wanted:
                self._files.removePath(path)
            for path in wanted - watched:
                self._files.addPath(path)

    def _on_file_changed(self, _: str) -> None:
        for annotation in self.annotations.values():
            annotation.check()

    def autosave(self) -> None:
        for annotation in self.annotations.values():
            annotation.check(keep=True)

    def _on_removed(self, event: Any) -> None:
        if (annotation := self.annotations.pop(event.value, None)) is None:
            return
        self._leaving.append(annotation)
        annotation.close()
        self._watch_files()
        annotation.queue.submit(lambda _: annotation, self._let_go, key=object())
        if not self.annotations:
            self._viewer.layers.events.removed.disconnect(self._on_removed)
            with suppress(RuntimeError):  # the window may be gone
                self._timer.stop()
                self.parent().removeEventFilter(self)

    def _let_go(self, annotation: Annotation) -> None:
        if annotation.is_saving:  # as a study's case is, just after its layer has gone
            annotation.queue.submit(lambda _: annotation, self._let_go, key=object())
            return
        self._leaving.remove(annotation)
        self.changed.emit()

    def save(self, annotation: Annotation, ask: bool = False, wait: bool = False) -> bool:
        """Save to its study or to a file. Return False if the user has cancelled."""
        if annotation.in_study and not ask:
            annotation.store(annotation.in_study, wait)
            return True
        return saving.save(self.parent(), self._viewer, annotation, ask, wait)

    def may_go(self, layers: Iterable[Any]) -> bool:
        """Offer to save those with unsaved work. Return False if that is cancelled or fails."""
        declined = []
        for annotation in [self.annotations[each] for each in layers if each in self.annotations]:
            if not annotation.check_now(keep=True):
                continue
            answer = saving.ask_to_save(self.parent(), annotation.layer.name, annotation.problem)
            try:
                if answer is None or (answer and not self.save(annotation, wait=True)):
                    return False
            except (ValueError, OSError, ImportError, MemoryError) as error:
                notify(error)
                return False
            annotation.check_now(keep=True)
            if not answer:
                declined.append(annotation)
        for annotation in declined:
            annotation.is_discarded = True
        return True

    def _ask_before_removing(self, remove_selected: Callable[[], None]) -> None:
        going = [layer for layer in self._viewer.layers.selection if not layer.locked]
        if self.may_go(going):
            copies = [copy for layer in going if (copy := layer.metadata.get(COPY_KEY))]
            remove_selected()
            for copy in copies:  # after any writing of it
                self._copying.submit(partial(_delete, copy), key=copy)

    def eventFilter(self, _: object, event: Any) -> bool:
        if event.type() == QEvent.Type.Close and not self.may_go(self.annotations):
            event.ignore()
            return True
        return False


def _delete(path: Path, _: object) -> None:
    path.unlink(missing_ok=True)
