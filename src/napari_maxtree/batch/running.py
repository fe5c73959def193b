"""Many files, one after another, going on past those that fail."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from .errors import EXPECTED_ERRORS, one_line
from .jobs import Job
from .one_file import run_job
from .study import Study
from .work import Work

Report = Callable[[int, float], object]  # a job's number, and the fraction of it that is done


class Outcome(NamedTuple):
    failures: dict[Path, str]
    earlier: int  # files that an earlier run had finished
    objects: int | None  # of a study


def open_study(
    folder: Path,
    jobs: list[Job],
    work: Work,
    overwrite: bool,
    own_recipes: Mapping[str, Any] | None = None,
) -> Study:
    """`own_recipes` says how each file gets its recipe, if it does."""
    settings = {
        "inputs": sorted({str(job.source.resolve().parent) for job in jobs}),
        "recipe": work.recipe.to_dict(),
        "per_image": own_recipes,
        "reading": [asdict(work.choices), asdict(work.assumed)],
        "only_channel": work.only_channel,
        "binary_mask": work.binary_mask,
        "centre_lines": work.centre_lines,
        "measures": work.measures,
    }
    return Study(folder, settings, overwrite)


def run_batch(
    jobs: list[Job],
    work: Work,
    report: Report,
    study: Study | None = None,
    overwrite: bool = False,
    resume: bool = False,
) -> Outcome:
    failures, earlier = {}, 0
    if study:
        study.begin(jobs, None if work.own_recipe else work.recipe)
    for number, job in enumerate(jobs):
        is_there = resume and all(path.exists() for path in job.outputs.values())
        if study.has_finished(job) if study else is_there:
            earlier += 1
            if study and study.was_edited(job):
                work.note(
                    f"{job.outputs['out']} has been edited. The tables hold the objects as found"
                )
            continue
        report(number, 0.0)
        try:
            if study:
                study.start(job)
            else:
                job.check_outputs_are_free(overwrite)
            findings = run_job(
                job, work, study is not None and work.measures, partial(report, number)
            )
            if study:
                study.record(job, findings)
        except EXPECTED_ERRORS as error:
            failures[job.source] = one_line(error)
    return Outcome(failures, earlier, study.finish(jobs, failures) if study else None)
