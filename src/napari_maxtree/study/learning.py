"""Learning from a study's finished cases, and proposing labels for the others."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from ..annotation.segmenter import BACKGROUND
from ..annotation.strokes.storing import BACKGROUND_STROKE, Drawn
from ..io.case.case import Case
from ..io.errors import EXPECTED_ERRORS, about
from ..io.image_file import COLOUR, arranged
from ..io.reading import open_image
from ..recipe import Recipe
from ..runtime.machine import available_memory
from ..tasks.learning import learn_recipe
from .cases import DONE, IN_WORK
from .corrections import catch_up, enter, measured
from .folder import Study
from .jobs import Job
from .opened_case import OpenedCase
from .ownership import Note, digest, named_stamp, read_json, write_json
from .proposals import found_in, with_recipe, write_labels
from .scoring import agreement

MOST_TEACHERS = 12  # the newest; more take longer than a case's correction, and gain little
MEMORY_SHARE = 0.2  # that their voxels may take
MOST_UNNAMED = 12  # kinds of structure; more are likely separate objects
ARE_OBJECTS = (
    "{} has {} labels without names, which are not learned as kinds of structure. "
    "If each is one cell, set More > Labels are to separate objects"
)


class Taught(BaseModel):
    """What the study's learned.json was learned from, and how well it scored."""

    model: str = ""  # its digest
    taught: dict[str, list[Any]] = {}  # the name, size and time of each case's label file
    separate_objects: bool = False
    from_strokes: bool = False
    scores: dict[str, float] = {}  # of finished cases, by a model that had not seen them

    @classmethod
    def of(cls, study: Study) -> "Taught":
        with suppress(ValueError):  # it is then learned again
            known = cls.model_validate(read_json(study.folder / "records" / "learning.json"))
            if known.model == digest(study.folder / "learned.json"):
                return known
        return cls()


class Teachers(NamedTuple):
    jobs: list[Job]  # the newest last
    by_strokes: bool

    @classmethod
    def of(cls, study: Study) -> "Teachers":
        """Take the finished cases. Until there is one, take the strokes in those in work."""
        saved = [job for job in study.cases.listed() if study.labels_file(job).exists()]
        statuses = {job.key: study.cases.state(job).status for job in saved}
        done = [job for job in saved if statuses[job.key] == DONE]
        begun = (job for job in saved if statuses[job.key] == IN_WORK)
        jobs = done or [job for job in begun if _has_strokes(study, job)]
        jobs.sort(key=lambda job: study.labels_file(job).stat().st_mtime_ns)
        return cls(jobs, not done)


def _has_strokes(study: Study, job: Job) -> bool:
    """Say whether a case has saved strokes both on a structure and on the background."""
    with suppress(*EXPECTED_ERRORS):
        labels = open_image(study.labels_file(job))
        text = labels.label_list.strokes if labels.label_list else ""
        is_background = Drawn.from_text(text, math.prod(labels.shape)).numbers == BACKGROUND_STROKE
        return bool(is_background.any() and not is_background.all())
    return False


def learn_from(
    cases: Iterable[OpenedCase],
    instances: bool,
    by_strokes: bool,
    cancel: threading.Event | None = None,
    note: Note = lambda _: None,
) -> Recipe:
    """Learn a recipe from as many of the cases as fit in memory.

    With `by_strokes`, use each case's stored strokes, or else read its labels as strokes.
    """
    images, lessons, room = list[Case](), [], MEMORY_SHARE * available_memory()
    are_stored = by_strokes
    for case in cases:
        if room < 0:
            note(f"it learns from {len(images)} cases, since the memory holds no more")
            break
        image, labels = case.image, case.labels.load()
        axes = "".join(sorted(image.axes, key=COLOUR.__eq__))
        pixels = arranged(image.load(), image.axes, axes)
        whole = replace(image.holding(pixels, axes, image.geometry), channels=image.channels)
        images.append(Case(case.job.source, whole))
        strokes = _stored_strokes(case) if by_strokes else None
        lessons.append(labels if strokes is None else strokes)
        are_stored &= strokes is not None
        if not (instances or by_strokes):
            _check_are_classes(case)
        room -= pixels.nbytes + labels.nbytes
    recipe = learn_recipe(images, lessons, instances=instances, strokes=by_strokes, cancel=cancel)
    if instances or not (are_stored and recipe.model):
        return recipe
    labels_numbers = tuple(number - BACKGROUND for number in recipe.model.classes)
    return replace(recipe, model=replace(recipe.model, classes=labels_numbers))


def _check_are_classes(case: OpenedCase) -> None:
    names, labels = case.labels.label_list, case.labels.load()
    numbers = np.unique(labels[labels != 0]).tolist()
    if (count := sum(not (names and names[n].name) for n in numbers)) > MOST_UNNAMED:
        raise ValueError(ARE_OBJECTS.format(case.job.name, count))


def _stored_strokes(case: OpenedCase) -> np.ndarray | None:
    names, shape = case.labels.label_list, case.labels.shape
    if not (names and names.strokes):
        return None
    _, flat, numbers = Drawn.from_text(names.strokes, math.prod(shape))
    strokes = np.zeros(shape, np.uint16)
    strokes.flat[flat] = BACKGROUND + numbers % BACKGROUND_STROKE
    return strokes


def newest_first(study: Study, jobs: Sequence[Job]) -> Iterator[OpenedCase]:
    """Open the cases of `Teachers` with their saved labels, one at a time."""
    return (OpenedCase.of(study, job, study.labels_file(job)) for job in reversed(jobs))


def learn(
    study: Study, cancel: threading.Event | None = None, begun: Callable[[], object] = lambda: None
) -> Taught:
    """Learn again if the `Teachers` have changed. New ones are scored before they are learned."""
    (jobs, by_strokes), last = Teachers.of(study), Taught.of(study)
    instances, path = study.shared().separate_objects, study.folder / "learned.json"
    last = last if last.separate_objects == instances else Taught()
    teachers = jobs[-MOST_TEACHERS:]
    taught = {job.key: named_stamp(study.labels_file(job)) for job in teachers}
    if not jobs or (taught, by_strokes) == (last.taught, last.from_strokes):
        return last
    begun()
    scores = {job.key: last.scores[job.key] for job in jobs if job.key in last.scores}
    unseen = [job for job in teachers if job.key not in {*last.taught, *scores}]
    if unseen and not by_strokes and (last.model or len(jobs) > 1):
        if last.model:
            tested, before = unseen, Recipe.load(path)
        else:
            others = newest_first(study, teachers[:-1])
            tested, before = teachers[-1:], learn_from(others, instances, False, cancel)
        scores |= _scores(study, tested, before, cancel)
    recipe = learn_from(newest_first(study, teachers), instances, by_strokes, cancel)
    with study.cases.turn():
        study.put("learned.json", recipe.save)
        known = Taught(
            model=digest(path),
            taught=taught,
            separate_objects=instances,
            from_strokes=by_strokes,
            scores=scores,
        )
        write_json(study.folder / "records" / "learning.json", known.model_dump())
    return known


def _scores(
    study: Study, jobs: list[Job], recipe: Recipe, cancel: threading.Event | None
) -> dict[str, float]:
    scores, instances = {}, study.shared().separate_objects
    for job in jobs:
        case = OpenedCase.of(study, job, study.labels_file(job))
        with about(job.source):
            found = found_in(study, case, with_recipe(case, recipe, cancel))
        scores[job.key] = agreement(found.labels.load(), case.labels.load(), instances)
    return scores


def propose(study: Study, job: Job, model: str, cancel: threading.Event | None = None) -> bool:
    """Write a case's proposal by `model`, unless it has that or someone's work. Say if it did."""
    if job.mask or study.cases.state(job).status:
        return False
    catch_up(study, job, cancel)  # which finds out if it has been edited in another program
    known = study.measured(job, study.stored(job, learns=True))
    if known.get("corrected") or known.get("model") == model:
        return False
    case, path = OpenedCase.of(study, job, None), study.proposal_file(job)
    work = with_recipe(case, Recipe.load(study.folder / "learned.json"), cancel)
    with about(job.source):
        doubt = write_labels(case, work, path)
    enter(study, job, measured(study, job, path, cancel) | {"model": model, "doubt": doubt})
    return True
