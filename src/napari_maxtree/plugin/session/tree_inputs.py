"""What a layer's runs are made from: a snapshot that background threads may use freely."""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...build import BuildSettings, TreeSettings
from ...objects.measuring.measured import LazyInput, MeasureInputs
from ...objects.settings import FilterSettings
from ...recipe import GIVEN_MASK, Recipe
from ...recipe.memory import recipe_memory, require_recipe_memory
from ...recipe.run import TREE, Run
from ...runtime.colours import CHANNELS
from ...runtime.frames import Frame
from ...runtime.settings import values_of
from ...runtime.stage_cache import StageCache
from ...runtime.workers import Progress
from ...tree import Tree
from .other_layers import OtherLayers, Others
from .source import Source


class MaskLayer(NamedTuple):
    data: Any
    is_labels: bool

    def load(self, source: Source, frame: Frame) -> np.ndarray:
        mask = np.asarray(source.of(self.data, frame))
        return mask != 0 if self.is_labels else mask


@dataclass(frozen=True, eq=False)
class TreeInputs:
    source: Source
    settings: BuildSettings
    mask: MaskLayer | None = None
    others: OtherLayers | None = None  # which, unlike the rest, may change without a new tree
    layer_id: Any = None
    made_by: Mapping[str, Any] | None = None  # the recipe of the layer, if it is a kept result

    @property
    def is_prepared(self) -> bool:
        """Whether even without criteria the result differs from the layer."""
        return (
            bool(self.settings.image_steps())
            or bool(self.settings.earlier)
            or self.settings.channel in CHANNELS[1:]
        )

    def measure_inputs(self, frame: Frame) -> MeasureInputs:
        others, kind = self.others.now if self.others else Others(), self.settings.kind
        found = others.measure_inputs(self.source, frame, self.layer_id, kind, self.layer_id)
        images = {"": LazyInput(partial(self.grey, frame))}
        return found._replace(images=images | {k: v for k, v in found.images.items() if k})

    def grey(self, frame: Frame) -> np.ndarray:
        return Run(partial(self.source.load, frame), self.source.spacing, self.settings).grey()

    def load(self, frame: Frame) -> np.ndarray:
        """Return a frame's grey levels, unless its tree would not fit in memory."""
        source, shape = self.source, self.source.space_shape
        dtype = np.dtype(getattr(source.data.dtype, "numpy_dtype", source.data.dtype))
        on_disk = not isinstance(source.data, np.ndarray)
        to_load = on_disk * math.prod(source.space_shape) * dtype.itemsize
        plain = self.settings, FilterSettings()
        needed = recipe_memory(*plain, shape, dtype, source.spacing, self.mask is not None)
        require_recipe_memory(needed + to_load, shape, dtype)
        return self.grey(frame)

    def recipe(self, filtering: FilterSettings) -> Recipe:
        """Return all steps from the file to the result."""
        last = self.last_step(filtering)
        return Recipe.from_dict(self.made_by).then(last) if self.made_by else last

    def stored_recipe(self, filtering: FilterSettings) -> dict[str, Any]:
        """Return it for a layer's metadata. Steps that cannot be joined leave only the last."""
        try:
            return self.recipe(filtering).to_dict()
        except ValueError:
            return self.last_step(filtering).to_dict()

    def last_step(self, filtering: FilterSettings) -> Recipe:
        build = replace(self.settings, mask=GIVEN_MASK) if self.mask else self.settings
        for_tree = values_of(build, TreeSettings)
        return Recipe(**for_tree, **values_of(filtering), **self.source.calibration())


class Built(NamedTuple):
    """One frame, with the stages that have been computed of it."""

    inputs: TreeInputs
    frame: Frame
    stages: StageCache

    @property
    def source(self) -> Source:
        return self.inputs.source

    @property
    def has_tree(self) -> bool:
        return self.stages.peek(TREE, self.inputs.settings) is not None

    @property
    def tree(self) -> Tree:
        """On the GUI thread, ask only if it `has_tree`."""
        return self.stages.peek(TREE, self.inputs.settings) or self.run().tree

    def run(
        self,
        settings: FilterSettings | None = None,
        cancel: threading.Event | None = None,
        progress: Progress | None = None,
    ) -> Run:
        inputs, frame = self.inputs, self.frame
        return Run(
            partial(inputs.load, frame),
            self.source.spacing,
            inputs.settings,
            settings or FilterSettings(),
            lambda: inputs.mask and inputs.mask.load(self.source, frame),
            inputs.measure_inputs(frame),
            progress,
            cancel,
            self.stages,
        )

    def in_frame(self, frame: Frame, cached: Mapping[Frame, "Built"]) -> "Built":
        """Another frame borrows its tree if that is `cached`, and leaves nothing behind."""
        if frame == self.frame:
            return self
        stages = cached[frame].stages.only(TREE) if frame in cached else StageCache()
        return Built(self.inputs, frame, stages)

    def all_frames(
        self,
        settings: FilterSettings,
        cached: Mapping[Frame, "Built"],
        cancel: threading.Event | None = None,
        progress: Progress | None = None,
    ) -> np.ndarray:
        """Filter each frame by its own tree. Labels count from 1 in every frame."""
        result: Any = None
        for frame, own_progress in self.source.each(progress, cancel):
            run = self.in_frame(frame, cached).run(settings, cancel, own_progress)
            result = self.source.store(result, frame, run.result())
        return result
