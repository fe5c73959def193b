"""A recipe at work on one frame in memory.

channel -> earlier steps -> prepare -> tree -> filtered image -> candidates -> kept -> measured
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..build import BuildSettings
from ..objects.blemishes import Blemishes, Wanted, has_spikes
from ..objects.found import Objects
from ..objects.learned.finder import LearnedFinder
from ..objects.measuring.as_nodes import node_attributes
from ..objects.measuring.keeping import largest
from ..objects.measuring.measured import NO_INPUTS, Measured, MeasureInputs
from ..objects.method import Finder, Method, Search, check_size
from ..objects.methods import GIVEN_LABELS
from ..objects.seeding import Seeding
from ..objects.settings import FilterSettings, second_step
from ..objects.working_grid import WorkingGrid
from ..operators.painting import NodeImage
from ..runtime.colours import to_grey
from ..runtime.stage_cache import StageCache
from ..runtime.workers import Progress, Workers
from ..tree import Tree

if TYPE_CHECKING:
    import pandas as pd

TREE = "tree"
STAGES_BESIDE_TREE = "prepared", "blemishes", "finder", "candidates", "measured"
TREE_SHARE, FINDER_SHARE = 0.4, 0.8  # of the progress, where a method follows the tree


@dataclass(frozen=True, eq=False)
class Run:
    """Computes a stage only when something needs it, and only once.

    Runs of one image with other settings may share `stages`, and then redo only what differs.
    """

    load: Callable[[], Any]
    spacing: tuple[float, ...]
    build: BuildSettings
    filtering: FilterSettings = field(default_factory=FilterSettings)
    load_mask: Callable[[], Any] = lambda: None
    inputs: MeasureInputs = NO_INPUTS
    progress: Progress | None = None
    cancel: threading.Event | None = None
    stages: StageCache = field(default_factory=StageCache)
    step_before: Callable[[], Any] | None = None  # gives its result, if this works on that
    load_channel: Callable[[str], Any] = lambda _: None  # for a model that has several

    def _report(self, fraction: float) -> None:
        if self.progress:
            self.progress(fraction)

    def grey(self) -> Any:
        """Return the raw image, or its channel if it has colours. A Dask array stays lazy."""
        pixels, channel = self.load(), self.build.colour
        if channel and len(pixels.shape) > len(self.spacing):
            return to_grey(pixels, channel, self.build.white)
        return pixels

    def source(self) -> Any:
        """Return what this step starts from: the grey image, or the last step's result."""
        return self.step_before() if self.step_before else self.grey()

    def prepared(self) -> Any:
        if tree := self.stages.peek(TREE, self.build):  # which holds it in less room
            return tree.filter(tree.select({}))
        steps = self.build.image_steps()

        def prepare() -> Any:
            image = self.source()
            for step in steps:
                image = step.run(image, None, self.spacing, self.build.threads, self.cancel)
            return image

        return self.stages.get("prepared", (self.build.before_preparing, steps), prepare)

    @property
    def tree(self) -> Tree:
        def build() -> Tree:
            share = TREE_SHARE if self.filtering.method else 1
            progress = self.progress and (lambda done: self._report(share * done))
            image, mask = self.prepared(), self.load_mask()
            tree = self.build.build(image, self.spacing, mask, progress, self.cancel)
            self.stages.forget("prepared")
            return tree

        return self.stages.get(TREE, self.build, build)

    def _filtered(self) -> np.ndarray:
        if not self.filtering.bounds:
            return np.asarray(self.prepared())
        return self.tree.filter(self.tree.select(self.filtering.bounds), self.filtering.rule)

    def _blemishes(self, workers: Workers) -> tuple[tuple[int, ...], Blemishes, StageCache]:
        """Return the image's shape, its blemishes, and the stages of the image without them."""
        wanted = Wanted(self.build.kind, has_spikes(self.filtering.size, self.spacing))
        mends = self.filtering.mend and not self.filtering.model  # which learned from raw images

        def look() -> tuple[tuple[int, ...], Blemishes, StageCache]:
            grey = np.asarray(self.source())
            flat = grey.reshape(WorkingGrid.of(grey.shape, self.spacing).shape)
            found = Blemishes.of(flat, wanted, workers) if mends else Blemishes()
            return grey.shape, found, StageCache()

        return self.stages.get("blemishes", (self.build.before_preparing, wanted, mends), look)

    @property
    def left_out(self) -> str:
        """Describe the hot pixels and padding that the search for objects ignores, if any."""
        if not self.filtering.method:
            return ""
        with Workers(self.build.threads, cancel=self.cancel) as workers:
            return self._blemishes(workers)[1].summary()

    def _finder(self, method: Method, workers: Workers) -> tuple[Finder, tuple[int, ...]]:
        key = self.build, self.filtering.before_tuning
        return self.stages.get("finder", key, partial(self._new_finder, method, workers))

    def _new_finder(self, method: Method, workers: Workers) -> tuple[Finder, tuple[int, ...]]:
        kind, size = self.build.kind, self.filtering.size
        shape, blemishes, own_stages = self._blemishes(workers)
        grid, run = WorkingGrid.of(shape, self.spacing), self
        if size:
            check_size(size, grid.spacing)
        if blemishes.tiles:  # the objects then come from a run on the mended image

            def mended() -> np.ndarray:
                return blemishes.mended(np.reshape(self.source(), grid.shape)).reshape(shape)

            run = replace(self, load=mended, step_before=None, stages=own_stages)

        def unfiltered() -> np.ndarray:
            return np.reshape(run.prepared(), grid.shape)

        def channel(name: str) -> np.ndarray:
            return np.asarray(self.load_channel(name)).reshape(grid.shape)

        image = run._filtered().reshape(grid.shape)
        search = Search(image, unfiltered, kind, grid, size, blemishes, channel)
        return method.finder(search, workers), shape

    @property
    def doubt(self) -> float | None:
        """How unsure a learned step is of this frame, from 0 to 1. Other steps do not say."""
        if not (self.filtering.model and (method := self.filtering.method)):
            return None
        with Workers(self.build.threads, cancel=self.cancel) as workers:
            finder = self._finder(method, workers)[0]
        assert isinstance(finder, LearnedFinder)
        return finder.doubt

    @cached_property
    def candidates(self) -> Objects:
        """All objects: those that the method finds if there is one, or else the kept nodes."""
        filtering, method = self.filtering, self.filtering.method
        if method is None:
            return Objects(self.tree, self.tree.select(filtering.criteria), filtering.innermost)
        key = self.build, filtering.before_tuning
        seeds = self.inputs.seeds if method.takes_seeds else None

        def find() -> Objects:
            with Workers(self.build.threads, cancel=self.cancel) as workers:
                finder, shape = self._finder(method, workers)
                self._report(FINDER_SHARE)
                labels = finder.find(filtering.tuning, workers).reshape(shape)
                if seeds:
                    size, growth = filtering.size, filtering.growth
                    seeding = Seeding(shape, self.spacing, self.build.kind, size, growth)
                    labels = seeding.whole(labels, seeds.load(), np.asarray(self.source()), workers)
            self._report(1.0)
            has_classes = filtering.model and not filtering.model.instances
            make = Objects.numbered if seeds or has_classes else Objects.of_labels
            return make(labels, self.build.kind, self.spacing, workers.threads)

        return self.stages.get("candidates", (key, filtering.tuning, self._seeding), find)

    @property
    def _seeding(self) -> object:
        seeds = self.inputs.seeds
        if self.filtering.takes_seeds and seeds:
            return seeds.version, self.filtering.growth
        return None

    @property
    def measured_candidates(self) -> Measured:
        def measure() -> Measured:
            labels = self.source() if self.has_given_labels else self.candidates.labels().compute()
            return Measured.of(labels, self.spacing, self.build.threads)

        key = self.build, self.filtering.before_keeping, self._seeding
        return self.stages.get("measured", key, measure)

    @cached_property
    def found(self) -> Objects:
        """The candidates that are kept."""
        found, keeping = self.candidates, self.filtering.keeping
        if keeping.needs_measuring:
            return found.only(keeping.chosen(self.measured_candidates, self.inputs))
        if keeping.largest is None:
            return found
        sizes = found.tree.attribute("num_pixels")[found.nodes()]
        return found.only(largest(sizes, np.ones(sizes.size, bool), keeping.largest))

    @property
    def has_given_labels(self) -> bool:
        return self.filtering.objects == GIVEN_LABELS

    @cached_property
    def labels(self) -> np.ndarray:
        if not self.has_given_labels:
            return self.found.labels().compute()
        given = self.measured_candidates
        chosen = self.filtering.keeping.chosen(given, self.inputs)
        kept = given.objects.painted(given.objects.labels * chosen)
        return kept.astype(self.source().dtype.newbyteorder("="), copy=False)

    @cached_property
    def measured(self) -> Measured:
        return Measured.of(self.labels, self.spacing, self.build.threads)

    def attributes(self) -> "pd.DataFrame":
        """Tabulate those of the tree's attributes that have a meaning for the kept objects."""
        if self.found.is_flat:
            return node_attributes(self.measured).assign(
                label=self.measured.objects.labels.astype(int)
            )
        return self.found.tree.measure(self.found.keep, self.found.innermost)

    def lazy(self) -> NodeImage | np.ndarray:
        """Return the result for reading only. With a tree, only what is indexed is computed."""
        filtering = self.filtering
        if filtering.output == "labels":
            return self.found.labels()
        if filtering.output == "filtered" and not filtering.bounds:
            return np.asarray(self.prepared())
        if second := second_step(self.build, filtering):
            return Run(self._filtered, self.spacing, *second, cancel=self.cancel).lazy()
        keep = self.tree.select(filtering.criteria)
        return self.tree.lazy(keep, filtering.rule, output=filtering.output)

    def result(self) -> np.ndarray:
        if self.filtering.output == "labels":
            return self.labels
        lazy = self.lazy()
        is_image = isinstance(lazy, np.ndarray)  # which may be the caller's own
        return np.array(lazy, lazy.dtype.newbyteorder("=")) if is_image else np.asarray(lazy)
