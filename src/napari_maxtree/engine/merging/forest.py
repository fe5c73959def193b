"""From a connected forest, as `connect` leaves it, to numbered nodes."""

import math
from collections.abc import Callable

import numpy as np

from ...runtime.cpu.radix import sort_by_high_half
from ...runtime.grid import Box, Tiling
from ...runtime.jit import at, kernel
from ...runtime.workers import Workers
from ..arrays import MAX_NODES, Layout, TreeArrays, look_up
from ..levels import KeyedImages
from ..sorted_runs import rank_sorted_runs
from .connect import connect, level_root

SPAN = 1 << 16

# Fills a 3D `parent` array with the tree of a 3D `key` array, as flat indices.
VoxelAlgorithm = Callable[[np.ndarray, np.ndarray], None]


def number_forest(
    parent: np.ndarray, key: np.ndarray, workers: Workers, spare: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nodes' parents and keys, with room for `spare` more, and each element's node."""
    node_of = np.empty(parent.size, np.uint32)

    def list_roots(span: slice) -> np.ndarray:
        roots = _find_level_roots(parent, key, span.start, span.stop, node_of).copy()
        sort_by_high_half(roots)
        return roots

    runs = workers.over_range(list_roots, parent.size, SPAN)
    starts = np.cumsum([0, *map(len, runs)])
    roots = np.concatenate(runs)
    del runs
    numbers = rank_sorted_runs(roots, starts, workers).ranks
    nodes = np.empty(roots.size + spare, np.uint32), np.empty(roots.size + spare, key.dtype)
    workers.over_range(
        lambda s: _trade_parents_for_numbers(roots[s], numbers[s], parent, node_of, *nodes),
        roots.size,
        SPAN,
    )
    workers.over_range(lambda s: look_up(nodes[0][s], parent), roots.size, SPAN)
    workers.over_range(lambda s: look_up(node_of[s], parent), parent.size, SPAN)
    return *nodes, node_of


def build_on_voxels(
    algorithm: VoxelAlgorithm,
    source: KeyedImages,
    workers: Workers,
    repeat: list[np.ndarray] | None = None,
) -> TreeArrays:
    """Run an algorithm that gives every voxel a parent.

    `repeat` lists, per axis, the positions to read: an algorithm may want planes twice.
    """
    shape = source.shape if repeat is None else tuple(map(len, repeat))
    layers = 1 + source.has_mask
    if layers * math.prod(shape) > MAX_NODES:
        raise ValueError(
            f"this algorithm numbers at most {MAX_NODES // layers:,} voxels, and the image has "
            f"{math.prod(shape):,}. Use algorithm='auto'."
        )
    tiling = Tiling.cubes(source.shape)
    key = np.empty((layers, *source.shape), source.dtype)

    def read(box: Box) -> None:
        key[0][box] = source.connecting(box)
        if source.has_mask:
            key[1][box] = np.minimum(source.image(box), key[0][box])  # `prune` does the rest

    workers.map(read, tiling.boxes)
    if repeat is not None:
        key = np.ascontiguousarray(key[np.ix_(np.arange(layers), *repeat)])
    parent = np.empty(key.shape, np.uint32)
    algorithm(parent[0], key[0])
    forest, size = (parent.reshape(-1), key.reshape(-1)), key[0].size
    if source.has_mask:
        with workers.phase("hang", until=0.88):
            workers.share(lambda i, stop: _hang(*forest, size, i * SPAN, stop), -(-size // SPAN))
    with workers.phase("renumber", until=0.97):
        node_parent, node_key, node_of = number_forest(*forest, workers)
    node_map = node_of[-size:].reshape(shape)
    if repeat is not None:
        node_map = node_map[np.ix_(*(np.unique(axis, return_index=True)[1] for axis in repeat))]
    elif source.has_mask:
        node_map = node_map.copy()
    all_shared = Layout(tiling.bounds, np.full(len(tiling.bounds) + 1, node_parent.size))
    return TreeArrays(node_parent, node_key, np.ascontiguousarray(node_map), all_shared)


@kernel
def _hang(parent: np.ndarray, key: np.ndarray, size: int, first: int, stop: np.ndarray) -> None:
    """Give each voxel of the image, `size` further on, one edge: to its voxel of the mask."""
    for voxel in range(first, min(first + SPAN, size)):
        parent[size + voxel] = size + voxel
        if not stop[0]:
            connect(parent, key, voxel, size + voxel)


@kernel
def _find_level_roots(
    parent: np.ndarray, key: np.ndarray, start: int, stop: int, root_of: np.ndarray
) -> np.ndarray:
    """Note each element's level root, and list the roots under their keys."""
    roots, count = np.empty(stop - start, np.uint64), 0
    for element in range(start, stop):
        root_of[at(element)] = level_root(parent, key, element)
        roots[at(count)] = np.uint64(key[at(element)]) << np.uint64(32) | at(element)
        count += root_of[at(element)] == element
    return roots[:count]


@kernel
def _trade_parents_for_numbers(
    roots: np.ndarray,
    numbers: np.ndarray,
    parent: np.ndarray,
    root_of: np.ndarray,
    node_parent: np.ndarray,
    node_key: np.ndarray,
) -> None:
    for i in range(roots.size):
        root, node = roots[i] & np.uint64(0xFFFFFFFF), numbers[i]
        node_parent[node], node_key[node] = root_of[parent[root]], roots[i] >> np.uint64(32)
        parent[root] = node
