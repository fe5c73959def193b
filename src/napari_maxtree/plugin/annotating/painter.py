"""Edits to the user's Labels layer. Each is one entry in napari's undo history."""

import numpy as np
from napari.layers import Labels

from ...annotation.edits import Draft, Edit
from ...objects.patch import Voxels
from ..session.layers import FOUND_IN_KEY
from ..session.session import Session
from ..session.source import lay_over, unit_factors
from ..session.tree_inputs import Built


class Painter:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.target: Labels | None = None  # None: make a layer at the first click
        self.preserve = True
        self.drafts: tuple[Draft, ...] = ()  # of the last object, after each of its clicks

    def candidates(self) -> list[Labels]:
        """List the layers that can be painted for the current image."""
        source = self._session.built.source if self._session.built else self._session.source()
        return [
            layer
            for layer in self._session.layers.users(Labels)
            if source and isinstance(layer.data, np.ndarray) and layer.data.shape == source.shape
        ]

    def align_target(self) -> None:
        """Lay the target over the image. Elsewhere, paint would appear away from its preview."""
        source, layer = self._session.source(), self.target
        if source is None or layer is None:
            return
        corners = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)])
        factors = unit_factors(layer.units, self._session.viewer)
        own = [factors * layer.data_to_world(corner) for corner in corners]
        if not np.allclose(
            own, [source.to_viewer(self._session.viewer, c) for c in corners], atol=0
        ):
            lay_over(self._session.viewer, layer, source)

    def check_target(self) -> None:
        if self.target is not None and self.target not in self.candidates():
            self.target, self.drafts = None, ()

    def _layer(self, built: Built) -> Labels:
        self.check_target()
        if self.target is None:
            source = self._session.placed(built.source)
            data = np.zeros(source.shape, np.uint16)
            self.target = Labels(
                data,
                name=f"{source.name} annotation",
                metadata=source.metadata() | {FOUND_IN_KEY: built.inputs.layer_id},
                **source.placement(),
            )
            self._session.viewer.add_layer(self.target)
        if not self.target.data.flags.writeable:
            raise ValueError("The chosen Labels layer is read-only. Choose another, or a new one.")
        self.target.visible = True  # paint should be seen, and napari fails on a hidden layer
        return self.target

    def frame(self, built: Built) -> np.ndarray:
        """Return the labels of the frame in view, which are all 0 until there is a layer."""
        self.check_target()
        if self.target is None:
            return np.broadcast_to(np.uint16(0), built.source.space_shape)
        return np.asarray(self.target.data[built.source.index(built.frame)])

    def apply(self, built: Built, edit: Edit) -> None:
        layer, old = self._layer(built), edit.replaces
        is_current = old and any(old is each for each in self.drafts)
        if old and not (is_current and old.stands_in(self.frame(built))):  # edited in the meantime
            return
        label = _free_label(layer) if edit.label is None else edit.label
        _make_room(layer, label)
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
        layer, self.drafts = self._layer(built), ()
        index, first = _full_index(built, voxels), _free_label(layer)
        layers = self._session.viewer.layers
        layers.move(layers.index(layer), len(layers))  # so that no result covers its corrections
        if self.preserve:
            free = layer.data[index] == 0
            index, labels = tuple(axis[free] for axis in index), labels[free]
        if labels.size:
            _make_room(layer, first + int(labels.max()) - 1)
            layer.data_setitem(index, labels.astype(layer.data.dtype) + (first - 1))


def _full_index(built: Built, voxels: Voxels) -> Voxels:
    return tuple(np.broadcast_arrays(*built.source.index(built.frame, voxels)))


def _free_label(layer: Labels) -> int:
    return max(0, int(layer.data.max())) + 1


def _make_room(layer: Labels, label: int) -> None:
    if label > np.iinfo(layer.data.dtype).max:
        layer.data = layer.data.astype(
            np.promote_types(layer.data.dtype, np.min_scalar_type(label))
        )
