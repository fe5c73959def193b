"""Dijkstra's search. SciPy's holds the GIL, and so would hold the window and other searches."""

import numpy as np
from scipy import sparse

from ...runtime.cpu.radix import HALF
from ...runtime.jit import at, inline, kernel

LAST = np.uint64(2**64 - 1)


def shortest_paths(graph: sparse.csr_array, sources: np.ndarray) -> np.ndarray:
    """Return each vertex's distance from the nearest source, as float32."""
    found, sources = np.full(graph.shape[0], np.inf, np.float32), np.unique(sources)
    heap = np.empty(sources.size + graph.nnz + 2, np.uint64)
    found[sources], heap[1 : 1 + sources.size] = 0, sources
    edges = graph.indptr, graph.indices, graph.data.astype(np.float32, copy=False)
    _search(*edges, heap, sources.size, found, found.view(np.uint32))
    return found


@inline
def _rise(heap: np.ndarray, place: int, entry: np.uint64) -> None:
    while place > 1 and heap[at(place >> 1)] > entry:
        heap[at(place)] = heap[at(place >> 1)]
        place >>= 1
    heap[at(place)] = entry


@kernel
def _search(
    first: np.ndarray,
    others: np.ndarray,
    costs: np.ndarray,
    heap: np.ndarray,
    size: int,
    found: np.ndarray,
    bits: np.ndarray,
) -> None:
    """Run Dijkstra's search. A heap entry has a distance's `bits` above its vertex's number."""
    while size:
        nearest, moved, place = heap[1], heap[at(size)], 1
        heap[at(size)], size = LAST, size - 1
        while 2 * place <= size:  # the gap sinks to the bottom, with no branch to guess
            child = 2 * place + (heap[at(2 * place + 1)] < heap[at(2 * place)])
            heap[at(place)], place = heap[at(child)], child
        _rise(heap, place, moved)
        vertex = nearest & np.uint64(0xFFFFFFFF)
        if nearest >> HALF > bits[vertex]:
            continue
        for edge in range(first[vertex], first[vertex + at(1)]):
            other, further = at(others[at(edge)]), found[vertex] + costs[at(edge)]
            if further < found[other]:
                found[other], size = further, size + 1
                _rise(heap, size, np.uint64(bits[other]) << HALF | other)
