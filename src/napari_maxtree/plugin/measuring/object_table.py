"""All frames' objects in one table, with those that are kept marked."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...objects.measuring import columns
from ...objects.measuring.measured import Measured
from ...objects.measuring.table import with_world
from ...runtime.frames import Frame
from ..controls.attribute_scale import number_text
from .subject import Subject

LISTED_FRAMES = 12  # beyond which only the range of their counts is shown


@dataclass(frozen=True, eq=False)
class ObjectTable:
    subject: Subject
    measured: dict[Frame, Measured]
    values: pd.DataFrame  # a row for each object, dropped ones too, frame after frame
    kept: np.ndarray
    frame_columns: dict[str, np.ndarray]
    notes: tuple[str, ...]

    @cached_property
    def axes(self) -> list[str]:
        source = self.subject.source
        return [source.axis_names()[axis] for axis in source.axes]

    @cached_property
    def names(self) -> np.ndarray | None:
        """Each row's name, if any has one."""
        listed = self.subject.names
        if not (listed and listed.has_names):
            return None
        return np.array([listed[number].name for number in self.values["label"].tolist()], object)

    def with_names(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.names is not None:
            table = table.copy()
            table.insert(list(table).index("label") + 1, "name", self.names)
        return table

    def plain_name(self, column: str) -> str:
        return columns.plain_name(column, self.axes)

    def header(self, column: str) -> str:
        return columns.plain_header(column, self.subject.source.shown_unit, self.axes)

    def unit_of(self, column: str) -> str:
        return columns.unit_of(column, self.subject.source.shown_unit, len(self.axes))

    def totals(self) -> str:
        sums = [
            f"{self.plain_name(name)} {number_text(self.values[name][self.kept].sum().item())} "
            f"{self.unit_of(name)}".rstrip()
            for name in ("area", "length", "count")
            if name in self.values
        ]
        text = f"In all: {', '.join(sums)}"
        if (counts := [int(self.kept[rows].sum()) for *_, rows in self.by_frame()])[1:]:
            ends = f"{min(counts):,} to {max(counts):,}"
            text += (
                f". Per frame: {ends if counts[LISTED_FRAMES:] else ', '.join(map(str, counts))}"
            )
        return text if self.kept.any() else ""

    def by_frame(self) -> Iterator[tuple[Frame, Measured, slice]]:
        start = 0
        for frame, measured in self.measured.items():
            yield frame, measured, slice(start, start := start + len(measured))

    def locate(self, row: int) -> tuple[Frame, Measured, int]:
        frame, measured, rows = next(each for each in self.by_frame() if row < each[2].stop)
        return frame, measured, row - rows.start

    def in_view(self, frame: Frame) -> tuple[Frame, Measured, slice] | None:
        index = self.subject.index
        return next((each for each in self.by_frame() if index(each[0]) == index(frame)), None)

    def painted(self, values: np.ndarray) -> np.ndarray:
        """Return a layer's data, in which each kept object has its value."""
        subject, values = self.subject, values * self.kept
        image = np.zeros(subject.source.shape, values.dtype)
        for frame, measured, rows in self.by_frame():
            target, picture = image[subject.index(frame)], measured.objects.painted(values[rows])
            shared = subject.shared_axis
            before = [] if shared is None else [sum(a < shared for a in subject.source.axes)]
            target[...] = np.expand_dims(picture, before)
        return image

    def for_export(self) -> pd.DataFrame:
        subject = self.subject
        about = {"image": subject.image_name or subject.name}
        about |= {} if subject.result else {"labels": subject.name}
        front = pd.DataFrame(about | self.frame_columns, index=self.values.index)
        plain = columns.in_plain_words(self.values, subject.source.shown_unit, self.axes)
        return pd.concat([front, self.with_names(plain)], axis=1)[self.kept]


def make_table(
    subject: Subject, centre_lines: bool, last: ObjectTable | None, cancel: threading.Event
) -> ObjectTable:
    source, parts, kept, all_measured = subject.source, [], [], {}
    notes = list(subject.notes)
    choice = columns.ColumnChoice(centre_lines, centres=True)  # which the dock can mark
    for frame, _ in source.each(cancel=cancel, only=subject.frames):
        measured = all_measured[frame] = _measured(subject, frame, last, cancel)
        inputs = subject.measure_inputs(frame)
        names = inputs.columns(choice, len(source.axes))
        # A criterion may need centre lines that are not asked for otherwise.
        names += [name for name in subject.keeping.bounds if name not in names]
        part = measured.table(names, inputs, cancel)
        kept.append(subject.keeping.chosen(measured, inputs))
        if subject.result:
            is_seeded = subject.result.settings.takes_seeds and inputs.seeds
            part["label"] = (part["label"] if is_seeded else np.cumsum(kept[-1])) * kept[-1]
        parts.append(part)
    values = with_world(pd.concat(parts, ignore_index=True), source.spacing, source.world_matrix())
    places = np.repeat(np.array(subject.frames, int), [len(part) for part in parts], axis=0)
    frame_columns = {
        source.axis_names()[axis]: places[:, i]
        for i, axis in enumerate(source.frame_axes)
        if axis != subject.shared_axis
    }
    if subject.is_counting and not inputs.counted:
        notes.append("The layer to count has another shape, so there are no counts.")
    if not (inputs.images or subject.notes):
        notes.append("No image has the shape of these labels, so there are no intensities.")
    return ObjectTable(
        subject, all_measured, values, np.concatenate(kept), frame_columns, tuple(notes)
    )


def _measured(
    subject: Subject, frame: Frame, last: ObjectTable | None, cancel: threading.Event
) -> Measured:
    """Take over what is known of a frame that an edit has left alone."""
    before = last.measured.get(frame) if last else None
    if last and before is not None and last.subject.key == subject.key:
        return before
    now = subject.measure(frame, cancel)
    if last is None or before is None or subject.result or last.subject.result:
        return now
    return before if before.spacing == now.spacing and before.objects.same_as(now.objects) else now
