"""The one object that is marked in the table, in the plot and on the canvas."""

from typing import Any

import numpy as np
from psygnal import Signal

from ...objects.measuring.diameters import Line
from ...objects.patch import Patch
from ..document.results.outline import OutlineLayer, rim_of
from ..layers.own_layer import OwnLayer
from .diameter_lines import layer_for, lines_of
from .measurements import Measurements


class Selection:
    changed = Signal()

    def __init__(self, model: Measurements) -> None:
        self._model, self._session = model, model.session
        self.row: int | None = None  # of the table's `values`
        self._outline = OutlineLayer(model.session, "measure")
        self._diameters = OwnLayer(model.session.layers, "measure")
        self._queue = model.session.background.new_queue()
        model.table_changed.connect(self.clear)
        model.session.layers.moved.connect(self.clear)

    def clear(self) -> None:
        self._queue.cancel()
        self._outline.remove()
        self._diameters.remove()
        if self.row is not None:
            self.row = None
            self.changed.emit()

    def select(self, row: int, move_view: bool = True) -> None:
        """Outline an object, and centre the view on it, in a slice that goes through it."""
        table, viewer = self._model.table, self._session.viewer
        if table is None or row == self.row:
            return
        self.row, source = row, table.subject.source
        frame, measured, index = table.locate(row)
        shown_axes = source.shown_axes(viewer)
        centroid = measured.centroids()[index] / measured.spacing

        def job(_: object) -> tuple[Patch, list[int], list[Line]]:
            patch = measured.objects.patch(index)
            lines = lines_of(patch, table.space) if "cross_diameter" in table.values else []
            middle = measured.objects.nearest(index, lines[1].ends.mean(0) if lines else centroid)
            return rim_of(patch, shown_axes), middle, lines

        def done(found: tuple[Patch, list[int], list[Line]]) -> None:
            rim, middle, lines = found
            here = source.frame_in_view(viewer)
            own = here if table.subject.index(here) == table.subject.index(frame) else frame
            self._outline.draw(source, own, rim)
            if lines:
                self._diameters.put(layer_for(lines, source, own))
            if move_view:
                source.go_to(viewer, own, middle, centre=True)

        self._queue.submit(job, done)
        self.changed.emit()

    def click(self, event: Any) -> None:
        """Select the foremost object at the cursor."""
        table, viewer = self._model.table, self._session.viewer
        if table is None:
            return
        frame = table.subject.source.frame_in_view(viewer)
        ray = table.subject.source.ray(viewer, event, frame)

        def job(_: object) -> np.ndarray:
            rows = table.rows_along(frame, ray)[0]
            return np.asarray(rows[table.kept[rows]])

        def done(rows: np.ndarray) -> None:
            if rows.size:
                self.select(int(rows[0]), move_view=False)
            else:
                self.clear()

        self._queue.submit(job, done, key="click")
