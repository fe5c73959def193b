"""The filtered image, with a short cut for trees of floats, where each look-up misses the cache.

Such a tree is mostly long chains, whose nodes are numbered in order and share their fate. So its
nodes are taken in blocks. The voxels of an *unchanged* block come from a copy of the image. A
*flat* block is a removed piece of a chain, and has one level. Only the rest have a level per node.
"""

from typing import Any, NamedTuple

import numpy as np

from ..attributes import Components
from ..runtime.jit import at, inline, int64, kernel
from ..runtime.workers import Workers
from .painting import NodeImage, as_bits
from .rules import Rule, sunk

BLOCK_BITS = 10
LEAST_UNCHANGED = 0.3  # of the nodes; below that, a copy of the image is not worth its memory
UNCHANGED = 0xFFFFFFFF


class NodeBlocks(NamedTuple):
    places: np.ndarray  # per block: where its levels start in the table, or UNCHANGED
    flats: int  # the flat blocks have the first places
    bits: int


def filtered_image(c: Components, rule: Rule, keep: np.ndarray, original: NodeImage) -> NodeImage:
    if not c.is_scattered or (rule.sinks and original.dtype.kind != "f"):
        return original.with_values(rule.levels(c.tree, keep, c.workers))
    keep = rule.survivors(c.tree, keep, c.workers)
    blocks, size = _sort_blocks(c, keep, rule.sinks)
    level, sinks = (c.tree.level, True) if rule.sinks else (as_bits(c.tree.level), None)
    level = level.astype(np.float32) if level.dtype == np.float16 else level
    table = np.empty(size, float if rule.sinks else level.dtype)
    if blocks.places[0] != UNCHANGED:
        table[blocks.places[0]] = level[0]
    arrays = c.tree.parent, level, keep, *blocks, table, sinks
    c.tree.layout.top_down(lambda a, b: _fill_table(*arrays, a, b), c.workers)
    if rule.sinks:
        table = c.per_node(lambda part: part.astype(original.dtype), table)
    return _BlockImage(c, original, blocks, table.view(original.dtype))


def _sort_blocks(c: Components, keep: np.ndarray, sinks: bool) -> tuple[NodeBlocks, int]:
    """Classify the blocks as unchanged, flat or neither. Return them and their table's size."""
    side = 1 << BLOCK_BITS
    kept = np.empty(-(-keep.size // side), np.int64)
    c.workers.over_range(
        lambda s: _count_kept(keep, side, s.start, s.stop, kept), kept.size, 1 << 12
    )
    sizes = np.minimum(side, keep.size - side * np.arange(kept.size))
    kept[0] += not keep[0]  # the root always stays
    is_unchanged = np.logical_and.accumulate(kept == sizes) if sinks else kept == sizes
    is_unchanged &= is_unchanged.mean() > LEAST_UNCHANGED
    is_flat = (kept == 0) & c.cached(f"chains of {side}", _whole_chains)
    flats = int(np.count_nonzero(is_flat))
    room = np.where(is_unchanged | is_flat, 0, sizes)
    places = np.where(is_flat, np.cumsum(is_flat) - 1, flats + np.cumsum(room) - room)
    places[is_unchanged] = UNCHANGED
    return NodeBlocks(places.astype(np.uint32), flats, BLOCK_BITS), flats + int(room.sum())


def _whole_chains(c: Components) -> np.ndarray:
    """Say of each block whether its nodes are shared, and each hangs from the one before."""
    side, parent = 1 << BLOCK_BITS, c.tree.parent
    is_chain = np.zeros(-(-parent.size // side), bool)

    def look(span: slice) -> None:
        before = np.arange(span.start * side, span.stop * side, dtype=np.uint32) - np.uint32(1)
        hangs = parent[span.start * side : span.stop * side] == before
        is_chain[span] = hangs.reshape(-1, side).all(axis=1)

    c.workers.over_range(look, c.tree.layout.shared // side, 1 << 7)
    return is_chain


class _BlockImage(NodeImage):
    def __init__(
        self, c: Components, original: NodeImage, blocks: NodeBlocks, table: np.ndarray
    ) -> None:
        vars(self).update(vars(original))
        self._c, self._blocks, self._table = c, blocks, as_bits(table)

    def _look_up(self, nodes: np.ndarray, region: Any, out: np.ndarray, workers: Workers) -> None:
        nodes, out, own = nodes.reshape(-1), as_bits(out.reshape(-1)), None
        if UNCHANGED in self._blocks.places:
            own = as_bits(self._original(nodes, region, workers).reshape(-1))

        def paint(span: slice) -> None:
            levels = None if own is None else own[span]
            _paint(nodes[span], *self._blocks, self._table, levels, out[span])

        workers.over_range(paint, nodes.size)

    def _original(self, nodes: np.ndarray, region: Any, workers: Workers) -> np.ndarray:
        if region is ...:
            return self._c.cached("image", lambda _: self._unfiltered(workers))
        return self._values.take(nodes)

    def _unfiltered(self, workers: Workers) -> np.ndarray:
        image = np.empty(self.shape, self.dtype)
        super()._look_up(self._node_map, ..., image, workers)
        return image


@kernel
def _count_kept(keep: np.ndarray, side: int, start: int, stop: int, kept: np.ndarray) -> None:
    for block in range(start, stop):
        own, count = keep[block * side : (block + 1) * side].view(np.uint8), np.uint16(0)
        for i in range(own.size):
            count = np.uint16(count + own[i])
        kept[block] = count


@inline
def _place_of(node: int, first: int, flats: int, bits: int) -> np.uint32:
    """Given the first place of a node's block, return its own."""
    within = np.uint32((1 << bits) - 1) if first >= np.uint32(flats) else np.uint32(0)
    return np.uint32(first + np.uint32(node & within))


@kernel
def _fill_table(
    parent: np.ndarray,
    level: np.ndarray,
    keep: np.ndarray,
    places: np.ndarray,
    flats: int,
    bits: int,
    table: np.ndarray,
    sinks: bool | None,
    start: int,
    stop: int,
) -> None:
    for block in range(start >> bits, (stop - 1 >> bits) + 1):
        place, first = int64(places[block]), block << bits
        size = 0 if place == UNCHANGED else 1 if place < flats else 1 << bits
        for node in range(max(first, start), min(first + size, stop)):
            above = parent[at(node)]
            source = places[at(above >> bits)]
            if source == UNCHANGED:
                result = table.dtype.type(level[above])
            else:
                result = table[_place_of(above, source, flats, bits)]
            if sinks is None:
                own = level[at(node)]
                result = own if keep[at(node)] else result
            elif keep[at(node)]:
                result = sunk(np.float64(level[at(node)]), np.float64(level[above]), result)
            table[at(place + node - first)] = result


@kernel
def _paint(
    nodes: np.ndarray,
    places: np.ndarray,
    flats: int,
    bits: int,
    table: np.ndarray,
    own: np.ndarray | None,
    out: np.ndarray,
) -> None:
    """Look up each voxel's level. All is 32 bits or less, so this compiles to vector gathers."""
    for i in range(nodes.size):
        first = places[np.uint32(nodes[i] >> np.uint32(bits))]
        if own is None:
            out[i] = table[_place_of(nodes[i], first, flats, bits)]
        else:
            level = own[i]
            if first != np.uint32(UNCHANGED):
                level = table[_place_of(nodes[i], first, flats, bits)]
            out[i] = level
