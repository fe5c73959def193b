"""Opening and checking one file, and seeing that all of its outputs appear, or none."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from ..chunked.frames import StoredFrame
from ..io.case.naming import is_named_as_labels
from ..io.case.opening import in_each_frame, one_channel, open_source, other_channel
from ..io.case.side_files import SideFiles, open_mask
from ..io.errors import AmbiguousFileError
from ..io.formats import EXPORTS, ZARR, format_to_write
from ..io.image_file import ImageFile
from ..io.labels import as_labels, patch_count
from ..io.reading import settle
from ..io.sequences import open_sequences
from ..io.writing import what_is_lost
from ..objects.heights import SAMPLE_VOXELS
from ..objects.large.survey import sample_of
from ..recipe import Recipe, check_dimensions, settings_of, spacing_for, takes_labels
from ..recipe.case_run import CaseRun
from ..runtime import units
from ..runtime.safe_writing import replacing
from ..runtime.workers import Progress
from .folder import Findings
from .in_chunks import can_write
from .in_memory import measure_in_memory, write_in_memory
from .jobs import Job
from .work import IMAGES, OpenJob, Work, channel_in


def run_job(
    job: Job,
    work: Work,
    for_study: bool,
    progress: Progress,
    when_written: Callable[[Findings, Mapping[str, Path]], object] = lambda *_: None,
    labels: ImageFile | None = None,
) -> Findings:
    """Run the recipe on one input, write its outputs, and return what it adds to a study.

    `when_written` is given the outputs while they still have their temporary names.
    With `labels` on the image's grid, those are measured in place of what the recipe finds.
    """
    whole, assumed = open_sources(job, work)
    for note in filter(None, (*whole.notes, assumed)):
        work.note(f"{job.source}: {note}")
    if takes_labels(work.recipe):
        whole = in_each_frame(as_labels(whole), work.image_beside(job))
    else:
        whole = replace(whole, label_list=None)  # what is found has other numbers
    whole = replace(whole, pixels=cache(whole.pixels))  # a task, the run and the table all read it
    is_labels = takes_labels(work.recipe) and "C" not in whole.axes
    own_channel = channel_in(whole, work.recipe, work.only_channel)
    image = one_channel(whole, None if is_labels else own_channel)
    recipe, frames = _recipe_for(job, image, work), image.frames
    if recipe.unit not in (None, units.PIXELS) and image.geometry.unit is None:
        raise AmbiguousFileError(
            f"the recipe is in {recipe.unit}, but the file names no unit. "
            "Calibrate it with --spacing and --unit"
        )
    spacing = spacing_for(recipe, len(frames.axes), image.spacing, image.geometry.unit)
    check_dimensions(recipe, len(frames.axes))
    _check_outputs(job, image, recipe, work)
    mask_path = job.side_files.get("mask")
    mask = open_mask(mask_path, image, work.choices, work.binary_mask) if mask_path else None
    run = CaseRun(
        frames,
        image,  # whose header is enough to foresee the memory
        spacing,
        *settings_of(recipe, **work.engine),
        mask=mask,
        mask_is_binary=bool(mask and work.binary_mask),
        measures_itself=False,
    )
    in_chunks = work.always_in_chunks
    try:
        if labels is None:
            run.require_memory(whole_copies=2)
    except MemoryError:
        can = (image.in_chunks or image.boxes) and can_write(job.outputs) and not for_study
        if not (in_chunks or (work.in_chunks and can)):
            raise
        in_chunks = True
    grey = None if takes_labels(recipe) else whole
    others = SideFiles(
        job.side_files, image, grey, work.choices, own_channel, in_chunks, work.names_channels
    )
    run = replace(
        run,
        pixels=image.stored() if in_chunks else image.load(),
        mask=mask and (mask.pixels() if in_chunks else mask.load()),
        inputs=others.of,
        channel=cache(partial(other_channel, whole, lazily=in_chunks)),
    )
    with ExitStack() as stack:
        for path in job.outputs.values():
            path.parent.mkdir(parents=True, exist_ok=True)
        paths = {role: stack.enter_context(replacing(path)) for role, path in job.outputs.items()}
        opened = OpenJob(job, recipe, image, run, paths)
        if not takes_labels(recipe) and _looks_like_labels(job.source, image, in_chunks):
            work.note(
                f"{job.source} is taken as grey levels. If it holds labels, add --objects labels"
            )
        if in_chunks and work.in_chunks:
            work.in_chunks(opened, work)
            findings = Findings(recipe, opened.unit)
        elif labels:
            findings = measure_in_memory(opened, work, labels)
        else:
            findings = write_in_memory(opened, work, for_study, progress)
        when_written(findings, paths)
    for role in job.outputs.keys() & IMAGES:
        if format_to_write(job.outputs[role]) is ZARR and opened.holds_labels(role):
            ZARR.module().list_labels(job.outputs[role])
    return findings


def open_sources(job: Job, work: Work) -> tuple[ImageFile, str | None]:
    """Return a job's image, and a note on what was assumed."""
    if job.sequences:
        return settle(open_sequences(job.sources), work.choices), None
    beside = work.image_beside(job)
    return open_source(
        job.source, work.choices, work.assumed, beside, work.channel_for, work.correction
    )


def _recipe_for(job: Job, image: ImageFile, work: Work) -> Recipe:
    """Return the recipe for one file, with its lengths in the batch's common unit."""
    own, common = image.geometry.unit, work.unit
    if common and not own and work.gives_lengths:
        raise AmbiguousFileError(
            f"lengths are in {common}, as in the other files, but this one names no unit. "
            "Run it by itself, or calibrate all with --spacing and --unit"
        )
    if not (own and common) or own == common:
        return work.own_recipe(image) if work.own_recipe else work.recipe
    work.note(f"{job.source} is in {own}. Bounds and tables are in {common}, as for the others")
    image = replace(image, geometry=image.geometry.in_unit(common))
    return work.own_recipe(image) if work.own_recipe else replace(work.recipe, unit=common)


def _check_outputs(job: Job, image: ImageFile, recipe: Recipe, work: Work) -> None:
    for role in (role for role in IMAGES if role in job.outputs):
        kind = format_to_write(job.outputs[role])
        kind.module()
        is_grey = (role, recipe.output) == ("out", "filtered")
        if is_grey and kind in EXPORTS:
            raise ValueError(f"{kind.name} holds only labels. Name that file with --labels")
        kind.check_holds(image, image.dtype if is_grey else np.dtype("u1"))
        for note in what_is_lost(kind, image):
            work.hint(note)
    frames = image.frames
    if "mesh" in job.outputs and (len(frames.axes) != 3 or math.prod(frames.frame_shape) > 1):
        raise ValueError(f"a mesh is of one volume, and this is {image.axes} {image.shape}")


def _looks_like_labels(path: Path, image: ImageFile, in_chunks: bool) -> bool:
    """Guess whether an image holds labels, by its flat patches and its file's name."""
    if image.is_labels or image.dtype.kind not in "iu" or len(image.shape) < 2:
        return image.is_labels
    frames = image.frames
    if in_chunks:
        first = StoredFrame(frames, next(frames.frames()), image.stored())
        pixels = sample_of(first, SAMPLE_VOXELS)
    else:
        pixels = image.load()
    return patch_count(pixels) > (2 if is_named_as_labels(path) else 4)
