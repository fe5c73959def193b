"""The layer that draws the selected object's diameters."""

import numpy as np
from napari.layers import Shapes

from ...objects.measuring.diameters import Line, lines_in_plane, longest_line
from ...objects.patch import Patch
from ...runtime.frames import Frame
from ...table.table import Space
from ..controls.attribute_scale import number_text
from ..layers.source import Source
from ..layers.viewer_layers import GUIDE_KEY

COLOURS = "cyan", "orange", "white"
WIDTH = 0.008  # of the longest line


def lines_of(patch: Patch, space: Space) -> list[Line]:
    """Return the two in a plane, and then for a volume the longest of all."""
    spacing = np.array(space.spacing)
    lines = list(lines_in_plane(patch, spacing, space.axial_axis))
    return [*lines, longest_line(patch, spacing)] if spacing.size == 3 else lines


def layer_for(lines: list[Line], source: Source, frame: Frame) -> Shapes:
    ends = [np.array([source.index(frame, list(end)) for end in line.ends]) for line in lines]
    colours = list(COLOURS[: len(lines)])
    texts = [f"{number_text(line.length)} {source.shown_unit}" for line in lines]
    layer = Shapes(
        ends,
        shape_type="line",
        name="diameters",
        edge_color=colours,
        edge_width=max(0.3, WIDTH * np.linalg.norm(np.diff(lines[0].ends, axis=0))),
        text={"string": texts, "color": {"array": colours}, "anchor": "upper_left", "size": 11},
        opacity=1,
        blending="translucent_no_depth",
        metadata={GUIDE_KEY: True},
        **source.placement(),
    )
    layer.editable = False
    return layer
