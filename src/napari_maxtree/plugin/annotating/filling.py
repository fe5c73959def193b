"""The tool that fills between the planes in which a label is drawn."""

from collections.abc import Callable

import numpy as np

from ...annotation.between_slices import fill_between_slices
from ...runtime.frames import Frame
from ..document.keeping.annotation import Annotation
from ..layers.source import Source
from .proposal import ProposingTool
from .settings import FILL


class FillTool(ProposingTool):
    name, description = FILL, "Paint a few planes, and fill between them."

    def take_brush(self) -> None:
        self.paint_in(self.targets.ensure().layer)

    def _overwriting(self, annotation: Annotation) -> int:
        """Return the label that is filled in over others, or 0."""
        return 0 if self.settings.preserve else int(annotation.layer.selected_label)

    def inputs(self, annotation: Annotation, source: Source, frame: Frame) -> object:
        return annotation.census.checksums, annotation.names.locked, self._overwriting(annotation)

    def propose(self, annotation: Annotation, source: Source, frame: Frame) -> None:
        labels, locked = annotation.layer.data[source.index(frame)], annotation.names.locked
        over = self._overwriting(annotation)

        def job(_: object) -> np.ndarray | None:
            filled = _filled(drawn := labels.copy(), source, locked, over)
            added = filled * (filled != drawn)
            return added if added.any() else None

        self.queue.submit(job, self.show, self.fail)

    def acceptance(self, annotation: Annotation) -> Callable[[np.ndarray], np.ndarray]:
        source = self.targets.source()
        assert source
        locked, over = annotation.names.locked, self._overwriting(annotation)
        return lambda labels: _filled(labels, source, locked, over)


def _filled(labels: np.ndarray, source: Source, locked: list[int], over: int) -> np.ndarray:
    filled = fill_between_slices(labels, spacing=source.spacing)
    if over and (own := labels == over).any():
        filled[fill_between_slices(own.view(np.uint8), spacing=source.spacing) > 0] = over
    if locked:
        np.copyto(filled, labels, where=np.isin(filled, locked) | np.isin(labels, locked))
    return filled
