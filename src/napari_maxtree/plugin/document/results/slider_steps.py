"""The background's side of a slider step."""

import threading
import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ....objects.settings import FilterSettings
from ....operators.refilter import Refilter
from ....runtime.machine import available_memory
from ....runtime.workers import CancelledError
from ..tree_inputs import Built
from .previews import Picture, Strides

PAUSE = 0.04  # seconds without a new step before the count, which would slow a drag, is taken
PATIENCE = 0.3  # seconds that an overtaken step may take, so that a drag keeps its picture moving
INDEX_FROM_VOXELS = 1 << 22  # below this, a full pass is as quick as a screen


class Result(NamedTuple):
    built: Built
    settings: FilterSettings
    picture: Picture  # valid until the next but one

    @property
    def image(self) -> Any:
        return self.picture.image


class SliderStep(threading.Event):
    """A step under way, which is its own cancel event."""

    def __init__(self, settings: FilterSettings) -> None:
        super().__init__()
        self.settings, self.is_overtaken = settings, False
        self._patient_until = time.monotonic() + PATIENCE

    def is_set(self) -> bool:
        return super().is_set() or (self.is_overtaken and time.monotonic() > self._patient_until)


class SliderSteps:
    """Computes results into two buffers in turn, so that the one on screen is never written."""

    def __init__(self) -> None:
        self._refilters: list[tuple[str, Refilter] | None] = [None, None]

    def next(
        self, built: Built, step: SliderStep, strides: Strides | None, _: object
    ) -> Result | None:
        """Return None if the step gave way to a newer one."""
        try:
            return Result(built, step.settings, self._compute(built, step, strides))
        except CancelledError:
            return None

    def _compute(self, built: Built, step: SliderStep, strides: Strides | None) -> Picture:
        settings, (spare, on_screen) = step.settings, self._refilters
        if settings.output != "filtered" or settings.both_kinds or not built.has_tree:
            lazy: Any = built.run(settings, step).lazy()
            self._refilters = [None, None]
            return Picture.of(lazy, strides, partial(np.asarray, lazy))
        if spare is None or spare[0] != settings.rule:
            spare = settings.rule, built.tree.refilter(settings.rule)
        lazy = None if strides == () else spare[1].update_lazily(settings.criteria)
        picture = Picture.of(lazy, strides, partial(spare[1].update, settings.criteria))
        self._refilters = [on_screen, spare]
        return picture


def index_for_sliders(result: Result, cancel: threading.Event) -> None:
    """Let later steps cost only what they change, where that pays and there is room."""
    if not result.built.has_tree:
        return
    tree = result.built.tree
    needed = 4 * tree.node_map.size + 48 * tree.num_nodes
    worthwhile = tree.node_map.size >= INDEX_FROM_VOXELS and result.settings.output == "filtered"
    for name in result.settings.criteria if worthwhile else ():
        if not cancel.is_set() and 2 * needed < available_memory():
            tree.refilter().prepare(name)


class Summary(NamedTuple):
    objects: int
    floods: bool
    left_out: str
    contrast_limits: tuple[float, float] | None


def summarise(result: Result, fit_contrast: bool, cancel: threading.Event) -> Summary:
    if cancel.wait(PAUSE):
        raise CancelledError
    built, settings = result[:2]
    run = built.run(settings, cancel)
    found = run.found
    fit = fit_contrast and settings.output != "labels"
    dark = built.inputs.settings.kind == "min" and settings.output == "filtered"
    limits = _contrast_limits(result.image, dark) if fit else None
    return Summary(len(found.nodes()), found.floods, run.left_out, limits)


def _contrast_limits(image: Any, dark: bool) -> tuple[float, float] | None:
    step = max(1, round((image.size / 2**20) ** (1 / image.ndim)))
    sample = image[(slice(None, None, step),) * image.ndim].astype(float)
    sample = sample[np.isfinite(sample)]
    if not sample.size or sample.min() == sample.max():
        return None
    low, high = float(sample.min()), float(sample.max())
    # Leave the flat background out, or it would decide the percentile.
    if dark:
        return float(np.percentile(sample[sample < high], 0.5)), high
    return low, float(np.percentile(sample[sample > low], 99.5))
