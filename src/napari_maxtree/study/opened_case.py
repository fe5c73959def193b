"""Opening a study's case: its image, and its labels on the same grid with the shared names."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..annotation.label_list import LabelList
from ..io.case.belonging import Place, laid_on
from ..io.errors import AmbiguousFileError, about
from ..io.image_file import COLOUR, UNKNOWN, ImageFile, arranged
from ..io.labels import as_labels, with_room
from ..io.reading import Choices, as_viewed, open_image
from ..io.regridding import Grid
from ..io.sequences import open_sequences
from ..recipe import Recipe, takes_labels
from .cases import Shared, shared_part, with_shared
from .folder import Study
from .jobs import Job
from .one_file import open_sources
from .settings import work_of
from .work import Work

ONE_LAYER = "its segments overlap. Where they do, those that come first were kept"


class OpenedCase(NamedTuple):
    job: Job
    work: Work  # by which it is measured
    image: ImageFile
    labels: ImageFile  # on the image's grid, and empty if there are none yet

    @classmethod
    def of(cls, study: Study, job: Job, labels: Path | None) -> "OpenedCase":
        recipe = study.records.path(job, ".recipe.json")
        work = work_of(study.records.settings, Recipe.load(recipe) if recipe.exists() else None)
        path = image_file_of(job, work)
        with about(path):
            series = work.choices.series
            as_read = open_sequences(job.sources) if job.sequences else open_image(path, series)
            image = _as_shown(as_read, job, work)
        is_guessed = UNKNOWN in as_read.axes and len(as_read.axes) == len(image.axes)
        if is_guessed and not takes_labels(work.recipe):  # it is measured as it is shown
            work = replace(work, choices=replace(work.choices, axes=image.axes))
        if labels is None:
            return cls(job, work, image, _with_names(_empty(image), study, False))
        with about(labels):
            is_foreign = labels == job.mask
            laid, is_recalibrated = _laid(labels, image, path, is_own=not is_foreign)
            laid = _with_names(laid, study, is_foreign)
        if is_recalibrated:  # the user has given this case another voxel size
            image = replace(image, geometry=laid.geometry)
            choices = replace(work.choices, spacing=image.spacing, unit=image.geometry.unit)
            work = replace(work, choices=choices, correction=None)
        return cls(job, work, image, replace(laid, geometry=image.geometry))


def image_file_of(job: Job, work: Work) -> Path:
    """Return the file to show. A study of labels shows the image on which they are measured."""
    return work.image_beside(job) or job.source


def _as_shown(image: ImageFile, job: Job, work: Work) -> ImageFile:
    """Give an image the axes and voxel size that the study's run does, but keep its colours."""
    path = image_file_of(job, work)
    choices = replace(work.choices, channel=None) if path == job.source else Choices()
    if UNKNOWN in image.axes and len(work.assumed.axes or "") == len(image.axes):
        choices = replace(choices, axes=choices.axes or work.assumed.axes)
    image = as_viewed(replace(image, is_labels=False, label_list=None), choices)
    if work.correction or work.assumed.spacing:
        with suppress(AmbiguousFileError):
            image = replace(image, geometry=open_sources(job, work)[0].geometry)
    return replace(image, pixels=cache(image.load), in_chunks=False, boxes=None, coarser=list)


def _empty(image: ImageFile) -> ImageFile:
    lengths = {a: n for a, n in zip(image.axes, image.shape, strict=True) if a not in ("C", COLOUR)}
    blank = np.zeros(tuple(lengths.values()), np.uint16)
    return replace(ImageFile.of(blank, "".join(lengths), image.geometry), is_labels=True)


def _laid(path: Path, image: ImageFile, source: Path, is_own: bool) -> tuple[ImageFile, bool]:
    """Read labels onto the image's grid. Also say whether their voxel size replaces its own."""
    labels, blank = replace(open_image(path, under=[Grid.of(image)]), is_labels=True), _empty(image)
    axes = blank.axes if UNKNOWN in labels.axes and labels.shape == blank.shape else None
    labels = as_labels(as_viewed(labels, Choices(axes)))
    labels = labels.holding(with_room(labels.load()), labels.axes, labels.geometry)
    is_as_long = np.array_equal(Grid.of(labels).lengths, Grid.of(image).lengths)
    if is_own and is_as_long and labels.label_list and labels.label_list.is_ours:
        own = labels.geometry
        is_recalibrated = own.has_sides and not own.lies_as(image.geometry)
    else:
        place = Place(source.name, source, Grid.of(image), image.geometry)
        laid = laid_on(labels, path, [place], False)
        if laid.on is None:
            raise ValueError(laid.note)
        labels, is_recalibrated = laid.labels, laid.gives_place
        labels = replace(labels, notes=(*labels.notes, *filter(None, [laid.note])))
    lengths = dict(zip(labels.axes, labels.shape, strict=True))
    if lengths.get("C", 1) > 1 and is_own:  # objects were found in each channel
        return labels, is_recalibrated
    pixels = arranged(labels.load(), labels.axes, "C" + blank.axes)
    if any(n > 1 and axis not in "C" + blank.axes for axis, n in lengths.items()):
        raise ValueError(
            f"it is {labels.axes} {labels.shape}, the image {image.axes} {image.shape}"
        )
    flat = np.broadcast_to(pixels[0], blank.shape).copy()
    for layer in pixels[1:]:
        np.copyto(flat, layer, where=flat == 0)
    notes = (ONE_LAYER,) if len(pixels) > 1 else labels.notes
    return replace(labels.holding(flat, blank.axes, labels.geometry), notes=notes), is_recalibrated


def _with_names(labels: ImageFile, study: Study, is_foreign: bool) -> ImageFile:
    """Apply the shared names. Another program's labels are first renumbered by their names."""
    own, shared = labels.label_list or LabelList(), study.shared()
    own = replace(own, settings={})  # the tools stay as they are from case to case
    if shared.separate_objects:
        return replace(labels, label_list=own)
    if is_foreign and own.has_names:
        shared = study.change_shared(lambda old: _with_new_names(old, own))
        labels, own = _renumbered(labels, own, shared.names)
    names = replace(with_shared(own, shared.names.entries), palette=shared.names.palette)
    return replace(labels, label_list=names)


def _numbers_by_name(names: LabelList) -> dict[str, int]:
    return {entry.name.casefold(): n for n, entry in names.entries.items() if entry.name}


def _with_new_names(shared: Shared, own: LabelList) -> dict[str, Any]:
    names = shared.names
    for number, entry in sorted(shared_part(own).items()):
        if entry.name and entry.name.casefold() not in _numbers_by_name(names):
            last = max(*own.entries, *names.entries, 0)
            names = names.changed({last + 1 if names[number].name else number: entry})
    return {"labels": names.to_document()} if names != shared.names else {}


def _renumbered(
    labels: ImageFile, own: LabelList, shared: LabelList
) -> tuple[ImageFile, LabelList]:
    by_name, old = _numbers_by_name(shared), labels.load()
    numbers = {n: by_name.get(entry.name.casefold(), n) for n, entry in own.entries.items()}
    if not (moves := {number: wanted for number, wanted in numbers.items() if wanted != number}):
        return labels, own
    new, free = old.copy(), count(max(int(old.max()), *shared.entries) + 1)
    moves |= {number: next(free) for number in moves.values() if not own[number].name}
    for number, wanted in moves.items():
        new[old == number] = wanted
    return labels.holding(new, labels.axes, labels.geometry), LabelList()
