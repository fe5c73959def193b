"""``napari-maxtree filter``"""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from tqdm import tqdm

from ..build import ENGINE_OPTIONS, BuildSettings
from ..io.case.opening import one_channel
from ..io.case.side_files import open_aligned
from ..io.errors import about
from ..io.image_file import ImageFile
from ..io.reading import INDICES, Choices
from ..objects.measuring.columns import ColumnChoice
from ..objects.methods import METHODS
from ..recipe import Recipe, takes_labels
from ..recipe.steps import colour_of, on_channel
from ..study.jobs import TABLES, Files, Job, check_is_free, plan_jobs
from ..study.one_file import open_sources
from ..study.running import Outcome, run_batch, run_study
from ..study.work import Work
from . import note, say
from .compile import compiling_side_by_side
from .in_chunks import filter_in_chunks
from .opening import choices_from
from .recipes import (
    calibrated,
    fitted_recipe,
    gives_lengths,
    recipe_from,
    task_channel,
    task_flags,
    task_recipe,
)


def run(arguments: Namespace) -> int:
    recipe, choices = recipe_from(arguments), choices_from(arguments)
    are_labels = takes_labels(recipe)
    jobs, notes = plan_jobs(_files(arguments, are_labels))
    channel = choices.channel or colour_of(recipe) or (INDICES if are_labels else None)
    choices = replace(choices, channel=channel, white=choices.white or recipe.white)
    order = partial(_order_kernels, recipe, jobs[0], choices, arguments)
    with compiling_side_by_side(order, arguments):
        return _filter(recipe, jobs, notes, choices, arguments)


def _order_kernels(recipe: Recipe, job: Job, choices: Choices, arguments: Namespace) -> None:
    """Start compiling the kernels that the job will need."""
    from ..rehearsal import order_for_job

    image = _first_image(recipe, job, choices, arguments)
    measures = bool(
        arguments.table or arguments.measure or arguments.study or arguments.keep_objects
    )
    order_for_job(arguments.task or recipe, len(image.spacing), image.dtype, measures)


def _filter(
    recipe: Recipe, jobs: list[Job], notes: list[str], choices: Choices, arguments: Namespace
) -> int:
    engine = {name: getattr(arguments, name) for name in ENGINE_OPTIONS}
    BuildSettings(**engine).check_engine()
    in_chunks = bool(arguments.chunks or arguments.scheduler)
    if in_chunks and arguments.study:
        raise ValueError("--study needs each image in memory, so it does not go with chunks")
    if arguments.examples:
        recipe = _fit(jobs[0], choices, arguments)
        arguments.task = None  # one recipe now serves all files
        choices = replace(choices, channel=choices.channel or colour_of(recipe))
    if path := arguments.save_recipe:
        check_is_free(path, arguments.overwrite or arguments.resume)
        _for_saving(recipe, jobs, choices, arguments).save(path)
    work = Work(
        recipe,
        own_recipe=partial(task_recipe, arguments=arguments) if arguments.task else None,
        choices=choices,
        engine=engine,
        channel_for=_channel_for(arguments),
        gives_lengths=gives_lengths(recipe, arguments),
        binary_mask=arguments.binary_mask,
        only_channel=arguments.only_channel,
        measures=arguments.task in (None, *METHODS),
        wanted=ColumnChoice(
            arguments.centre_lines, diameters=arguments.diameters, percentiles=arguments.percentiles
        ),
        in_chunks=partial(filter_in_chunks, arguments=arguments),
        always_in_chunks=in_chunks,
        note=note,
        hint=(lambda _: None) if arguments.quiet else note,
    )
    for each in notes:
        note(each)
    return _conclude(_run_with_progress(jobs, work, arguments), len(jobs), arguments)


def _channel_for(arguments: Namespace) -> Callable[[ImageFile], str] | None:
    return partial(task_channel, arguments=arguments) if arguments.task else None


def _files(arguments: Namespace, are_labels: bool) -> Files:
    targets = {role: getattr(arguments, role) for role in ("out", "labels", *TABLES, "mesh")}
    side_files = {
        role: getattr(arguments, f"{role}_file")
        for role in ("mask", "region", "intensity", "count", "seeds")
    }
    return Files(
        inputs=arguments.inputs,
        targets={role: path for role, path in targets.items() if path},
        side_files={role: path for role, path in side_files.items() if path},
        format=arguments.format,
        also_read=[path for path in (arguments.recipe, arguments.examples) if path],
        saved_recipe=arguments.save_recipe,
        is_study=arguments.study,
        are_labels=are_labels,
        axes=arguments.axes,
        sequences=arguments.sequences,
    )


def _first_image(recipe: Recipe, job: Job, choices: Choices, arguments: Namespace) -> ImageFile:
    with about(job.source):
        work = Work(recipe, choices=choices, channel_for=_channel_for(arguments))
        image = open_sources(job, work)[0]
        return image if takes_labels(recipe) else one_channel(image, arguments.only_channel)


def _fit(job: Job, choices: Choices, arguments: Namespace) -> Recipe:
    image = _first_image(Recipe(), job, choices, arguments)
    examples = open_aligned(arguments.examples, "label image", image)
    with about(arguments.examples):
        recipe, agreement = fitted_recipe(image, examples, arguments)
    if not arguments.quiet:
        say(agreement)
    return recipe


def _for_saving(recipe: Recipe, jobs: list[Job], choices: Choices, arguments: Namespace) -> Recipe:
    if len(jobs) > 1 and arguments.task:
        raise ValueError(
            "--task gives each file its own recipe. Save that of one file, and run it with --recipe"
        )
    if len(jobs) == 1 and recipe.unit is None:
        image = _first_image(recipe, jobs[0], choices, arguments)
        with about(jobs[0].source):
            recipe = task_recipe(image, arguments) if arguments.task else calibrated(recipe, image)
    is_chosen = arguments.only_channel is not None and not colour_of(recipe)
    return on_channel(recipe, f"c{arguments.only_channel}") if is_chosen else recipe


def _run_with_progress(jobs: list[Job], work: Work, arguments: Namespace) -> Outcome:
    shown = None
    shape, hidden = "{percentage:3.0f}% {bar} {elapsed}", arguments.quiet or work.always_in_chunks
    with tqdm(total=len(jobs), disable=hidden or None, leave=False, bar_format=shape) as bar:

        def report(number: int, fraction: float) -> None:
            nonlocal shown
            if number != shown and len(jobs) > 1 and not arguments.quiet:
                shown = number
                bar.clear()
                say(f"[{number + 1}/{len(jobs)}] {jobs[number].source}")
            bar.update(number + 0.999 * fraction - bar.n)

        overwrite, flags = arguments.overwrite, task_flags(arguments)
        if arguments.study:
            return run_study(Path(arguments.out), jobs, work, report, overwrite, flags)
        return run_batch(jobs, work, report, overwrite, flags, arguments.resume)


def _conclude(outcome: Outcome, total: int, arguments: Namespace) -> int:
    failures = [f"{path}: {reason}" for path, reason in outcome.failures.items()]
    if failures and total == 1:
        raise ValueError(failures[0])
    if outcome.earlier and not arguments.quiet:
        say(f"{outcome.earlier} of {total} files were done before")
    if outcome.objects and not arguments.quiet:
        say(f"{outcome.objects:,} objects are in {Path(arguments.out, 'objects.csv')}")
    if failures:
        say(f"{len(failures)} of {total} files failed:\n  " + "\n  ".join(failures))
    return int(bool(failures))
