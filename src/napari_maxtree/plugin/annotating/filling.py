"""The tool that fills between the planes in which a label is drawn."""

import numpy as np

from ...annotation.between_slices import fill_between_slices
from ...runtime.frames import Frame
from ..files.keeping.annotation import Annotation
from ..session.source import Source
from .proposal import ProposingTool


class FillTool(ProposingTool):
    def take_brush(self) -> None:
        self.paint_in(self.targets.ensure().layer)

    def inputs(self, annotation: Annotation, source: Source, frame: Frame) -> object:
        return annotation.census.checksums, annotation.names.locked

    def propose(self, annotation: Annotation, source: Source, frame: Frame) -> None:
        labels, locked = annotation.layer.data[source.index(frame)], annotation.names.locked

        def job(_: object) -> np.ndarray | None:
            drawn = labels.copy()
            added = _filled(drawn, source, locked) * (drawn == 0)
            return added if added.any() else None

        self.queue.submit(job, self.show, self.fail)

    def accept(self) -> None:
        source, locked = self.targets.source(), self.targets.ensure().names.locked
        assert source
        self.write(lambda labels: _filled(labels, source, locked))


def _filled(labels: np.ndarray, source: Source, locked: list[int]) -> np.ndarray:
    filled = fill_between_slices(labels, spacing=source.spacing)
    return np.where(np.isin(filled, locked), labels, filled) if locked else filled
