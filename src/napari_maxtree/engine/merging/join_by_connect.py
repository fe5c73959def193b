"""Wilkinson's join: neighbouring slabs merge pairwise, up a binary tree."""

import numpy as np

from ...runtime.grid import Tile
from ...runtime.jit import kernel
from ...runtime.workers import Workers
from ..arrays import require_unchanged
from .border import SplitTree
from .connect import connect
from .forest import number_forest
from .join_by_stitch import JoinedBorders


def join_by_connect(
    tiles: list[Tile], trees: list[SplitTree], key_dtype: np.dtype, workers: Workers
) -> JoinedBorders:
    starts = np.cumsum([0, *(tree.border.key.size for tree in trees)]).tolist()
    parent = np.concatenate(
        [tree.border.parent + start for tree, start in zip(trees, starts, strict=False)]
    )
    key = np.concatenate([tree.border.key for tree in trees])

    def merge(right: int, stop: np.ndarray) -> None:
        axis = tiles[right].has_previous.index(True)
        before, after = [
            trees[slab].joints[trees[slab].face(axis, side)] + starts[slab]
            for slab, side in ((right - 1, 1), (right, 0))
        ]
        require_unchanged(np.array_equal(key[before], key[after]))
        _connect_ports(parent, key, before, after, stop)

    with workers.phase("connect", until=0.9):
        span = 1
        while span < len(tiles):
            seams = range(span, len(tiles), 2 * span)
            workers.share(lambda i, stop, seams=seams: merge(seams[i], stop), len(seams))  # type: ignore[misc]
            span *= 2
        inner = sum(tree.inner.key.size for tree in trees)
        node_parent, node_key, node_of = number_forest(parent, key, workers, spare=inner)
    return JoinedBorders(node_parent, node_key.astype(key_dtype), np.split(node_of, starts[1:-1]))


@kernel
def _connect_ports(
    parent: np.ndarray, key: np.ndarray, left: np.ndarray, right: np.ndarray, stop: np.ndarray
) -> None:
    for port in range(left.size):
        if stop[0]:
            return
        connect(parent, key, left[port], right[port])
