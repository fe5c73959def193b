"""Autosave, and the question before unsaved work goes. Both go on when the docks are closed."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import psygnal
from napari.layers import Image, Labels
from qtpy.QtCore import QEvent, QFileSystemWatcher, QObject, QTimer

from ...controls.mailbox import mailbox
from ...session.background.errors import notify
from ...session.belonging import FOUND_IN_KEY, home_of
from ...session.placing import FILE_KEY
from . import saving
from .annotation import Annotation, Home

AUTOSAVE_SECONDS = 10


class Keeper(QObject):
    """A child of the window, which follows each annotation for as long as its layer is open."""

    changed = psygnal.Signal()  # an annotation has gone, and may have left a recovery file

    @classmethod
    def of(cls, viewer: Any) -> "Keeper":
        window = viewer.window.main_menu.parentWidget()
        return window.findChild(cls) or cls(window, viewer)

    def __init__(self, window: Any, viewer: Any) -> None:
        super().__init__(window)
        self._viewer, self._post = viewer, mailbox().post
        self.annotations: dict[Labels, Annotation] = {}
        self._leaving: list[Annotation] = []
        self._timer = QTimer(self, timeout=self.autosave)
        self._files = QFileSystemWatcher(self)
        for signal in self._files.fileChanged, self._files.directoryChanged:
            signal.connect(self._on_file_changed)
        viewer.layers.events.inserted.connect(self._watch_all)
        self._watch_all()

    def _watch_all(self) -> None:
        for layer in self._viewer.layers:
            if isinstance(layer, Labels) and {FILE_KEY, FOUND_IN_KEY} & {*layer.metadata}:
                layer.events.paint.connect(self._on_paint)

    def _on_paint(self, event: Any) -> None:
        """Labels that we have opened or made are kept from their first stroke on."""
        layer, layers = event.source, self._viewer.layers
        if layer in layers and layer not in self.annotations and not layer.multiscale:
            image = home_of(layer, [each for each in layers if isinstance(each, Image)])
            annotation = self.follow(layer, Home.of(image or layer))
            annotation.forget_opening()
            annotation.on_paint(event)

    @property
    def busy(self) -> bool:
        return any(each.queue.busy for each in (*self.annotations.values(), *self._leaving))

    def follow(self, layer: Labels, home: Home) -> Annotation:
        layers, dims = self._viewer.layers, self._viewer.dims
        if not self.annotations:
            layers.events.removed.connect(self._on_removed)
            layers.remove_selected = self._remove_selected  # napari has no event that can refuse
            self.parent().installEventFilter(self)
            self._timer.start(round(1000 * AUTOSAVE_SECONDS))
        if layer not in self.annotations:
            self.annotations[layer] = Annotation(layer, home, self._post, lambda: dims.point)
            self.annotations[layer].changed.connect(self._watch_files)
        return self.annotations[layer]

    def _watch_files(self) -> None:
        """Learn at once if one is deleted or replaced. Autosave finds what the system misses."""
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
            vars(self._viewer.layers).pop("remove_selected", None)
            with suppress(RuntimeError):  # the window may be gone
                self._timer.stop()
                self.parent().removeEventFilter(self)

    def _let_go(self, annotation: Annotation) -> None:
        self._leaving.remove(annotation)
        self.changed.emit()

    def _may_go(self, layers: Iterable[Any]) -> bool:
        for annotation in [self.annotations[each] for each in layers if each in self.annotations]:
            if not annotation.check_now(keep=True):
                continue
            answer = saving.ask_to_save(self.parent(), annotation.layer.name, annotation.problem)
            try:
                if answer is None or (
                    answer and not saving.save(self.parent(), self._viewer, annotation, wait=True)
                ):
                    return False
            except (ValueError, OSError, ImportError, MemoryError) as error:
                notify(error)
                return False
            annotation.check_now(keep=True)
        return True

    def _remove_selected(self) -> None:
        layers = self._viewer.layers
        if self._may_go(each for each in layers.selection if not each.locked):
            type(layers).remove_selected(layers)

    def eventFilter(self, _: object, event: Any) -> bool:
        if event.type() == QEvent.Type.Close and not self._may_go(self.annotations):
            event.ignore()
            return True
        return False
