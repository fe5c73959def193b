"""Jump pointers: one per node, and any ancestor is O(log depth) steps away (Myers 1983)."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import at, inline, kernel


class Ancestry(NamedTuple):
    """A tree, parents first, with keys that never rise towards the root."""

    parent: np.ndarray
    key: np.ndarray
    jump: np.ndarray


def jump_pointers(parent: np.ndarray) -> np.ndarray:
    jump = np.zeros(parent.size, np.uint32)
    _fill_jumps(parent, jump, np.zeros(parent.size, np.uint8))
    return jump


@kernel
def _fill_jumps(parent: np.ndarray, jump: np.ndarray, order: np.ndarray) -> None:
    """A jump of order k spans 2^k - 1 nodes: two of one order in a row make one of the next."""
    for node in range(1, parent.size):
        above = parent[node]
        if order[above] == order[jump[above]]:
            jump[node], order[node] = jump[jump[above]], order[above] + 1
        else:
            jump[node], order[node] = above, 1


@inline
def ancestor_at(tree: Ancestry, node: int, key: float) -> int:
    """Return the largest component around `node` whose key is at least `key`."""
    while node and tree.key[tree.parent[at(node)]] >= key:
        jump = tree.jump[at(node)]
        node = jump if tree.key[jump] >= key else tree.parent[at(node)]
    return node


@kernel
def ancestors_at(tree: Ancestry, nodes: np.ndarray, keys: np.ndarray) -> np.ndarray:
    found = np.empty(nodes.size, np.uint32)
    for i in range(nodes.size):
        found[i] = ancestor_at(tree, nodes[i], keys[i])
    return found
