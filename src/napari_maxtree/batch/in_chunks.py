"""A recipe's work on a file that need not fit in memory."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..chunked import measure_in_chunks
from ..chunked.frames import StoredFrame, run_frames_in_chunks
from ..chunked.sizing import frame_chunks
from ..io.formats import ZARR, format_to_write
from ..io.image_file import ImageFile
from ..io.tables import write_table
from ..objects.methods import GIVEN_LABELS
from ..recipe import settings_of, why_empty
from .jobs import TABLES
from .tables import FrameTables
from .work import IMAGES, Opened, Work

Compute = Callable[[Any], Any]  # runs a Dask collection, and returns its result
NO_TREE = "in chunks the table has the columns of `measure`, and none of the tree's attributes"


def can_write(outputs: Mapping[str, Path]) -> bool:
    images = [outputs[role] for role in IMAGES if role in outputs]
    return "mesh" not in outputs and all(format_to_write(path) is ZARR for path in images)


def write_in_chunks(
    opened: Opened, work: Work, sides: tuple[int, ...] | None, compute: Compute
) -> None:
    job, recipe, image, mask, others, spacing, paths = opened
    if not can_write(paths):
        raise ValueError("work in chunks writes one OME-Zarr (.zarr) for each image, and no --mesh")
    frames, pixels, labels = image.frames, image.stored(), None
    if sides and len(sides) not in (1, len(frames.axes)):
        raise ValueError(f"--chunks needs one number, or {len(frames.axes)}")
    sides = (
        (sides * len(frames.axes))[: len(frames.axes)] if sides else frame_chunks(frames, pixels)
    )
    build, filtering = settings_of(
        recipe, **{**work.engine, "threads": 1}
    )  # the scheduler has them

    def result(output: str) -> Any:
        given = replace(filtering, output=output), spacing, mask and mask.pixels(), sides
        return run_frames_in_chunks(
            frames, pixels, build, *given, lambda f: others.of(f, recipe.kind)
        )

    is_empty = False
    outputs = {"out": recipe.output, "labels": "labels", **dict.fromkeys(TABLES, "labels")}
    lazy = {outputs[role]: result(outputs[role]) for role in paths}  # which may yet be refused
    for role in (role for role in IMAGES if role in paths):
        are_labels = outputs[role] == "labels"
        array = labels if are_labels and labels is not None else lazy[outputs[role]]
        file = replace(ImageFile.of(array, image.axes, image.geometry), is_labels=are_labels)
        ZARR.module().write(paths[role], file, compute)
        if are_labels:  # so that they are found only once
            labels = ZARR.module().levels(paths[role], image.axes)[0]
            is_empty = ZARR.module().is_empty(paths[role])
    notes = [why_empty(recipe, "seeds" in job.side_files)] * bool(is_empty and filtering.method)
    choice = filtering.columns.with_lines(work.centre_lines)._replace(in_chunks=True)
    for role in paths.keys() & TABLES:
        tables = []
        for frame, _ in frames.each():
            rows = FrameTables(opened, frame, others.of(frame, recipe.kind), choice)
            rows = rows if role == "table" else rows.as_in_the_dock()
            is_stored = labels is not None
            own = (
                StoredFrame(frames, frame, labels)
                if is_stored
                else frames.of(lazy["labels"], frame)
            )
            sides_in_table = spacing if role == "table" else rows.plain_spacing
            joined = compute(measure_in_chunks(own, sides_in_table, rows.names, rows.inputs, sides))
            tables.append(
                rows.for_flag(joined, None) if role == "table" else rows.for_study(joined)[0]
            )
        write_table(pd.concat(tables), paths[role])
        notes += [NO_TREE] * (role == "table" and recipe.objects != GIVEN_LABELS) + choice.notes
    for note in notes:
        work.note(f"{job.source}: {note}")
