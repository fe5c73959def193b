"""Many files, one after another, going on past those that fail."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..io.errors import EXPECTED_ERRORS, one_line
from ..runtime.safe_writing import remove_leftovers
from ..runtime.workers import Progress
from .corrections import catch_up
from .folder import Study, folders_of
from .jobs import Job
from .migration import as_begun
from .one_file import run_job
from .ownership import named_stamp
from .records import Records
from .settings import in_one_unit, settings_of_work
from .tables import write_tables
from .work import Work

Report = Callable[[int, float], object]  # a job's number, and the fraction of it that is done


class Outcome(NamedTuple):
    failures: dict[Path, str]
    earlier: int  # files that an earlier run had finished
    objects: int | None = None  # of a study


def run_study(
    folder: Path,
    jobs: list[Job],
    work: Work,
    report: Report,
    overwrite: bool = False,
    own_recipes: Mapping[str, Any] | None = None,
) -> Outcome:
    settings = {"inputs": folders_of(jobs)} | settings_of_work(work, own_recipes)
    study = Study(folder, settings, overwrite, work.note)
    records, cases = study.records, study.cases

    def is_done(job: Job) -> bool:
        return bool(cases.state(job).status) or (not overwrite and records.has_finished(job))

    def run(job: Job, progress: Progress) -> None:
        with cases.hold(job):
            if not cases.state(job).status:  # which someone may just have given it
                records.check_may_replace(job, overwrite)
                record = partial(study.record, job, records.origin(job))
                run_job(job, work, work.measures, progress, record)

    with study.running(jobs, None if work.own_recipe else work.recipe) as jobs:
        work = as_begun(work, records.settings, folder)
        finished = [] if overwrite else filter(records.has_finished, jobs)
        work = in_one_unit(work, jobs, (records.of(job).get("unit") for job in finished))
        outcome = _run_each(jobs, report, is_done, run)
        failures = {j.key: outcome.failures[j.source] for j in jobs if j.source in outcome.failures}
        with cases.turn():
            cases.write_list(listed := cases.listed(), failures=failures)
        if outcome.earlier < len(jobs):  # what this recipe has found is then what is proposed
            study.change_shared(lambda _: {"learns": False})
        for job in listed:
            if job.key not in failures:
                catch_up(study, job, work.cancel)
        return outcome._replace(objects=write_tables(study))


def run_batch(
    jobs: list[Job],
    work: Work,
    report: Report,
    overwrite: bool = False,
    own_recipes: Mapping[str, Any] | None = None,
    resume: bool = False,
) -> Outcome:
    folder = jobs[0].outputs["out"].parent
    records = Records.apart_from(folder, settings_of_work(work, own_recipes))
    work = in_one_unit(work, jobs)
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
