"""A recipe's work on a file that need not fit in memory."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..chunked.frames import StoredFrame
from ..io.formats import ZARR, format_to_write
from ..io.image_file import ImageFile
from ..objects.methods import GIVEN_LABELS
from ..recipe import why_empty
from ..table.table import Compute, Table
from ..table.writing import write_table
from .jobs import TABLES
from .work import IMAGES, OpenJob, Work

NO_TREE = "in chunks the table has the columns of `measure`, and none of the tree's attributes"


def can_write(outputs: Mapping[str, Path]) -> bool:
    images = [outputs[role] for role in IMAGES if role in outputs]
    return "mesh" not in outputs and all(format_to_write(path) is ZARR for path in images)


def write_in_chunks(
    opened: OpenJob, work: Work, sides: tuple[int, ...] | None, compute: Compute
) -> None:
    job, recipe, image, run, paths = opened
    if not can_write(paths):
        raise ValueError("work in chunks writes one OME-Zarr (.zarr) for each image, and no --mesh")
    frames, ndim, zarr = run.frames, len(run.spacing), ZARR.module()
    if sides and len(sides) not in (1, ndim):
        raise ValueError(f"--chunks needs one number, or {ndim}")
    chunks = (sides * ndim)[:ndim] if sides else run.usual_chunks
    run = replace(run, build=replace(run.build, threads=1))  # Dask runs the chunks in parallel
    outputs = {role: recipe.output if role == "out" else "labels" for role in paths}
    lazy = {  # all of them first, since any may be refused
        output: replace(run, filtering=replace(run.filtering, output=output)).in_chunks(chunks)
        for output in {*outputs.values()}
    }
    labels_of, notes = partial(frames.of, lazy.get("labels")), set[str]()
    for role in (role for role in IMAGES if role in paths):
        are_labels = outputs[role] == "labels"
        file = ImageFile.of(lazy[outputs[role]], image.axes, image.geometry)
        zarr.write(paths[role], replace(file, is_labels=are_labels), compute)
        if are_labels:  # so that they are found only once
            lazy["labels"] = zarr.levels(paths[role], image.axes)[0]
            labels_of = partial(StoredFrame, frames, array=lazy["labels"])
            if run.filtering.method and zarr.is_empty(paths[role]):
                notes.add(why_empty(recipe, "seeds" in job.side_files))
    for role in paths.keys() & TABLES:
        choice = work.columns(run.filtering, role)._replace(in_chunks=True)
        space = opened.space(for_readers=role == "measure")
        table = Table.in_chunks(space, run, labels_of, choice, chunks, compute)
        if role == "measure":
            write_table(table.for_readers(opened.about), paths[role])
        else:
            write_table(table.for_programs(opened.about, None), paths[role])
        notes.update(choice.notes)
    if "table" in paths and recipe.objects != GIVEN_LABELS:
        notes.add(NO_TREE)
    for note in sorted(notes):
        work.note(f"{job.source}: {note}")
