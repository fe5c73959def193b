"""The images and labels that `learn_recipe` is given, checked and read one at a time."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ...objects.learned.model import kind_of
from ...objects.measuring.runs import check_labels
from ...objects.working_grid import WorkingGrid
from ...runtime import checks, units
from ...runtime.calibrated import Calibrated
from ...runtime.channels import channel_keys
from ...runtime.colours import PRIMARIES


class Lesson(NamedTuple):
    """One image and its labels, as given. Their voxels are read only when needed."""

    image: Any
    labels: Any
    shape: tuple[int, ...]  # of space
    spacing: tuple[float, ...]
    unit: str | None
    channels: tuple[str, ...]  # none for a grey image
    channel_axis: int  # in the image's array, once any single time point is dropped

    @property
    def grid(self) -> WorkingGrid:
        return WorkingGrid.of(self.shape, self.spacing)

    def read_channels(self, names: Sequence[str]) -> Iterator[np.ndarray]:
        pixels, axis = _voxels_of(self.image), self.channel_axis
        pixels = pixels.reshape(*self.shape[:axis], -1, *self.shape[axis:])
        for own in [*map(self.channels.index, names)] or [0]:
            yield np.moveaxis(pixels, axis, 0)[own].reshape(self.grid.shape)

    def read_labels(self) -> np.ndarray:
        labels = _voxels_of(self.labels)
        if np.squeeze(labels).shape != tuple(n for n in self.shape if n > 1):
            raise ValueError(f"its labels have the shape {labels.shape}, and it has {self.shape}.")
        labels = check_labels("labels", labels.reshape(self.grid.shape))
        if labels.dtype.kind == "i" and labels.min() < 0:
            raise ValueError(f"labels must not be negative; got {labels.min()}.")
        return labels


def _voxels_of(image: Any) -> np.ndarray:
    """Return an image's voxels. A `Case` caches what it reads, so a copy of it is read."""
    return np.asarray(copy.copy(image).data if isinstance(image, Calibrated) else image)


@contextmanager
def about_image(number: int) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"image {number + 1}: {error}") from error


def lessons_of(images: Any, labels: Any, spacing: Any, channel_axis: int | None) -> list[Lesson]:
    """Check and pair images and labels. All spacings are converted to the first one's unit."""
    for name, given in ("images", images), ("labels", labels):
        if not isinstance(given, Sequence) or isinstance(given, str):
            raise TypeError(f"{name} must be a list, even of one; got {type(given).__name__}.")
    if len(images) != len(labels) or not images:
        raise ValueError(
            f"give one or more images, and labels for each; got {len(images)} and {len(labels)}."
        )
    if channel_axis is not None:
        checks.check_integer("channel_axis", channel_axis)
    lessons: list[Lesson] = []
    for number, (image, own) in enumerate(zip(images, labels, strict=True)):
        with about_image(number):
            own = own if isinstance(own, Calibrated) else checks.check_array("labels", own)
            is_case = isinstance(image, Calibrated)
            lesson = _of_case(image, own) if is_case else _of_array(image, own, channel_axis)
            ndim = len(lesson.shape)
            if (sides := _spacing_of(number, len(images), spacing, ndim)) is not None:
                lesson = lesson._replace(spacing=checks.check_spacing(sides, ndim))
            lessons.append(_like(lessons[0], lesson) if lessons else lesson)
    return lessons


def _spacing_of(number: int, count: int, spacing: Any, ndim: int) -> Any:
    """Return one image's spacing. A single number for each axis serves all images."""
    if not isinstance(spacing, Sequence | np.ndarray) or (
        len(spacing) == ndim and all(map(np.isscalar, spacing))
    ):
        return spacing
    if len(spacing) != count:
        raise ValueError(f"spacing has {len(spacing)} entries, for {count} images of {ndim} axes.")
    return spacing[number]


def _of_case(case: Calibrated, labels: Any) -> Lesson:
    frames, channels, axis = case.frames, tuple[str, ...](), 0
    lengths = dict(zip(case.axes, frames.shape, strict=False))  # which lack the colours
    if lengths.get("T", 1) > 1:
        raise ValueError(f"it has {lengths['T']} time points. Give each as an image of its own.")
    if len(case.axes) > len(frames.shape):
        if lengths.get("C", 1) > 1:
            raise ValueError("it has both channels and colours.")
        channels, axis = PRIMARIES, len(frames.axes)
    elif lengths.get("C", 1) > 1:
        channels = tuple(channel_keys(case.channel_names, lengths["C"]))
        axis = sum(each < case.axes.index("C") for each in frames.axes)
    unit = units.symbol(case.unit)
    return Lesson(case, labels, frames.space_shape, case.spacing, unit, channels, axis)


def _of_array(image: Any, labels: Any, channel_axis: int | None) -> Lesson:
    image = checks.check_array("image", image)
    shape, count, axis = list(image.shape), 1, 0
    if channel_axis is not None:
        if not -len(shape) <= channel_axis < len(shape):
            raise ValueError(f"channel_axis {channel_axis} is not an axis of {image.shape}.")
        axis = channel_axis % len(shape)
        count = shape.pop(axis)
    if len(shape) not in (2, 3) or 0 in image.shape:
        raise ValueError(f"it must have 2 or 3 axes besides any channel_axis; got {image.shape}.")
    if channel_axis is None and len(shape) == len(getattr(labels, "shape", shape)) + 1:
        raise ValueError("it has one more axis than its labels. Name that as channel_axis.")
    channels = tuple(channel_keys([], count)) if count > 1 else ()
    if count == len(PRIMARIES) and axis == len(shape):
        channels = PRIMARIES
    return Lesson(image, labels, tuple(shape), (1.0,) * len(shape), None, channels, axis)


def _like(first: Lesson, lesson: Lesson) -> Lesson:
    if len(lesson.grid.shape) != len(first.grid.shape):
        raise ValueError(f"it is {len(lesson.grid.shape)}D, and the first is not.")
    if {*lesson.channels} != {*first.channels}:
        raise ValueError(
            f"{kind_of(lesson.channels)} cannot teach together with {kind_of(first.channels)}."
        )
    if not (lesson.unit and first.unit):
        return lesson
    sides = tuple(units.convert(side, lesson.unit, first.unit) for side in lesson.spacing)
    return lesson._replace(spacing=sides, unit=first.unit)
