"""The result for every frame, made in the background."""

import math
import threading
from collections.abc import Mapping

import numpy as np

from ....objects.filtering import FilterSettings
from ....runtime.frames import Frame
from ....runtime.workers import CancelledError, Progress
from ..tree_inputs import Built, TreeInputs


def filter_all_frames(
    inputs: TreeInputs,
    settings: FilterSettings,
    cached: Mapping[Frame, Built],
    cancel: threading.Event | None = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """Filter each frame by its own tree. Labels count from 1 in every frame."""
    source, result = inputs.source, None
    for done, frame in enumerate(source.frames(), 1):
        if cancel is not None and cancel.is_set():
            raise CancelledError
        tree = cached[frame].tree if frame in cached else inputs.build(frame, cancel)
        image = settings.apply(tree, None, inputs.companions(frame))
        result = source.store(result, frame, image.compute())
        if progress:
            progress(done / math.prod(source.frame_shape))
    assert result is not None
    return result
