"""The table of objects, by itself and as a Labels layer's features."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels

from ....objects.filtering import FilterSettings
from ..tree_inputs import Built

FLOOD_ADVICE = (
    "One object covers most of the image. To tell objects from the background, "
    "set a largest area or a least level."
)
USUAL_COLUMNS = "area", "diameter", "mean_intensity", "peak_intensity", "elongation", "sphericity"


def measure(built: Built, settings: FilterSettings, everything: bool = False) -> pd.DataFrame:
    """Tabulate the filter's objects by the usual attributes and those that it tests, or by all."""
    found, wanted = built.find(settings), {*USUAL_COLUMNS, *settings.criteria}
    names = [name for name in found.attributes if everything or name in wanted]
    table = found.measure(names)
    return table[["label", *names, *(name for name in table if "-" in name)]]


def set_features(layer: Labels, table: pd.DataFrame) -> None:
    guard_status_bar(layer)
    layer.features = table.assign(index=table["label"])  # by which napari finds a label's row


def guard_status_bar(layer: Labels) -> None:
    layer.get_value = partial(_get_value, layer)


def _get_value(layer: Labels, position: Any, *, view_direction: Any = None, **options: Any) -> Any:
    """Read a direction of ``array(None)`` as None.

    napari 0.9 looks up features with that, and fails, from a switch to 3D until the mouse moves.
    """
    direction = view_direction if np.ndim(view_direction) else None
    return Labels.get_value(layer, position, view_direction=direction, **options)
