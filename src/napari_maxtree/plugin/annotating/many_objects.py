"""Paint many objects in one step: the filter's, or one for each point."""

import threading
from typing import Any

import numpy as np
from napari.layers import Labels, Points
from napari.utils.notifications import show_info

from ...objects.patch import Voxels
from ..document.results.features import FLOOD_ADVICE
from ..document.tree_inputs import Built
from ..layers.source import unit_factors
from .clicks import ClickTool

NumberedVoxels = tuple[Voxels, np.ndarray]  # with each voxel's object, from 1


def accept_all(clicks: ClickTool) -> None:
    live, built = clicks.live, clicks.session.built
    if built is None:
        return
    if stale := clicks.session.stale:
        raise ValueError(f"The result is out of date: {stale} has changed. Press Build first.")
    settings = live.settings

    def job(cancel: threading.Event) -> NumberedVoxels:
        found = built.run(settings, cancel).found
        if found.floods:
            raise ValueError(FLOOD_ADVICE)
        labels = found._replace(numbers=None).labels().compute()
        voxels = np.nonzero(labels)
        if not voxels[0].size:
            raise ValueError("The filter leaves no objects. Widen its ranges first.")
        return voxels, labels[voxels]

    def done(found: NumberedVoxels) -> None:
        if built is clicks.session.built:
            clicks.painter.paint_many(built, *found, clicks.settings.preserve)
            if isinstance(live.output, Labels):  # it would show through whatever is erased
                live.hide_until_changed()

    clicks.queue.submit(job, done, key=object())


def pick_points(clicks: ClickTool, layer: Points) -> None:
    built, picker = clicks.ready, clicks.picker
    if not (built and picker):
        raise ValueError("Start picking first, and wait until it is ready.")
    points = _voxels_of(layer, built, clicks)
    if not len(points):
        raise ValueError(f"No point of {layer.name!r} lies in the image, in the frame in view.")
    options = {"compact": clicks.settings.compact, "largest": clicks.settings.largest}

    def job(_: object) -> NumberedVoxels:
        objects = [each for each in picker.pick_each(points, **options) if each[0].size]
        if not objects:
            raise ValueError("All points lie on the background. Check what Find is set to.")
        numbers = np.repeat(np.arange(1, len(objects) + 1), [each[0].size for each in objects])
        return tuple(map(np.concatenate, zip(*objects, strict=True))), numbers

    def done(found: NumberedVoxels) -> None:
        clicks.painter.paint_many(built, *found, clicks.settings.preserve)
        if missed := len(points) - int(found[1].max()):
            show_info(
                f"{missed:,} of {len(points):,} points lie on the background or repeat another."
            )

    clicks.queue.submit(job, done, key=object())


def _voxels_of(layer: Points, built: Built, clicks: ClickTool) -> np.ndarray:
    viewer: Any = clicks.session.viewer
    source = clicks.session.placed(built.source)
    factors = unit_factors(layer.units, viewer)
    found = []
    for point in layer.data:
        position = np.array(viewer.dims.point)  # a point with fewer axes lies in the view's plane
        position[-len(point) :] = factors * layer.data_to_world(point)
        voxel = np.floor(source.from_viewer(viewer, position) + 0.5).astype(int)
        in_frame = tuple(voxel[list(source.frame_axes)]) == built.frame
        if in_frame and ((voxel >= 0) & (voxel < source.shape)).all():
            found.append(voxel[list(source.axes)])
    return np.array(found)
