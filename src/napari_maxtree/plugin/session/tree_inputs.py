"""What a tree is made from: a snapshot that background threads may use freely."""

import math
import threading
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...build import BuildSettings
from ...objects.filtering import FilterSettings
from ...objects.found import Objects
from ...objects.measuring.measured import Companion, Companions
from ...operators.painting import NodeImage
from ...recipe import GIVEN_MASK, Recipe
from ...recipe.memory import recipe_memory, require_recipe_memory
from ...runtime.frames import Frame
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

    def companions(self, frame: Frame) -> Companions:
        others, kind = self.others.now if self.others else Others(), self.settings.kind
        found = others.companions(self.source, frame, self.layer_id, kind, self.layer_id)
        images = {"": Companion(partial(self.source.load, frame))}
        return found._replace(images=images | {k: v for k, v in found.images.items() if k})

    def load(self, frame: Frame) -> np.ndarray:
        """Return a frame's grey levels, unless its tree would not fit in memory."""
        source, shape = self.source, self.source.space_shape
        dtype = np.dtype(getattr(source.data.dtype, "numpy_dtype", source.data.dtype))
        on_disk = not isinstance(source.data, np.ndarray)
        to_load = on_disk * math.prod(source.space_shape) * dtype.itemsize
        plain = self.settings, FilterSettings({})
        needed = recipe_memory(*plain, shape, dtype, source.spacing, self.mask is not None)
        require_recipe_memory(needed + to_load, shape, dtype)
        return source.load(frame)

    def build(
        self, frame: Frame, cancel: threading.Event | None = None, progress: Progress | None = None
    ) -> Tree:
        image = self.load(frame)
        mask = self.mask and self.mask.load(self.source, frame)
        return self.settings.build(image, self.source.spacing, mask, progress, cancel)

    def recipe(self, filtering: FilterSettings) -> Recipe:
        source, built = self.source, vars(self.settings)
        return Recipe(
            **vars(filtering),
            **{
                name: built[name]
                for name in ("kind", "connectivity", "smooth", "flatten", "rounded", "mask_radius")
            },
            mask=self.settings.mask if self.mask is None else GIVEN_MASK,
            **source.calibration(),
            channel=source.reading.channel if source.rgb else None,
        )


class Built(NamedTuple):
    """The tree of one frame."""

    inputs: TreeInputs
    frame: Frame
    tree: Tree
    stages: StageCache

    @property
    def source(self) -> Source:
        return self.inputs.source

    def find(self, settings: FilterSettings) -> Objects:
        return settings.find(self.tree, self.stages, self.inputs.companions(self.frame))

    def apply(self, settings: FilterSettings) -> NodeImage:
        return settings.apply(self.tree, self.stages, self.inputs.companions(self.frame))
