"""Where each case of a study stands, and the tables made from all of them."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd

from ..annotation.label_list import LabelList
from ..table.writing import write_table
from .cases import NEW, PROPOSED
from .folder import Study
from .jobs import Job

UNMEASURED = "its corrected labels have not been measured yet"
SIZES = "millilitres", "volume (", "area ("  # how a heading of sizes begins, the best first
MOST_CLASSES = 40  # that have a column each, unless they have names
LAST_COLUMNS = "status", "corrected", "note", "error"


class Standing(NamedTuple):
    job: Job
    status: str
    note: str
    corrected: bool
    record: dict[str, Any]  # of its labels as they are now, or empty
    error: str

    @classmethod
    def of(cls, study: Study, job: Job, learns: bool, failure: str = "") -> "Standing":
        state, labels = study.cases.state(job), study.stored(job, learns)
        record, error = study.measured(job, labels), "" if state.status else failure
        if not record and state.corrected:
            error = UNMEASURED if study.measures else ""
        elif not record and (labels == study.labels_file(job) or not study.finds_labels):
            record = study.records.of(job)
            if error and record.get("origin") != study.records.origin(job):
                record = {}
        status = state.status or (PROPOSED if labels or record.get("origin") else NEW)
        corrected = state.corrected or record.get("corrected", False)
        return cls(job, status, state.note, corrected, record, record.get("error", error))

    def sizes(self) -> tuple[str, list[dict[int, float]]]:
        """Return the heading of the objects' sizes, and for each frame those of its labels."""
        objects, frames = self.record.get("objects", {}), self.record.get("summary", [])
        heading = next((name for start in SIZES for name in objects if name.startswith(start)), "")
        pairs = zip(objects.get("label", ()), objects.get(heading, ()), strict=False)
        return heading, [dict(islice(pairs, frame["objects"])) for frame in frames]


def classes_in(numbers: set[int], names: LabelList) -> dict[int, str]:
    """Give each label that gets a column a title of its own."""
    named = (number for number, entry in names.entries.items() if entry.name)
    shown = sorted({*named, *sorted(numbers)[:MOST_CLASSES]})
    titles = [names.title_of(number) for number in shown]
    pairs = zip(shown, titles, strict=True)
    return {n: title if titles.count(title) == 1 else f"{title} {n}" for n, title in pairs}


def write_tables(study: Study) -> int:
    """Write both, and return the number of objects."""
    with study.cases.turn():
        shared, failures = study.shared(), study.cases.listing().failures
        cases = [
            Standing.of(study, job, shared.learns, failures.get(job.key, ""))
            for job in study.cases.listed()
        ]
        names = None if shared.separate_objects else shared.names
        objects = pd.concat([*_objects(cases, names)] or [pd.DataFrame()])
        summary = pd.DataFrame(_summaries(cases, names), dtype=object)
        study.put("objects.csv", partial(_write, objects) if len(objects.columns) else None)
        study.put("summary.csv", partial(_write, summary))
    return len(objects)


def _write(table: pd.DataFrame, path: Any) -> None:
    last = [name for name in LAST_COLUMNS if name in table]
    write_table(table[[*table.columns.drop(last), *last]], path)


def _objects(cases: Sequence[Standing], names: LabelList | None) -> Iterator[pd.DataFrame]:
    for case in (case for case in cases if case.record.get("objects")):
        own = case.record["objects"] | {"corrected": _yes_or_no(case.corrected)}
        if names is not None:  # which may have changed since the case was measured
            own["name"] = [names[number].name for number in own["label"]]
            if not names.has_names:
                del own["name"]
        # As objects, whole numbers stay whole beside the gaps of columns that an image lacks.
        yield pd.DataFrame(own, dtype=object)


def _summaries(cases: Sequence[Standing], names: LabelList | None) -> list[dict[str, Any]]:
    sizes = [case.sizes() if names else ("", []) for case in cases]
    numbers = {number for _, frames in sizes for frame in frames for number in frame}
    classes, rows = classes_in(numbers, names or LabelList()), []
    for case, (heading, frames) in zip(cases, sizes, strict=True):
        about = {"status": case.status, "corrected": _yes_or_no(case.corrected), "note": case.note}
        if case.error:
            about["error"] = case.error
        for place, row in enumerate(case.record.get("summary") or [{"image": case.job.name}]):
            own = classes.items() if frames else ()
            rows.append(row | {f"{t}: {heading}": frames[place].get(n, 0) for n, t in own} | about)
    return rows


def _yes_or_no(truth: bool) -> str:
    return "yes" if truth else "no"
