"""The layer that marks examples of what to keep and what to remove."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Points

from ...layers.own_layer import OwnLayer
from ...layers.source import Source
from ...layers.viewer_layers import GUIDE_KEY
from ..session import Session
from ..setup import Example
from .outline import ADDED, REMOVED

COLOURS = {True: ADDED, False: REMOVED}  # by whether it is kept
SIZE = 14  # screen pixels


def is_to_keep(event: Any) -> bool:
    return not any(key in event.modifiers for key in ("Control", "Meta"))


class Marks(OwnLayer):
    def __init__(self, session: Session, role: str) -> None:
        super().__init__(session.layers, role)
        self._viewer, self._shown = session.viewer, list[Any]()

    def show(self, source: Source | None, examples: Sequence[Example]) -> None:
        if not (source and examples):
            self.remove()
            return
        shown = [examples, source.world_matrix().tolist()]
        if self.layer is not None and shown == self._shown:
            return
        self._shown, colours = shown, [COLOURS[each.is_kept] for each in examples]
        layer = Points(
            [source.index(each.frame, each.voxel) for each in examples],
            name="examples",
            symbol=["disc" if each.is_kept else "x" for each in examples],
            face_color=colours,
            border_color=colours,
            canvas_size_limits=(SIZE, SIZE),
            blending="translucent_no_depth",
            metadata={GUIDE_KEY: True},
            **source.placement(),
        )
        self.put(layer)

    def under(self, source: Source, examples: Sequence[Example], event: Any) -> Example | None:
        """Return the example whose mark is at the cursor."""
        viewer, reach = self._viewer, SIZE / 2 / self._viewer.scene.camera.zoom
        ray = source.ray(viewer, event, frame := source.frame_in_view(viewer))
        across = [axis for axis in range(len(source.axes)) if axis not in source.shown_axes(viewer)]
        if not len(ray):
            return None
        for each in examples:
            nearest = ray[np.linalg.norm((ray - each.voxel) * source.spacing, axis=1).argmin()]
            voxels = np.array([nearest, each.voxel])
            ends = [source.to_viewer(viewer, source.index(frame, list(voxel))) for voxel in voxels]
            is_in_view = each.frame == frame and not np.ptp(voxels, axis=0)[across].any()
            if is_in_view and np.linalg.norm(ends[0] - ends[1]) <= reach:
                return each
        return None
