"""Running a recipe on one case of a study, for labels that someone is to look at."""

import tempfile
import threading
from dataclasses import replace
from pathlib import Path

from ..recipe import Recipe
from ..recipe.steps import colour_of
from .folder import Study
from .jobs import Job
from .one_file import run_job
from .opened_case import OpenedCase
from .work import Work


def with_recipe(case: OpenedCase, recipe: Recipe, cancel: threading.Event | None) -> Work:
    """Return the case's `Work` with another recipe."""
    choices = replace(case.work.choices, channel=colour_of(recipe))
    return replace(case.work, recipe=recipe, choices=choices, only_channel=None, cancel=cancel)


def write_labels(case: OpenedCase, work: Work, path: Path) -> float | None:
    """Write a recipe's labels for a case to `path`. Return the doubt, if it is a learned one."""
    side_files = case.job.side_files if work.recipe is case.work.recipe else {}
    job = replace(case.job, side_files=side_files, outputs={"labels": path})
    return run_job(job, work, False, lambda _: None).doubt


def found_in(study: Study, case: OpenedCase, work: Work) -> OpenedCase:
    with tempfile.TemporaryDirectory() as folder:
        write_labels(case, work, path := Path(folder, study.labels_file(case.job).name))
        return OpenedCase.of(study, case.job, path)


def was_counted(study: Study, job: Job) -> bool:
    """Say whether a case's objects were measured, while only its filtered image was saved."""
    return study.measures and not study.finds_labels and bool(study.records.of(job).get("origin"))


def as_found(study: Study, case: OpenedCase) -> OpenedCase:
    return found_in(study, case, case.work) if was_counted(study, case.job) else case
