"""A frame's objects as rows: for ``--table``, and in plain words for ``--measure`` and a study."""

import threading
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..attributes.units import column_header
from ..io.image_file import ImageFile
from ..objects.measuring import columns
from ..objects.measuring.measured import Measured, MeasureInputs
from ..objects.measuring.table import with_world
from ..recipe.run import Run
from ..runtime import units
from ..runtime.frames import Frame
from .work import Opened


def to_world(image: ImageFile, axes: str, unit: str | None = None) -> np.ndarray:
    """Return the affine matrix from voxels to these of the world's axes."""
    geometry = image.geometry.in_unit(unit) if unit else image.geometry
    space = ["XYZ".index(image.axes[axis]) for axis in image.frames.axes]
    return geometry.affine[np.ix_(["XYZ".index(axis) for axis in axes], [*space, 3])]


class FrameTables(NamedTuple):
    opened: Opened
    frame: Frame
    inputs: MeasureInputs
    choice: columns.ColumnChoice
    cancel: threading.Event | None = None

    @property
    def names(self) -> list[str]:
        return self.inputs.columns(self.choice, len(self.opened.spacing))

    def as_in_the_dock(self) -> "FrameTables":
        return self._replace(choice=self.choice._replace(centres=True))

    @property
    def plain_spacing(self) -> tuple[float, ...]:
        """A reader wants the file's own unit, even if the recipe is in pixels."""
        is_in_pixels = self.opened.unit == units.PIXELS and self.opened.image.geometry.unit
        return self.opened.image.spacing if is_in_pixels else self.opened.spacing

    def _about(self) -> tuple[dict[str, object], dict[str, object]]:
        """Return the columns that name the image, and those of the frame."""
        job, _, image, *_ = self.opened
        places = zip(image.frames.frame_axes, self.frame, strict=True)
        return {"image": job.source.absolute().name}, {image.axes[a].lower(): i for a, i in places}

    def _names(self, measured: Measured) -> dict[str, object]:
        names = self.opened.image.label_list
        if not (names and names.has_names):
            return {}
        return {"name": [names[number].name for number in measured.objects.labels.tolist()]}

    def _measure(self, measured: Measured, unit: str) -> pd.DataFrame:
        image, table = self.opened.image, measured.table(self.names, self.inputs, self.cancel)
        if unit == units.PIXELS and (image.geometry.unit or image.spacing != measured.spacing):
            matrix = np.diag([*measured.spacing, 0])[:-1]
        else:
            matrix = to_world(image, image.space_letters, None if unit == units.PIXELS else unit)
        return with_world(table, measured.spacing, matrix)

    def for_flag(self, objects: Measured, run: Run | None) -> pd.DataFrame:
        """The attributes of the `run`'s tree come first, with the frame and the image's name."""
        unit, ndim = self.opened.unit, len(objects.spacing)
        measured, measures_another = (
            self._measure(objects, unit),
            "intensity" in self.opened.job.side_files,
        )
        table = run.attributes() if run else pd.DataFrame(index=measured.index)
        if run and (run.build.image_steps() or run.found.is_flat or measures_another):
            ends = ["min_intensity", "max_intensity"][:: 1 if run.build.kind == "max" else -1]
            raw = {"level": ends[0], "peak_intensity": ends[1]}
            raw |= {each: each for each in ("mean_intensity", "std_intensity")}
            table = table.assign(
                **{to: measured[own] for to, own in raw.items() if own in measured}
            )
        unit = units.shown(unit, objects.spacing)
        further = {
            _header(name, unit, ndim): measured[name] for name in measured if name not in table
        }
        table = table.rename(columns=lambda column: column_header(column, unit, ndim))
        name, position = self._about()
        rest = position | name | further if run else further | position | name
        rest |= self._names(objects)
        return pd.concat([table, pd.DataFrame(rest, index=table.index)], axis=1)

    def for_study(self, measured: Measured) -> tuple[pd.DataFrame, dict[str, object]]:
        """Return the objects and their summary, in plain words and in the file's own unit."""
        image, unit = self.opened.image, self.opened.unit
        if measured.spacing != self.plain_spacing:
            measured = Measured(measured.objects, self.plain_spacing, measured.threads)
        unit = image.geometry.unit or unit if unit == units.PIXELS else unit
        table, axes = self._measure(measured, unit), image.space_letters.lower()
        unit = units.shown(unit, measured.spacing)
        name, position = self._about()
        about = name | position
        summary: dict[str, object] = {**about, "objects": len(table)}
        for column in table:
            header, stem = columns.plain_header(column, unit, axes), columns.parse(column).stem
            if stem in ("area", "length", "branch_points", "count"):
                summary[f"total {header}"] = table[column].sum().item()
            if stem in ("area", "mean_intensity", "count"):
                for title, average in ("mean", np.mean), ("median", np.median):
                    value = float(average(table[column].to_numpy())) if len(table) else None
                    summary[f"{title}{' of' * (stem != 'area')} {header}"] = value
        table = columns.in_plain_words(table, unit, axes)
        front = pd.DataFrame(about | self._names(measured), index=table.index)
        return pd.concat([front, table], axis=1), summary


def _header(column: str, length: str, ndim: int) -> str:
    unit = columns.unit_of(column, length, ndim)
    return f"{column} ({unit})" if unit else column
