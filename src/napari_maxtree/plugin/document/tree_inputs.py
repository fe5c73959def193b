"""What a layer's runs are made from: a snapshot that background threads may use freely."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...build import BuildSettings, TreeSettings
from ...objects.measuring.measured import MeasureInputs
from ...objects.preview import PreviewTree
from ...objects.settings import FilterSettings
from ...recipe import GIVEN_MASK, Recipe
from ...recipe.case_run import CaseRun
from ...recipe.run import TREE, Run
from ...recipe.steps import channels_of
from ...runtime.colours import CHANNELS
from ...runtime.frames import Frame
from ...runtime.settings import values_of
from ...runtime.stage_cache import StageCache
from ...runtime.workers import Progress
from ...tree import Tree
from ..layers.belonging import GAP_KEY, RECIPE_KEY
from ..layers.other_layers import OtherLayers
from ..layers.source import Source

PREVIEWS = "preview", "preview of a plane"  # stages


class MaskLayer(NamedTuple):
    data: Any
    is_labels: bool


@dataclass(frozen=True, eq=False)
class TreeInputs:
    source: Source
    settings: BuildSettings
    mask: MaskLayer | None
    others: OtherLayers  # which, unlike the rest, may change without a new tree
    document_id: Any  # of the document's layer
    image_id: Any  # of the layer that `source` reads, which may be another channel
    step_id: str
    metadata: Mapping[str, Any]  # with the layer's own recipe, if it is a kept result
    channels: Mapping[str, Any]  # the voxels of each channel that a step names
    results: StageCache  # of earlier steps

    @property
    def is_prepared(self) -> bool:
        """Whether even without criteria the result differs from the layer."""
        return (
            bool(self.settings.image_steps())
            or self.settings.follows_a_step
            or self.settings.colour in CHANNELS[1:]
        )

    def case_run(self, filtering: FilterSettings | None = None) -> CaseRun:
        source, (mask, is_labels) = self.source, self.mask or (None, False)
        return CaseRun(
            source,
            source.data,
            source.spacing,
            self.settings,
            filtering or FilterSettings(),
            mask=mask,
            mask_is_binary=is_labels,
            inputs=self._other_layers,
            channel=self.channels.__getitem__,
            results=self.results,
        )

    def _other_layers(self, frame: Frame) -> MeasureInputs:
        found = self.others.now.measure_inputs(self.source, frame, self.image_id, self.document_id)
        return found._replace(images={name: each for name, each in found.images.items() if name})

    def load(self, frame: Frame) -> np.ndarray:
        """Return what the step starts from in a frame, unless its tree would not fit in memory."""
        run = self.case_run()
        run.require_memory()
        return np.asarray(run.of_frame(frame).source())

    def recipe(self, filtering: FilterSettings) -> Recipe:
        """Return all steps from the file to the result."""
        last, earlier = self.last_step(filtering), self.metadata.get(RECIPE_KEY)
        if gap := self.metadata.get(GAP_KEY):
            raise ValueError(gap)
        try:
            if earlier and channels_of(last):
                raise ValueError("its steps start from a kept result, as if that were a channel.")
            return Recipe.from_dict(earlier).then(last) if earlier else last
        except ValueError as error:
            raise ValueError(f"No recipe can hold all steps to this result: {error}") from None

    def recipe_metadata(self, filtering: FilterSettings) -> dict[str, Any]:
        """Return a result layer's metadata: its recipe, or else the last step and the reason."""
        try:
            return {RECIPE_KEY: self.recipe(filtering).to_dict()}
        except ValueError as error:
            return {RECIPE_KEY: self.last_step(filtering).to_dict(), GAP_KEY: str(error)}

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
    def key(self) -> tuple[TreeInputs, Frame]:
        return self.inputs, self.frame

    @property
    def has_tree(self) -> bool:
        return self.stages.peek(TREE, self.inputs.settings) is not None

    @property
    def tree(self) -> Tree:
        """The tree, built now if need be. On the GUI thread, check `has_tree` first."""
        return self.stages.peek(TREE, self.inputs.settings) or self.run().tree

    def run(
        self,
        settings: FilterSettings | None = None,
        cancel: threading.Event | None = None,
        progress: Progress | None = None,
    ) -> Run:
        return self.inputs.case_run(settings).of_frame(self.frame, progress, cancel, self.stages)

    def take_over(self, last: "Built", cancel: threading.Event) -> None:
        """If `last` is an earlier step of this frame, reuse its stages for that step's result."""
        run, position = self.inputs.case_run(), len(last.inputs.settings.earlier)
        states = [(each.frame, each.inputs.results, each.source.spacing) for each in (self, last)]
        if states[0] == states[1] and not last.inputs.mask and position < len(run.build.earlier):
            run.result_of_step(position, self.frame, None, cancel, last.stages)

    def preview(self, region: tuple[slice, ...]) -> PreviewTree:
        """Return the small tree of a region. One is kept for the volume, and one for a plane."""
        stage = PREVIEWS[1] if any(part.stop for part in region) else PREVIEWS[0]
        return self.stages.get(stage, region, lambda: PreviewTree(self.tree, region))

    def in_frame(self, frame: Frame, cached: Mapping[Frame, "Built"]) -> "Built":
        """Return the same for another frame. It borrows a `cached` tree, and caches nothing."""
        if frame == self.frame:
            return self
        stages = cached[frame].stages.copy(only=TREE) if frame in cached else StageCache()
        return Built(self.inputs, frame, stages)

    def all_frames(
        self,
        settings: FilterSettings,
        cached: Mapping[Frame, "Built"],
        cancel: threading.Event | None = None,
        progress: Progress | None = None,
    ) -> np.ndarray:
        stages = {frame: self.in_frame(frame, cached).stages for frame in (*cached, self.frame)}
        return self.inputs.case_run(settings).result(progress, cancel, stages)
