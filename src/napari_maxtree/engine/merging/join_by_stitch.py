"""Join the tiles' border trees: stitch the joints, then thread the chains through the result.

An *arc* is the stretch of levels between a node of the stitched skeleton and its parent. Each
border node lies on one arc, and the distinct (arc, key) pairs, in order, are the joined nodes.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.cpu.radix import sort_by_high_half
from ...runtime.grid import Tile
from ...runtime.jit import at, kernel
from ...runtime.workers import Workers
from ..ancestry import Ancestry, ancestor_at, jump_pointers
from ..arrays import look_up, require_unchanged
from ..ranked_tile import TileTree, empty_tree
from ..sorted_runs import Ranking, rank_sorted_runs
from .border import SplitTree
from .sorted_union_find import stitch

UNPLACED = 0xFFFFFFFF


class JoinedBorders(NamedTuple):
    """The shared nodes, in arrays that leave room for the tiles' inner nodes after them."""

    parent: np.ndarray
    key: np.ndarray
    numbers: list[np.ndarray]  # per tile, the shared node of each border node


def join_by_stitch(
    tiles: list[Tile], trees: list[SplitTree], key_dtype: np.dtype, workers: Workers
) -> JoinedBorders:
    """Join the borders. To save memory, `trees` lose theirs."""
    with workers.phase("stitch", until=0.82):
        joint_starts = np.cumsum([0, *(tree.joints.size for tree in trees)]).tolist()
        stitched, node_of_joint = stitch(*_skeleton_graph(tiles, trees, joint_starts))
        ordered, number = _largest_first(stitched)
        look_up(node_of_joint, number)
        skeleton = Ancestry(*ordered, jump_pointers(ordered.parent))

    with workers.phase("chains", until=0.9):
        starts = np.cumsum([0, *(tree.border.key.size for tree in trees)])
        pairs = np.empty(starts[-1], np.uint64)

        def place(i: int) -> np.ndarray:
            tree, run = trees[i], pairs[starts[i] : starts[i + 1]]
            trees[i] = tree._replace(border=empty_tree(0))
            arcs = np.full(run.size, UNPLACED, np.uint32)
            arcs[tree.joints] = node_of_joint[joint_starts[i] : joint_starts[i + 1]]
            _find_arcs(tree.border, arcs, skeleton, run)
            sort_by_high_half(run, workers.scratch("spare", run.size, np.uint64))
            return _swap_in_keys(run, tree.border.key)

        numbers = workers.map(place, range(len(trees)))
        ranking = rank_sorted_runs(pairs, starts, workers)
        pairs = np.empty(0, np.uint64)
        workers.map(lambda i: look_up(numbers[i], ranking.ranks[starts[i] :]), range(len(trees)))
        ranking = ranking._replace(ranks=np.empty(0, np.uint32))
        size = int(ranking.starts[-1]) + sum(tree.inner.key.size for tree in trees)
        joined = JoinedBorders(np.empty(size, np.uint32), np.empty(size, key_dtype), numbers)
        _link_arcs(ranking, skeleton, joined, workers)
    return joined


def _skeleton_graph(
    tiles: list[Tile], trees: list[SplitTree], starts: list[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List the joints' keys, and the edges to their parents and between matching ports."""
    keys = np.concatenate([tree.skeleton.key for tree in trees])
    seams = [
        (i, other, axis)
        for i, tile in enumerate(tiles)
        for axis, other in enumerate(tile.following)
        if other is not None
    ]
    before = [trees[i].face(axis, 1) + starts[i] for i, _, axis in seams]
    after = [trees[other].face(axis, 0) + starts[other] for _, other, axis in seams]
    require_unchanged([*map(len, before)] == [*map(len, after)])
    parents = [tree.skeleton.parent + start for tree, start in zip(trees, starts, strict=False)]
    upper = np.concatenate([np.arange(keys.size, dtype=np.uint32), *before])
    lower = np.concatenate([*parents, *after])
    require_unchanged(np.array_equal(keys.take(upper[keys.size :]), keys.take(lower[keys.size :])))
    return keys, upper, lower


def _link_arcs(
    ranking: Ranking, skeleton: Ancestry, joined: JoinedBorders, workers: Workers
) -> None:
    bands, starts = ranking.bands, ranking.starts
    arc_ends = np.empty(skeleton.parent.size, np.uint32)
    workers.map(
        lambda i: _find_arc_ends(bands[i], starts[i], skeleton, arc_ends), range(len(bands))
    )

    def link(i: int) -> None:
        span = slice(starts[i], starts[i + 1])
        _link_band(bands[i], starts[i], skeleton.parent, arc_ends, joined.parent[span])
        joined.key[span] = bands[i]  # the cast drops the arc
        bands[i] = np.empty(0, np.uint64)

    workers.map(link, range(len(bands)))


def _largest_first(tree: TileTree) -> tuple[TileTree, np.ndarray]:
    """Renumber by size: the few large components own most voxels, so look-ups stay in cache."""
    size = np.ones(tree.key.size, np.uint32)
    _add_to_parents(tree.parent, size)
    # By doublings, within which the order stays, so that parents still come first.
    order = np.argsort((32 - np.frexp(size)[1]).astype(np.uint8), kind="stable")
    number = np.empty_like(size)
    number[order] = np.arange(size.size)
    return TileTree(number.take(tree.parent.take(order)), tree.key.take(order)), number


@kernel
def _add_to_parents(parent: np.ndarray, size: np.ndarray) -> None:
    for node in range(size.size - 1, 0, -1):
        size[parent[at(node)]] += size[at(node)]


@kernel
def _find_arcs(border: TileTree, arcs: np.ndarray, skeleton: Ancestry, out: np.ndarray) -> None:
    """Write each border node's number under its arc, given the joints' `arcs`.

    Within a tile, numbers ascend with keys.
    """
    for node in range(border.key.size - 1, -1, -1):
        arc = ancestor_at(skeleton, arcs[at(node)], border.key[at(node)])
        out[at(node)] = np.uint64(arc) << np.uint64(32) | at(node)
        # Ancestors have lower numbers, so the minimum is the shortest way up.
        above = border.parent[at(node)]
        arcs[above] = min(arcs[above], arc)


@kernel
def _swap_in_keys(run: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Replace the node numbers in `run` by their keys, and return where each node stands."""
    position = np.empty(run.size, np.uint32)
    for i in range(run.size):
        node = run[i] & np.uint64(0xFFFFFFFF)
        position[node] = i
        run[i] ^= node ^ np.uint64(key[node])
    return position


@kernel
def _find_arc_ends(pairs: np.ndarray, first: int, skeleton: Ancestry, ends: np.ndarray) -> None:
    for i in range(pairs.size):
        arc = pairs[i] >> np.uint64(32)
        if pairs[i] & np.uint64(0xFFFFFFFF) == skeleton.key[arc]:
            ends[arc] = first + i


@kernel
def _link_band(
    pairs: np.ndarray, first: int, arc_parent: np.ndarray, ends: np.ndarray, parent: np.ndarray
) -> None:
    for i in range(pairs.size):
        arc, node = pairs[i] >> np.uint64(32), first + i
        if node == 0:
            parent[i] = 0
        elif ends[arc - np.uint64(1)] == node - 1:  # the first node of its arc
            parent[i] = ends[arc_parent[arc]]
        else:
            parent[i] = node - 1
