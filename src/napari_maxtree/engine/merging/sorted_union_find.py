"""The sorted stitch: one union-find over edges by descending level.

Its cost follows the number of edges, whatever the bit depth.
"""

import numpy as np

from ...runtime.cpu.radix import sort_by_high_half
from ...runtime.jit import at, inline, kernel
from ..ranked_tile import TileTree


def stitch(key: np.ndarray, upper: np.ndarray, lower: np.ndarray) -> tuple[TileTree, np.ndarray]:
    """Build the max-tree of a connected graph, and return it with each vertex's node.

    Edge ``i`` joins ``upper[i]`` to ``lower[i]``, whose key is not higher. All are uint32.
    """
    order = np.empty(lower.size, np.uint64)
    _put_edges_under_keys(key, lower, order)
    sort_by_high_half(order)
    sets = np.arange(key.size, dtype=np.uint32)
    child, holder, parent, level = np.empty((4, key.size), np.uint32)
    _unite(upper, lower, order, sets, child, holder)
    nodes = _number_nodes(key, child[:-1], holder[:-1], sets, parent, level)
    return TileTree(parent[:nodes], level[:nodes]), sets


@inline
def find_root(sets: np.ndarray, member: int) -> int:
    """Follow `sets` to its fixed point, halving the path on the way."""
    while sets[at(member)] != member:
        sets[at(member)] = sets[sets[at(member)]]
        member = sets[at(member)]
    return member


@kernel
def _put_edges_under_keys(key: np.ndarray, lower: np.ndarray, out: np.ndarray) -> None:
    for edge in range(lower.size):
        out[edge] = np.uint64(key[lower[edge]]) << np.uint64(32) | at(edge)


@kernel
def _unite(
    upper: np.ndarray,
    lower: np.ndarray,
    order: np.ndarray,
    sets: np.ndarray,
    child: np.ndarray,
    holder: np.ndarray,
) -> None:
    """A set's root is always one of its lowest vertices, so each union is a link of the tree."""
    links = 0
    for i in range(order.size - 1, -1, -1):
        edge = order[at(i)] & np.uint64(0xFFFFFFFF)
        high, low = find_root(sets, upper[edge]), find_root(sets, lower[edge])
        child[at(links)], holder[at(links)], sets[high] = high, low, low
        links += high != low


@kernel
def _number_nodes(
    key: np.ndarray,
    child: np.ndarray,
    holder: np.ndarray,
    node_of: np.ndarray,
    parent: np.ndarray,
    level: np.ndarray,
) -> int:
    """Backwards, the links meet every parent before its children."""
    root = holder[-1] if holder.size else np.uint32(0)
    node_of[root], parent[0], level[0] = 0, 0, key[root]
    nodes = 1
    for link in range(child.size - 1, -1, -1):
        vertex, above = child[at(link)], node_of[holder[at(link)]]
        is_new = key[vertex] != level[above]
        parent[at(nodes)], level[at(nodes)] = above, key[vertex]
        node_of[vertex] = nodes if is_new else above
        nodes += is_new
    return nodes
