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
from ..arrays import look_up, require_countable
from ..sorted_runs import Ranking, rank_sorted_runs

# A word has the bits of 32 keys, and above them the number of the node of its lowest set bit.
KEY_BITS, KEYS = 5, 32
# The words that a dense arc may take: for each of its pairs, and anyway. Beyond that they would
# need more memory than a sort.
WORDS_PER_PAIR, FREE_WORDS = 1, 8
SAMPLED = 64  # one of so many pairs is counted, for that choice only
# A pair's arc is replaced by its bit's position, or by SPARSE plus its place in its tile's sort.
SPARSE = 1 << 31
MOST_WORDS = SPARSE >> KEY_BITS
TASK_WORDS, AHEAD = 1 << 15, 24
NO_PAIRS = np.empty(0, np.uint64)


class Bitmap(NamedTuple):
    words: np.ndarray
    starts: np.ndarray  # per arc, and one beyond: its first word. A sparse arc has none
    lowest: np.ndarray  # per arc, the key of its first bit


class ArcNumbering:
    """`arcs` holds each tile's arc per border node, and in the end its node."""

    def __init__(self, skeleton: Ancestry, arcs: list[np.ndarray], workers: Workers) -> None:
        self._arcs, self._workers, self._arc_parent = arcs, workers, skeleton.parent
        self._bitmap = _empty_bitmap(skeleton, arcs)
        self._sparse = [NO_PAIRS] * len(arcs)  # each tile's pairs, ascending

    def add(self, tile: int, keys: np.ndarray) -> None:
        """Take a tile's keys, which ascend. Threads may do this side by side."""
        arcs = self._arcs[tile]
        listed = self._workers.scratch("listed", arcs.size, np.uint64)
        listed = listed[: _mark(arcs, keys, *self._bitmap, listed)]
        if listed.size:
            sort_by_high_half(listed, self._workers.scratch("spare", listed.size, np.uint64))
            _swap_in_keys(listed, keys, arcs)
            self._sparse[tile] = listed.copy()

    def finish(self, room: int, key_dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes' parents and keys, with `room` for more."""
        workers, bitmap = self._workers, self._bitmap
        workers.free_scratch()
        starts = np.cumsum([0, *map(len, self._sparse)])
        ranks, bands, band_starts = self._rank_sparse_pairs(starts)
        sparse_firsts = _first_ranks(bands, band_starts, bitmap.starts.size, workers)
        counts = np.diff(sparse_firsts)
        cuts = np.searchsorted(bitmap.starts, np.arange(0, bitmap.words.size, TASK_WORDS))
        spans = [*pairwise(np.unique([*cuts, counts.size]).tolist())]
        workers.map(lambda span: _count(*bitmap[:2], *span, counts), spans)
        ends = np.cumsum(counts)
        firsts, shared = ends - counts, int(ends[-1])
        require_countable(shared + room)
        parent, key = np.empty(shared + room, np.uint32), np.empty(shared + room, key_dtype)
        shifts = firsts - sparse_firsts[:-1]  # from a sparse pair's rank to its node

        def note_nodes(i: int) -> None:
            span = band_starts[i : i + 2]
            parent[slice(*span)] = np.arange(*span) + shifts.take((bands[i] >> HALF).view(np.intp))

        # Before it is filled, `parent` has room for each rank's node.
        workers.map(note_nodes, range(len(bands)))
        workers.over_range(lambda span: look_up(ranks[span], parent), ranks.size, 1 << 17)
        workers.map(
            lambda i: _list_sparse_nodes(bands[i], band_starts[i], shifts, parent, key),
            range(len(bands)),
        )
        bands.clear()
        workers.map(lambda span: _list_nodes(*bitmap, *span, firsts, parent, key), spans)
        parent[firsts], parent[0] = ends[self._arc_parent] - 1, 0
        workers.map(
            lambda i: _number(self._arcs[i], bitmap.words, ranks[starts[i] :]),
            range(len(self._arcs)),
        )
        return parent, key

    def _rank_sparse_pairs(self, starts: np.ndarray) -> Ranking:
        if not starts[-1]:
            return Ranking(np.empty(0, np.uint32), [], np.zeros(1, np.int64))
        pairs = np.empty(starts[-1], np.uint64)

        def move(i: int) -> None:
            pairs[starts[i] : starts[i + 1]], self._sparse[i] = self._sparse[i], NO_PAIRS

        self._workers.map(move, range(len(self._sparse)))
        return rank_sorted_runs(pairs, starts, self._workers)


def _first_ranks(
    bands: list[np.ndarray], starts: np.ndarray, arcs: int, workers: Workers
) -> np.ndarray:
    """Return for each of so many `arcs` how many sparse pairs come before it."""
    firsts = np.full(arcs, starts[-1])
    filled = [i for i, band in enumerate(bands) if band.size]
    edges = [0, *(int(bands[i][-1] >> HALF) + 1 for i in filled)]

    def search(nth: int) -> None:
        i, (low, high) = filled[nth], edges[nth : nth + 2]
        lowest_pairs = np.arange(low, high, dtype=np.uint64) << HALF
        firsts[low:high] = starts[i] + bands[i].searchsorted(lowest_pairs)

    workers.map(search, range(len(filled)))
    return firsts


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
        if word or not words[0] & bit:
            set_bits(words, word, bit)
    return count


@kernel
def _swap_in_keys(listed: np.ndarray, keys: np.ndarray, arcs: np.ndarray) -> None:
    """Replace the sorted nodes by their keys, and note where each stands."""
    for i in range(listed.size):
        node = listed[i] & np.uint64(0xFFFFFFFF)
        arcs[node] = SPARSE + i
        listed[i] ^= node ^ np.uint64(keys[node])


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
def _list_sparse_nodes(
    pairs: np.ndarray, first_rank: int, shifts: np.ndarray, parent: np.ndarray, key: np.ndarray
) -> None:
    for i in range(pairs.size):
        node = first_rank + i + shifts[pairs[i] >> HALF]
        parent[at(node)], key[at(node)] = max(0, node - 1), pairs[i] & np.uint64(0xFFFFFFFF)


@kernel
def _number(positions: np.ndarray, words: np.ndarray, sparse_nodes: np.ndarray) -> None:
    for i in range(positions.size):
        position = int64(positions[i])
        if position >= SPARSE:
            positions[i] = sparse_nodes[at(position - SPARSE)]
            continue
        word, below = words[at(position >> KEY_BITS)], (1 << (position & KEYS - 1)) - 1
        positions[i] = int64(word >> HALF) + count_bits(word & np.uint64(below))
