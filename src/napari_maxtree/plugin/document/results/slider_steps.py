"""Computing the result of one slider step, in the background."""

import threading
import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ....objects.settings import FilterSettings
from ....operators.refilter import Refilter
from ....runtime.machine import available_memory
from ....runtime.workers import CancelledError, stopping_at
from ..tree_inputs import Built
from .live_array import Deferred
from .previews import CanvasNeeds, Picture, Region

PAUSE = 0.04  # seconds without a new step before the count, which would slow a drag, is taken
PATIENCE = 0.3  # seconds that an overtaken step may take, so that a drag keeps its picture moving
LARGE_TREE = 1 << 20  # nodes, through which a pass takes a good part of a screen's frame
INDEX_FROM_VOXELS = 1 << 22  # below this, a full pass is as quick as a screen


class Result(NamedTuple):
    built: Built
    settings: FilterSettings
    picture: Picture  # its buffer is written again two steps later

    @property
    def image(self) -> Any:
        return self.picture.image


class SliderStep(threading.Event):
    """A step under way, which is its own cancel event."""

    def __init__(self, settings: FilterSettings, is_preview: bool) -> None:
        super().__init__()
        self.settings, self.is_preview, self.is_overtaken = settings, is_preview, False
        self._patient_until = time.monotonic() + PATIENCE

    def is_set(self) -> bool:
        return super().is_set() or (self.is_overtaken and time.monotonic() > self._patient_until)


class SliderSteps:
    """Computes results into two buffers in turn, so that the one on screen is never written."""

    def __init__(self) -> None:
        self._refilters: list[tuple[str, Refilter] | None] = [None, None]
        self._label_dtype = np.dtype(np.uint16)  # of the last exact labels

    def next(self, built: Built, step: SliderStep, needs: CanvasNeeds, _: object) -> Result | None:
        """Return a step's result, or None if it gave way to a newer one."""
        is_preview = needs.region and has_small_tree(built, step.settings)
        try:
            with stopping_at(step):
                compute = self._preview if is_preview else self._exact
                return Result(built, step.settings, compute(built, step.settings, needs))
        except CancelledError:
            return None

    def _preview(self, built: Built, settings: FilterSettings, needs: CanvasNeeds) -> Picture:
        assert needs.region
        small, output = built.preview(needs.region), settings.output
        keep = small.select(settings.bounds)
        lazy = small.tree.lazy(keep, settings.rule, output=output, innermost=settings.innermost)
        sample = lazy.compute()
        if output == "labels":  # a layer is slow to take another dtype
            sample = sample.astype(self._label_dtype, copy=False)
        exact = Deferred(built.tree.shape, sample.dtype, lambda: built.run(settings).lazy())
        return Picture(exact, sample, needs.region)

    def _exact(self, built: Built, settings: FilterSettings, needs: CanvasNeeds) -> Picture:
        spare, on_screen = self._refilters
        if settings.output != "filtered" or settings.both_kinds or not built.has_tree:
            lazy: Any = built.run(settings).lazy()
            self._refilters = [None, None]
            if settings.output == "labels":
                self._label_dtype = lazy.dtype
            return Picture.of(lazy, needs, partial(np.asarray, lazy))
        if spare is None or spare[0] != settings.rule:
            spare = settings.rule, built.tree.refilter(settings.rule)
        is_painted = needs.is_whole and needs.region is None
        lazy = None if is_painted else spare[1].update_lazily(settings.criteria)
        picture = Picture.of(lazy, needs, partial(spare[1].update, settings.criteria))
        self._refilters = [on_screen, spare]
        return picture


def has_small_tree(built: Built, settings: FilterSettings) -> bool:
    """Say whether a small tree can give previews. Finding and measuring need all voxels."""
    needs_all = settings.objects or settings.keeping.is_choosy
    if settings.both_kinds or (settings.output == "labels" and needs_all):
        return False
    return built.has_tree and built.tree.num_nodes > LARGE_TREE


def prepare_for_sliders(result: Result, region: Region, cancel: threading.Event) -> None:
    """Make the small tree, and let exact steps cost only what they change, if there is room."""
    if not result.built.has_tree:
        return
    if has_small_tree(result.built, result.settings):
        result.built.preview(region).select(result.settings.criteria)
    tree = result.built.tree
    needed = 4 * tree.node_map.size + 48 * tree.num_nodes
    if tree.node_map.size < INDEX_FROM_VOXELS or result.settings.output != "filtered":
        return
    for name in result.settings.criteria:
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
    built, settings = result.built, result.settings
    run = built.run(settings, cancel)
    with stopping_at(cancel):
        count, floods = len(run.found.nodes()), run.found.floods
    fit = fit_contrast and settings.output != "labels"
    dark = built.inputs.settings.kind == "min" and settings.output == "filtered"
    limits = _contrast_limits(result.image, dark) if fit else None
    return Summary(count, floods, run.left_out, limits)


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
