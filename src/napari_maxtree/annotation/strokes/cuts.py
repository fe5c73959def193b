"""The minimum cut of a graph. SciPy's holds the GIL, and so would hold the window."""

import numpy as np
from scipy import sparse

from ...runtime.jit import at, kernel


def cheapest_set(graph: sparse.csr_array, costs: np.ndarray) -> np.ndarray:
    """Mark the set of vertices that minimises its `costs` plus the weight of the edges it cuts.

    `graph` is symmetric. Of several such sets, this gives the largest.
    """
    graph = graph.sorted_indices()
    numbered = sparse.csr_array((np.arange(graph.nnz), graph.indices, graph.indptr), graph.shape)
    first, others = graph.indptr.astype(np.int32), graph.indices.astype(np.int32)
    reverse, room = numbered.tocsc().data.astype(np.int32), graph.data.astype(np.float64)
    heights, order = np.empty((2, costs.size), np.int32)
    _drain(first, others, reverse, room, -costs.astype(np.float64), heights, order)
    return np.asarray(heights < 0)


@kernel
def _drain(
    first: np.ndarray,
    others: np.ndarray,
    reverse: np.ndarray,
    room: np.ndarray,
    excess: np.ndarray,
    heights: np.ndarray,
    order: np.ndarray,
) -> None:
    """Push excess towards the vertices that lack some, in waves (Goldberg and Tarjan 1988).

    A vertex's height is its distance from those along edges with room, or -1 if it is cut off.
    """
    has_moved = True
    while has_moved:
        reached, done, has_moved = 0, 0, False
        for vertex in range(excess.size):
            heights[vertex] = 0 if excess[vertex] < 0 else -1
            order[at(reached)] = vertex
            reached += excess[vertex] < 0
        while done < reached:
            vertex, done = order[at(done)], done + 1
            for edge in range(first[at(vertex)], first[at(vertex + 1)]):
                other = at(others[at(edge)])
                if heights[other] < 0 and room[at(reverse[at(edge)])] > 0:
                    heights[other], order[at(reached)] = heights[at(vertex)] + 1, other
                    reached += 1
        for place in range(reached - 1, -1, -1):
            vertex = order[at(place)]
            for edge in range(first[at(vertex)], first[at(vertex + 1)]):
                if excess[at(vertex)] <= 0:
                    break
                other, has_moved = at(others[at(edge)]), True
                if 0 <= heights[other] < heights[at(vertex)]:
                    flow = min(excess[at(vertex)], room[at(edge)])
                    room[at(edge)] -= flow
                    room[at(reverse[at(edge)])] += flow
                    excess[at(vertex)] -= flow
                    excess[other] += flow
