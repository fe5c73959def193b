"""All frames' objects in one table, with those that are kept marked."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...objects.measuring import columns
from ...objects.measuring.measured import Measured
from ...runtime.frames import Frame
from ...table.table import Table
from ..controls.attribute_scale import number_text
from .subject import Subject

LISTED_FRAMES = 12  # beyond which only the range of their counts is shown


@dataclass(frozen=True, eq=False)
class ObjectTable(Table):
    """Its rows go frame after frame, and include the objects that are dropped."""

    subject: Subject
    measured: dict[Frame, Measured]
    kept: np.ndarray
    notes: tuple[str, ...]

    def totals(self) -> str:
        def total(name: str) -> str:
            number = number_text(self.values[name][self.kept].sum().item())
            if name == "volume_ml":
                return f"{number} mL"
            return f"{self.plain_name(name)} {number} {self.unit_of(name)}".rstrip()

        size = "volume_ml" if "volume_ml" in self.values else "area"
        sums = [total(name) for name in (size, "length", "count") if name in self.values]
        text = f"In all: {', '.join(sums)}"
        counts = [int(self.kept[rows].sum()) for *_, rows in self.by_frame()]
        if len(counts) > LISTED_FRAMES:
            text += f". Per frame: {min(counts):,} to {max(counts):,}"
        elif len(counts) > 1:
            text += f". Per frame: {', '.join(map(str, counts))}"
        return text if self.kept.any() else ""

    def by_frame(self) -> Iterator[tuple[Frame, Measured, slice]]:
        start = 0
        for frame, measured in self.measured.items():
            yield frame, measured, slice(start, start + len(measured))
            start += len(measured)

    def locate(self, row: int) -> tuple[Frame, Measured, int]:
        frame, measured, rows = next(each for each in self.by_frame() if row < each[2].stop)
        return frame, measured, row - rows.start

    def in_view(self, frame: Frame) -> tuple[Frame, Measured, slice] | None:
        index = self.subject.index
        return next((each for each in self.by_frame() if index(each[0]) == index(frame)), None)

    def rows_along(self, frame: Frame, ray: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row at each voxel of a ray that lies in an object, and those voxels."""
        if (found := self.in_view(frame)) is None:
            return np.zeros(0, int), ray[:0]
        _, measured, rows = found
        numbers = np.arange(1, len(measured) + 1, dtype=np.uint32)
        hits = measured.objects.painted(numbers)[tuple(ray.T)].astype(int)
        return rows.start + hits[hits > 0] - 1, ray[hits > 0]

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
        about = {"image": self.subject.image_name or self.subject.name}
        if not self.subject.result:
            about["labels"] = self.subject.name
        return self.for_readers(about)[self.kept]


def make_table(
    subject: Subject,
    wanted: columns.ColumnChoice,
    last: ObjectTable | None,
    cancel: threading.Event,
) -> ObjectTable:
    source, parts, kept, all_measured = subject.source, [], [], {}
    notes, space = list(subject.notes), source.space(subject.names, subject.shared_axis)
    choice = wanted._replace(centres=True)  # which the dock can mark
    for frame, _ in source.each(cancel=cancel, only=subject.frames):
        measured = all_measured[frame] = _measured(subject, frame, last, cancel)
        inputs = subject.measure_inputs(frame)
        names = inputs.columns(choice, len(source.axes))
        # A criterion may need centre lines that are not asked for otherwise.
        names += [name for name in subject.keeping.bounds if name not in names]
        part = Table.of_frame(space, frame, measured, inputs, names, cancel)
        kept.append(subject.keeping.chosen(measured, inputs))
        if subject.result:
            is_seeded = subject.result.settings.takes_seeds and inputs.seeds
            numbers = part.values["label"] if is_seeded else np.cumsum(kept[-1])
            part.values["label"] = numbers * kept[-1]
        parts.append(part)
    if subject.is_counting and not inputs.counted:
        notes.append("The layer to count has another shape, so there are no counts.")
    if not (inputs.images or subject.notes):
        notes.append("No image has the shape of these labels, so there are no intensities.")
    table, chosen = Table.joined(parts), np.concatenate(kept)
    return ObjectTable(space, table.values, table.frames, subject, all_measured, chosen, (*notes,))


def _measured(
    subject: Subject, frame: Frame, last: ObjectTable | None, cancel: threading.Event
) -> Measured:
    """Return a frame's measurements: those of the `last` table if its objects are unchanged."""
    before = last.measured.get(frame) if last else None
    if last and before is not None and last.subject.key == subject.key:
        return before
    now = subject.measure(frame, cancel)
    if last is None or before is None or subject.result or last.subject.result:
        return now
    return before if before.spacing == now.spacing and before.objects.same_as(now.objects) else now
