"""The filter's objects as a Labels layer's features."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels

from ....objects.filtering import FilterSettings
from ....objects.measuring import columns
from ....objects.measuring.measured import Measured
from ..tree_inputs import Built

FLOOD_ADVICE = (
    "One object covers most of the image. To tell objects from the background, "
    "set a maximum size or a minimum threshold under Criteria in the Filter dock."
)


def features_of(built: Built, settings: FilterSettings) -> pd.DataFrame:
    """Measure the filter's objects on the raw image."""
    tree = built.tree
    measured = Measured.of(
        built.find(settings).labels().compute(), tree.spacing, tree.report.threads
    )
    names = columns.names(tree.ndim, [""])
    return measured.table(names, built.inputs.companions(built.frame))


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
