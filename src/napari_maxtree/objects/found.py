"""Objects as the chosen nodes of a tree, whether criteria or the objects stage found them."""

from typing import NamedTuple

import numpy as np

from ..engine.arrays import Layout, TreeArrays
from ..operators.painting import NodeImage
from ..runtime.grid import Tiling, as_3d
from ..runtime.workers import Workers
from ..tree import BuildReport, Tree
from .measuring.runs import ObjectRuns


class NoObjectsWarning(UserWarning):
    """A recipe found no objects in an image."""


class Objects(NamedTuple):
    tree: Tree
    keep: np.ndarray
    innermost: bool = False
    is_flat: bool = False  # made of labels, and then only for numbering and painting them
    numbers: np.ndarray | None = None  # of each node, if they are not numbered in scan order

    @classmethod
    def of_labels(
        cls, labels: np.ndarray, kind: str, spacing: tuple[float, ...], threads: int
    ) -> "Objects":
        """Make each label a child of the root."""
        node_map, nodes = as_3d(labels.astype(np.uint32, copy=False)), int(labels.max()) + 1
        boxes = Tiling.cubes(node_map.shape).bounds
        level = (np.arange(nodes) > 0) == (kind == "max")
        layout = Layout(boxes, np.full(len(boxes) + 1, nodes))
        arrays = TreeArrays(np.zeros(nodes, np.uint32), level, node_map, layout)
        tree = Tree(arrays, None, kind, 1, spacing, BuildReport("labels", "", threads, 0, 0, {}))
        present = tree.attribute("num_pixels") > 0
        if not present.all():
            number = np.cumsum(present, dtype=np.uint32) - np.uint32(1)
            return cls.of_labels(number[labels], kind, spacing, threads)
        return cls(tree, present, is_flat=True)

    @classmethod
    def numbered(
        cls, labels: np.ndarray, kind: str, spacing: tuple[float, ...], threads: int
    ) -> "Objects":
        """Like `of_labels`, but the labels keep their numbers."""
        with Workers(threads) as workers:
            runs = ObjectRuns.of(labels, workers)
        numbers = np.append(0, runs.labels).astype(np.min_scalar_type(runs.labels.max(initial=0)))
        nodes = runs.painted(np.arange(1, numbers.size, dtype=np.uint32))
        return cls.of_labels(nodes, kind, spacing, threads)._replace(numbers=numbers)

    def nodes(self) -> np.ndarray:
        """Return the objects' nodes, in the order of their labels."""
        nodes = self.tree.objects(self.keep, self.innermost)
        return nodes if self.numbers is None else np.sort(nodes)

    def labels(self) -> NodeImage:
        if self.numbers is not None:
            values = self.numbers * self.keep * (self.numbers > 0)
            return NodeImage(self.tree.node_map, values, self.tree.report.threads)
        return self.tree.lazy(self.keep, output="labels", innermost=self.innermost)

    def only(self, chosen: np.ndarray) -> "Objects":
        """Keep some of the objects, given one bool for each."""
        keep = np.zeros_like(self.keep)
        keep[self.nodes()[chosen]] = True
        return self._replace(keep=keep)

    @property
    def floods(self) -> bool:
        """Say whether a node is so large that it must be the background."""
        if self.is_flat:
            return False
        sizes = self.tree.attribute("num_pixels")[self.nodes()]
        return bool((sizes > self.tree.node_map.size / 2).any())
