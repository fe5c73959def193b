"""Many files, one after another, going on past those that fail."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..io.errors import EXPECTED_ERRORS, one_line
from ..io.reading import Choices, open_image
from ..recipe import takes_labels
from ..runtime.safe_writing import remove_leftovers
from ..runtime.units import symbol
from ..runtime.workers import Progress
from .folder import Study
from .jobs import Job
from .migration import as_begun
from .one_file import run_job
from .ownership import named_stamp
from .records import Records
from .work import Work

Report = Callable[[int, float], object]  # a job's number, and the fraction of it that is done


class Outcome(NamedTuple):
    failures: dict[Path, str]
    earlier: int  # files that an earlier run had finished
    objects: int | None = None  # of a study


def _settings(work: Work, own_recipes: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return all that decides the results. `own_recipes` says how each file gets its recipe."""
    rare = {
        "correction": work.correction and work.correction._asdict(),
        "diameters": work.wanted.diameters,
        "percentiles": work.wanted.percentiles,
    }
    return {
        "recipe": work.recipe.to_dict(),
        "per_image": own_recipes,
        "reading": [_reading(work.choices), _reading(work.assumed)],
        "only_channel": work.only_channel,
        "binary_mask": work.binary_mask,
        "centre_lines": work.wanted.centre_lines,
        "measures": work.measures,
    } | {name: value for name, value in rare.items() if value}


def _reading(choices: Choices) -> dict[str, Any]:
    """White is among the recipe's settings."""
    return {name: value for name, value in asdict(choices).items() if name != "white"}


def run_study(
    folder: Path,
    jobs: list[Job],
    work: Work,
    report: Report,
    overwrite: bool = False,
    own_recipes: Mapping[str, Any] | None = None,
) -> Outcome:
    inputs = {"inputs": sorted({str(job.source.resolve().parent) for job in jobs})}
    study = Study(folder, inputs | _settings(work, own_recipes), overwrite, work.note)

    records = study.records

    def is_done(job: Job) -> bool:
        if has_finished := not overwrite and records.has_finished(job):
            for path in records.edited(job):
                work.note(f"{path} has been edited. The tables hold the objects as found")
        return has_finished

    def run(job: Job, progress: Progress) -> None:
        records.check_may_replace(job, overwrite)
        run_job(job, work, work.measures, progress, partial(study.record, job, records.origin(job)))

    with study.running(jobs, None if work.own_recipe else work.recipe):
        work = as_begun(work, records.settings, folder)
        finished = [] if overwrite else filter(records.has_finished, jobs)
        work = _in_one_unit(work, jobs, (records.of(job).get("unit") for job in finished))
        outcome = _run_each(jobs, report, is_done, run)
        return outcome._replace(objects=study.finish(jobs, outcome.failures))


def run_batch(
    jobs: list[Job],
    work: Work,
    report: Report,
    overwrite: bool = False,
    own_recipes: Mapping[str, Any] | None = None,
    resume: bool = False,
) -> Outcome:
    folder = jobs[0].outputs["out"].parent
    records = Records.apart_from(folder, _settings(work, own_recipes))
    work = _in_one_unit(work, jobs)
    begun = [job for job in jobs if resume and any(map(Path.exists, job.outputs.values()))]
    there = [job for job in begun if all(map(Path.exists, job.outputs.values()))]
    if not overwrite and (others := list(filter(records.has_other_settings, begun))):
        raise FileExistsError(
            f"{others[0].outputs['out']} was made with other settings or inputs, and --resume "
            "would mix them. Choose another folder, or add --overwrite to do those files again"
        )
    if unknown := {job.source for job in there if not records.of(job)}:
        work.note(f"some files in {folder} are of unknown settings, and are taken to be done")

    def is_done(job: Job) -> bool:
        return job.source in unknown or (resume and records.has_finished(job))

    def run(job: Job, progress: Progress) -> None:
        if resume:
            records.check_may_replace(job, overwrite)
        job.check_outputs_are_free(overwrite or resume)
        origin = records.origin(job)
        run_job(job, work, False, progress)
        with suppress(OSError):  # its settings are then unknown, which resuming says
            stamps = [named_stamp(path) for path in job.outputs.values()]
            records.enter(job, {"origin": origin, "outputs": stamps})

    return _run_each(jobs, report, is_done, run)


def _run_each(
    jobs: list[Job],
    report: Report,
    is_done: Callable[[Job], bool],
    run: Callable[[Job, Progress], None],
) -> Outcome:
    failures, earlier = {}, 0
    for folder in {path.parent for job in jobs for path in job.outputs.values()}:
        remove_leftovers(folder)
    for number, job in enumerate(jobs):
        if is_done(job):
            earlier += 1
            continue
        report(number, 0.0)
        try:
            run(job, partial(report, number))
        except EXPECTED_ERRORS as error:
            failures[job.source] = one_line(error)
    return Outcome(failures, earlier)


def _in_one_unit(work: Work, jobs: list[Job], so_far: Iterable[str | None] = ()) -> Work:
    """Take the unit of the results `so_far`, or else that of the first file that has one."""
    if work.recipe.unit or work.choices.unit or len(jobs) < 2:
        return work
    found = itertools.chain(so_far, (_unit_of(job, work) for job in jobs))
    unit = next(filter(None, map(symbol, found)), None)
    choices = replace(work.choices, unit=unit) if work.choices.spacing else work.choices
    return replace(work, unit=unit, choices=choices)


def _unit_of(job: Job, work: Work) -> str | None:
    beside = job.side_files.get("intensity") if takes_labels(work.recipe) else None
    with suppress(*EXPECTED_ERRORS):  # which come again when it is that file's turn
        image = open_image(beside) if beside else open_image(job.source, work.choices.series)
        return image.geometry.unit
    return None
