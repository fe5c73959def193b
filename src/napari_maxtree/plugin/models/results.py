"""Whole results, made in the background: every frame filtered, and the table of objects."""

import math
import threading
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...attributes import attributes_for
from ...engine.workers import CancelledError, Progress
from ...frames import Frame
from ...settings import FilterSettings
from ...tree import Tree
from .plan import Built, Plan

FLOOD_ADVICE = (
    "One object covers most of the image. To tell objects from the background, "
    "set a largest area or a least level."
)
USUAL_COLUMNS = "area", "diameter", "mean_intensity", "peak_intensity", "elongation", "sphericity"


def filter_all_frames(
    plan: Plan,
    settings: FilterSettings,
    cached: Mapping[Frame, Built],
    cancel: threading.Event | None = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """Filter each frame by its own tree. Labels count from 1 in every frame."""
    source, result = plan.source, None
    for done, frame in enumerate(source.frames(), 1):
        if cancel is not None and cancel.is_set():
            raise CancelledError
        image = settings.apply(cached[frame].tree if frame in cached else plan.build(frame, cancel))
        result = source.store(result, frame, image.compute())
        if progress:
            progress(done / math.prod(source.frame_shape))
    assert result is not None
    return result


def measure(built: Built, settings: FilterSettings, everything: bool = False) -> pd.DataFrame:
    """Tabulate the filter's objects by the usual attributes and those that it tests, or by all."""
    wanted = {*USUAL_COLUMNS, *settings.criteria}
    names = [name for name in attributes_for(built.tree.ndim) if everything or name in wanted]
    table = built.tree.measure(built.tree.select(settings.criteria), settings.innermost, names)
    return table[["label", *names, *(name for name in table if "-" in name)]]


def floods(tree: Tree, objects: np.ndarray) -> bool:
    """Say whether an object is so large that it must be the background."""
    return bool((tree.attribute("num_pixels")[objects] > tree.node_map.size / 2).any())
