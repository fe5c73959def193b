"""A case that has been read in the background, and needs only to be put on screen."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Labels, Layer

from ...annotation.census import Census
from ...io.errors import EXPECTED_ERRORS, one_line
from ...io.geometry import Geometry
from ...io.image_file import COLOUR
from ...objects.methods import METHODS
from ...recipe import spacing_for
from ...recipe.steps import colour_of
from ...runtime.machine import data_folder
from ...runtime.safe_writing import stamp
from ...study.cases import CaseState
from ...study.folder import Study
from ...study.jobs import Job
from ...study.opened_case import OpenedCase, image_file_of
from ...study.ownership import named_stamp
from ...study.proposals import as_found
from ...study.work import channel_in
from ..document.keeping.saved import SAVED_KEY, Saved
from ..files.layers import Opening
from ..layers.placing import FromFile

RECOVERED = "your unsaved work was recovered"


class ClickSettings(NamedTuple):
    """The channel and settings of the study's recipe, so that clicks find the same objects."""

    channel: int = 0
    settings: dict[str, Any] | None = None
    cell_size: float | None = None

    @classmethod
    def of(cls, case: OpenedCase) -> "ClickSettings":
        image, recipe = case.image, case.work.recipe
        if recipe.objects not in METHODS:
            return cls()
        colour = colour_of(recipe) if COLOUR in image.axes else None
        settings = {"kind": recipe.kind} | ({"channel": colour} if colour else {})
        sides = spacing_for(recipe, len(image.spacing), image.spacing, image.geometry.unit)
        size = recipe.size * image.spacing[-1] / sides[-1] if recipe.objects == "cells" else None
        return cls(channel_in(image, recipe, case.work.only_channel) or 0, settings, size)


class Prepared(NamedTuple):
    job: Job
    clicks: ClickSettings
    layers: list[Layer]
    notes: list[str]
    state: CaseState
    marks: Any  # the state of the case's files when it was read
    recovered_from: Path | None
    numbers: np.ndarray  # of the labels that have voxels
    is_corrected: bool  # in another program

    @classmethod
    def of(cls, study: Study, job: Job) -> "Prepared":
        marks, state = _marks(study, job), study.cases.state(job)
        own, stored = study.labels_file(job), study.stored(job, study.shared().learns)
        # Someone's file that is not the one shown counts as changed, and is set aside in saving.
        is_known = stored == own or not (study.finds_labels and study.records.edited(job))
        own_stamp = stamp(own) if is_known else None
        unsaved = _unsaved_work(state, own)
        case = _opened(study, job, unsaved or stored)
        path, opening = image_file_of(job, case.work), Opening([], math.inf)
        opening.add(case.image, job.stem, FromFile(Geometry(), str(path)))
        labels = replace(case.labels, is_labels=True)
        opening.add(labels, f"{job.stem} labels", FromFile(Geometry(), str(own)))
        layers = [Layer.create(*each) for each in opening.layers]
        for layer in (each for each in layers if isinstance(each, Labels)):
            content = layer.metadata[SAVED_KEY].state
            content = content._replace(checksums=()) if unsaved else content
            layer.metadata[SAVED_KEY] = Saved(content, own.absolute(), own_stamp, is_ours=True)
        notes = [*opening.notes, *case.labels.notes]
        if unsaved:
            notes.append(RECOVERED)
        notes = [f"{job.name}: {note}." for note in dict.fromkeys(notes)]
        counted = [Census.of(each.data).numbers for each in layers if isinstance(each, Labels)]
        numbers, clicks = np.concatenate(counted), ClickSettings()
        with suppress(ValueError):  # a case that does not suit the recipe can still be annotated
            clicks = ClickSettings.of(case)
        is_corrected = bool(study.measured(job, stored).get("corrected"))
        return cls(job, clicks, layers, notes, state, marks, unsaved, numbers, is_corrected)

    @classmethod
    def unless_fresh(cls, study: Study, job: Job, known: "Prepared | None") -> "Prepared":
        if known and known.job == job and known.is_fresh(study):
            return known
        return cls.of(study, job)

    @property
    def is_blank(self) -> bool:
        return not self.numbers.size

    @property
    def image(self) -> Layer:
        images = [each for each in self.layers if not isinstance(each, Labels)]
        return images[min(self.clicks.channel, len(images) - 1)]

    @property
    def labels(self) -> list[Labels]:
        return [each for each in self.layers if isinstance(each, Labels)]

    def is_fresh(self, study: Study) -> bool:
        """Say whether nobody has worked on it since, and nothing newer has been proposed."""
        return bool(self.marks == _marks(study, self.job))


def _marks(study: Study, job: Job) -> Any:
    shared, state = study.shared(), study.cases.state(job)
    stored = study.stored(job, shared.learns)
    return stored and named_stamp(stored), state.status, state.unsaved, shared.separate_objects


def _opened(study: Study, job: Job, labels: Path | None) -> OpenedCase:
    if labels is None:
        return as_found(study, OpenedCase.of(study, job, None))
    try:
        return OpenedCase.of(study, job, labels)
    except EXPECTED_ERRORS as error:
        if labels != job.mask:
            raise
        case, note = OpenedCase.of(study, job, None), f"its mask is left out. {one_line(error)}"
        return case._replace(labels=replace(case.labels, notes=(note,)))


def _unsaved_work(state: CaseState, own: Path) -> Path | None:
    """Return a case's recovery file, if that is newer than its saved labels."""
    path = data_folder("recovery") / Path(state.unsaved).name
    kept, saved = stamp(path) if state.unsaved else None, stamp(own) or (0, 0)
    return path if kept and kept[1] > saved[1] else None
