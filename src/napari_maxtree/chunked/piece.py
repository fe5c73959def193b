"""The tree of a chunk or of a group of chunks, and what of it the rest of the volume must know.

A node is *open* if voxels beyond the piece may yet join it: it holds a port (see
`engine.merging.border`). All others are complete, so they are decided where they first appear. Open
nodes go up the hierarchy with the sums of what is complete inside them; their levels come back.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..attributes import Components, Store
from ..attributes.accumulators.scans import distances_from_end
from ..build import BuildSettings
from ..engine.accumulate import VoxelKernel
from ..engine.arrays import Layout, TreeArrays, require_unchanged
from ..engine.levels import Encoding
from ..engine.merging.sorted_union_find import stitch
from ..objects.settings import FilterSettings
from ..operators import rules
from ..operators.selection import criterion, select
from ..runtime.jit import kernel
from ..runtime.workers import Workers

# A face that two chunks share: its axis, and the position of the chunk after it.
Face = tuple[int, tuple[int, ...]]
Sums = dict[str, tuple[np.ndarray, bool]]  # by name: a row per node; whether rows merge by maximum


@dataclass(frozen=True)
class ChunkSettings:
    """What every step needs to know of the whole."""

    shape: tuple[int, ...]  # 3D
    spacing: tuple[float, ...]
    build: BuildSettings
    filtering: FilterSettings
    masked: bool


class BorderTree(NamedTuple):
    parent: np.ndarray
    level: np.ndarray
    sums: Sums
    ports: dict[Face, np.ndarray]


class NodeResults(NamedTuple):
    """Per node: its filtered level or its object's name, and whether it and its ancestors stay."""

    level: np.ndarray
    stays: np.ndarray

    def at(self, nodes: np.ndarray) -> "NodeResults":
        return NodeResults(self.level[nodes], self.stays[nodes])


class Decided(NamedTuple):
    """A piece that waits only for the outcome of its open nodes, which are their own parents."""

    tree: TreeArrays
    keep: np.ndarray
    open_nodes: np.ndarray
    names: np.ndarray | None  # for labels: of each node that may be an object, or else 0

    def resolve(self, given: NodeResults | None, rule: str, workers: Workers) -> NodeResults:
        """Apply the rule below the open nodes. At the top, only the root is open."""
        require_unchanged(given is None or given.level.size == self.open_nodes.size)
        if self.names is not None:
            names = self.names.copy()
            names[self.open_nodes] = 0 if given is None else given.level
            _hand_down_names(self.tree.parent, names)
            return NodeResults(names, self.keep)
        # As in memory, floats sink in double precision and are rounded once.
        level = self.tree.level
        if level.dtype.kind == "f":
            level = level.astype(float)
        tree, levels, stays = self.tree._replace(level=level), level.copy(), self.keep.copy()
        stays[self.open_nodes] = True if given is None else given.stays
        if given is not None:
            levels[self.open_nodes] = given.level
        if rule == "min":
            rules.with_kept_ancestors(tree, stays, workers, out=stays)
        keep = stays.copy()
        keep[self.open_nodes] = False  # so they inherit from themselves
        apply = rules.subtractive if rule == "subtractive" else rules.direct
        return NodeResults(apply(tree, keep, workers, levels), stays)


class _PieceComponents(Components):
    """Adds the sums that were carried up from below, and notes all sums for the next step."""

    is_scattered = False  # or the sums would not pass through `gather`

    def __init__(
        self,
        tree: TreeArrays,
        settings: ChunkSettings,
        origin: tuple[int, ...],
        carried: Sums | None,
        workers: Workers,
    ) -> None:
        super().__init__(tree, settings.build.kind, settings.spacing, Store(), workers)
        self.shape, self.origin = settings.shape, origin
        self._carried = carried
        self.sums: Sums = {}

    def gather(self, name: str, own: VoxelKernel | np.ndarray, **options: Any) -> np.ndarray:
        maximum = options.get("maximum", False)
        if isinstance(own, np.ndarray):  # a node may have no voxel here, and then adds nothing
            own = np.where(self.sums["count"][0][:, 0] > 0, own, 0)[:, None]
        if self._carried is not None:
            rows = self._carried[name][0]
            combine = np.maximum if maximum else np.add
            own = combine(rows, own) if isinstance(own, np.ndarray) else rows
        self.sums[name] = super().gather(name, own, **options), maximum
        return np.maximum(self.sums[name][0], 1) if name == "count" else self.sums[name][0].copy()

    def above_level(self, name: str, totals: np.ndarray) -> np.ndarray:
        carried = 0 if self._carried is None else self._carried[name][0][:, 0]
        return super().above_level(name, totals) + carried


def decide(
    tree: TreeArrays,
    ports: dict[Face, np.ndarray],
    settings: ChunkSettings,
    workers: Workers,
    origin: tuple[int, ...] = (0, 0, 0),
    carried: Sums | None = None,
) -> tuple[Decided, BorderTree]:
    is_open = np.zeros(tree.parent.size, bool)
    is_open[np.concatenate([[0], *ports.values()])] = True
    is_open |= rules.above_kept(tree, is_open, workers)

    def components() -> _PieceComponents:
        parent = tree.parent.copy()
        parent[is_open] = np.flatnonzero(is_open)
        c = _PieceComponents(tree._replace(parent=parent), settings, origin, carried, workers)
        assert c.count.size  # which every other sum needs first
        return c

    if settings.masked:
        tree = tree._replace(parent=tree.parent.copy())
        count = components().sums["count"][0][:, 0]
        _prune_for_mask(tree.parent, count, is_open, np.zeros_like(is_open))
    c = components()
    with np.errstate(all="ignore"):  # what is computed for open nodes means nothing
        tests = [criterion(c, name, bounds) for name, bounds in settings.filtering.criteria.items()]
    keep = select(is_open.size, tests, workers)
    is_labels = settings.filtering.output == "labels"
    names = _name_objects(c, keep & ~is_open, settings.filtering.innermost) if is_labels else None
    open_nodes, number = np.flatnonzero(is_open), np.cumsum(is_open, dtype=np.uint32) - 1
    border = BorderTree(
        number[tree.parent[open_nodes]],
        tree.level[open_nodes],
        {name: (rows[open_nodes], maximum) for name, (rows, maximum) in c.sums.items()},
        {face: number[nodes] for face, nodes in ports.items()},
    )
    return Decided(c.tree, keep, open_nodes, names), border


def _name_objects(c: _PieceComponents, keep: np.ndarray, innermost: bool) -> np.ndarray:
    """An object's name is one more than its first voxel's flat index, in the whole image."""
    from_end = distances_from_end(c)
    if innermost:
        keep = keep & (c.gather("kept", keep.astype(np.int64))[:, 0] == 1)
    return np.where(keep & (from_end > 0), math.prod(c.shape) + 1 - from_end, 0)


@kernel
def _hand_down_names(parent: np.ndarray, names: np.ndarray) -> None:
    for node in range(parent.size):
        if names[parent[node]]:
            names[node] = names[parent[node]]


class Merged(NamedTuple):
    decided: Decided
    parts: list[np.ndarray]  # per part, where its open nodes went
    border: BorderTree


def merge(settings: ChunkSettings, *parts: BorderTree) -> Merged:
    """Stitch the border trees of neighbouring pieces."""
    starts = np.cumsum([0, *(part.parent.size for part in parts)]).tolist()
    upper = [np.arange(starts[-1], dtype=np.uint32)]
    lower = [part.parent + start for part, start in zip(parts, starts, strict=False)]
    levels = np.concatenate([part.level for part in parts])
    keys = order_keys(levels, settings.build.kind)
    ports: dict[Face, np.ndarray] = {}
    for part, start in zip(parts, starts, strict=False):
        for face, nodes in part.ports.items():
            if face in ports:
                upper.append(ports.pop(face))
                lower.append(nodes + start)
                require_unchanged(np.array_equal(keys[upper[-1]], keys[lower[-1]]))
            else:
                ports[face] = nodes + start
    (parent, _), node_of = stitch(keys, np.concatenate(upper), np.concatenate(lower))
    level = np.empty(parent.size, levels.dtype)
    level[node_of] = levels
    carried = {}
    for name, (first, maximum) in parts[0].sums.items():
        rows = np.zeros((parent.size, first.shape[1]), first.dtype)
        for column in range(rows.shape[1]):
            with np.errstate(all="ignore"):
                values = np.concatenate([part.sums[name][0][:, column] for part in parts])
                (np.maximum if maximum else np.add).at(rows[:, column], node_of, values)
        carried[name] = rows, maximum
    no_boxes = Layout(np.empty((0, 3, 2), np.int64), np.array([parent.size]))
    tree = TreeArrays(parent.copy(), level, np.empty((0, 0, 0), np.uint32), no_boxes)
    with Workers(1) as workers:
        ports = {face: node_of[nodes] for face, nodes in ports.items()}
        decided, border = decide(tree, ports, settings, workers, carried=carried)
    return Merged(decided, np.split(node_of, starts[1:-1]), border)


def hand_down(
    settings: ChunkSettings, merged: Merged, given: NodeResults | None
) -> list[NodeResults]:
    with Workers(1) as workers:
        outcome = merged.decided.resolve(given, settings.filtering.rule, workers)
    return [outcome.at(nodes) for nodes in merged.parts]


def order_keys(levels: np.ndarray, kind: str) -> np.ndarray:
    """Return uint32 keys in the order of the levels."""
    keys = Encoding(levels.dtype, kind).encode(levels)
    if keys.itemsize > 4:
        keys = np.unique(keys, return_inverse=True)[1]
    return keys.astype(np.uint32)


@kernel
def _prune_for_mask(
    parent: np.ndarray, count: np.ndarray, is_open: np.ndarray, idle: np.ndarray
) -> None:
    """Bypass complete nodes with the same voxels as a child, as `engine.prune` would drop them.

    Whether an open node is such a one is not known yet, so a child that is all of it stays open.
    """
    for node in range(1, parent.size):
        above = parent[node]
        idle[above] |= not is_open[above] and count[node] == count[above]
    was_open = is_open.copy()
    for node in range(1, parent.size):
        if not was_open[node]:
            if idle[parent[node]]:
                parent[node] = parent[parent[node]]
            above = parent[node]
            is_open[node] = was_open[above] and not idle[node] and 0 < count[node] == count[above]
