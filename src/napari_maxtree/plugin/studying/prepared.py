"""A case that has been read in the background, and needs only to be put on screen."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from napari.layers import Labels, Layer

from ...io.geometry import Geometry
from ...runtime.safe_writing import stamp
from ...study.cases import State
from ...study.folder import Study, mark_of
from ...study.jobs import Job
from ...study.opened_case import OpenedCase, image_file_of
from ...study.proposals import as_found
from ..document.keeping import recovery
from ..document.keeping.saved import SAVED_KEY, Saved
from ..files.layers import Opening
from ..layers.placing import FromFile


class Prepared(NamedTuple):
    job: Job
    layers: list[Layer]
    notes: list[str]
    state: State
    marks: Any  # of what it was read from
    recovered_from: Path | None
    is_blank: bool

    @classmethod
    def of(cls, study: Study, job: Job) -> "Prepared":
        marks, state = _marks(study, job), study.cases.state(job)
        own, stored = study.labels_file(job), study.stored(job, study.shared().learns)
        own_stamp = stamp(own)
        unsaved = _unsaved_work(study, job, own_stamp) if state.unsaved else None
        case = OpenedCase.of(study, job, unsaved or stored)
        case = case if unsaved or stored else as_found(study, case)
        path, opening = image_file_of(job, case.work), Opening([], math.inf)
        name = job.stem
        opening.add(case.image, name, FromFile(Geometry(), str(path)))
        opening.add(
            replace(case.labels, is_labels=True), f"{name} labels", FromFile(Geometry(), str(own))
        )
        layers = [Layer.create(*each) for each in opening.layers]
        for layer in (each for each in layers if isinstance(each, Labels)):
            content = layer.metadata[SAVED_KEY].state
            content = content._replace(checksums=()) if unsaved else content
            layer.metadata[SAVED_KEY] = Saved(content, own.absolute(), own_stamp, is_ours=True)
        notes = [f"{job.name}: {note}." for note in (*opening.notes, *case.labels.notes)]
        notes += [f"{job.name}: your unsaved work was recovered."] if unsaved else []
        return cls(job, layers, notes, state, marks, unsaved, not case.labels.load().any())

    @property
    def labels(self) -> list[Labels]:
        return [each for each in self.layers if isinstance(each, Labels)]

    def is_fresh(self, study: Study) -> bool:
        """Say whether nobody has worked on it since, and nothing newer has been proposed."""
        return bool(self.marks == _marks(study, self.job))


def _marks(study: Study, job: Job) -> Any:
    shared, state = study.shared(), study.cases.state(job)
    stored = study.stored(job, shared.learns)
    return stored and mark_of(stored), state.status, state.unsaved, shared.separate_objects


def _unsaved_work(study: Study, job: Job, saved: tuple[int, int] | None) -> Path | None:
    """Return what autosave kept of a case that was open when napari ended."""
    image = image_file_of(job, OpenedCase.work_for(study, job))
    files = recovery.files_of(recovery.key_of((str(image), ""), None, ""))
    newest = max(((path.stat().st_mtime_ns, path) for path in files), default=None)
    return newest[1] if newest and newest[0] > (saved[1] if saved else 0) else None
