"""What the list does to whole labels."""

from collections.abc import Sequence

import numpy as np

from ...annotation.edits import voxels_of
from ...annotation.label_list import Entry
from ...objects.patch import Voxels
from ..session.session import Session
from .painter import check_unlocked, make_room
from .targets import Targets


class LabelActions:
    def __init__(self, session: Session, targets: Targets) -> None:
        self._session, self._targets = session, targets
        self._queue = session.background.new_queue()

    def add(self) -> int:
        annotation = self._targets.ensure()
        number = annotation.free_number()
        make_room(annotation.layer, number)
        annotation.change({number: Entry()})
        annotation.layer.selected_label = number
        return number

    def jump(self, number: int) -> None:
        """Make a label the current one, and show its middle: in this frame, if it is there."""
        annotation, source, viewer = (
            self._targets.current,
            self._targets.source(),
            self._session.viewer,
        )
        if annotation is None or source is None:
            return
        make_room(annotation.layer, number)
        annotation.layer.selected_label, data = number, annotation.layer.data
        viewer.layers.selection.active = annotation.layer
        frames = [source.frame_in_view(viewer), *source.frames()]

        def job(_: object) -> tuple[tuple[int, ...], list[int]] | None:
            for frame in frames:
                if (voxels := np.array(voxels_of(data[source.index(frame)], [number])).T).size:
                    offsets = (voxels - voxels.mean(axis=0)) * source.spacing
                    return frame, voxels[np.square(offsets).sum(axis=1).argmin()].tolist()
            return None

        def done(found: tuple[tuple[int, ...], list[int]] | None) -> None:
            if found and annotation is self._targets.current:
                source.go_to(viewer, *found)
                viewer.scene.camera.center = [viewer.dims.point[a] for a in viewer.dims.displayed]

        self._queue.submit(job, done, key="jump")

    def merge(self, numbers: Sequence[int]) -> None:
        """The first that has a name stays, or else the first."""
        names = self._targets.ensure().names
        if len(numbers) < 2:
            raise ValueError("Select two labels or more, with Ctrl + click.")
        kept = min(numbers, key=lambda number: (not names[number].name, number))
        self._replace([number for number in numbers if number != kept], kept)

    def delete(self, numbers: Sequence[int]) -> None:
        self._replace(numbers, 0)

    def _replace(self, numbers: Sequence[int], kept: int) -> None:
        annotation = self._targets.ensure()
        layer, data = annotation.layer, annotation.layer.data
        check_unlocked(annotation, [*numbers, kept])

        def done(voxels: Voxels) -> None:
            if annotation is not self._targets.current:
                return
            still = np.isin(layer.data[voxels], numbers)
            make_room(layer, kept)
            layer.data_setitem(tuple(axis[still] for axis in voxels), kept)
            annotation.change(dict.fromkeys(numbers))
            make_room(layer, current := kept or annotation.free_number())
            layer.selected_label = current  # or the brush would bring a deleted label back

        self._queue.submit(lambda _: voxels_of(data, numbers), done, key=object())
