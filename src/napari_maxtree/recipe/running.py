"""A recipe at work on one grey image or label image in memory."""

import threading
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..build import BuildSettings
from ..objects.filtering import FilterSettings
from ..objects.found import Objects
from ..objects.measuring.measured import Companions, Measured
from ..objects.stage import GIVEN_LABELS
from ..runtime.stage_cache import StageCache
from ..runtime.workers import Progress
from ..tree import Tree


@dataclass
class Run:
    """Computes each stage once, and only if a result needs it."""

    build: BuildSettings
    filtering: FilterSettings
    image: Any
    spacing: tuple[float, ...]
    mask: Any
    companions: Companions
    progress: Progress | None = None
    cancel: threading.Event | None = None
    _stages: StageCache = field(default_factory=StageCache)

    @cached_property
    def _tree(self) -> Tree:
        return self.build.build(self.image, self.spacing, self.mask, self.progress, self.cancel)

    @property
    def has_given_labels(self) -> bool:
        return self.filtering.objects == GIVEN_LABELS

    @cached_property
    def found(self) -> Objects:
        filtering, build = self.filtering, self.build
        if filtering.needs_tree or self.mask is not None:
            return filtering.find(self._tree, self._stages, self.companions, self.cancel)
        prepared = np.asarray(build.prepare(self.image, self.spacing, self.cancel))
        return filtering.find_in_image(
            prepared,
            build.kind,
            self.spacing,
            build.threads,
            self._stages,
            self.companions,
            self.cancel,
        )

    @cached_property
    def labels(self) -> np.ndarray:
        if not self.has_given_labels:
            return self.found.labels().compute()
        given = Measured.of(self.image, self.spacing, self.build.threads)
        chosen = self.filtering.keeping.chosen(given, self.companions)
        kept = given.objects.painted(given.objects.labels * chosen)
        return kept.astype(self.image.dtype.newbyteorder("="), copy=False)

    @cached_property
    def measured(self) -> Measured:
        return Measured.of(self.labels, self.spacing, self.build.threads)

    @property
    def result(self) -> np.ndarray:
        if self.filtering.output == "labels":
            return self.labels
        return self.filtering.apply(self._tree).compute()
