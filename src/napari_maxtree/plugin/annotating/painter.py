"""Edits to the user's Labels layer. Each is one entry in napari's undo history."""

import numpy as np
from napari.layers import Labels
from numpy.typing import ArrayLike

from ...annotation.edits import Draft, Edit
from ...objects.patch import Voxels
from ..files.keeping.annotation import Annotation
from ..session.tree_inputs import Built
from .targets import Targets


class Painter:
    def __init__(self, targets: Targets) -> None:
        self._targets = targets
        self.preserve = True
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
        layer, label = (
            annotation.layer,
            _next_label(annotation) if edit.label is None else edit.label,
        )
        if edit.only_selects:
            layer.selected_label = label
            return
        check_unlocked(annotation, [label], self.frame(built)[edit.voxels])
        make_room(layer, label)
        labels = self.frame(built)
        with layer.block_history():
            if old:
                layer.data_setitem(_full_index(built, old.voxels), old.before)
            voxels = edit.voxels
            if edit.clicks and edit.clicks.preserve:  # others may have been painted in the meantime
                voxels = tuple(axis[labels[edit.voxels] == 0] for axis in voxels)
            before = labels[voxels]
            layer.data_setitem(_full_index(built, voxels), label)
        if label:
            layer.selected_label = label
            if not annotation.names[label].visible:
                annotation.edit(label, visible=True)
        earlier = (
            self.drafts[: [id(each) for each in self.drafts].index(id(old)) + 1] if old else ()
        )
        self.drafts = ()
        if edit.clicks:
            last = old.voxels if old else tuple(axis[:0] for axis in edit.voxels)
            released = tuple(axis[labels[last] != label] for axis in last)
            self.drafts = *earlier, Draft(edit.clicks, label, voxels, before, released)

    def paint_many(self, built: Built, voxels: Voxels, labels: np.ndarray) -> None:
        """Paint objects numbered from 1 as that many new labels."""
        annotation, self.drafts = self._targets.ensure(), ()
        layer, index, first = annotation.layer, _full_index(built, voxels), annotation.free_number()
        held = layer.data[index]
        free = held == 0 if self.preserve else ~np.isin(held, annotation.names.locked)
        index, labels = tuple(axis[free] for axis in index), labels[free]
        if labels.size:
            make_room(layer, first + int(labels.max()) - 1)
            write_labels(layer, index, labels.astype(layer.data.dtype) + (first - 1))


def write_labels(layer: Labels, index: Voxels, values: ArrayLike) -> None:
    """Outside such a block, napari announces paint before it writes, and jobs read old labels."""
    with layer.block_history():
        layer.data_setitem(index, values)


def _full_index(built: Built, voxels: Voxels) -> Voxels:
    return tuple(np.broadcast_arrays(*built.source.index(built.frame, voxels)))


def check_unlocked(annotation: Annotation, *groups: ArrayLike) -> None:
    names = annotation.names
    for number in names.locked:
        if any(np.any(np.equal(group, number)) for group in groups):
            raise ValueError(f"{names.title_of(number)} is locked. Unlock it in the list first.")


def _next_label(annotation: Annotation) -> int:
    """A label that was added to the list, and is still empty, takes the next object."""
    layer, current = annotation.layer, int(annotation.layer.selected_label)
    is_waiting = current in annotation.names.entries and not (layer.data == current).any()
    return current if is_waiting and current else annotation.free_number()


def make_room(layer: Labels, label: int) -> None:
    if label > (most := np.iinfo(layer.data.dtype).max):
        wider = np.promote_types(layer.data.dtype, np.min_scalar_type(label))
        if wider.kind not in "iu":
            raise ValueError(
                f"There is no number left for a new label, since {layer.name} can hold none above "
                f"{most:,}. Number its labels anew, as scikit-image's relabel_sequential does."
            )
        layer.data = layer.data.astype(wider)
