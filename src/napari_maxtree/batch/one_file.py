"""A recipe's work on one file."""

import math
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..chunked.frames import StoredFrame
from ..io.errors import AmbiguousFileError
from ..io.formats import ZARR, format_to_write
from ..io.image_file import ImageFile
from ..io.meshes import write_mesh
from ..io.reading import Choices
from ..io.tables import write_table
from ..io.writing import what_is_lost, write_image
from ..objects.heights import SAMPLE_VOXELS, sample_rows
from ..objects.large.survey import sample_of
from ..objects.measuring.meshes import mesh_of
from ..objects.stage import GIVEN_LABELS, METHODS
from ..recipe import Recipe, check_dimensions, settings_of, spacing_for, why_empty
from ..recipe.memory import recipe_memory, require_recipe_memory
from ..recipe.running import Run
from ..runtime import units
from ..runtime.safe_writing import replacing
from ..runtime.workers import Progress, Workers
from ..tasks import suggest_recipe
from ..tasks.definition import resized
from . import overlay
from .companions import CompanionFiles, open_mask
from .in_chunks import Inputs, can_write
from .jobs import LABELS_SUFFIX, Job
from .source import one_channel, open_source
from .study import Findings
from .tables import OF_THE_TREE, FrameTables, to_world

IMAGES = "out", "labels"
MOST_PICTURES = 4  # frames in an overlay
InChunks = Callable[[Job, Recipe, Inputs, dict[str, Path]], list[str]]  # returns notes


@dataclass(frozen=True)
class Work:
    """How each file is read and treated."""

    recipe: Recipe
    own_recipe: Callable[[ImageFile], Recipe] | None = None  # in its place, one for each file
    choices: Choices = field(default_factory=Choices)
    assumed: Choices = field(default_factory=Choices)  # for files that are silent
    engine: Mapping[str, Any] = field(default_factory=dict)
    binary_mask: bool = False
    only_channel: int | None = None
    centre_lines: bool = False
    in_chunks: InChunks | None = None
    always_in_chunks: bool = False
    measures: bool = True  # whether a study has tables and overlays
    note: Callable[[str], object] = lambda _: None  # on the results
    hint: Callable[[str], object] = lambda _: None  # of less weight
    cancel: threading.Event | None = None


def with_own_size(image: ImageFile, recipe: Recipe) -> Recipe:
    """Give a task's recipe the size that the file's first frame has, and keep the rest."""
    assert recipe.objects
    frames, unit = image.frames, image.geometry.unit
    spacing = spacing_for(recipe, len(frames.axes), image.spacing, unit or units.PIXELS)
    first = frames.of(image.load(), next(frames.frames()))
    size = suggest_recipe(first, recipe.objects, kind=recipe.kind, spacing=spacing).size
    return resized(recipe, size, spacing)


def run_job(job: Job, work: Work, for_study: bool, progress: Progress) -> Findings:
    beside = job.companions.get("intensity") if work.recipe.objects == GIVEN_LABELS else None
    whole, assumed = open_source(job.source, work.choices, work.assumed, beside)
    for note in filter(None, (*whole.notes, assumed)):
        work.note(f"{job.source}: {note}")
    whole = replace(whole, pixels=cache(whole.pixels))  # a task, the run and the table all read it
    is_labels = work.recipe.objects == GIVEN_LABELS and "C" not in whole.axes
    image = one_channel(whole, None if is_labels else work.only_channel)
    recipe, frames = work.own_recipe(image) if work.own_recipe else work.recipe, image.frames
    if recipe.unit not in (None, units.PIXELS) and image.geometry.unit is None:
        raise AmbiguousFileError(
            f"the recipe is in {recipe.unit}, but the file names no unit. "
            "Calibrate it with --spacing and --unit"
        )
    spacing = spacing_for(recipe, len(frames.axes), image.spacing, image.geometry.unit)
    check_dimensions(recipe, len(frames.axes))
    _check_outputs(job, image, recipe, work)
    mask = job.companions.get("mask")
    mask_file = open_mask(mask, image, work.choices, work.binary_mask) if mask else None
    in_chunks, findings = work.always_in_chunks, Findings(recipe)
    try:
        size = math.prod(image.shape) * image.dtype.itemsize
        frame = frames.space_shape, image.dtype
        needed = recipe_memory(*settings_of(recipe), *frame, spacing, mask is not None)
        require_recipe_memory(needed + 2 * size, *frame)
    except MemoryError:
        can = (image.in_chunks or image.boxes) and can_write(job.outputs) and not for_study
        if not (in_chunks or (work.in_chunks and can)):
            raise
        in_chunks = True
    with ExitStack() as stack:  # all of a file's outputs appear, or none
        for path in job.outputs.values():
            path.parent.mkdir(parents=True, exist_ok=True)
        paths = {role: stack.enter_context(replacing(path)) for role, path in job.outputs.items()}
        grey = None if recipe.objects == GIVEN_LABELS else whole
        others = CompanionFiles(
            job.companions, image, grey, work.choices, work.only_channel, in_chunks
        )
        inputs = Inputs(image, mask_file, others, spacing)
        if recipe.objects != GIVEN_LABELS and _looks_like_labels(job.source, image, in_chunks):
            work.note(
                f"{job.source} is taken as grey levels. If it holds labels, add --objects labels"
            )
        if in_chunks and work.in_chunks:
            for note in work.in_chunks(job, recipe, inputs, paths):
                work.note(f"{job.source}: {note}")
        else:
            _in_memory(job, work, inputs, paths, findings, for_study, progress)
    for role in job.outputs.keys() & IMAGES:
        if format_to_write(path := job.outputs[role]) is ZARR and (
            role == "labels" or recipe.output == "labels"
        ):
            ZARR.module().list_labels(path)
    return findings


def _check_outputs(job: Job, image: ImageFile, recipe: Recipe, work: Work) -> None:
    for role in (role for role in IMAGES if role in job.outputs):
        kind = format_to_write(job.outputs[role])
        kind.module()
        is_grey = (role, recipe.output) == ("out", "filtered")
        kind.check_holds(image, image.dtype if is_grey else np.dtype("u1"))
        for note in what_is_lost(kind, image):
            work.hint(note)
    frames = image.frames
    if "mesh" in job.outputs and (len(frames.axes) != 3 or math.prod(frames.frame_shape) > 1):
        raise ValueError(f"a mesh is of one volume, and this is {image.axes} {image.shape}")


def _in_memory(
    job: Job,
    work: Work,
    inputs: Inputs,
    paths: dict[str, Path],
    findings: Findings,
    for_study: bool,
    progress: Progress,
) -> None:
    image, mask, others, spacing = inputs
    recipe, frames, name = findings.recipe, image.frames, job.source.absolute().name
    pixels, mask_pixels = image.load(), mask and mask.load()
    total = math.prod(frames.frame_shape)
    results: dict[str, Any] = dict.fromkeys(paths.keys() & IMAGES)
    tables, unit = [], recipe.unit or image.geometry.unit or units.PIXELS
    for done, frame in enumerate(frames.frames()):
        Workers(1, cancel=work.cancel).check_cancelled()
        run = Run(
            *settings_of(recipe, **work.engine),
            frames.of(pixels, frame),
            spacing,
            None if mask_pixels is None else frames.of(mask_pixels, frame),
            others.of(frame, recipe.kind),
            lambda fraction, done=done: progress((done + 0.9 * fraction) / total),  # type: ignore[misc]
            work.cancel,
        )
        for role in results:
            results[role] = frames.store(
                results[role], frame, run.result if role == "out" else run.labels
            )
        rows = FrameTables(
            run, image, frame, unit, work.centre_lines, "intensity" in job.companions
        )
        if "table" in paths:
            tables.append(rows.for_flag(name))
        if "mesh" in paths:
            _write_mesh(run, image, paths["mesh"])
        if for_study:
            table, summary = rows.for_study(name)
            findings.tables.append(table)
            findings.summaries.append(summary)
            if done < MOST_PICTURES:
                grey = next(
                    (each.load() for each in run.companions.images.values()), run.image != 0
                )
                findings.pictures.append(overlay.draw(grey, run.labels, image.spacing, recipe.kind))
        if recipe.objects in METHODS and not run.found.nodes().size:
            where = f", frame {', '.join(map(str, frame))}" * bool(frame)
            work.note(f"{job.source}{where}: {why_empty(recipe)}")
        if for_study and not recipe.objects and run.found.floods:
            work.note(f"{job.source}: one object covers most of it, and may be the background")
        progress((done + 1) / total)
        del run, rows  # before the next frame's tree is built
    for role, array in results.items():
        is_labels = role == "labels" or recipe.output == "labels"
        result = ImageFile.of(array, image.axes, image.geometry)
        write_image(paths[role], replace(result, is_labels=is_labels))
    if tables:
        write_table(pd.concat(tables), paths["table"])
        if (recipe.smooth or recipe.flatten) and not recipe.objects:
            work.hint(OF_THE_TREE)


def _write_mesh(run: Run, image: ImageFile, path: Path) -> None:
    objects, matrix = run.measured.objects, to_world(image, "XYZ")
    with Workers(run.build.threads, cancel=run.cancel) as workers:
        mesh = mesh_of(objects, np.ones(objects.labels.size, bool), workers)
    write_mesh(mesh.vertices, mesh.faces, matrix, path)


def _looks_like_labels(path: Path, image: ImageFile, in_chunks: bool) -> bool:
    """Labels are flat patches, of many values or in a file that is named for them."""
    if image.is_labels or image.dtype.kind not in "iu" or len(image.shape) < 2:
        return image.is_labels
    frames, name = image.frames, path.absolute().name
    pixels = (
        sample_of(StoredFrame(frames, next(frames.frames()), image.stored()), SAMPLE_VOXELS)
        if in_chunks
        else image.load()
    )
    rows = sample_rows(pixels.reshape(-1, pixels.shape[-1]))
    inside = (rows[..., 1:] != 0) & (rows[..., :-1] != 0)
    is_flat = (rows[..., 1:] == rows[..., :-1])[inside].sum() > 0.9 * inside.sum()
    named = LABELS_SUFFIX.search(name.partition(".")[0])
    return bool((rows == 0).any() and is_flat and np.unique(rows).size > (2 if named else 4))
