"""Number the distinct (arc, key) pairs of all tiles' border nodes, in that order.

In a real image nearly all pairs lie on arcs whose keys are close together. Such a *dense* arc gets
one bit for each key that it spans, and counting bits takes the place of a sort. Only the pairs on
*sparse* arcs are sorted.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...runtime.cpu.atomics import set_bits
from ...runtime.cpu.bits import count_bits, lowest_bit
from ...runtime.cpu.prefetch import prefetch
from ...runtime.cpu.radix import HALF, sort_by_high_half
from ...runtime.jit import at, int64, kernel
from ...runtime.workers import Workers
from ..ancestry import Ancestry
from ..arrays import require_countable
from ..sorted_runs import rank_sorted_runs

# A word has the bits of 32 keys, and above them the number of the node of its lowest set bit.
KEY_BITS, KEYS = 5, 32
# The words that a dense arc may take: for each of its pairs, and anyway. Beyond that they would
# need more memory than a sort.
WORDS_PER_PAIR, FREE_WORDS = 2, 8
SAMPLED = 64  # one of so many pairs is counted, for that choice only
MOST_WORDS = 1 << (32 - KEY_BITS)  # so that a bit's position fits in place of its arc
TASK_WORDS, AHEAD = 1 << 15, 24


class Bitmap(NamedTuple):
    words: np.ndarray
    starts: np.ndarray  # per arc, and one beyond: its first word. A sparse arc has none
    lowest: np.ndarray  # per arc, the key of its first bit


class SparsePairs(NamedTuple):
    """One tile's."""

    nodes: np.ndarray  # in the order of the pairs
    pairs: np.ndarray  # ascending


NO_PAIRS = SparsePairs(np.empty(0, np.uint32), np.empty(0, np.uint64))


class ArcNumbering:
    """`arcs` holds each tile's arc per border node, and in the end its node."""

    def __init__(self, skeleton: Ancestry, arcs: list[np.ndarray], workers: Workers) -> None:
        self._arcs, self._workers, self._arc_parent = arcs, workers, skeleton.parent
        self._bitmap = _empty_bitmap(skeleton, arcs)
        self._sparse = [NO_PAIRS] * len(arcs)

    def add(self, tile: int, keys: np.ndarray) -> None:
        """Take a tile's keys, which ascend. Threads may do this side by side."""
        arcs = self._arcs[tile]
        listed = self._workers.scratch("listed", arcs.size, np.uint64)
        listed = listed[: _mark(arcs, keys, *self._bitmap, listed)]
        if listed.size:
            sort_by_high_half(listed, self._workers.scratch("spare", listed.size, np.uint64))
            nodes = listed.astype(np.uint32)
            self._sparse[tile] = SparsePairs(nodes, listed ^ (nodes ^ keys.take(nodes)))

    def finish(self, room: int, key_dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes' parents and keys, with `room` for more."""
        workers, bitmap = self._workers, self._bitmap
        workers.free_scratch()
        starts = np.cumsum([0, *(each.nodes.size for each in self._sparse)])
        ranks, sparse = self._rank_sparse_pairs(starts)
        sparse_arcs = (sparse >> HALF).view(np.intp)
        counts = np.bincount(sparse_arcs, minlength=bitmap.lowest.size)
        cuts = np.searchsorted(bitmap.starts, np.arange(0, bitmap.words.size, TASK_WORDS))
        spans = [*pairwise(np.unique([*cuts, counts.size]).tolist())]
        sparse_firsts = np.cumsum(counts) - counts
        workers.map(lambda span: _count(*bitmap[:2], *span, counts), spans)
        ends = np.cumsum(counts)
        firsts, shared = ends - counts, int(ends[-1])
        require_countable(shared + room)
        parent, key = np.empty(shared + room, np.uint32), np.empty(shared + room, key_dtype)
        workers.map(lambda span: _list_nodes(*bitmap, *span, firsts, parent, key), spans)
        sparse_nodes = np.empty(sparse.size, np.uint32)

        def list_sparse(span: slice) -> None:
            arcs = sparse_arcs[span]
            nodes = np.arange(span.start, span.stop) + firsts[arcs] - sparse_firsts[arcs]
            sparse_nodes[span], parent[nodes], key[nodes] = nodes, nodes - 1, sparse[span]

        def number(tile: int) -> None:
            own = self._sparse[tile].nodes, ranks[starts[tile] :], sparse_nodes
            _number(self._arcs[tile], bitmap.words, *own)

        workers.over_range(list_sparse, sparse.size, 1 << 16)
        parent[firsts], parent[0] = ends[self._arc_parent] - 1, 0
        workers.map(number, range(len(self._arcs)))
        return parent, key

    def _rank_sparse_pairs(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ranks of all tiles' pairs, and the distinct pairs."""
        if not starts[-1]:
            return NO_PAIRS
        pairs = np.concatenate([each.pairs for each in self._sparse])
        self._sparse = [each._replace(pairs=NO_PAIRS.pairs) for each in self._sparse]
        ranks, bands, _ = rank_sorted_runs(pairs, starts, self._workers)
        del pairs
        return ranks, np.concatenate(bands)


def _empty_bitmap(skeleton: Ancestry, arcs: list[np.ndarray]) -> Bitmap:
    lowest = skeleton.key.take(skeleton.parent) + np.uint32(1)
    lowest[0] = skeleton.key[0]
    words = 1 + ((skeleton.key - lowest) >> KEY_BITS).astype(np.int64)
    sample = np.concatenate([each[::SAMPLED] for each in arcs])
    pairs = SAMPLED * np.bincount(sample, minlength=words.size)
    words[1:] *= words[1:] <= FREE_WORDS + WORDS_PER_PAIR * pairs[1:]
    words *= np.cumsum(words) <= MOST_WORDS
    starts = np.append(0, np.cumsum(words))
    return Bitmap(np.zeros(starts[-1], np.uint64), starts, lowest)


@kernel
def _mark(
    arcs: np.ndarray,
    keys: np.ndarray,
    words: np.ndarray,
    starts: np.ndarray,
    lowest: np.ndarray,
    sparse: np.ndarray,
) -> int:
    """Replace dense arcs by their pairs' bits. List the other nodes under their arcs."""
    count = 0
    for node in range(arcs.size):
        arc = at(arcs[node])
        if starts[arc] == starts[arc + at(1)]:
            sparse[at(count)], arcs[node] = arc << HALF | at(node), 0
            count += 1
            continue
        arcs[node] = (starts[arc] << KEY_BITS) + int64(keys[node]) - int64(lowest[arc])
    for node in range(arcs.size):  # bit 0 is the root's, so the sparse may set it too
        prefetch(words, int64(arcs[at(min(node + AHEAD, arcs.size - 1))]) >> KEY_BITS)
        word, bit = int64(arcs[node]) >> KEY_BITS, np.uint64(1 << (int64(arcs[node]) & KEYS - 1))
        set_bits(words, word, bit)
    return count


@kernel
def _count(
    words: np.ndarray, starts: np.ndarray, first: int, stop: int, counts: np.ndarray
) -> None:
    for arc in range(first, stop):
        for word in range(starts[arc], starts[arc + 1]):
            counts[at(arc)] += count_bits(words[at(word)])


@kernel
def _list_nodes(
    words: np.ndarray,
    starts: np.ndarray,
    lowest: np.ndarray,
    first: int,
    stop: int,
    firsts: np.ndarray,
    parent: np.ndarray,
    key: np.ndarray,
) -> None:
    """Each node hangs from the one before, which is right for all but an arc's first."""
    for arc in range(first, stop):
        node, base = firsts[arc], int64(lowest[arc])
        for word in range(starts[arc], starts[arc + 1]):
            bits = words[at(word)]
            words[at(word)] = bits | np.uint64(node) << HALF
            while bits:
                parent[at(node)], key[at(node)] = max(0, node - 1), base + lowest_bit(bits)
                bits &= bits - np.uint64(1)
                node += 1
            base += KEYS


@kernel
def _number(
    positions: np.ndarray,
    words: np.ndarray,
    sparse: np.ndarray,
    ranks: np.ndarray,
    node_of_rank: np.ndarray,
) -> None:
    for i in range(positions.size):
        position = int64(positions[i])
        word, below = words[at(position >> KEY_BITS)], (1 << (position & KEYS - 1)) - 1
        positions[i] = int64(word >> HALF) + count_bits(word & np.uint64(below))
    for i in range(sparse.size):
        positions[sparse[i]] = node_of_rank[ranks[i]]
