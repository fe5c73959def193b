"""The one place where a table is assembled. Its users only choose the columns and the headings."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..annotation.label_list import LabelList
from ..attributes.units import column_header
from ..chunked import measure_in_chunks
from ..objects.measuring import columns
from ..objects.measuring.measured import Measured, MeasureInputs
from ..recipe.case_run import CaseRun, Chunks
from ..recipe.run import Run
from ..runtime import units
from ..runtime.frames import Frame

Compute = Callable[[Any], Any]  # runs a Dask collection, and returns its result
SUMMED = "area", "volume_ml", "length", "branch_points", "count"
AVERAGED = "area", "mean_intensity", "count"


class Space(NamedTuple):
    """Where a case's objects lie, and what its axes and labels are called."""

    axes: Sequence[str]
    frame_axes: Sequence[str]  # one without a name gets no column
    spacing: tuple[float, ...]
    unit: str  # as it is shown
    to_world: np.ndarray  # an affine matrix on voxel coordinates
    labels: LabelList | None = None

    @property
    def axial_axis(self) -> int:
        """The axis that runs most nearly along z, which in a scan is from feet to head."""
        if "z" not in self.axes:
            return 0
        return int(np.abs(self.to_world[self.axes.index("z"), :-1] / self.spacing).argmax())


@dataclass(frozen=True, eq=False)
class Table:
    space: Space
    values: pd.DataFrame  # a row for each object, under the names that the code uses
    frames: pd.DataFrame  # each row's time point and channel

    @staticmethod
    def of_frame(
        space: Space,
        frame: Frame,
        measured: Measured,
        inputs: MeasureInputs,
        names: Iterable[str],
        cancel: threading.Event | None = None,
    ) -> "Table":
        if measured.spacing != space.spacing:
            measured = Measured(measured.objects, space.spacing, measured.threads)
        inputs = inputs._replace(axial_axis=space.axial_axis)
        values = _with_world(measured.table(names, inputs, cancel), space)
        if factor := units.millilitres(space.unit, len(space.axes)):
            values.insert(list(values).index("area") + 1, "volume_ml", factor * values["area"])
        place = {name: at for name, at in zip(space.frame_axes, frame, strict=True) if name}
        return Table(space, values, pd.DataFrame(place, values.index))

    @staticmethod
    def in_chunks(
        space: Space,
        run: CaseRun,
        labels: Callable[[Frame], Any],
        choice: columns.ColumnChoice,
        chunks: Chunks,
        compute: Compute,
    ) -> "Table":
        """Measure all frames' labels, which need not fit in memory."""
        parts = []
        for frame in run.frames.frames():
            inputs = run.lazy_inputs(frame, chunks)
            names = inputs.columns(choice, len(space.axes))
            lazy = measure_in_chunks(labels(frame), space.spacing, names, inputs, chunks)
            parts.append(Table.of_frame(space, frame, compute(lazy), inputs, names))
        return Table.joined(parts)

    @staticmethod
    def joined(parts: Sequence["Table"]) -> "Table":
        values = pd.concat([part.values for part in parts], ignore_index=True)
        frames = pd.concat([part.frames for part in parts], ignore_index=True)
        return Table(parts[0].space, values, frames)

    @cached_property
    def names(self) -> dict[str, np.ndarray]:
        """The column of the labels' names, if any has one."""
        listed = self.space.labels
        if not (listed and listed.has_names):
            return {}
        return {"name": np.array([listed[n].name for n in self.values["label"].tolist()], object)}

    def plain_name(self, column: str) -> str:
        return columns.plain_name(column, self.space.axes)

    def header(self, column: str) -> str:
        return columns.plain_header(column, self.space.unit, self.space.axes)

    def unit_of(self, column: str) -> str:
        return columns.unit_of(column, self.space.unit, len(self.space.axes))

    def for_readers(self, about: Mapping[str, str]) -> pd.DataFrame:
        """Return the constant columns `about`, then plain headings and world positions only."""
        table = pd.DataFrame({**about, **self.frames}, self.values.index)
        shown = [c for c in self.values if columns.parse(c).stem not in ("centroid", "centre")]
        plain = self.values[shown].rename(columns=self.header)
        return pd.concat([table.assign(**self.names), plain], axis=1)

    def for_programs(self, about: Mapping[str, str], nodes: pd.DataFrame | None) -> pd.DataFrame:
        """Return all columns under their Python names, after the attributes in `nodes`, if any."""
        front = pd.DataFrame(index=self.values.index) if nodes is None else nodes
        own = {
            f"{name} ({unit})" if (unit := self.unit_of(name)) else name: self.values[name]
            for name in self.values
            if name not in front
        }
        unit, ndim = self.space.unit, len(self.space.axes)
        front = front.rename(columns=lambda column: column_header(column, unit, ndim))
        place = {**self.frames, **about}
        rest = own | place if nodes is None else place | own
        return pd.concat([front, pd.DataFrame(rest | self.names, front.index)], axis=1)

    def nodes_of(self, run: Run, is_raw: bool) -> pd.DataFrame:
        """Return the objects' node attributes. Unless `is_raw`, intensities are the table's."""
        faintest, peak = "min_intensity", "max_intensity"
        if run.build.kind == "min":
            faintest, peak = peak, faintest
        raw = {"level": faintest, "peak_intensity": peak}
        raw |= {name: name for name in ("mean_intensity", "std_intensity")}
        known = {name: self.values[own] for name, own in raw.items() if own in self.values}
        return run.attributes() if is_raw else run.attributes().assign(**known)

    def summary(self) -> dict[str, object]:
        summary: dict[str, object] = {"objects": len(self.values)}
        for column, values in self.values.items():
            header, stem = self.header(column), columns.parse(column).stem
            if stem in SUMMED:
                summary[f"total {header}"] = values.sum().item()
            if stem in AVERAGED:
                subject = header if stem == "area" else f"of {header}"
                for title, average in ("mean", np.mean), ("median", np.median):
                    value = float(average(values.to_numpy())) if len(values) else None
                    summary[f"{title} {subject}"] = value
        return summary


def _with_world(table: pd.DataFrame, space: Space) -> pd.DataFrame:
    """Insert the world coordinates of centroids and centres before the centroids."""
    added: dict[str, np.ndarray] = {}
    turn, shift = space.to_world[:, :-1], space.to_world[:, -1:]
    for stem in "centroid", "centre":
        if f"{stem}-0" in table:
            lengths = table[[f"{stem}-{axis}" for axis in range(len(space.axes))]].to_numpy()
            world = np.einsum("na,wa->wn", lengths / space.spacing, turn) + shift
            added |= {f"{stem}_world-{axis}": values for axis, values in enumerate(world)}
    place = list(table).index("centroid-0")
    return table.assign(**added)[[*table.columns[:place], *added, *table.columns[place:]]]
