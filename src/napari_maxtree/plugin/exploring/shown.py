"""A layer of the Explore dock, whose image is made in the background."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer
from scipy import ndimage

from ...operators.branches import Branches
from ...operators.painting import NodeImage
from ...tree import Tree
from ..document.results.live_array import LiveArray
from ..document.results.previews import Picture
from ..document.session import Session
from ..document.tree_inputs import Built
from ..layers.own_layer import OwnLayer
from ..layers.source import place_layer


def in_all_frames(built: Built, image: Any) -> np.ndarray:
    whole = np.zeros(built.source.shape, image.dtype)
    whole[built.source.index(built.frame)] = image
    return whole


class ByPlace:
    """A lazy image of ``formula(value of a voxel's place, *its node's values in the columns)``.

    A slice looks up only its own nodes, since a tree of floats has about as many nodes as voxels.
    """

    def __init__(
        self,
        tree: Tree,
        branches: Branches,
        per_place: np.ndarray,
        formula: Callable[..., np.ndarray] = np.asarray,
        *columns: np.ndarray,
    ) -> None:
        self._tree, self._branches, self._per_place = tree, branches, per_place
        self._formula, self._columns = formula, columns
        self.shape, self.ndim, self.dtype = tree.shape, tree.ndim, self[:0].dtype

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.compute(), dtype)

    def __getitem__(self, key: Any) -> Any:
        nodes = np.asarray(self._tree.node_map[key], order="C")
        return self._of(partial(self._look_up, nodes))[()]

    def compute(self, out: np.ndarray | None = None) -> np.ndarray:
        return self._branches.paint(self._of(np.asarray)).compute(out)

    def _of(self, take: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        own = self._look_up(take(self._branches.places), self._per_place)
        return np.asarray(self._formula(own, *map(take, self._columns)))

    def _look_up(self, indices: np.ndarray, table: np.ndarray) -> np.ndarray:
        return NodeImage(indices, table, self._tree.report.threads).compute()


class Rims:
    """Labels whose slices show only their outlines. napari's own contours warn in 3D."""

    def __init__(self, labels: ByPlace) -> None:
        self._labels, self.shape, self.dtype = labels, labels.shape, labels.dtype
        self.compute = labels.compute

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self._labels, dtype)

    def __getitem__(self, key: Any) -> Any:
        part = self._labels[key]
        axes = [axis for axis, length in enumerate(np.shape(part)) if length > 1]
        if len(axes) != 2:
            return part
        return part * (ndimage.minimum_filter(part, 3, mode="constant", axes=axes) < part)


class Masked:
    """The raw image where a mask is set: the tree has only the prepared one's levels."""

    def __init__(self, mask: ByPlace, raw: np.ndarray, background: Any) -> None:
        self._mask, self._raw, self._background = mask, raw, background
        self.shape, self.ndim, self.dtype = raw.shape, raw.ndim, background.dtype

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> Any:
        return np.where(self._mask[key], self._raw[key], self._background)

    def compute(self, _: np.ndarray | None = None) -> np.ndarray:
        return np.asarray(self)


class PaintedLayer(OwnLayer):
    def __init__(self, session: Session, on_shown: Callable[[], object]) -> None:
        self._session, self._on_shown = session, on_shown
        self._queue = session.background.new_queue()
        super().__init__(session.layers, "explore")
        # What the layer shows. Unlike the layer's data, it is never rewritten.
        self.lazy: Any = None
        self._looks: object = None
        self._asked: object = None
        self._last: Callable[[], None] | None = None
        self._previews = session.previews(self._again)
        # A new volume costs more in page faults than in painting, so those off screen are reused.
        self._spare: list[np.ndarray] = []

    def show(
        self,
        built: Built,
        paint: Callable[[], Any],
        content: object,
        looks: object,
        make: Callable[[LiveArray], Layer],
    ) -> None:
        """Paint the image if its `content` has changed, and make a new layer if its `looks` has."""
        viewer, spare = self._session.viewer, self._spare
        is_whole = viewer.dims.ndisplay == 3 == built.tree.ndim
        if self.layer is not None:
            place_layer(self.layer, self._session.placed(built.source).placement())
            if self._asked == (content, looks, is_whole):
                return
        self._asked = content, looks, is_whole
        self._last = partial(self.show, built, paint, content, looks, make)
        stays = self.layer if is_whole and looks == self._looks else None
        needs = self._previews.needs(stays, built.source, is_whole)

        def job(_: object) -> tuple[Any, Picture]:
            def whole() -> Any:
                out = spare.pop() if spare else None
                return lazy.compute(out if out is not None and out.dtype == lazy.dtype else None)

            lazy = paint()
            return lazy, Picture.of(lazy, needs, whole)

        def done(made: tuple[Any, Picture]) -> None:
            (self.lazy, picture), layer = made, self.layer
            everything = partial(in_all_frames, built, self.lazy)
            live = LiveArray(built.source, built.frame, picture.image, everything)
            if layer and isinstance(layer.data, LiveArray) and looks == self._looks:
                last = layer.data.image
                self._previews.redraw(layer, live, picture)
                if isinstance(last, np.ndarray) or not is_whole:
                    spare[:] = [last] if is_whole else []
            else:
                layer, self._looks = make(live), looks
                place_layer(layer, self._session.placed(built.source).placement())
                self.put(layer)
            self._on_shown()

        self._queue.submit(job, done)

    def _again(self) -> None:
        if self._last:
            self._asked = None
            self._last()

    def remove(self) -> None:
        self._queue.cancel()
        super().remove()
        self.lazy = self._asked = self._looks = self._last = None
        self._spare = []
