"""From a tree to a result: the path that the docks, recipes and the command all take."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..build import build_tree
from ..operators.painting import NodeImage
from ..operators.selection import Criteria
from ..runtime.stage_cache import StageCache
from ..runtime.workers import Workers
from ..tree import Tree
from .found import Objects
from .levels import Tuning
from .measuring.keeping import Keeping, Region, largest
from .measuring.measured import ALONE, Companions, Measured
from .stage import Finder, make_finder


def opposite_kind(kind: str) -> str:
    return "min" if kind == "max" else "max"


@dataclass(frozen=True)
class FilterSettings:
    """All that turns a tree into a result. `Recipe` describes the fields."""

    criteria: Criteria
    rule: str = "direct"
    output: str = "filtered"
    innermost: bool = False
    both_kinds: bool = False
    objects: str | None = None
    size: float = 0.0
    sensitivity: float = 0.0
    outline: float = 0.0
    splitting: float = 0.0
    largest: int | None = None
    object_criteria: Criteria | None = None
    region: Region = None

    @property
    def bounds(self) -> Criteria:
        """The criteria that can remove something."""
        return {name: ends for name, ends in self.criteria.items() if tuple(ends) != (None, None)}

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.sensitivity, self.outline, self.splitting)

    @property
    def keeping(self) -> Keeping:
        return Keeping(self.object_criteria, self.region, self.largest)

    @property
    def before_keeping(self) -> "FilterSettings":
        """Equal for all settings that find the same objects, whichever they then keep."""
        return replace(self, output="labels", **Keeping()._asdict())

    @property
    def needs_tree(self) -> bool:
        return not self.objects or bool(self.bounds)

    def apply(
        self, tree: Tree, cache: StageCache | None = None, companions: Companions = ALONE
    ) -> NodeImage:
        if self.output == "labels":
            return self.find(tree, cache, companions).labels()
        if not self.both_kinds:
            return tree.lazy(tree.select(self.criteria), self.rule, output=self.output)
        opposite = build_tree(
            self._filtered(tree),
            kind=opposite_kind(tree.kind),
            connectivity=tree.connectivity,
            spacing=tree.spacing,
            threads=tree.report.threads,
        )
        return opposite.lazy(opposite.select(self.criteria), self.rule)

    def _filtered(self, tree: Tree) -> np.ndarray:
        return tree.filter(tree.select(self.criteria), self.rule)

    def find(
        self,
        tree: Tree,
        cache: StageCache | None = None,
        companions: Companions = ALONE,
        cancel: threading.Event | None = None,
    ) -> Objects:
        cache = cache or StageCache()
        return self._kept(self.candidates(tree, cache, cancel), cache, companions)

    def candidates(
        self, tree: Tree, cache: StageCache, cancel: threading.Event | None = None
    ) -> Objects:
        """Return all objects: those of the objects stage if there is one, or else kept nodes."""
        if self.objects is None:
            return Objects(tree, tree.select(self.criteria), self.innermost)
        return self._run_stage(
            lambda: self._filtered(tree),
            lambda: tree.filter(tree.select({})),
            (tree.shape, tree.kind, tree.spacing, tree.report.threads),
            cache,
            cancel,
        )

    def measured(self, candidates: Objects, cache: StageCache) -> Measured:
        spacing, threads = candidates.tree.spacing, candidates.tree.report.threads
        return cache.get(
            "measured",
            self.before_keeping,
            lambda: Measured.of(candidates.labels().compute(), spacing, threads),
        )

    def _kept(self, found: Objects, cache: StageCache, companions: Companions) -> Objects:
        if self.keeping.needs_measuring:
            return found.only(self.keeping.chosen(self.measured(found, cache), companions))
        if self.largest is None:
            return found
        sizes = found.tree.attribute("num_pixels")[found.nodes()]
        return found.only(largest(sizes, np.ones(sizes.size, bool), self.largest))

    def find_in_image(
        self,
        image: np.ndarray,
        kind: str,
        spacing: tuple[float, ...],
        threads: int | None,
        cache: StageCache,
        companions: Companions = ALONE,
        cancel: threading.Event | None = None,
    ) -> Objects:
        """Like `find`, without the cost of the image's tree. Only unless `needs_tree`."""
        about = image.shape, kind, spacing, threads
        found = self._run_stage(lambda: image, lambda: image, about, cache, cancel)
        return self._kept(found, cache, companions)

    def _run_stage(
        self,
        filtered: Callable[[], np.ndarray],
        unfiltered: Callable[[], np.ndarray],
        about: tuple[tuple[int, ...], str, tuple[float, ...], int | None],
        cache: StageCache,
        cancel: threading.Event | None,
    ) -> Objects:
        shape, kind, spacing, threads = about
        prepared = self.bounds, self.rule, self.objects, self.size

        def prepare() -> Finder:
            assert self.objects
            return make_finder(
                self.objects, self.size, filtered(), unfiltered, kind, spacing, workers
            )

        def label() -> Objects:
            labels = cache.get("finder", prepared, prepare).find(self.tuning, workers)
            return Objects.of_labels(labels.reshape(shape), kind, spacing, workers.threads)

        with Workers(threads, cancel=cancel) as workers:
            return cache.get("objects", (prepared, self.tuning), label)
