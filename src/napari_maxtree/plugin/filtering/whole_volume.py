"""Layers too large to build: tune on a part, then filter or label all of it in chunks."""

import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from napari.layers import Image, Labels
from napari.utils.notifications import show_info

from ...chunked import measure_in_chunks
from ...chunked.frames import StoredFrame, run_frames_in_chunks
from ...chunked.local import compute_locally
from ...chunked.sizing import as_dask, frame_chunks
from ...io.formats import ZARR, split_name
from ...io.image_file import ImageFile
from ...io.tables import write_table
from ...objects.measuring import columns
from ...objects.measuring.measured import LazyInput, MeasureInputs
from ...objects.measuring.table import with_world
from ...objects.settings import FilterSettings
from ...runtime.colours import to_grey
from ...runtime.frames import Frame
from ...runtime.safe_writing import replacing
from ...runtime.workers import Progress
from ..session.background.activity import Activity
from ..session.belonging import RECIPE_KEY
from ..session.options import LayerOptions
from ..session.other_layers import Stored
from ..session.results.features import set_features
from ..session.results.live_filter import LiveFilter
from ..session.results.live_layer import read_only
from ..session.source import Source
from ..session.tree_inputs import TreeInputs


class WholeVolume:
    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session = live, live.session
        self.activity = Activity(live.session.background)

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
        if tuned.source.reading.level and "num_pixels" in filtering.bounds:
            raise ValueError(
                "A count of voxels means something else at full resolution. Use area or volume."
            )
        path = path if split_name(path)[2] is ZARR else path.with_name(f"{path.name}.ome.zarr")
        are_labels = filtering.output == "labels"
        table_path = path.with_name(f"{split_name(path)[0]}.csv")
        for each in [path, table_path][: 1 + are_labels]:
            if each.exists():
                raise FileExistsError(f"{each.name} exists already. Choose a new name.")
        if (
            are_labels
            and filtering.region
            and (tuned.source.reading.region or tuned.source.reading.level)
        ):
            raise ValueError(
                "The region in which objects are kept was drawn for a part of the layer. "
                "Clear it in the Measure dock first."
            )
        reading = replace(tuned.source.reading, level=0, region=None)
        mask_layer = session.options.mask_layer if tuned.mask else None
        if tuned.mask and mask_layer is None:
            raise ValueError("The mask layer is gone. Choose it again, or build without one.")
        inputs = LayerOptions(original, reading, tuned.settings, mask_layer).snapshot()
        seeds = session.others.now.seeds if self._live.is_seeded else None
        choice = filtering.columns._replace(in_chunks=True)

        def job(
            cancel: threading.Event, progress: Progress
        ) -> tuple[list[Any], pd.DataFrame | None]:
            def compute(task: Any) -> Any:
                return compute_locally(task, inputs.settings.threads, progress, cancel)

            zarr, table = ZARR.module(), None
            image = replace(_result(inputs, filtering, seeds), is_labels=are_labels)
            with replacing(path) as temporary:
                zarr.write(temporary, image, compute)
                if are_labels:
                    labels = zarr.levels(temporary, image.axes)[0]
                    table = _table(inputs, choice, labels, compute)
                    write_table(_for_readers(table, inputs.source), table_path)
            return zarr.levels(path, image.axes), table

        def done(results: tuple[list[Any], pd.DataFrame | None]) -> None:
            levels, table = results
            data = levels if len(levels) > 1 else levels[0]
            recipe = {RECIPE_KEY: inputs.recipe(filtering).to_dict()}
            options = {"name": split_name(path)[0], **inputs.source.placement()}
            options["metadata"] = inputs.source.metadata() | recipe
            if table is None:
                looks = self._live.output if isinstance(self._live.output, Image) else original
                options |= {"colormap": looks.colormap, "contrast_limits": looks.contrast_limits}
                self._live.insert_below_output(Image(data, rgb=False, **options))
                return
            layer = read_only(Labels(data, **options))
            if not inputs.source.frame_axes:
                set_features(layer, table)
            self._live.insert_below_output(layer)
            left_out = "".join(f" {note}." for note in choice.notes)
            show_info(f"{len(table):,} objects. Their table is {table_path.name}.{left_out}")

        self.activity.start(job, done)


def _pixels(inputs: TreeInputs) -> Any:
    pixels, settings = as_dask(inputs.source.data, inputs.source.axes), inputs.settings
    return to_grey(pixels, settings.channel, settings.white) if settings.channel else pixels


def _result(inputs: TreeInputs, filtering: FilterSettings, seeds: Stored | None) -> ImageFile:
    source = inputs.source
    if (axes := source.letters()) is None:
        raise ValueError("OME-Zarr holds two axes besides space, and this layer has more.")
    mask = inputs.mask and (
        as_dask(inputs.mask.data) != 0 if inputs.mask.is_labels else inputs.mask.data
    )
    build = replace(inputs.settings, threads=1)  # the scheduler has the threads

    def seeds_in(frame: Frame) -> MeasureInputs:
        if seeds is None or seeds.points is not None:
            return MeasureInputs(points=seeds and seeds.objects(source, frame))
        return MeasureInputs(nuclei=LazyInput.of(StoredFrame(source, frame, seeds.levels[0])))

    given = build, filtering, source.spacing, mask, None, seeds_in
    result = run_frames_in_chunks(source, _pixels(inputs), *given)
    return ImageFile.of(result, axes, source.geometry())


def _table(
    inputs: TreeInputs, choice: columns.ColumnChoice, labels: Any, compute: Callable[[Any], Any]
) -> pd.DataFrame:
    """Measure each frame's objects on the raw image. The index holds the frame."""
    source, pixels, tables = inputs.source, _pixels(inputs), {}
    names = choice.names(len(source.axes), [""], [])
    chunks = frame_chunks(source, pixels)
    for frame, _ in source.each():
        own, raw = (StoredFrame(source, frame, each) for each in (labels, pixels))
        on_raw = MeasureInputs({"": LazyInput.of(raw)}, kind=inputs.settings.kind)
        measured = compute(measure_in_chunks(own, source.spacing, names, on_raw, chunks))
        tables[frame] = measured.table(names, on_raw)
    if not source.frame_axes:
        return tables[()]
    axes = [source.axis_names()[axis] for axis in source.frame_axes]
    return pd.concat(tables, names=axes).droplevel(-1)


def _for_readers(table: pd.DataFrame, source: Source) -> pd.DataFrame:
    placed = with_world(table, source.spacing, source.world_matrix())
    axes = [source.axis_names()[axis] for axis in source.axes]
    return columns.in_plain_words(placed, source.shown_unit, axes).reset_index(
        drop=not source.frame_axes
    )
