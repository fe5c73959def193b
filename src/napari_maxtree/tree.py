"""The component tree of an image, and all that can be asked of it."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .attributes import Components, require_attribute
from .checks import check_keep
from .engine.arrays import TreeArrays
from .engine.oddities import Oddities
from .engine.workers import Workers
from .operators import selection
from .operators.painting import NodeImage
from .operators.rules import RULES
from .operators.selection import Criteria, check_criteria


@dataclass(frozen=True)
class BuildReport:
    """How a tree was built."""

    algorithm: str
    threads: int
    seconds: float
    serial_seconds: float  # the part that no further thread could share
    phase_seconds: dict[str, float]


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


class Tree:
    """Every connected component of an image at every threshold, nested. Made by `build_tree`.

    A tree holds no reference to its image and never changes, so threads may share it.

    Attributes
    ----------
    kind : {"max", "min"}
    connectivity : int
        From 1 to `ndim`.
    spacing : tuple of float
    report : BuildReport
    """

    def __init__(
        self,
        arrays: TreeArrays,
        oddities: Oddities | None,
        kind: str,
        connectivity: int,
        spacing: tuple[float, ...],
        report: BuildReport,
    ) -> None:
        self.kind, self.connectivity, self.spacing, self.report = (
            kind,
            connectivity,
            spacing,
            report,
        )
        self._arrays = arrays
        self._node_map = arrays.node_map.reshape(arrays.node_map.shape[-len(spacing) :])
        self._oddities = oddities and oddities._replace(codes=oddities.codes.reshape(self.shape))
        self._attributes: dict[str, np.ndarray] = {}
        self._accumulators: dict[str, np.ndarray] = {}
        self._lock = threading.RLock()

    @property
    def parent(self) -> np.ndarray:
        """Each node's parent. ``parent[i] < i``; node 0 is the root and its own parent."""
        return _read_only(self._arrays.parent)

    @property
    def level(self) -> np.ndarray:
        """Each node's grey level, in the image's dtype and strictly beyond its parent's."""
        return _read_only(self._arrays.level)

    @property
    def node_map(self) -> np.ndarray:
        """The smallest node that holds each voxel."""
        return _read_only(self._node_map)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._node_map.shape

    @property
    def ndim(self) -> int:
        return self._node_map.ndim

    @property
    def dtype(self) -> np.dtype:
        return self._arrays.level.dtype

    @property
    def num_nodes(self) -> int:
        return self._arrays.parent.size

    @property
    def nbytes(self) -> int:
        """The memory that the tree holds now, with the attributes computed so far."""
        held = [*self._arrays[:3], *(self._oddities or ())]
        held += [*self._attributes.copy().values(), *self._accumulators.copy().values()]
        return sum({array.ctypes.data: array.nbytes for array in held}.values())

    def __repr__(self) -> str:
        return (
            f"<{self.kind}-tree of a {'x'.join(map(str, self.shape))} {self.dtype} image: "
            f"{self.num_nodes:,} nodes, connectivity {self.connectivity}, "
            f"spacing {self.spacing}, built by {self.report.algorithm}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        settings = self.kind, self.connectivity, self.spacing, self.report
        return Tree, (self._arrays, self._oddities, *settings)

    def _workers(self) -> Workers:
        return Workers(self.report.threads)

    def _components(self, workers: Workers) -> Components:
        return Components(self._arrays, self.kind, self.spacing, self._accumulators, workers)

    def attribute(self, name: str) -> np.ndarray:
        """Return one read-only value per node, computed on first use. See `ATTRIBUTES`."""
        attribute = require_attribute(name, self.ndim)
        if name not in self._attributes:
            with self._lock, self._workers() as workers:
                if name not in self._attributes:
                    self._attributes[name] = attribute.compute(self._components(workers))
        return _read_only(self._attributes[name])

    def select(self, criteria: Criteria) -> np.ndarray:
        """Return, per node, whether it meets all criteria.

        Parameters
        ----------
        criteria
            Attribute names with their inclusive ``(lower, upper)`` bounds; `None` is open.
        """
        checked = check_criteria(criteria, self.ndim)
        tests = [(self.attribute(name), bounds) for name, bounds in checked.items()]
        with self._workers() as workers:
            return selection.select(self.num_nodes, tests, workers)

    def filter(
        self, keep: ArrayLike, rule: str = "direct", out: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the image without the nodes that `keep` rejects. The root always stays.

        Parameters
        ----------
        keep
            One bool per node.
        rule
            What happens to nodes inside a removed one. See `RULES`.
        out
            An array of the image's shape and dtype to write into.
        """
        return self.lazy(keep, rule).compute(out)

    def lazy(self, keep: ArrayLike, rule: str = "direct") -> NodeImage:
        """Return `filter`'s result as an array-like that computes only what is indexed."""
        levels = RULES.require(rule).levels
        with self._workers() as workers:
            values = levels(self._arrays, check_keep(keep, self.num_nodes), workers)
        return NodeImage(self._node_map, values, self.report.threads, self._oddities)
