"""Edits to the user's Labels layer. Each is one entry in napari's undo history."""

from typing import NamedTuple

import numpy as np
from napari.layers import Labels
from skimage import segmentation

from ..session.results.outline import Voxels
from ..session.session import Session
from ..session.tree_inputs import Built

NEW, ADD, ERASE = "new", "add", "erase"


class Stroke(NamedTuple):
    """The last painted object, so that growing or shrinking can paint it again."""

    layer: Labels
    voxels: Voxels
    before: np.ndarray
    label: int


class Painter:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.target: Labels | None = None  # None: make a layer at the first click
        self.mode = NEW
        self.preserve = True
        self._stroke: Stroke | None = None

    def candidates(self) -> list[Labels]:
        """List the layers that can be painted for the current image."""
        source = self._session.built.source if self._session.built else self._session.source()
        return [
            layer
            for layer in self._session.layers.users(Labels)
            if source and isinstance(layer.data, np.ndarray) and layer.data.shape == source.shape
        ]

    def check_target(self) -> None:
        if self.target is not None and self.target not in self.candidates():
            self.target = self._stroke = None

    def _layer(self, built: Built) -> Labels:
        self.check_target()
        if self.target is None:
            source = self._session.placed(built.source)
            data = np.zeros(source.shape, np.uint16)
            self.target = Labels(data, name=f"{source.name} annotation", **source.placement())
            self._session.viewer.add_layer(self.target)
        if not self.target.data.flags.writeable:
            raise ValueError("The chosen Labels layer is read-only. Choose another, or a new one.")
        return self.target

    def paint(self, built: Built, voxels: Voxels, point: tuple[int, ...]) -> None:
        """Paint or erase an object. Erasing with `preserve` takes only the label at `point`."""
        layer = self._layer(built)
        index = _full_index(built, voxels)
        if self.mode == ERASE:
            under = layer.data[built.source.index(built.frame, point)]
            if self.preserve and under:
                # The painted piece, whatever the outline: it may have been grown or drawn by hand.
                frame = layer.data[built.source.index(built.frame)]
                index = _full_index(built, np.nonzero(segmentation.flood(frame, point)))
            if under or not self.preserve:
                layer.data_setitem(index, 0)
            self._stroke = None
            return
        label = _free_label(layer) if self.mode == NEW else int(layer.selected_label)
        self._fill(layer, index, label)

    def repaint(self, built: Built, voxels: Voxels) -> None:
        """Replace the last painted object, unless it was undone or edited since."""
        stroke = self._stroke
        if stroke is None or self.target is None or stroke.layer is not self.target:
            return
        if (
            stroke.layer.data.shape == built.source.shape
            and (stroke.layer.data[stroke.voxels] == stroke.label).all()
        ):
            with stroke.layer.block_history():
                stroke.layer.data_setitem(stroke.voxels, stroke.before)
                self._fill(stroke.layer, _full_index(built, voxels), stroke.label)

    def paint_many(self, built: Built, voxels: Voxels, labels: np.ndarray) -> None:
        """Paint objects numbered from 1 as that many new labels."""
        layer, self._stroke = self._layer(built), None
        index, first = _full_index(built, voxels), _free_label(layer)
        if self.preserve:
            free = layer.data[index] == 0
            index, labels = tuple(axis[free] for axis in index), labels[free]
        if labels.size:
            _make_room(layer, first + int(labels.max()) - 1)
            layer.data_setitem(index, labels.astype(layer.data.dtype) + (first - 1))

    def _fill(self, layer: Labels, index: Voxels, label: int) -> None:
        before = layer.data[index]
        changes = before == 0 if self.preserve else before != label
        index = tuple(axis[changes] for axis in index)
        self._stroke = Stroke(layer, index, before[changes], label) if changes.any() else None
        if self._stroke:
            _make_room(layer, label)
            layer.data_setitem(index, label)
            layer.selected_label = label


def _full_index(built: Built, voxels: Voxels) -> Voxels:
    return tuple(np.broadcast_arrays(*built.source.index(built.frame, voxels)))


def _free_label(layer: Labels) -> int:
    return max(0, int(layer.data.max())) + 1


def _make_room(layer: Labels, label: int) -> None:
    if label > np.iinfo(layer.data.dtype).max:
        layer.data = layer.data.astype(
            np.promote_types(layer.data.dtype, np.min_scalar_type(label))
        )
