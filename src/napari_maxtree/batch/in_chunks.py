"""A recipe's work on a file that need not fit in memory."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..chunked import measure_in_chunks
from ..chunked.frames import StoredFrame, run_frames_in_chunks
from ..chunked.sizing import frame_chunks
from ..io.formats import ZARR, format_to_write
from ..io.image_file import ImageFile
from ..io.tables import write_table
from ..objects.measuring.columns import NOT_IN_CHUNKS
from ..objects.stage import METHODS
from ..recipe import Recipe, settings_of, why_empty
from ..recipe.running import Run
from ..runtime import units
from .companions import CompanionFiles
from .jobs import Job
from .tables import FrameTables

Compute = Callable[[Any], Any]  # runs a Dask collection, and returns its result
NO_TREE = "in chunks the table has the columns of `measure`, and none of the tree's attributes"


class Inputs(NamedTuple):
    image: ImageFile
    mask: ImageFile | None
    others: CompanionFiles
    spacing: tuple[float, ...]  # in the recipe's unit


def can_write(outputs: Mapping[str, Path]) -> bool:
    images = [outputs[role] for role in ("out", "labels") if role in outputs]
    return "mesh" not in outputs and all(format_to_write(path) is ZARR for path in images)


def write_in_chunks(
    job: Job,
    recipe: Recipe,
    inputs: Inputs,
    paths: Mapping[str, Path],
    engine: Mapping[str, Any],
    sides: tuple[int, ...] | None,
    compute: Compute,
    centre_lines: bool,
) -> list[str]:
    """Return notes on the results."""
    if not can_write(paths):
        raise ValueError("work in chunks writes one OME-Zarr (.zarr) for each image, and no --mesh")
    image, mask, others, spacing = inputs
    frames, pixels, labels = image.frames, image.stored(), None
    if sides and len(sides) not in (1, len(frames.axes)):
        raise ValueError(f"--chunks needs one number, or {len(frames.axes)}")
    sides = (
        (sides * len(frames.axes))[: len(frames.axes)] if sides else frame_chunks(frames, pixels)
    )
    build, filtering = settings_of(recipe, **{**engine, "threads": 1})  # the scheduler has them

    def result(output: str) -> Any:
        given = replace(filtering, output=output), spacing, mask and mask.pixels(), sides
        return run_frames_in_chunks(
            frames, pixels, build, *given, lambda f: others.of(f, recipe.kind)
        )

    is_empty = False
    outputs = {"out": recipe.output, "labels": "labels", "table": "labels"}
    lazy = {outputs[role]: result(outputs[role]) for role in paths}  # which may yet be refused
    for role in (role for role in ("out", "labels") if role in paths):
        are_labels = outputs[role] == "labels"
        array = labels if are_labels and labels is not None else lazy[outputs[role]]
        file = replace(ImageFile.of(array, image.axes, image.geometry), is_labels=are_labels)
        ZARR.module().write(paths[role], file, compute)
        if are_labels:  # so that they are found only once
            labels = ZARR.module().levels(paths[role], image.axes)[0]
            is_empty = ZARR.module().is_empty(paths[role])
    notes = [why_empty(recipe)] * (is_empty and recipe.objects in METHODS)
    if "table" not in paths:
        return notes
    tables, unit = [], recipe.unit or image.geometry.unit or units.PIXELS
    for frame in frames.frames():
        run = Run(build, filtering, None, spacing, None, others.of(frame, recipe.kind))
        rows = FrameTables(run, image, frame, unit, False, False, in_chunks=True)
        own = (
            frames.of(lazy["labels"], frame)
            if labels is None
            else StoredFrame(frames, frame, labels)
        )
        joined = compute(measure_in_chunks(own, spacing, rows.names, run.companions, sides))
        tables.append(rows.for_flag(job.source.absolute().name, joined))
    write_table(pd.concat(tables), paths["table"])
    has_lines = centre_lines or recipe.objects == "vessels"
    return notes + [NO_TREE] * (not run.has_given_labels) + [NOT_IN_CHUNKS] * has_lines
