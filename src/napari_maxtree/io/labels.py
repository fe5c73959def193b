"""Labels as other programs store them: as floats, as overlapping segments, and with names."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..annotation.census import Census
from ..annotation.label_list import Entry, LabelList
from ..objects.heights import sample_rows
from .errors import RefusedFileError
from .image_file import ImageFile

RESCALING_ERROR = 0.25  # which 100 labels that were squeezed into bytes stay under
OVERLAP = "its segments overlap, so they come in several layers"


def whole_numbers(values: np.ndarray) -> np.ndarray:
    """Undo the rescaling of stored floats. NaN is the background, as in SPM's masks."""
    if values.dtype.kind != "f":
        return values
    values = np.where(np.isnan(values), 0, values)
    rounded = np.rint(values)
    if (rounded != values).any():
        levels = np.unique(values)
        is_near = np.abs(levels - np.rint(levels)).max() < RESCALING_ERROR
        if not is_near or np.unique(np.rint(levels)).size < levels.size:
            raise ValueError("labels must be whole numbers, and these have fractions")
    if not (np.abs(rounded) < np.float64(2**63)).all():
        raise ValueError("labels must be whole numbers, and these are too large")
    return np.asarray(rounded)


def check_as_labels(image: ImageFile) -> None:
    if image.not_as_labels:
        raise RefusedFileError(image.not_as_labels)


def as_labels(image: ImageFile) -> ImageFile:
    check_as_labels(image)
    if image.dtype.kind != "f" or image.in_chunks:
        return image
    return replace(image, pixels=lambda: whole_numbers(image.load()))


def with_room(labels: np.ndarray) -> np.ndarray:
    """Widen the dtype, if needed, to hold twice the highest label and at least 65,535."""
    least, most = int(labels.min()), int(labels.max())
    if labels.dtype.kind in "iu" and max(2 * most, 2**16 - 1) <= np.iinfo(labels.dtype).max:
        return labels
    kinds = ("i4", "i8") if least < 0 else ("u2", "u4", "u8")
    fitting = (kind for kind in kinds if 2 * max(most, -least) <= np.iinfo(kind).max)
    return labels.astype(next(fitting, kinds[-1]))


def flatness(pixels: np.ndarray) -> float:
    """Return the fraction of non-zero neighbours that are equal, in a sample of rows."""
    rows = sample_rows(pixels)
    inside = (rows[..., 1:] != 0) & (rows[..., :-1] != 0)
    return float((rows[..., 1:] == rows[..., :-1])[inside].mean()) if inside.any() else 1.0


def patch_count(pixels: np.ndarray) -> int:
    """Count a sample's distinct values if it looks like labels (flat, on zeros); else return 0."""
    rows = sample_rows(pixels)
    return np.unique(rows).size if flatness(pixels) > 0.9 and (rows == 0).any() else 0


class Segment(NamedTuple):
    number: int
    entry: Entry
    voxels: np.ndarray  # flat indices


def in_layers(segments: list[Segment], shape: tuple[int, ...]) -> tuple[np.ndarray, LabelList]:
    """Stack as few label images as hold all segments. Each keeps its number if that is free."""
    spare = max((each.number for each in segments), default=0)
    dtype = np.min_scalar_type(spare + len(segments))
    layers, entries = [np.zeros(shape, dtype)], dict[int, Entry]()
    for number, entry, voxels in segments:
        if number in entries or number < 1:
            number = spare = spare + 1
        free = next((each for each in layers if not each.take(voxels).any()), None)
        if free is None:
            layers.append(free := np.zeros(shape, dtype))
        free.put(voxels, number)
        entries[number] = entry
    return np.stack(layers), LabelList(entries)


def listed(image: ImageFile) -> tuple[LabelList, list[int]]:
    """Return the list of labels that are to be written, and the numbers that need an entry."""
    names = image.label_list or LabelList()
    return names, sorted({*Census.of(image.load()).numbers.tolist(), *names.entries})


def drawn_or_named(labels: np.ndarray, names: LabelList) -> list[int]:
    named = (number for number, entry in names.entries.items() if entry.name)
    return sorted({*map(int, Census.of(labels).numbers), *named})


def renumbered(labels: np.ndarray, new_numbers: Mapping[int, int]) -> np.ndarray:
    """Map labels through `new_numbers`, which must cover them all, into the narrowest dtype."""
    old, new = np.array(sorted({0: 0, **new_numbers}.items())).T
    result = np.empty(labels.shape, np.min_scalar_type(new.max()))
    for index in np.ndindex(labels.shape[:-2]):  # since positions take eight bytes a voxel
        result[index] = new[np.searchsorted(old, labels[index])]
    return result


def with_list(
    image: ImageFile, document: Any, theirs: Callable[[], LabelList | None] = lambda: None
) -> ImageFile:
    """Attach the label list: our `document` (JSON or parsed), updated by the format's own.

    A damaged list gives a note and no error, so that the voxels still open.
    """
    notes, ours, names = [], None, None
    try:
        if document:
            is_text = isinstance(document, str | bytes)
            ours = LabelList.from_document(json.loads(document) if is_text else document)
    except (ValueError, NotImplementedError) as error:
        is_json = isinstance(error, json.JSONDecodeError)
        notes.append("its list of labels is damaged" if is_json else str(error))
    try:
        names = theirs()
    except (ValueError, TypeError, LookupError, AttributeError):
        notes.append("the names and colours of its labels are damaged, and are left out")
    is_labels = image.is_labels or bool(document) or names is not None
    names = _updated(ours, names) if ours and names else ours or names
    return replace(image, is_labels=is_labels, label_list=names).with_notes(*notes)


def _updated(ours: LabelList, theirs: LabelList) -> LabelList:
    """Apply the names and colours that another program has changed in the format's own list."""
    changes = {}
    for number, entry in theirs.entries.items():
        own = ours[number]
        name = own.name if entry.name in ("", ours.title_of(number)) else entry.name
        colour = own.colour if entry.colour in ("", ours.colour_of(number)) else entry.colour
        if (name, colour) != own[:2]:
            changes[number] = own._replace(name=name, colour=colour)
    return ours.changed(changes)
