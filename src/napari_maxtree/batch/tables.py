"""A frame's objects as rows: for ``--table``, and for a study."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..attributes.units import column_header
from ..io.image_file import ImageFile
from ..objects.measuring import columns
from ..objects.measuring.measured import Measured
from ..objects.measuring.table import with_world
from ..recipe.running import Run
from ..runtime import units
from ..runtime.frames import Frame

OF_THE_TREE = "contrast, grey_volume and dynamics are those of the smoothed or flattened image"


def to_world(image: ImageFile, axes: str, unit: str | None = None) -> np.ndarray:
    """Return the affine matrix from voxels to these of the world's axes."""
    geometry = image.geometry.in_unit(unit) if unit else image.geometry
    space = ["XYZ".index(image.axes[axis]) for axis in image.frames.axes]
    return geometry.affine[np.ix_(["XYZ".index(axis) for axis in axes], [*space, 3])]


class FrameTables(NamedTuple):
    run: Run
    image: ImageFile
    frame: Frame
    unit: str  # of the run's spacing
    centre_lines: bool
    measures_another: bool  # image than the input
    in_chunks: bool = False

    @property
    def _position(self) -> dict[str, int]:
        places = zip(self.image.frames.frame_axes, self.frame, strict=True)
        return {self.image.axes[axis].lower(): i for axis, i in places}

    @property
    def names(self) -> list[str]:
        run, method = self.run, self.run.filtering.objects
        images, counted = run.companions[:2]
        lines = (self.centre_lines or method == "vessels") and not self.in_chunks
        centres = method == "spots" and "" in images
        return columns.names(len(run.spacing), images, counted, lines, centres)

    def _measure(self, measured: Measured, unit: str) -> pd.DataFrame:
        table = measured.table(self.names, self.run.companions, self.run.cancel)
        if unit == units.PIXELS and (
            self.image.geometry.unit or self.image.spacing != measured.spacing
        ):
            matrix = np.diag([*measured.spacing, 0])[:-1]
        else:
            matrix = to_world(
                self.image, self.image.space_letters, None if unit == units.PIXELS else unit
            )
        return with_world(table, measured.spacing, matrix)

    def for_flag(self, name: str, joined: Measured | None = None) -> pd.DataFrame:
        """The tree's attributes, the frame and the image's name come first.

        In chunks there is no tree, and the objects have been measured and `joined` already.
        """
        run, ndim = self.run, len(self.run.spacing)
        measured = self._measure(run.measured if joined is None else joined, self.unit)
        has_tree = not (run.has_given_labels or self.in_chunks)
        table = run.found.attributes() if has_tree else pd.DataFrame(index=measured.index)
        if has_tree and (run.build.image_steps() or run.found.is_flat or self.measures_another):
            ends = ["min_intensity", "max_intensity"][:: 1 if run.build.kind == "max" else -1]
            raw = {"level": ends[0], "peak_intensity": ends[1]}
            raw |= {each: each for each in ("mean_intensity", "std_intensity")}
            table = table.assign(
                **{to: measured[own] for to, own in raw.items() if own in measured}
            )
        further = {
            _header(column, self.unit, ndim): measured[column]
            for column in measured
            if column not in table or column == "sphericity"
        }
        table = table.rename(columns=lambda column: column_header(column, self.unit, ndim))
        about = {**self._position, "image": name}
        parts = (about, further) if has_tree else (further, about)
        return pd.concat([table, pd.DataFrame(parts[0] | parts[1], index=table.index)], axis=1)

    def for_study(self, name: str) -> tuple[pd.DataFrame, dict[str, object]]:
        """Return the objects and their summary, in plain words and in the file's own unit."""
        measured, unit, axes = self.run.measured, self.unit, self.image.space_letters.lower()
        if unit == units.PIXELS and self.image.geometry.unit:
            measured = Measured(measured.objects, self.image.spacing, measured.threads)
            unit = self.image.geometry.unit
        table = self._measure(measured, unit)
        about = {"image": name, **self._position}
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
        return pd.concat([pd.DataFrame(about, index=table.index), table], axis=1), summary


def _header(column: str, length: str, ndim: int) -> str:
    """The attribute `sphericity` counts voxel faces, and keeps its name."""
    unit = columns.unit_of(column, length, ndim)
    return ("true_sphericity" if column == "sphericity" else column) + f" ({unit})" * bool(unit)
