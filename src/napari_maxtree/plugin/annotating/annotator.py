"""The tools of one viewer, and their settings as they go with an annotation."""

from collections.abc import Callable
from functools import partial
from typing import Any

from psygnal import Signal

from ...recipe import Recipe
from ..background.mailbox import post
from ..controls.fields import explained
from ..document.keeping import saving
from ..document.keeping.annotation import Annotation
from ..document.keeping.offers import Offer
from ..document.results.live_filter import LiveFilter
from ..document.session import UNFILTERED
from ..napari_hooks import window_of
from .cleaning import CleanTool
from .clicks import ClickTool
from .earlier_work import EarlierWork
from .filling import FillTool
from .settings import CLICKS, OF_THE_IMAGE, StoredSettings
from .strokes import StrokeTool
from .tool import Workbench


class Annotator(Workbench):
    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        super().__init__(live)
        self.earlier = EarlierWork(self.session, self.targets)
        self.clicks, self.strokes = ClickTool(self), StrokeTool(self)
        self.filling, self.cleaning = FillTool(self), CleanTool(self)
        self.proposing = self.strokes, self.filling, self.cleaning
        self.tools = {tool.name: tool for tool in (self.clicks, *self.proposing)}
        self._had_target = self._has_label = False
        self.targets.switched.connect(self._on_switch)
        self.targets.changed.connect(self._choose_a_label)
        for signal in self.settings.events, self.session.changed:
            signal.connect(self._note_settings)

    def set_open(self, is_open: bool) -> None:
        """Follow the dock, which always opens with the clicks."""
        for tool in self.tools.values():
            tool.set_chosen(False)
        if is_open:
            self.use(CLICKS)
        else:
            self.clicks.set_active(False)
            self.learner.forget()
        self.targets.set_active(is_open)

    def use(self, name: str) -> None:
        try:
            for tool in sorted(self.tools.values(), key=lambda tool: tool.name == name):
                tool.set_chosen(tool.name == name)
            self.settings.update({"tool": name})
        finally:
            self.changed.emit()

    def settle(self, then: Callable[[], object]) -> None:
        """Before saving, ask whether to accept what is proposed."""
        tool = next((tool for tool in self.proposing if tool.pending or tool.is_working), None)
        accepts = saving.ask_to_accept(window_of(self.session.viewer)) if tool else False
        if tool and accepts:
            tool.accept(then=then)
        elif accepts is not None:
            then()

    def go_on(self, offer: Offer) -> None:
        def pick() -> None:
            self.clicks.set_active(self.clicks.active or self.clicks.is_chosen)
            explained(self.use, self.settings.tool)  # which takes the mouse for these labels

        self.earlier.open(offer, partial(post, pick))  # once its settings are restored

    def _on_switch(self) -> None:
        annotation, had_target = self.targets.current, self._had_target
        self._had_target, self._has_label = annotation is not None, False
        if annotation:
            annotation.settle = self.settle
        if annotation and annotation.in_study and self.settings.tool != CLICKS:
            post(partial(explained, self.use, self.settings.tool))  # which takes the mouse again
        if annotation and annotation.stored_settings:
            stored, annotation.stored_settings = annotation.stored_settings, {}
            post(partial(explained, self._restore, annotation, stored))
        if had_target:
            self.settings.everywhere = False
        self.clicks.start_afresh(cancel=had_target)
        self._note_settings()

    def _choose_a_label(self) -> None:
        """Select an annotation's first label: napari starts at 1, which a mask of 255 lacks."""
        annotation = self.targets.current
        if annotation and annotation.census.checksums and not self._has_label:
            self._has_label = True
            numbers = annotation.census.numbers[annotation.census.numbers > 0]
            is_default = annotation.layer.selected_label == 1 and 1 not in annotation.names.entries
            if numbers.size and is_default:
                annotation.layer.selected_label = int(numbers[0])

    def _restore(self, annotation: Annotation, document: dict[str, Any]) -> None:
        """Apply an annotation's stored settings; those of the image only if no filter is set."""
        if annotation is not self.targets.current or self.session.document is None:
            return
        try:
            stored = StoredSettings.model_validate(document)
            Recipe(**stored.model_dump(include=OF_THE_IMAGE))
        except ValueError:
            raise ValueError(
                "The settings in that annotation are damaged, and are left out."
            ) from None
        if self.live.settings == UNFILTERED:
            all_axes = {*range(self.session.document.layer.ndim)}
            if len(stored.axes) in (2, 3) and stored.axes <= all_axes:
                self.session.set_reading(axes=tuple(sorted(stored.axes)))
            self.session.set_settings(**stored.model_dump(include=OF_THE_IMAGE))
        self.settings.update(stored.model_dump(exclude={"tool", "axes", *OF_THE_IMAGE}))
        if stored.tool != self.settings.tool:
            self.use(stored.tool)

    def _note_settings(self) -> None:
        if (annotation := self.targets.current) and (document := self.session.document):
            image = {name: getattr(document.build, name) for name in sorted(OF_THE_IMAGE)}
            image["axes"] = list(document.reading.axes)
            annotation.settings = self.settings.model_dump() | image
