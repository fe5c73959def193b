"""``napari-maxtree filter``"""

import math
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..build import require_build_memory
from ..engine.algorithms import ALGORITHMS
from ..io.formats import ZARR, format_to_write
from ..io.image_file import AmbiguousFileError, ImageFile, arranged
from ..io.reading import Choices, open_image, settle
from ..objects.filtering import StageCache
from ..objects.found import NO_OBJECTS
from ..operators.selection import check_criteria
from ..recipe import Recipe, settings_of, spacing_for
from ..runtime import units
from ..runtime.checks import check_threads
from ..runtime.safe_writing import replacing
from . import EXPECTED_ERRORS, one_line, say
from .in_chunks import filter_in_chunks
from .jobs import Job, plan_jobs
from .opening import about, choices_from
from .recipes import calibrated, fitted_recipe, recipe_from, task_recipe


def run(arguments: Namespace) -> int:
    recipe, choices, jobs = recipe_from(arguments), choices_from(arguments), plan_jobs(arguments)
    choices = replace(choices, channel=choices.channel or recipe.channel)
    engine = {
        name: getattr(arguments, name) for name in ("algorithm", "merge", "schedule", "threads")
    }
    ALGORITHMS.require(arguments.algorithm).variant(
        merge=arguments.merge, schedule=arguments.schedule
    )
    check_threads(arguments.threads)
    if arguments.examples:
        with about(jobs[0].source):
            image = settle(open_image(jobs[0].source, choices.series), choices)
        examples = _open_aligned(
            arguments.examples, "label image", image, Choices(channel="indices")
        )
        with about(arguments.examples):
            recipe, agreement = fitted_recipe(image, examples, arguments)
        if not arguments.quiet:
            say(agreement)
        arguments.task = None  # one recipe now serves all files
    if path := arguments.save_recipe:
        Job(path, None, {"recipe": path}).check_outputs_are_free(arguments.overwrite)
        _for_saving(recipe, jobs, choices, arguments).save(path)
    failures = []
    for number, job in enumerate(jobs, 1):
        if len(jobs) > 1 and not arguments.quiet:
            say(f"[{number}/{len(jobs)}] {job.source}")
        try:
            with about(job.source):
                _run_job(job, recipe, choices, engine, arguments)
        except EXPECTED_ERRORS as error:
            if len(jobs) == 1:
                raise
            failures.append(one_line(error))
    if failures:
        say(f"{len(failures)} of {len(jobs)} files failed:\n  " + "\n  ".join(failures))
    return int(bool(failures))


def _for_saving(recipe: Recipe, jobs: list[Job], choices: Choices, arguments: Namespace) -> Recipe:
    if len(jobs) > 1 and arguments.task:
        raise ValueError(
            "--task gives each file its own recipe. Save that of one file, and run it with --recipe"
        )
    if len(jobs) > 1 or recipe.unit is not None:
        return recipe
    with about(jobs[0].source):
        image = settle(open_image(jobs[0].source, choices.series), choices)
        return task_recipe(image, arguments) if arguments.task else calibrated(recipe, image)


def _run_job(
    job: Job, recipe: Recipe, choices: Choices, engine: dict[str, Any], arguments: Namespace
) -> None:
    job.check_outputs_are_free(arguments.overwrite)
    image = settle(open_image(job.source, choices.series), choices)
    frames, unit = image.frames, image.geometry.unit
    if arguments.task:
        recipe = task_recipe(image, arguments)
    if recipe.unit not in (None, units.PIXELS) and unit is None:
        raise AmbiguousFileError(
            f"the recipe is in {recipe.unit}, but the file names no unit. "
            "Calibrate it with --spacing and --unit"
        )
    spacing = spacing_for(recipe, len(frames.axes), image.spacing, unit)
    check_criteria(recipe.criteria, len(frames.axes))
    for role, path in job.outputs.items():
        if role != "table":
            kind = format_to_write(path)
            kind.module()
            kind.check_holds(
                image,
                image.dtype if (role, recipe.output) == ("out", "filtered") else np.dtype("u1"),
            )
            if unit and not kind.calibrated and not arguments.quiet:
                say(f"note: {kind.name} does not store the spacing")
    mask = _open_mask(job.mask, image, choices, arguments.binary_mask) if job.mask else None
    in_chunks = bool(arguments.chunks or arguments.scheduler)
    try:
        size = math.prod(image.shape) * image.dtype.itemsize
        require_build_memory(frames.space_shape, image.dtype, recipe.mask is not None, 2 * size)
    except MemoryError:
        if not (in_chunks or (image.in_chunks and format_to_write(job.outputs["out"]) is ZARR)):
            raise
        in_chunks = True
    with ExitStack() as stack:  # all of a file's outputs appear, or none
        for path in job.outputs.values():
            path.parent.mkdir(parents=True, exist_ok=True)
        paths = {role: stack.enter_context(replacing(path)) for role, path in job.outputs.items()}
        if in_chunks:
            inputs = list(filter(None, (job.source, job.mask)))
            filter_in_chunks(image, mask, recipe, spacing, engine, inputs, paths, arguments)
        else:
            _filter_in_memory(job, image, mask, recipe, spacing, engine, paths, arguments.quiet)


def _open_mask(path: Path, image: ImageFile, choices: Choices, binary: bool) -> ImageFile:
    mask = _open_aligned(
        path, "mask", image, Choices(channel="indices" if binary else choices.channel)
    )
    return ImageFile.of(mask.pixels() != 0, mask.axes, mask.geometry) if binary else mask


def _open_aligned(path: Path, role: str, image: ImageFile, choices: Choices) -> ImageFile:
    """Bring a mask or labels to the image's axes, or to those of one frame."""
    with about(path):
        mask = open_image(path)
        space = "".join(image.axes[axis] for axis in image.frames.axes)
        unnamed = "Q" in mask.axes and {len(image.axes): image.axes, len(space): space}.get(
            len(mask.axes)
        )
        mask = settle(mask, Choices(unnamed or None, choices.channel))
        turned = [each.geometry.directions for each in (image, mask)]
        if (
            turned[0] is not None
            and turned[1] is not None
            and not np.allclose(turned[0], turned[1], atol=1e-3)
        ):
            raise ValueError(f"the {role} is oriented otherwise than the image. Resample it first")
        lengths = {axis: n for axis, n in zip(mask.axes, mask.shape, strict=True) if n > 1}
        for axes, shape in (image.axes, image.shape), (space, image.frames.space_shape):
            if lengths == {axis: n for axis, n in zip(axes, shape, strict=True) if n > 1}:
                pixels = arranged(mask.pixels() if mask.in_chunks else mask.load(), mask.axes, axes)
                return ImageFile.of(pixels, axes, mask.geometry)
        raise ValueError(
            f"the {role} is {mask.axes} {mask.shape}, the image {image.axes} {image.shape}"
        )


def _filter_in_memory(
    job: Job,
    image: ImageFile,
    mask: ImageFile | None,
    recipe: Recipe,
    spacing: tuple[float, ...],
    engine: dict[str, Any],
    paths: dict[str, Path],
    quiet: bool,
) -> None:
    (build, filtering), frames = settings_of(recipe, **engine), image.frames
    pixels, mask_pixels = image.load(), mask and mask.load()
    wanted = {"out": filtering, "labels": replace(filtering, output="labels")}
    results: dict[str, Any] = dict.fromkeys(paths.keys() & wanted.keys())
    tables = []
    shape = "{percentage:3.0f}% {bar} {elapsed}"
    with tqdm(
        total=math.prod(frames.frame_shape), disable=quiet or None, leave=False, bar_format=shape
    ) as bar:
        for done, frame in enumerate(frames.frames()):
            tree = build.build(
                frames.of(pixels, frame),
                spacing,
                None if mask_pixels is None else frames.of(mask_pixels, frame),
                progress=lambda fraction, done=done: bar.update(done + 0.99 * fraction - bar.n),  # type: ignore[misc]
            )
            stages = StageCache()
            for role in results:
                result = wanted[role].apply(tree, stages).compute()
                results[role] = frames.store(results[role], frame, result)
            if "table" in paths:
                position = zip(frames.frame_axes, frame, strict=True)
                table = filtering.find(tree, stages).measure()
                tables.append(table.assign(**{image.axes[axis].lower(): i for axis, i in position}))
            if recipe.objects and not filtering.find(tree, stages).nodes().size:
                where = f", frame {', '.join(map(str, frame))}" * bool(frame)
                say(f"note: {job.source}{where}: {NO_OBJECTS}")
            del tree, stages
    for role, array in results.items():
        kind = format_to_write(paths[role])
        kind.check_holds(image, array.dtype)
        kind.module().write(paths[role], ImageFile.of(array, image.axes, image.geometry))
    if tables:
        from ..io.tables import write_objects

        unit = recipe.unit or image.geometry.unit or units.PIXELS
        write_objects(tables, job.source.absolute().name, unit, len(spacing), paths["table"])
