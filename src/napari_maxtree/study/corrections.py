"""Measuring labels that the study's recipe did not make: corrections, masks and proposals."""

import json
import threading
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..io.errors import EXPECTED_ERRORS, one_line
from ..runtime.safe_writing import replacing
from . import overlay
from .folder import MEASURED, Findings, Study
from .jobs import Job
from .one_file import run_job
from .opened_case import OpenedCase
from .ownership import digest, named_stamp, set_aside, write_json
from .records import stamps_of
from .settings import in_one_unit

FOR_A_UNIT = 8  # the first cases, whose headers are read for the unit of all
SIDE_FILE_LOST = (
    "{} is not where it was. Run the study again with the command, to measure this case"
)


def catch_up(study: Study, job: Job, cancel: threading.Event | None = None) -> bool:
    """Measure a case if its numbers are out of date, and say whether they were."""
    labels, sources = study.stored(job, study.shared().learns), stamps_of(job)
    if labels is None or not study.measures:
        return False
    known = study.measured(job, labels)
    if known.get("sources") == sources and "error" not in known:
        return False
    is_own = labels == study.labels_file(job)
    if is_own and study.finds_labels and not study.records.edited(job):
        return False
    about = {key: known[key] for key in ("model", "doubt") if key in known}
    record = measured(study, job, labels, cancel) | about
    if is_own and not study.cases.state(job).status:
        as_found = study.records.of(job)
        if json.dumps(as_found.get("objects")) == json.dumps(record.get("objects")):
            record["summary"] = as_found.get("summary", [])  # it was only saved again
        else:
            record["corrected"] = True
            study.note(f"{labels} has been edited, and was measured as it is")
    enter(study, job, record)
    return True


def measured(
    study: Study, job: Job, labels: Path, cancel: threading.Event | None
) -> dict[str, Any]:
    """Measure a label file, and return the record of its objects or of the error."""
    record: dict[str, Any] = {"of": named_stamp(labels), "sources": stamps_of(job)}
    try:
        findings = _findings(study, OpenedCase.of(study, job, labels), cancel)
    except EXPECTED_ERRORS as error:
        return record | {"error": one_line(error)}
    return record | findings.as_record() | {"pictures": findings.pictures}


def enter(study: Study, job: Job, record: dict[str, Any]) -> None:
    """Store a record from `measured` and its overlay, unless the labels have changed since."""
    labels = study.stored(job, study.shared().learns)
    if labels is None or named_stamp(labels) != record["of"]:
        return
    ours, picture = study.pictures_digests(job), study.picture_file(job)
    with ExitStack() as stack:
        if pictures := record.get("pictures"):
            picture.parent.mkdir(exist_ok=True)
            overlay.write(pictures, new := stack.enter_context(replacing(picture)))
            set_aside(picture, ours, study.note)
            ours = [digest(each) for each in (new, picture) if each.exists()]
        write_json(study.records.path(job, MEASURED), record | {"pictures": ours})


def _findings(study: Study, case: OpenedCase, cancel: threading.Event | None) -> Findings:
    job, work = case.job, case.work
    side_files = {role: path for role, path in job.side_files.items() if role != "mask"}
    if lost := [path for path in side_files.values() if not path.exists()]:
        raise FileNotFoundError(SIDE_FILE_LOST.format(lost[0].name))
    first = study.cases.listed(FOR_A_UNIT)
    work = in_one_unit(work, first, (study.records.of(each).get("unit") for each in first))
    job = replace(job, side_files=side_files, outputs={})
    return run_job(job, replace(work, cancel=cancel), True, lambda _: None, labels=case.labels)
