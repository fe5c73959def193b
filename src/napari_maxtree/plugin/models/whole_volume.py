"""Layers too large to build: tune on a part, then filter all of it in chunks."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image
from psygnal import Signal

from ...atomic import replacing
from ...chunked import as_dask, compute_locally, run_frames_in_chunks
from ...engine.construction import build_memory
from ...engine.machine import available_memory
from ...frames import to_grey
from ...io.formats import ZARR, split_name
from ...io.image_file import Geometry, ImageFile
from ...settings import FilterSettings
from ...units import PIXELS
from .lane import notify
from .live_filter import RECIPE_KEY, LiveFilter
from .options import LayerOptions
from .plan import Plan
from .source import Source

REGION_VOXELS = 1 << 26  # built in a few seconds


def region_in_view(viewer: Any, options: LayerOptions) -> tuple[tuple[int, int], ...]:
    """Return the box on screen, through the slices around the current one, if need be smaller."""
    layer = options.layer
    source = Source(layer, replace(options.reading, region=None))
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
    for axis in set(shown) & set(space) if viewer.dims.ndisplay == 2 else ():
        ends = np.clip([corner[axis] for corner in corners], 0, shape[axis])
        centre[axis], sides[axis] = (ends.min() + ends.max()) / 2, max(2, np.ptp(ends))
    limit = min(REGION_VOXELS, available_memory() / (4 * build_memory((1,), np.dtype(layer.dtype))))
    while sides[space].prod() > limit:
        sides[max(space, key=sides.__getitem__)] *= 0.9
    sides = np.minimum(np.rint(sides), shape)
    starts = np.clip(np.rint(centre - sides / 2), 0, shape - sides)
    return tuple((int(start), int(start + side)) for start, side in zip(starts, sides, strict=True))


class WholeVolume:
    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session = live, live.session
        self._lane = live.session.new_lane()
        self.fraction: float | None = None

    @property
    def is_useful(self) -> bool:
        """Say whether the tree covers less than the layer holds."""
        built = self._session.built
        return built is not None and bool(built.source.reading.region or built.source.reading.level)

    def start(self, path: Path) -> None:
        session, filtering = self._session, self._live.settings
        if session.built is None or session.options is None:
            return
        tuned, original = session.built.plan, session.options.layer
        if tuned.source.reading.level and filtering.criteria.get("num_pixels", (None, None)) != (
            None,
            None,
        ):
            raise ValueError("A count of voxels means something else at full resolution. Use area.")
        path = path if split_name(path)[2] is ZARR else path.with_name(f"{path.name}.ome.zarr")
        if path.exists():
            raise FileExistsError(f"{path.name} exists already. Choose a new name.")
        reading = replace(tuned.source.reading, level=0, region=None)
        mask_layer = session.options.mask_layer if tuned.mask else None
        if tuned.mask and mask_layer is None:
            raise ValueError("The mask layer is gone. Choose it again, or build without one.")
        plan = LayerOptions(original, reading, tuned.settings, mask_layer).make_plan()

        def job(cancel: threading.Event) -> list[Any]:
            progress = self._lane.reporter(self._show, cancel)
            zarr, image = ZARR.module(), _filtered(plan, filtering)
            with replacing(path) as temporary:
                zarr.write(
                    temporary,
                    image,
                    lambda task: compute_locally(task, plan.settings.threads, progress, cancel),
                )
            stored = "".join(axis for axis in "TCZYX" if axis in image.axes)
            return [
                level.transpose([stored.index(axis) for axis in image.axes])
                for level in zarr.levels(path)
            ]

        def done(levels: list[Any]) -> None:
            self._show(None)
            looks = self._live.output if isinstance(self._live.output, Image) else original
            layer = Image(
                levels if len(levels) > 1 else levels[0],
                name=split_name(path)[0],
                rgb=False,
                colormap=looks.colormap,
                contrast_limits=looks.contrast_limits,
                metadata={RECIPE_KEY: plan.recipe(filtering).to_dict()},
                **plan.source.placement(),
            )
            self._live.insert_below_output(layer)

        def failed(error: Exception) -> None:
            self._show(None)
            notify(error)

        self._show(0.0)
        self._lane.submit(job, done, failed)

    def cancel(self) -> None:
        self._lane.cancel()
        self._show(None)

    def _show(self, fraction: float | None) -> None:
        self.fraction = fraction
        self.changed.emit()


def _filtered(plan: Plan, filtering: FilterSettings) -> ImageFile:
    source = plan.source
    if len(source.frame_axes) > 2:
        raise ValueError("OME-Zarr holds two axes besides space, and this layer has more.")
    pixels = as_dask(source.data, source.axes)
    pixels = to_grey(pixels, source.reading.channel) if source.rgb else pixels
    mask = plan.mask and (as_dask(plan.mask.data) != 0 if plan.mask.is_labels else plan.mask.data)
    build = replace(plan.settings, threads=1)  # the scheduler has the threads
    result = run_frames_in_chunks(source, pixels, build, filtering, source.spacing, mask)
    space, names = "ZYX"[-len(source.axes) :], source.placement()["axis_labels"]
    channel_first = source.frame_axes and str(names[source.frame_axes[0]]).lower().startswith("c")
    others = ("CT" if channel_first else "TC")[: len(source.frame_axes)]
    axes = "".join(source.index(others, space))
    origin = np.take(source.placement()["translate"], source.axes).tolist()
    unit = None if source.unit == PIXELS else source.unit
    geometry = Geometry(
        dict(zip(space, source.spacing, strict=True)), unit, dict(zip(space, origin, strict=True))
    )
    return ImageFile.of(result, axes, geometry)
