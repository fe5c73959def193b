"""Layers too large to build: tune on a part, then filter all of it in chunks."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari.layers import Image
from psygnal import Signal

from ...chunked import as_dask, compute_locally, run_frames_in_chunks
from ...io.formats import ZARR, split_name
from ...io.image_file import ImageFile
from ...objects.filtering import FilterSettings
from ...runtime.frames import to_grey
from ...runtime.safe_writing import replacing
from ..session.background.errors import notify
from ..session.layers import RECIPE_KEY
from ..session.options import LayerOptions
from ..session.results.live_filter import LiveFilter
from ..session.tree_inputs import TreeInputs


class WholeVolume:
    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session = live, live.session
        self._queue = live.session.background.new_queue()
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
        tuned, original = session.built.inputs, session.options.layer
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
        inputs = LayerOptions(original, reading, tuned.settings, mask_layer).snapshot()

        def job(cancel: threading.Event) -> list[Any]:
            progress = self._queue.reporter(self._show, cancel)
            zarr, image = ZARR.module(), _filtered(inputs, filtering)
            with replacing(path) as temporary:
                zarr.write(
                    temporary,
                    image,
                    lambda task: compute_locally(task, inputs.settings.threads, progress, cancel),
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
                metadata={RECIPE_KEY: inputs.recipe(filtering).to_dict()},
                **inputs.source.placement(),
            )
            self._live.insert_below_output(layer)

        def failed(error: Exception) -> None:
            self._show(None)
            notify(error)

        self._show(0.0)
        self._queue.submit(job, done, failed)

    def cancel(self) -> None:
        self._queue.cancel()
        self._show(None)

    def _show(self, fraction: float | None) -> None:
        self.fraction = fraction
        self.changed.emit()


def _filtered(inputs: TreeInputs, filtering: FilterSettings) -> ImageFile:
    source = inputs.source
    if (axes := source.letters()) is None:
        raise ValueError("OME-Zarr holds two axes besides space, and this layer has more.")
    pixels = as_dask(source.data, source.axes)
    pixels = to_grey(pixels, source.reading.channel) if source.rgb else pixels
    mask = inputs.mask and (
        as_dask(inputs.mask.data) != 0 if inputs.mask.is_labels else inputs.mask.data
    )
    build = replace(inputs.settings, threads=1)  # the scheduler has the threads
    result = run_frames_in_chunks(source, pixels, build, filtering, source.spacing, mask)
    return ImageFile.of(result, axes, source.geometry())
