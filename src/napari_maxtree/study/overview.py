"""A line for each case of a study. Only the records that have changed are read again."""

from collections import Counter
from typing import Any, NamedTuple

from .cases import Shared
from .folder import MEASURED, Study
from .jobs import Job
from .ownership import named_stamp
from .tables import Standing


class CaseLine(NamedTuple):
    job: Job
    status: str
    note: str
    error: str
    objects: int | None
    heading: str  # of the sizes
    sizes: dict[int, float]  # of each kind of structure, in all frames
    doubt: float | None  # of what was learned, from 0 to 1


class Overview:
    def __init__(self, study: Study) -> None:
        self.study, self._known = study, dict[str, tuple[Any, CaseLine]]()

    def lines(self) -> list[CaseLine]:
        cases, shared = self.study.cases, self.study.shared()
        failures = cases.listing().failures
        return [self._line(job, shared, failures.get(job.key, "")) for job in cases.listed()]

    def _line(self, job: Job, shared: Shared, failure: str) -> CaseLine:
        study = self.study
        files = [study.records.path(job), study.records.path(job, MEASURED)]
        files.append(study.cases.state_file(job))
        if labels := study.stored(job, shared.learns):
            files.append(labels)
        state = job, failure, shared.separate_objects, [*map(named_stamp, files)]
        if job.key not in self._known or self._known[job.key][0] != state:
            case = Standing.of(study, job, shared.learns, failure)
            heading, frames = case.sizes()
            sizes: Any = Counter()
            if not shared.separate_objects:
                for frame in frames:
                    sizes.update(frame)
            count = sum(map(len, frames)) if frames else None
            doubt = case.record.get("doubt")
            line = CaseLine(job, case.status, case.note, case.error, count, heading, sizes, doubt)
            self._known[job.key] = state, line
        return self._known[job.key][1]
