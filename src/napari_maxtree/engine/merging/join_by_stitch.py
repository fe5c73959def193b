"""Join the tiles' border trees: stitch the joints, then thread the chains through the result.

An *arc* is the stretch of levels between a node of the stitched skeleton and its parent. Each
border node lies on one arc, and the distinct (arc, key) pairs, in order, are the joined nodes.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.grid import Tile
from ...runtime.jit import at, kernel
from ...runtime.workers import Workers
from ..ancestry import Ancestry, ancestor_at, jump_pointers
from ..arrays import require_unchanged
from ..ranked_tile import TileTree, empty_tree
from .arcs import ArcNumbering
from .border import SplitTree
from .sorted_union_find import stitch

UNPLACED, NO_TREE = 0xFFFFFFFF, empty_tree(0)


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
        node_of_joint = number.take(node_of_joint)
        skeleton = Ancestry(*ordered, jump_pointers(ordered.parent))

    with workers.phase("chains", until=0.9):

        def find_arcs(i: int) -> np.ndarray:
            tree = trees[i]
            arcs = _find_arcs(
                *tree.border, tree.joints, node_of_joint[joint_starts[i] :], *skeleton
            )
            trees[i] = SplitTree(TileTree(NO_TREE.parent, tree.border.key), *tree[1:])
            return arcs

        def add(i: int) -> None:
            numbering.add(i, trees[i].border.key)
            trees[i] = SplitTree(NO_TREE, *trees[i][1:])

        numbers = workers.map(find_arcs, range(len(trees)))
        numbering = ArcNumbering(skeleton, numbers, workers)
        workers.map(add, range(len(trees)))
        inner = sum(tree.inner.key.size for tree in trees)
        return JoinedBorders(*numbering.finish(inner, key_dtype), numbers)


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
def _find_arcs(
    parent: np.ndarray,
    key: np.ndarray,
    joints: np.ndarray,
    arc_of_joint: np.ndarray,
    arc_parent: np.ndarray,
    arc_key: np.ndarray,
    arc_jump: np.ndarray,
) -> np.ndarray:
    """Return each border node's arc. Within a tile, numbers ascend with keys."""
    skeleton, arcs = Ancestry(arc_parent, arc_key, arc_jump), np.empty(key.size, np.uint32)
    for node in range(key.size):
        arcs[node] = UNPLACED
    for joint in range(joints.size):
        arcs[joints[joint]] = arc_of_joint[joint]
    for node in range(key.size - 1, -1, -1):
        arc = arcs[at(node)] = ancestor_at(skeleton, arcs[at(node)], key[at(node)])
        # Ancestors have lower numbers, so the minimum is the shortest way up.
        above = parent[at(node)]
        arcs[above] = min(arcs[above], arc)
    return arcs
