"""The filter's objects as a Labels layer's features."""

import pandas as pd
from napari.layers import Labels

from ....recipe.run import Run
from ...napari_hooks import guard_status_bar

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
