"""The raw data set of nnU-Net v2. It is NIfTI throughout, which keeps the spacing also in 2D."""

import itertools
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...annotation.label_list import LabelList
from ...runtime.colours import PRIMARIES
from ..formats import NIFTI
from ..image_file import COLOUR, ImageFile
from ..labels import drawn_or_named, renumbered
from .cases import Handover, Labelled, numbers_in, pairs_of, unused

ENDING = ".nii.gz"
RESERVED = "background", "ignore"  # names of labels that mean something to nnU-Net
_DATA_SET = re.compile(r"Dataset(\d{3})_.+")
NO_MODALITY = (
    "the files do not say whether they are CT. If so, name that channel CT in dataset.json, "
    "since nnU-Net normalises by the name"
)


def place(folder: Path) -> Path:
    """Return the folder if it is named as a data set, or else a new one inside it."""
    if _DATA_SET.fullmatch(folder.name):
        return folder
    others = (_DATA_SET.fullmatch(each.name) for each in folder.glob("Dataset*"))
    taken = {int(found[1]) for found in others if found}
    number = next(n for n in itertools.count(1) if n not in taken)
    name = "" if folder.name == "nnUNet_raw" else re.sub(r"[^A-Za-z0-9]", "", folder.name)
    return folder / f"Dataset{number:03}_{name or 'Study'}"


def write(folder: Path, cases: Handover) -> list[str]:
    NIFTI.module()  # raises before any work if nibabel is missing
    found = set[int]()
    cases.for_each(
        lambda _, case: found.update(drawn_or_named(numbers_in(case.labels()), cases.names)),
        span=(0, 0.2),
    )
    classes, new_numbers = _classes(sorted(found), cases.names)
    notes = _notes_on_classes(new_numbers, cases.names)
    kinds: list[tuple[str, list[str]]] = []  # each pair's axes and the names of its channels
    (folder / "imagesTr").mkdir()
    (folder / "labelsTr").mkdir()

    def write_case(stem: str, case: Labelled) -> None:
        image = case.image()
        for pair in pairs_of(image, cases.labels_on(image, case)):
            kinds.append((pair.axes, _channel_names(image, len(pair.channels))))
            first, own = (
                f"{len(axes)}D with {len(c)} channel(s)" for axes, c in (kinds[0], kinds[-1])
            )
            if own != first:
                raise ValueError(f"it is {own}, but {cases.cases[0].name} is {first}")
            if pair.channels.dtype.kind == "f" and np.isnan(pair.channels).any():
                raise ValueError("its image holds NaN, which nnU-Net refuses")
            labels = ImageFile.of(renumbered(pair.labels, new_numbers), pair.axes, image.geometry)
            path = unused(folder / "labelsTr" / f"{stem}{pair.ending}{ENDING}")
            NIFTI.module().write(path, replace(labels, is_labels=True))
            for number, channel in enumerate(pair.channels):
                path = folder / "imagesTr" / f"{stem}{pair.ending}_{number:04}{ENDING}"
                NIFTI.module().write(path, ImageFile.of(channel, pair.axes, image.geometry))
        if image.geometry.directions is not None and not image.geometry.series:
            notes.append(NO_MODALITY)

    cases.for_each(write_case, span=(0.2, 1))
    channels = {}
    for number, names in enumerate(zip(*(names for _, names in kinds), strict=True)):
        channels[str(number)] = names[0] if len({*names}) == 1 else f"channel {number}"
        if len({*names}) > 1:
            notes.append(f"channel {number} differs among the cases: {_few(sorted({*names}))}")
    description = {
        "channel_names": channels,
        "labels": classes,
        "numTraining": len(kinds),
        "file_ending": ENDING,
    }
    (folder / "dataset.json").write_text(json.dumps(description, indent=2), "utf-8")
    return notes


def _classes(numbers: list[int], names: LabelList) -> tuple[dict[str, int], dict[int, int]]:
    """Return the class numbers by name and by label. Labels of the same name are one class."""
    if not numbers:
        raise ValueError("nothing is labelled in these cases")
    classes, new_numbers = {"background": 0}, {}
    for number in numbers:
        title = names.title_of(number)
        title = f"{title} (label)" if title in RESERVED else title
        new_numbers[number] = classes.setdefault(title, len(classes))
    return classes, new_numbers


def _notes_on_classes(new_numbers: dict[int, int], names: LabelList) -> list[str]:
    notes = []
    if changes := [f"{old} is now {new}" for old, new in new_numbers.items() if old != new]:
        notes.append(
            "labels are renumbered, since nnU-Net takes one number for each name and no gaps: "
            + _few(changes)
        )
    if (nameless := sum(not names[number].name for number in new_numbers)) > 1:
        notes.append(
            f"each of the {nameless} labels without a name is a class. "
            "Separate objects are for Cellpose or StarDist"
        )
    return notes


def _few(texts: list[str]) -> str:
    return ", ".join(texts[:8]) + (", and so on" if len(texts) > 8 else "")


def _channel_names(image: ImageFile, count: int) -> list[str]:
    if COLOUR in image.axes and count == 3:
        return list(PRIMARIES)
    own = image.channels if len(image.channels) == count else [""] * count
    names = [name or f"channel {number}" for number, name in enumerate(own)]
    if image.geometry.directions is None:  # under a microscope, CT stands for something else
        names = [f"{name} (channel)" if name.casefold() == "ct" else name for name in names]
    modality = image.geometry.series.modality if image.geometry.series else ""
    if modality == "CT" or (modality and count == 1):  # of several sequences, it is the first's
        names[0] = modality
    return names
