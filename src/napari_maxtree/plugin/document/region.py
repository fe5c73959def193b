"""The part of a large layer that is on screen."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...engine.construction import build_memory
from ...runtime.machine import available_memory
from ..layers.source import Source
from .document import Document

REGION_VOXELS = 1 << 26  # built in a few seconds


def region_in_view(viewer: Any, document: Document) -> tuple[tuple[int, int], ...]:
    """Return the box on screen through all slices, shrunk around the view until it is quick."""
    layer = document.layer
    source = Source(layer, replace(document.reading, region=None))
    shape, space = np.array(source.shape), list(source.axes)
    centre, sides = source.from_viewer(viewer, viewer.dims.point), shape.astype(float)
    shown = [axis - (viewer.dims.ndim - layer.ndim) for axis in viewer.dims.displayed]
    shown = [axis for axis in shown if axis >= 0]
    camera, corners = viewer.scene.camera, []
    for signs in (1, 1), (1, -1), (-1, 1), (-1, -1):
        point, reach = np.array(viewer.dims.point), np.divide(viewer.canvas.size, 2 * camera.zoom)
        point[list(viewer.dims.displayed)] = camera.center[-viewer.dims.ndisplay :]
        point[list(viewer.dims.displayed[-2:])] += reach * signs
        corners.append(source.from_viewer(viewer, point) + 0.5)
    centre[shown] = np.mean(corners, axis=0)[shown]
    if viewer.dims.ndisplay == 2:
        for axis in set(shown) & set(space):
            ends = np.clip([corner[axis] for corner in corners], 0, shape[axis])
            centre[axis], sides[axis] = (ends.min() + ends.max()) / 2, max(2, np.ptp(ends))
    limit = min(REGION_VOXELS, available_memory() / (4 * build_memory((1,), np.dtype(layer.dtype))))
    while sides[space].prod() > limit:
        sides[max(space, key=sides.__getitem__)] *= 0.9
    sides = np.minimum(np.rint(sides), shape)
    starts = np.clip(np.rint(centre - sides / 2), 0, shape - sides)
    return tuple((int(start), int(start + side)) for start, side in zip(starts, sides, strict=True))
