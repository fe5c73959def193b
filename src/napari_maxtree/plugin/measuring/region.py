"""The region that objects must lie in: a Labels layer, or the polygons of a Shapes layer."""

import numpy as np
from napari.layers import Layer, Shapes

from ...objects.measuring.keeping import GIVEN_REGION, Polygons
from ..layers.placing import to_world
from ..layers.source import Source
from .measurements import Measurements

ELLIPSE_POINTS = 64


class RegionChoice:
    def __init__(self, model: Measurements) -> None:
        self._model, self._others = model, model.session.others
        self._owner = model.owner
        self._others.edited.connect(self._on_edit)
        model.session.layer_removed.connect(self._on_removed)
        model.table_changed.connect(self._catch_up)

    @property
    def layer(self) -> Layer | None:
        return self._others.regions.get(self._model.owner)

    def choose(self, layer: Layer | None) -> None:
        self._model.hold()
        self._model.keep(region=None)  # so that no result is asked for without its region
        self._others.set_region(self._model.owner, layer)
        self._on_edit(layer)

    def _on_edit(self, layer: Layer | None) -> None:
        model, source = self._model, self._model.source
        if layer is None or layer is not self.layer or source is None:
            return
        region = (_polygons(layer, source) or None) if isinstance(layer, Shapes) else GIVEN_REGION
        if region != model.keeping.region:
            model.keep(region=region)

    def _catch_up(self) -> None:
        """The region may have been edited or removed while other objects were measured."""
        if self._owner != self._model.owner:
            self._owner = self._model.owner
            self._on_removed()
            if self._model.keeping.region:
                self._on_edit(self.layer)

    def _on_removed(self) -> None:
        """Drop a region whose Labels layer has gone. Polygons outlive theirs, as in a recipe."""
        if self.layer is None and self._model.keeping.region == GIVEN_REGION:
            self._model.keep(region=None)


def _polygons(layer: Shapes, source: Source) -> Polygons:
    found = []
    for points, kind in zip(layer.data, layer.shape_type, strict=True):
        if kind == "ellipse":  # which napari stores as the corners of its box
            turn = np.linspace(0, 2 * np.pi, ELLIPSE_POINTS, endpoint=False)[:, None]
            across, along = (points[1] - points[0]) / 2, (points[3] - points[0]) / 2
            points = points.mean(axis=0) + np.cos(turn) * across + np.sin(turn) * along
        if kind not in ("line", "path") and len(points) >= 3:
            voxels = source.from_world(to_world(layer, points), layer.units)[:, list(source.axes)]
            lengths = (voxels * source.spacing).tolist()
            found.append(tuple(tuple(float(f"{x:.7g}") for x in point) for point in lengths))
    return tuple(found)
