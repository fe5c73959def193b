"""The tool that fills between the planes in which a label is drawn."""

import numpy as np

from ...annotation.filling import fill_between_slices
from ...runtime.frames import Frame
from ..document.keeping.annotation import Annotation
from ..layers.source import Source
from .proposal import ProposalJob, ProposingTool
from .settings import FILL


class FillTool(ProposingTool):
    name, description = FILL, "Paint a few planes, and fill between them."

    def take_mouse(self) -> None:
        self.paint_in(self.targets.ensure().layer)

    def inputs(self, annotation: Annotation, source: Source) -> int:
        """Return the label that is filled in over others, or 0."""
        return 0 if self.settings.preserve else int(annotation.layer.selected_label)

    def job(self, annotation: Annotation, source: Source, frame: Frame) -> ProposalJob:
        locked, over = annotation.names.locked, self.inputs(annotation, source)

        def job(labels: np.ndarray, _: object) -> np.ndarray:
            filled = fill_between_slices(labels, spacing=source.spacing)
            if over and (own := labels == over).any():
                filled[fill_between_slices(own.view(np.uint8), spacing=source.spacing) > 0] = over
            if locked:
                np.copyto(filled, labels, where=np.isin(filled, locked) | np.isin(labels, locked))
            return filled

        return job
