"""What the list does to whole labels."""

from collections.abc import Sequence

import numpy as np
from napari.utils.notifications import show_info

from ...annotation.edits import voxels_of
from ...annotation.label_list import Entry
from ...annotation.patches import pieces_by_size
from ...objects.patch import Voxels
from ..document.keeping.annotation import Change
from ..document.session import Session
from ..document.targets import Targets


class LabelActions:
    def __init__(self, session: Session, targets: Targets) -> None:
        self._session, self._targets = session, targets
        self._queue = session.background.new_queue()

    def add(self) -> int:
        annotation = self._targets.ensure()
        number = annotation.free_number()
        annotation.make_room(number)
        annotation.change({number: Entry()})
        annotation.layer.selected_label = number
        return number

    def jump(self, number: int) -> None:
        """Make a label the current one, and show its middle: in this frame, if it is there."""
        annotation, source = self._targets.current, self._targets.source()
        viewer = self._session.viewer
        if annotation is None or source is None:
            return
        annotation.make_room(number)
        annotation.layer.selected_label, data = number, annotation.layer.data
        self._targets.select(annotation.layer)
        frames = [source.frame_in_view(viewer), *source.frames()]

        def job(_: object) -> tuple[tuple[int, ...], list[int]] | None:
            for frame in frames:
                if (voxels := np.array(voxels_of(data[source.index(frame)], [number])).T).size:
                    offsets = (voxels - voxels.mean(axis=0)) * source.spacing
                    return frame, voxels[np.square(offsets).sum(axis=1).argmin()].tolist()
            return None

        def done(found: tuple[tuple[int, ...], list[int]] | None) -> None:
            if found and annotation is self._targets.current:
                source.go_to(viewer, *found, centre=True)

        self._queue.submit(job, done, key="jump")

    def merge(self, numbers: Sequence[int]) -> None:
        """Merge labels into the lowest that has a name, or else the lowest of all."""
        names = self._targets.ensure().names
        if len(numbers) < 2:
            raise ValueError("Select two labels or more, with Ctrl + click.")
        kept = min(numbers, key=lambda number: (not names[number].name, number))
        self._replace([number for number in numbers if number != kept], kept)

    def separate(self, number: int) -> None:
        """Give each piece of a label in the frame in view its own number, under the same name."""
        annotation, source = self._targets.ensure(), self._targets.source()
        assert source
        annotation.check_unlocked([number])
        layer, frame = annotation.layer, source.frame_in_view(self._session.viewer)
        labels = layer.data[source.index(frame)]

        def done(found: tuple[Voxels, np.ndarray]) -> None:
            voxels, pieces = found
            first, more = annotation.free_number(), int(pieces.max(initial=0))
            index = source.index(frame, [axis[pieces > 0] for axis in voxels])
            new_numbers = pieces[pieces > 0].astype(np.uint64) + (first - 1)
            annotation.write(Change(index, new_numbers, before=number))
            if name := annotation.names[number].name:
                annotation.change(dict.fromkeys(range(first, first + more), Entry(name)))
            self._session.viewer.layers.selection.active = layer
            count = f"{more + 1:,} pieces" if more else "1 piece"
            show_info(f"{annotation.names.title_of(number)} has {count}.")

        self._queue.submit(
            lambda _: pieces_by_size(voxels_of(labels, [number])), done, key=object()
        )

    def delete(self, numbers: Sequence[int]) -> None:
        self._replace(numbers, 0)

    def _replace(self, numbers: Sequence[int], kept: int) -> None:
        annotation = self._targets.ensure()
        layer, data = annotation.layer, annotation.layer.data
        annotation.check_unlocked([*numbers, kept])

        def job(_: object) -> Change:
            voxels = voxels_of(data, numbers)
            return Change(voxels, kept, before=data[voxels])

        def done(change: Change) -> None:
            if annotation is not self._targets.current:
                return
            annotation.write(change)
            annotation.change(dict.fromkeys(numbers))
            self._targets.renumbered.emit(list(numbers), kept)
            annotation.make_room(current := kept or annotation.free_number())
            layer.selected_label = current  # or the brush would bring a deleted label back

        self._queue.submit(job, done, key=object())
