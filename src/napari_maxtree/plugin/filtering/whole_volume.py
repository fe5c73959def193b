"""Layers too large to build: tune on a part, then filter or label all of it in chunks."""

import threading
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image, Labels
from napari.utils.notifications import show_info

from ...chunked.frames import StoredFrame
from ...chunked.local import compute_locally
from ...chunked.sizing import as_dask
from ...io.formats import ZARR, split_name
from ...io.image_file import ImageFile
from ...objects.measuring.measured import LazyInput, MeasureInputs
from ...runtime.frames import Frame
from ...runtime.safe_writing import replacing
from ...runtime.workers import Progress
from ...table.table import Table
from ...table.writing import write_table
from ..background.activity import Activity
from ..document.results.features import set_features
from ..document.results.kept import KeptResults
from ..document.results.live_filter import LiveFilter
from ..layers.other_layers import Stored
from ..layers.source import Source
from ..napari_hooks import read_only


class WholeVolume:
    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session = live, live.session
        self.activity = Activity(live.session.background)
        self._kept = KeptResults(live)

    @property
    def is_useful(self) -> bool:
        """Say whether the tree covers less than the layer holds."""
        built = self._session.built
        return built is not None and bool(built.source.reading.region or built.source.reading.level)

    def start(self, path: Path) -> None:
        session, filtering = self._session, self._live.settings
        if session.built is None or session.document is None:
            return
        tuned, original = session.built.inputs, session.document.image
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
        if are_labels and filtering.region and self.is_useful:
            raise ValueError(
                "The region in which objects are kept was drawn for a part of the layer. "
                "Clear it in the Measure dock first."
            )
        whole = session.document.snapshot(replace(tuned.source.reading, level=0, region=None))
        if tuned.mask and whole.mask is None:
            raise ValueError("The mask layer is gone. Choose it again, or build without one.")
        inputs = replace(whole, settings=tuned.settings, mask=tuned.mask and whole.mask)
        source, axes = inputs.source, inputs.source.letters()
        if axes is None:
            raise ValueError("OME-Zarr holds two axes besides space, and this layer has more.")
        seeds = session.others.now.seeds if self._live.is_seeded else None
        run = replace(
            inputs.case_run(filtering),
            pixels=as_dask(source.data, source.axes),
            build=replace(inputs.settings, threads=1),  # the scheduler has the threads
            inputs=partial(_seeds_in, seeds, source),
        )
        choice, chunks = filtering.columns._replace(in_chunks=True), run.usual_chunks

        def job(cancel: threading.Event, progress: Progress) -> tuple[list[Any], Table | None]:
            def compute(task: Any) -> Any:
                return compute_locally(task, inputs.settings.threads, progress, cancel)

            zarr, table = ZARR.module(), None
            image = ImageFile.of(run.in_chunks(chunks), axes, source.geometry())
            with replacing(path) as temporary:
                zarr.write(temporary, replace(image, is_labels=are_labels), compute)
                if are_labels:
                    labels = partial(StoredFrame, source, array=zarr.levels(temporary, axes)[0])
                    table = Table.in_chunks(source.space(), run, labels, choice, chunks, compute)
                    write_table(table.for_readers({}), table_path)
            return zarr.levels(path, axes), table

        def done(results: tuple[list[Any], Table | None]) -> None:
            levels, table = results
            data = levels if len(levels) > 1 else levels[0]
            recipe = inputs.recipe_metadata(filtering)
            options = {"name": split_name(path)[0], **inputs.source.placement()}
            options["metadata"] = inputs.source.metadata() | recipe
            if table is None:
                looks = self._live.output if isinstance(self._live.output, Image) else original
                options |= {"colormap": looks.colormap, "contrast_limits": looks.contrast_limits}
                self._kept.insert(Image(data, rgb=False, **options))
                return
            layer = read_only(Labels(data, **options))
            if not inputs.source.frame_axes:
                set_features(layer, table.values)
            self._kept.insert(layer)
            left_out = "".join(f" {note}." for note in choice.notes)
            show_info(f"{len(table.values):,} objects. Their table is {table_path.name}.{left_out}")

        self.activity.start(job, done)


def _seeds_in(seeds: Stored | None, source: Source, frame: Frame) -> MeasureInputs:
    if seeds is None or seeds.points is not None:
        return MeasureInputs(points=seeds and seeds.objects(source, frame))
    return MeasureInputs(nuclei=LazyInput.of(StoredFrame(source, frame, seeds.levels[0])))
