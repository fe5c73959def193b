"""Writing what a click proposes, and remembering it so that further clicks can correct it."""

import numpy as np
from napari.layers import Labels

from ...annotation.edits import Draft, Edit
from ...objects.patch import Voxels
from ..document.keeping.annotation import Annotation, Change
from ..document.targets import Targets
from ..document.tree_inputs import Built


class Painter:
    def __init__(self, targets: Targets) -> None:
        self._targets = targets
        self.drafts: tuple[Draft, ...] = ()  # of the last object, after each of its clicks

    @property
    def target(self) -> Labels | None:
        return self._targets.current and self._targets.current.layer

    def frame(self, built: Built) -> np.ndarray:
        """Return the labels of the frame in view, which are all 0 until there is a layer."""
        if self.target is None:
            return np.broadcast_to(np.uint16(0), built.source.space_shape)
        return np.asarray(self.target.data[built.source.index(built.frame)])

    def apply(self, built: Built, edit: Edit) -> None:
        annotation, old = self._targets.ensure(), edit.replaces
        is_current = old and any(old is each for each in self.drafts)
        if old and not (is_current and old.stands_in(self.frame(built))):  # edited in the meantime
            return
        label = _next_label(annotation, edit) if edit.label is None else edit.label
        if edit.only_selects:
            annotation.layer.selected_label = label
            return
        labels, voxels = self.frame(built), edit.voxels
        annotation.check_unlocked([label], labels[voxels])
        before = old.beneath(labels, voxels) if old else labels[voxels]
        if edit.clicks and edit.clicks.preserve:  # others may have been painted in the meantime
            voxels, before = tuple(axis[before == 0] for axis in voxels), before[before == 0]
        changes = [Change(built.source.index(built.frame, old.voxels), old.before)] if old else []
        annotation.write(*changes, Change(built.source.index(built.frame, voxels), label))
        if label:
            annotation.layer.selected_label = label
            if not annotation.names[label].visible:
                annotation.edit(label, visible=True)
        count = [id(each) for each in self.drafts].index(id(old)) + 1 if old else 0
        earlier, self.drafts = self.drafts[:count], ()
        if edit.clicks:
            last = old.voxels if old else tuple(axis[:0] for axis in voxels)
            released = tuple(axis[self.frame(built)[last] != label] for axis in last)
            self.drafts = *earlier, Draft(edit.clicks, label, voxels, before, released)

    def paint_many(self, built: Built, voxels: Voxels, numbers: np.ndarray, preserve: bool) -> None:
        """Paint objects numbered from 1 as that many new labels."""
        annotation, self.drafts = self._targets.ensure(), ()
        labels = numbers.astype(np.uint64) + (annotation.free_number() - 1)
        index = built.source.index(built.frame, voxels)
        annotation.write(Change(index, labels, before=0 if preserve else None))


def _next_label(annotation: Annotation, edit: Edit) -> int:
    """Return a new object's label: the current one if that is a class or still empty, else new."""
    layer, current, names = annotation.layer, int(annotation.layer.selected_label), annotation.names
    is_waiting = current in names.entries and not (layer.data == current).any()
    is_kept = current and (is_waiting or (edit.clicks and names.is_class(current)))
    return current if is_kept else annotation.free_number()
