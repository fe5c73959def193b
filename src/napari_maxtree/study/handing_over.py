"""A study's finished cases, for another program."""

import threading
from functools import lru_cache
from pathlib import Path

from ..io.handover import Labelled, hand_over
from ..runtime.workers import Progress
from .cases import DONE
from .folder import Study
from .jobs import Job
from .opened_case import OpenedCase
from .proposals import as_found, was_counted


def export(
    study: Study,
    layout: str,
    folder: Path,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    unchecked: bool = False,
) -> tuple[int, list[str]]:
    """Export the finished cases, or with `unchecked` all with labels. Return a count and notes."""
    shared, listed = study.shared(), study.cases.listed()
    if unchecked:
        jobs = [
            job for job in listed if study.stored(job, shared.learns) or was_counted(study, job)
        ]
    else:
        jobs = [job for job in listed if study.cases.state(job).status == DONE]
    if not jobs:
        raise ValueError("no case has labels" if unchecked else "no case is done yet")

    @lru_cache(maxsize=1)
    def opened(place: int) -> OpenedCase:
        job = jobs[place]
        labels = study.stored(job, shared.learns) if unchecked else study.labels_file(job)
        case = OpenedCase.of(study, job, labels)
        return case if labels else as_found(study, case)

    def labelled(place: int, job: Job) -> Labelled:
        return Labelled(job.stem, lambda: opened(place).image, lambda: opened(place).labels)

    cases = [labelled(*each) for each in enumerate(jobs)]
    return len(jobs), hand_over(layout, folder, cases, shared.names, progress, cancel)
