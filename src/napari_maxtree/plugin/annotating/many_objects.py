"""Paint many objects in one step: the filter's, or one for each point."""

import threading
from typing import Any

import numpy as np
from napari.layers import Labels, Points
from napari.utils.notifications import show_info

from ...objects.patch import Voxels
from ..session.results.features import FLOOD_ADVICE
from ..session.source import unit_factors
from ..session.tree_inputs import Built
from .annotator import Annotator

Found = tuple[Voxels, np.ndarray]  # with each voxel's object, from 1


def accept_all(annotator: Annotator) -> None:
    live, built = annotator.live, annotator.session.built
    if built is None:
        return
    if stale := annotator.session.stale:
        raise ValueError(f"The result is out of date: {stale} has changed. Press Build first.")
    settings = live.settings

    def job(cancel: threading.Event) -> Found:
        found = built.run(settings, cancel).found
        if found.floods:
            raise ValueError(FLOOD_ADVICE)
        labels = found._replace(numbers=None).labels().compute()
        voxels = np.nonzero(labels)
        if not voxels[0].size:
            raise ValueError("The filter leaves no objects. Widen its ranges first.")
        return voxels, labels[voxels]

    def done(found: Found) -> None:
        if built is annotator.session.built:
            annotator.painter.paint_many(built, *found)
            if isinstance(live.output, Labels):  # it would show through whatever is erased
                live.hide_until_changed()

    annotator.queue.submit(job, done, key=object())


def pick_points(annotator: Annotator, layer: Points) -> None:
    built, picker = annotator.ready, annotator.picker
    if not (built and picker):
        raise ValueError("Start picking first, and wait until it is ready.")
    points = _voxels_of(layer, built, annotator)
    if not len(points):
        raise ValueError(f"No point of {layer.name!r} lies in the image, in the frame in view.")
    options = {"compact": annotator.compact, "largest": annotator.largest}

    def job(_: object) -> Found:
        objects = [each for each in picker.pick_each(points, **options) if each[0].size]
        if not objects:
            raise ValueError("All points lie on the background. Check what Find is set to.")
        numbers = np.repeat(np.arange(1, len(objects) + 1), [each[0].size for each in objects])
        return tuple(map(np.concatenate, zip(*objects, strict=True))), numbers

    def done(found: Found) -> None:
        annotator.painter.paint_many(built, *found)
        if missed := len(points) - int(found[1].max()):
            show_info(
                f"{missed:,} of {len(points):,} points lie on the background or repeat another."
            )

    annotator.queue.submit(job, done, key=object())


def _voxels_of(layer: Points, built: Built, annotator: Annotator) -> np.ndarray:
    viewer: Any = annotator.session.viewer
    source = annotator.session.placed(built.source)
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
