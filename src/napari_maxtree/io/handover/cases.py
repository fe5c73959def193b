"""The cases that are handed over, read one at a time."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...annotation.label_list import LabelList
from ...runtime.workers import Progress, check_cancelled
from ..errors import about
from ..file_names import file_names
from ..image_file import COLOUR, ImageFile, arranged
from ..labels import check_as_labels, whole_numbers


class Labelled(NamedTuple):
    name: str  # of the case, without a suffix
    image: Callable[[], ImageFile]  # all channels; several sequences are its channels
    labels: Callable[[], ImageFile]  # on the image's grid


class Pair(NamedTuple):
    """What a network learns from: a plane or a volume."""

    ending: str  # of its name, which tells it from the case's other time points or slices
    axes: str  # YX or ZYX
    channels: np.ndarray  # along a first axis
    labels: np.ndarray


@dataclass
class Handover:
    cases: Sequence[Labelled]
    names: LabelList
    progress: Progress | None
    cancel: threading.Event | None

    def __post_init__(self) -> None:
        self.stems = file_names(case.name for case in self.cases)

    def for_each(
        self, work: Callable[[str, Labelled], None], span: tuple[float, float] = (0, 1)
    ) -> None:
        """Call `work` with each case and the stem of its files, as a `span` of the progress."""
        shares = np.linspace(*span, len(self.cases) + 1)[1:].tolist()
        for stem, case, share in zip(self.stems, self.cases, shares, strict=True):
            check_cancelled(self.cancel)
            with about(Path(case.name)):
                work(stem, case)
            if self.progress:
                self.progress(share)

    def labels_on(self, image: ImageFile, case: Labelled) -> ImageFile:
        """Return a case's labels with its image's geometry, and with the names that all share."""
        labels = case.labels()
        expected = {axis: n for axis, n in image.long_axes.items() if axis not in ("C", COLOUR)}
        if labels.long_axes != expected:
            raise ValueError(
                f"the labels are {labels.axes} {labels.shape}, the image {image.axes} {image.shape}"
            )
        entries = labels.label_list.entries if labels.label_list else {}
        names = LabelList({**entries, **self.names.entries}, self.names.palette)
        laid = ImageFile.of(numbers_in(labels), labels.axes, image.geometry)
        return replace(laid, is_labels=True, label_list=names)

    def notes_on_names(self) -> list[str]:
        pairs = zip(self.cases, self.stems, strict=True)
        return [f"{case.name} is written as {stem}" for case, stem in pairs if case.name != stem]


def numbers_in(labels: ImageFile) -> np.ndarray:
    """Return the voxels as the narrowest unsigned integers."""
    check_as_labels(labels)
    values = whole_numbers(labels.load())
    if values.min() < 0:
        raise ValueError("labels must not be negative")
    return values.astype(np.min_scalar_type(int(values.max())), copy=False)


def pairs_of(image: ImageFile, labels: ImageFile, in_slices: bool = False) -> Iterator[Pair]:
    """Yield one for each time point, or for each slice of that. Colours are channels."""
    lengths = image.long_axes
    if lengths.keys() - set("TZCYX") - {COLOUR} or {"C", COLOUR} <= lengths.keys():
        raise ValueError(f"a training set cannot hold an image with the axes {image.axes}")
    apart = "".join(axis for axis in ("TZ" if in_slices else "T") if axis in lengths)
    space = "ZYX" if "Z" in lengths and not in_slices else "YX"
    if COLOUR in lengths:  # without its opacity
        channels = arranged(image.load(), image.axes, COLOUR + apart + space)[:3]
    else:
        channels = arranged(image.load(), image.axes, "C" + apart + space)
    numbers = arranged(labels.load(), labels.axes, apart + space)
    for index in np.ndindex(numbers.shape[: len(apart)]):
        ending = "".join(f"_{axis.lower()}{i:03}" for axis, i in zip(apart, index, strict=True))
        yield Pair(ending, space, channels[:, *index], numbers[index])


def unused(path: Path) -> Path:
    """Return `path`, or raise if it exists: a case may be named like another's slice."""
    if path.exists():
        raise FileExistsError(f"another case is written as {path.name} too. Rename one of them")
    return path
