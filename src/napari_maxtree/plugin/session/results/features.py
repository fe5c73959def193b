"""The filter's objects as a Labels layer's features."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels

from ....recipe.run import Run

FLOOD_ADVICE = (
    "One object covers most of the image. To tell objects from the background, "
    "set a maximum size or a minimum threshold under Criteria in the Filter dock."
)


def features_of(run: Run) -> pd.DataFrame:
    choice = run.filtering.columns._replace(centre_lines=False)  # which take long
    return run.measured.table(run.inputs.columns(choice, len(run.spacing)), run.inputs)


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
