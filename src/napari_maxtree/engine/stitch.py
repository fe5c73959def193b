"""The sorted stitch: one union-find over edges by descending level.

Its cost follows the number of edges, whatever the bit depth.
"""

from typing import NamedTuple

import numpy as np

from .jit import at, inline, kernel


class Stitched(NamedTuple):
    """A tree, parents first, with jump pointers that reach any ancestor in O(log depth)."""

    parent: np.ndarray
    key: np.ndarray
    jump: np.ndarray


def stitch(key: np.ndarray, upper: np.ndarray, lower: np.ndarray) -> tuple[Stitched, np.ndarray]:
    """Build the max-tree of a connected graph, and return it with each vertex's node.

    Edge ``i`` joins ``upper[i]`` to ``lower[i]``, whose key is not higher. All are uint32.
    """
    order = _edges_under_keys(key, lower)
    order.sort()
    return _stitch_sorted(key, upper, lower, order)


@inline
def find_root(sets: np.ndarray, member: int) -> int:
    """Follow `sets` to its fixed point, halving the path on the way."""
    while sets[at(member)] != member:
        sets[at(member)] = sets[sets[at(member)]]
        member = sets[at(member)]
    return member


@inline
def ancestor_at(tree: Stitched, node: int, key: int) -> int:
    """Return the largest component around `node` whose key is at least `key`."""
    while node and tree.key[tree.parent[at(node)]] >= key:
        jump = tree.jump[at(node)]
        node = jump if tree.key[jump] >= key else tree.parent[at(node)]
    return node


@kernel
def _edges_under_keys(key: np.ndarray, lower: np.ndarray) -> np.ndarray:
    packed = np.empty(lower.size, np.uint64)
    for edge in range(lower.size):
        packed[edge] = np.uint64(key[lower[edge]]) << np.uint64(32) | at(edge)
    return packed


@kernel
def _stitch_sorted(
    key: np.ndarray, upper: np.ndarray, lower: np.ndarray, order: np.ndarray
) -> tuple[Stitched, np.ndarray]:
    # A set's root is always one of its lowest vertices, so each union is a link of the tree.
    sets = np.empty(key.size, np.uint32)
    for vertex in range(key.size):
        sets[vertex] = vertex
    child, holder = np.empty(key.size, np.uint32), np.empty(key.size, np.uint32)
    links = 0
    for i in range(order.size - 1, -1, -1):
        edge = order[at(i)] & np.uint64(0xFFFFFFFF)
        high, low = find_root(sets, upper[edge]), find_root(sets, lower[edge])
        child[at(links)], holder[at(links)], sets[high] = high, low, low
        links += int(high != low)

    # Backwards, the links meet every parent before its children.
    root = find_root(sets, np.uint32(0))
    node_of = sets
    parent, level = np.empty(key.size, np.uint32), np.empty(key.size, np.uint32)
    jump, depth = np.empty(key.size, np.uint32), np.empty(key.size, np.uint32)
    node_of[root], parent[0], level[0], jump[0], depth[0] = 0, 0, key[root], 0, 0
    nodes = 1
    for link in range(links - 1, -1, -1):
        vertex, above = child[at(link)], node_of[holder[at(link)]]
        if key[vertex] == level[above]:
            node_of[vertex] = above
            continue
        far, farther = jump[above], jump[jump[above]]
        doubles = depth[above] - depth[far] == depth[far] - depth[farther]
        parent[nodes], level[nodes], depth[nodes] = above, key[vertex], depth[above] + 1
        jump[nodes] = farther if doubles else above
        node_of[vertex] = nodes
        nodes += 1
    return Stitched(parent[:nodes], level[:nodes], jump[:nodes]), node_of
