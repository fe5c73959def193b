"""The component tree of an image, and all that can be asked of it."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .attributes import ATTRIBUTES, Components, Store, attributes_for, require_attribute
from .engine.arrays import TreeArrays
from .engine.oddities import Oddities
from .operators import objects, picking, reconstruction, selection
from .operators.branches import MEASURES, Branches
from .operators.export import to_skimage
from .operators.filtering import filtered_image
from .operators.painting import NodeImage
from .operators.pointing import Answer, InseparableWarning, answer_for
from .operators.refilter import Refilter
from .operators.rules import RULES, residue
from .operators.runs import as_nonzero, voxels_of
from .operators.selection import Bounds, Criteria, check_criteria
from .operators.spectra import Spectrum, spectrum
from .runtime.checks import check_array, check_integer, check_keep, check_points
from .runtime.machine import require_memory
from .runtime.registry import require_choice
from .runtime.workers import Workers

if TYPE_CHECKING:
    import pandas as pd

OUTPUTS = ("filtered", "residue", "labels")


@dataclass(frozen=True)
class BuildReport:
    """How a tree was built."""

    algorithm: str  # the one that ran, never "auto"
    variant: str  # its merge or schedule, if it has one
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

    Examples
    --------
    >>> tree = build_tree([0, 5, 0, 3, 3, 4, 0])
    >>> keep = tree.select({"area": (2, None)})
    >>> tree.filter(keep).tolist()
    [0, 0, 0, 3, 3, 3, 0]
    >>> tree.residue(keep).tolist()
    [0, 5, 0, 0, 0, 1, 0]
    >>> tree.labels(keep).tolist()
    [0, 0, 0, 1, 1, 1, 0]
    >>> tree.measure(keep, attributes=["contrast"])["contrast"].tolist()
    [4]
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
        self.kind, self.connectivity = kind, connectivity
        self.spacing, self.report = spacing, report
        self._arrays = arrays
        self._node_map = arrays.node_map.reshape(arrays.node_map.shape[-len(spacing) :])
        self._oddities = oddities and oddities._replace(codes=oddities.codes.reshape(self.shape))
        self._store = Store()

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
        held += self._store.arrays.copy().values()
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

    @contextmanager
    def _components(self) -> Iterator[Components]:
        with Workers(self.report.threads) as workers:
            yield Components(self._arrays, self.kind, self.spacing, self._store, workers)

    def _image_of(self, levels: np.ndarray) -> NodeImage:
        return self._image_by_node(levels, self._oddities)

    def _image_by_node(self, values: np.ndarray, oddities: Oddities | None = None) -> NodeImage:
        boxes = self._arrays.layout.bounds
        return NodeImage(self._node_map, values, self.report.threads, oddities, boxes)

    def attribute(self, name: str) -> np.ndarray:
        """Measure each node by one of `ATTRIBUTES`. The values are cached.

        Returns
        -------
        numpy.ndarray
            One value per node, read-only.
        """
        attribute = require_attribute(name, self.ndim)
        with self._components() as c:
            return _read_only(attribute.values(c))

    def select(self, criteria: Criteria) -> np.ndarray:
        """Return, per node, whether it meets all criteria.

        Parameters
        ----------
        criteria
            Attribute names with their inclusive ``(lower, upper)`` bounds; `None` is open.

        Returns
        -------
        numpy.ndarray
            One bool per node.
        """
        checked = check_criteria(criteria, self.ndim)
        with self._components() as c:
            return selection.select_nodes(c, checked)

    def criteria_for(
        self, *, keep: ArrayLike | None = None, remove: ArrayLike | None = None
    ) -> dict[str, Bounds]:
        """Return at most four criteria that tell examples apart under the subtractive rule.

        Each bound lies in the middle of the values that do as well. With only examples to keep,
        they keep what is like those. The first call computes the attributes; later ones are quick.

        Parameters
        ----------
        keep, remove
            Voxel coordinates of shape (points, ndim), best near the middle of their objects.

        Returns
        -------
        dict
            For `select`.

        Warns
        -----
        InseparableWarning
            If the criteria, which are the best that were found, get some example wrong.

        Examples
        --------
        >>> image = np.zeros((40, 40), "uint8")
        >>> image[5:8, 3:37] = image[20:29, 15:24] = 100
        >>> tree = build_tree(image)
        >>> criteria = tree.criteria_for(keep=[(6, 20)], remove=[(24, 19)])
        >>> tree.filter(tree.select(criteria), "subtractive")[[6, 24], 20].tolist()
        [100, 0]
        """
        answer = answer_to(self, keep, remove)
        if answer.problem:
            warnings.warn(answer.problem, InseparableWarning, stacklevel=2)
        return answer.criteria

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

        Returns
        -------
        numpy.ndarray
            Of the image's shape and dtype.
        """
        return self.lazy(keep, rule).compute(out)

    def refilter(self, rule: str = "direct") -> Refilter:
        """Return an object that filters again and again, as for a slider.

        After its ``prepare(name)``, ``update(criteria)`` costs what a change in that attribute's
        bounds changes, in place of a pass over the image.

        Returns
        -------
        Refilter
        """
        return Refilter(self._components, self._image_of, RULES.require(rule))

    def residue(self, keep: ArrayLike, rule: str = "direct") -> np.ndarray:
        """Return what `filter` removes, a top-hat: its distance from the image.

        Signed integers give the unsigned type of the same size, which holds every distance.

        Returns
        -------
        numpy.ndarray
            Of the image's shape.
        """
        return self.lazy(keep, rule, output="residue").compute()

    def labels(self, keep: ArrayLike, innermost: bool = False) -> np.ndarray:
        """Return a label image of the outermost kept nodes, or the innermost. Never the root.

        Returns
        -------
        numpy.ndarray
            Labels from 1, in the scan order of each object's first voxel, in the narrowest
            unsigned dtype.
        """
        return self.lazy(keep, output="labels", innermost=innermost).compute()

    def lazy(
        self,
        keep: ArrayLike,
        rule: str = "direct",
        *,
        output: str = "filtered",
        innermost: bool = False,
    ) -> NodeImage:
        """Return an array-like that computes only the voxels that are indexed.

        Returns
        -------
        NodeImage
            The result of `filter`, `residue` or `labels`, for the `output` ``"filtered"``,
            ``"residue"`` or ``"labels"``.
        """
        chosen = RULES.require(rule)
        require_choice("output", output, OUTPUTS)
        keep = check_keep(keep, self.num_nodes)
        with self._components() as c:
            if output == "labels":
                label = objects.label_nodes(c, objects.find_objects(c, keep, innermost))
                return self._image_by_node(label)
            if output == "filtered":
                return filtered_image(c, chosen, keep, self._image_of(c.tree.level))
            return self._image_of(residue(c, chosen.levels(self._arrays, keep, c.workers)))

    def objects(self, keep: ArrayLike, innermost: bool = False) -> np.ndarray:
        """Find the node of each object of `labels`.

        Returns
        -------
        numpy.ndarray
            Node numbers, in the order of the labels.
        """
        with self._components() as c:
            return objects.find_objects(c, check_keep(keep, self.num_nodes), innermost)

    def measure(
        self, keep: ArrayLike, innermost: bool = False, attributes: Sequence[str] | None = None
    ) -> "pd.DataFrame":
        """Return one row per object of `labels`.

        The columns are ``label``; ``centroid-0``... in physical units; ``bbox-0``..., the starts
        and then the stops in voxels; and `attributes`, by default all.

        Returns
        -------
        pandas.DataFrame
        """
        nodes = self.objects(keep, innermost)
        names = attributes_for(self.ndim) if attributes is None else attributes
        with self._components() as c:
            values = {
                name: require_attribute(name, self.ndim).values(c)
                for name in ([names] if isinstance(names, str) else names)
            }
            return objects.tabulate(c, nodes, values)

    def pick(self, point: ArrayLike, *, steps: int = 0, compact: bool = True) -> int:
        """Find the node that best outlines the object at a voxel.

        Of the components around the voxel, this is the one with the steepest boundary. `Picker`
        also parts what touches, and takes corrections.

        Parameters
        ----------
        point
            Voxel coordinates, which are rounded.
        steps
            Grow the answer this many steps, each by a quarter or to the next component;
            if negative, shrink it. It always holds the voxel, and never grows into the root.
        compact
            Favour small, smooth and solid outlines, as of a cell or a lesion rather than the organ
            around it. Turn it off for vessels and neurites.

        Returns
        -------
        int
            The node, or 0 on the background.
        """
        voxels = check_points("point", point, self.shape)
        if len(voxels) != 1:
            raise ValueError(f"point must be one point; got {len(voxels)}.")
        leaf = int(self._node_map[tuple(voxels[0])])
        with self._components() as c:
            return picking.pick(c, leaf, check_integer("steps", steps), bool(compact))

    def component(self, node: int) -> tuple[np.ndarray, ...]:
        """Find a node's voxels.

        The first few calls scan the image. Later ones take a time that follows their answer's size.

        Returns
        -------
        tuple of numpy.ndarray
            Their coordinates, as from `numpy.nonzero`.
        """
        if check_integer("node", node, 0) >= self.num_nodes:
            raise ValueError(
                f"node must be below {self.num_nodes}, the number of nodes; got {node}."
            )
        with self._components() as c:
            return as_nonzero(voxels_of(c, int(node)), self.shape, c.workers)

    def select_peaks(self, count: int, by: str = "dynamics") -> np.ndarray:
        """Return, per node, whether it holds one of the `count` most salient peaks.

        `by` is ``"dynamics"`` or ``"area_extinction"``.

        Returns
        -------
        numpy.ndarray
            One bool per node.
        """
        count = check_integer("count", count, 0)
        extinction = self.attribute(require_choice("by", by, ("dynamics", "area_extinction")))
        with self._components() as c:
            return objects.select_peaks(c, extinction, count)

    def branches(self, count: int, by: str = "both") -> Branches:
        """Return the tree simplified to at most `count` branches.

        Where components meet, the most salient one's branch goes on, and the others end. A branch
        is as salient as its last component.

        Parameters
        ----------
        by : {"both", "contrast", "size"}
            What makes a component salient; ``"both"`` is the product.

        Returns
        -------
        Branches
            It has the methods `table` and `labels`.

        Examples
        --------
        >>> build_tree([0, 5, 9, 5, 7, 0, 1]).branches(2).labels().tolist()
        [0, 1, 1, 1, 2, 0, 0]
        """
        count, by = check_integer("count", count, 1), require_choice("by", by, MEASURES)
        with self._components() as c:
            return Branches(c, count, by, self._image_by_node)

    def spectrum(
        self, name: str | Sequence[str], second: str | None = None, bins: Any = 32
    ) -> Spectrum:
        """Return the pattern spectrum by one attribute or two: grey volume per bin.

        A bin holds what the subtractive rule takes away when the bin's nodes are removed.

        Parameters
        ----------
        name, second
            Attribute names. A pair may also be given as `name`.
        bins
            A count, or the edges; for two attributes, also a pair of these. Values beyond the
            edges count in the outer bins, so the sum is always the root's ``grey_volume``.

        Returns
        -------
        volume, edges
            The sum in each bin, and the bins' edges.
        """
        names: list[Any] = [*name] if isinstance(name, list | tuple) else [name]
        if second is not None:
            names.append(second)
        if len(names) not in (1, 2):
            raise ValueError(f"a spectrum takes one or two attribute names; got {names}.")
        columns = [(ATTRIBUTES.require(each), self.attribute(each)) for each in names]
        with self._components() as c:
            return spectrum(c, columns, bins)

    def profile(self, name: str, thresholds: Iterable[float], rule: str = "direct") -> np.ndarray:
        """Compute an attribute profile: the image filtered with each lower bound on `name`.

        Returns
        -------
        numpy.ndarray
            One image per threshold, stacked on axis 0.
        """
        RULES.require(rule)
        if not isinstance(thresholds, Iterable):
            raise TypeError(f"thresholds must be a sequence of numbers; got {thresholds!r}.")
        steps = [check_criteria({name: (lower, None)}, self.ndim) for lower in thresholds]
        needed = len(steps) * self._node_map.size * self.dtype.itemsize
        require_memory(needed, f"A stack of {len(steps)} images", "Use fewer thresholds.")
        stack = np.empty((len(steps), *self.shape), self.dtype)
        for criteria, out in zip(steps, stack, strict=True):
            self.filter(self.select(criteria), rule, out)
        return stack

    def reconstruct(self, marker: ArrayLike) -> np.ndarray:
        """Return the part of the image that a marker reaches without climbing.

        Parameters
        ----------
        marker
            A grey image that is nowhere beyond this one, as for
            `skimage.morphology.reconstruction`; or seed voxels, as a boolean image or as
            coordinates of shape (points, ndim).

        Returns
        -------
        numpy.ndarray
            Of the image's shape and dtype.
        """
        seeds = np.asarray(check_array("marker", marker))
        with self._components() as c:
            if seeds.shape != self.shape:
                nodes = self._node_map[tuple(check_points("marker", seeds, self.shape).T)]
                levels = reconstruction.from_nodes(c, nodes)
            elif seeds.dtype == bool:
                levels = reconstruction.from_nodes(c, self._node_map[seeds])
            else:
                levels = reconstruction.from_grey_marker(c, seeds)
        return self._image_of(levels).compute()

    def to_skimage(self) -> tuple[np.ndarray, np.ndarray]:
        """Convert the tree to scikit-image's form.

        Returns
        -------
        parent, tree_traverser
            As from `skimage.morphology.max_tree`.
        """
        parent, order = to_skimage(self._arrays)
        return parent.reshape(self.shape), order


def answer_to(tree: Tree, keep: ArrayLike | None, remove: ArrayLike | None) -> Answer:
    """Like `Tree.criteria_for`, with all that the docks show."""
    given = {"keep": keep, "remove": remove}
    points = [check_points(name, () if p is None else p, tree.shape) for name, p in given.items()]
    if not any(map(len, points)):
        raise ValueError("give at least one point to keep or to remove.")
    with tree._components() as c:
        return answer_for(c, *points)
