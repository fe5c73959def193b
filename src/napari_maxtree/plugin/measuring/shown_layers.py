"""Layers that follow the table: the kept objects of a Labels layer, and colours by a column."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import DirectLabelColormap, ensure_colormap
from psygnal import Signal

from ..controls.attribute_scale import Scale
from ..document.keeping.saved import COPY_KEY
from ..document.session import Session
from ..layers.belonging import FOUND_IN_KEY
from ..layers.label_looks import LABELS_KEY
from ..layers.own_layer import OwnLayer
from ..layers.source import Source, place_layer
from ..napari_hooks import read_only
from .measurements import Measurements
from .object_table import ObjectTable

SHADES = 250
COLOURS = ensure_colormap("viridis").map(np.linspace(0, 1, SHADES))


class _Follower(OwnLayer):
    """One of our Labels layers, whose data is made in the background."""

    def __init__(self, session: Session, **looks: Any) -> None:
        self._looks = looks
        self._queue = session.background.new_queue()
        super().__init__(session.layers, "measure")

    def show(self, name: str, source: Source, paint: Callable[[], np.ndarray]) -> None:
        def done(data: np.ndarray) -> None:
            if self.layer is None or self.layer.ndim != data.ndim:
                self.put(read_only(Labels(data, name=name, **self._looks, **source.placement())))
            else:
                self.layer.data = data
                place_layer(self.layer, source.placement() | {"name": name})

        self._queue.submit(lambda _: paint(), done)

    def remove(self) -> None:
        self._queue.cancel()
        super().remove()


class KeptLayer:
    """Shows the kept objects in place of the user's labels, which are hidden but never changed."""

    def __init__(self, model: Measurements) -> None:
        self._model, self._follower = model, _Follower(model.session)
        self._covers: Any = None  # the id of the layer whose objects are shown
        model.table_changed.connect(self._refresh)

    def _refresh(self) -> None:
        table, labels = self._model.table, self._model.layer
        if not (table and labels is not None and table.subject.keeping.is_choosy):
            self._follower.remove()
            self._covers = None
            return
        self._follower.show(f"{labels.name} subset", table.subject.source, lambda: _kept(table))
        if self._covers != labels.unique_id:  # once, so that the user can show it to paint in it
            self._covers = labels.unique_id
            self._follower.cover(labels)

    def keep_copy(self) -> None:
        found_in = self._model.layer and self._model.layer.metadata.get(FOUND_IN_KEY)

        def done(kept: tuple[ObjectTable, np.ndarray]) -> None:
            table, data = kept
            subject = table.subject
            name = f"{subject.name} (kept)"
            metadata = subject.source.metadata() | {FOUND_IN_KEY: found_in, COPY_KEY: None}
            if subject.names:
                metadata[LABELS_KEY] = subject.names
            layer = Labels(data, name=name, metadata=metadata, **subject.source.placement())
            self._model.session.viewer.add_layer(layer)

        self._model.with_fresh_table(lambda table, _: (table, _kept(table)), done)


def _kept(table: ObjectTable) -> np.ndarray:
    return table.painted(table.values["label"].to_numpy())


class Colouring:
    changed = Signal()

    def __init__(self, model: Measurements) -> None:
        self._model = model
        self.column: str | None = None
        self.scale: Scale | None = None
        shades: dict[int | None, Any] = dict(enumerate(COLOURS, 1))
        shades[None] = "transparent"
        colormap = DirectLabelColormap(color_dict=shades)
        looks = {"colormap": colormap, "opacity": 1, "blending": "translucent_no_depth"}
        self._follower = _Follower(model.session, **looks)
        model.table_changed.connect(self._refresh)

    @property
    def layer(self) -> Labels | None:
        return self._follower.layer

    def choose(self, column: str | None) -> None:
        self.column = column
        self._model.session.layers.bring_forward("measure")
        self._refresh()

    def _refresh(self) -> None:
        table, self.scale = self._model.table, None
        if table is None or self.column is None or self.column not in table.values:
            self._follower.remove()
        else:
            values = table.values[self.column].to_numpy()
            scale = self.scale = Scale.of_values(values[table.kept])
            shades = 1 + (SHADES - 1) * scale.position(values.astype(float))
            self._follower.show(
                f"by {table.plain_name(self.column)}",
                table.subject.source,
                lambda: table.painted(np.rint(np.nan_to_num(shades)).astype(np.uint8)),
            )
        self.changed.emit()
