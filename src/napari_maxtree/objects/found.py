"""Objects as the chosen nodes of a tree, whether criteria or the objects stage found them."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..attributes import attributes_for
from ..attributes.shape import SHAPE
from ..attributes.size import SIZE
from ..engine.arrays import Layout, TreeArrays
from ..operators.painting import NodeImage
from ..runtime.grid import Tiling, as_3d
from ..tree import BuildReport, Tree

if TYPE_CHECKING:
    import pandas as pd

NO_OBJECTS = "No objects were found: nothing of this size stands out from the noise."
GEOMETRY = [attribute.name for attribute in (*SIZE, *SHAPE)]
INTENSITIES = ["level", "peak_intensity", "mean_intensity", "std_intensity"]


class NoObjectsWarning(UserWarning):
    """A recipe found no objects in an image."""


class Objects(NamedTuple):
    tree: Tree
    keep: np.ndarray
    innermost: bool = False
    # For a tree that was made of labels, and so knows only their shapes.
    image: Callable[[], np.ndarray] | None = None

    @classmethod
    def of_labels(
        cls,
        labels: np.ndarray,
        kind: str,
        spacing: tuple[float, ...],
        threads: int,
        image: Callable[[], np.ndarray],
    ) -> "Objects":
        """Make each label a child of the root. Shapes are then measured as a tree's nodes are."""
        node_map, nodes = as_3d(labels.astype(np.uint32, copy=False)), int(labels.max()) + 1
        boxes = Tiling.cubes(node_map.shape).bounds
        level = (np.arange(nodes) > 0) == (kind == "max")
        layout = Layout(boxes, np.full(len(boxes) + 1, nodes))
        arrays = TreeArrays(np.zeros(nodes, np.uint32), level, node_map, layout)
        tree = Tree(arrays, None, kind, 1, spacing, BuildReport("labels", "", threads, 0, 0, {}))
        present = tree.attribute("num_pixels") > 0
        if not present.all():
            number = np.cumsum(present, dtype=np.uint32) - np.uint32(1)
            return cls.of_labels(number[labels], kind, spacing, threads, image)
        return cls(tree, present, False, image)

    def nodes(self) -> np.ndarray:
        return self.tree.objects(self.keep, self.innermost)

    def labels(self) -> NodeImage:
        return self.tree.lazy(self.keep, output="labels", innermost=self.innermost)

    def largest(self, count: int) -> "Objects":
        nodes, keep = self.nodes(), np.zeros_like(self.keep)
        order = np.argsort(-self.tree.attribute("num_pixels")[nodes], kind="stable")
        keep[nodes[order[:count]]] = True
        return self._replace(keep=keep)

    @property
    def floods(self) -> bool:
        """Say whether a node is so large that it must be the background."""
        if self.image is not None:
            return False
        sizes = self.tree.attribute("num_pixels")[self.nodes()]
        return bool((sizes > self.tree.node_map.size / 2).any())

    @property
    def attributes(self) -> list[str]:
        """Name what can be measured. The rest needs an object to be a node of the image's tree."""
        names = attributes_for(self.tree.ndim)
        return names if self.image is None else [n for n in names if n in GEOMETRY + INTENSITIES]

    def measure(self, attributes: Sequence[str] | None = None) -> "pd.DataFrame":
        names = self.attributes if attributes is None else attributes
        if self.image is None:
            return self.tree.measure(self.keep, self.innermost, names)
        table = self.tree.measure(self.keep, attributes=[n for n in names if n in GEOMETRY])
        intensities = self._intensities(self.image())
        return table.assign(**{name: intensities[name] for name in names if name in INTENSITIES})

    def _intensities(self, image: np.ndarray) -> dict[str, np.ndarray]:
        import pandas as pd

        labels = self.labels().compute()
        values = image[labels > 0].astype(
            np.float32 if image.dtype == np.float16 else image.dtype.newbyteorder("=")
        )
        groups = pd.Series(values).groupby(labels[labels > 0])
        exact = pd.Series(values, dtype=float).groupby(labels[labels > 0])
        ends = groups.min(), groups.max()
        columns = (
            *(ends if self.tree.kind == "max" else ends[::-1]),
            exact.mean(),
            exact.std(ddof=0),
        )
        return {name: column.to_numpy() for name, column in zip(INTENSITIES, columns, strict=True)}
