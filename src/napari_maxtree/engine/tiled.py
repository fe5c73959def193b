"""Build a tree per tile in parallel, join the trees, and renumber them in parallel."""

import numpy as np

from ..runtime.cpu.prefetch import box_row
from ..runtime.grid import Shape, Tile, Tiling, neighbour_steps
from ..runtime.jit import at, kernel
from ..runtime.workers import Workers
from .arrays import Layout, TreeArrays, relabel_box, require_countable
from .dual_input import hang_voxels
from .levels import KeyedImages
from .merging.border import SplitTree, find_ports, split_tree
from .merging.join_by_connect import join_by_connect
from .merging.join_by_stitch import JoinedBorders, join_by_stitch
from .ranked_tile import TileAlgorithm


def build_tiled(
    algorithm: TileAlgorithm, source: KeyedImages, connectivity: int, merge: str, workers: Workers
) -> TreeArrays:
    if merge == "stitch":
        tiling, join = Tiling.cubes(source.shape), join_by_stitch
    else:
        tiling, join = Tiling.slabs(source.shape, workers.threads), join_by_connect
    tiles, bounds = tiling.tiles, tiling.bounds
    steps = neighbour_steps(source.shape, connectivity)
    frame = tuple(int(length > 1) for length in source.shape)
    faces = [_shared_faces(tile) for tile in tiles]
    node_map = np.empty(source.shape, np.uint32)

    def build_tile(i: int) -> SplitTree:
        cells, tree = algorithm(source.connecting(tiles[i].read), frame, steps, workers)
        ports, face_starts = find_ports(cells, frame, tree.key, faces[i])
        if source.has_mask:
            tree, number = hang_voxels(tree, cells, frame, source.image(tiles[i].read), workers)
            ports = number[ports]
        split, number = split_tree(tree, cells, ports, face_starts)
        _store_nodes(cells, frame, number, bounds[i], node_map)
        return split

    with workers.phase("tiles", until=0.8):
        trees = workers.map(build_tile, range(len(tiles)))
    workers.free_scratch()
    joined = join(tiles, trees, source.dtype, workers)
    with workers.phase("renumber", until=0.97):
        return _append_inner_nodes(joined, trees, bounds, node_map, workers)


def build_as_one_tile(
    algorithm: TileAlgorithm, keys: np.ndarray, connectivity: int, workers: Workers
) -> TreeArrays:
    """For a small volume of uint16 on one thread, where cutting and joining gain nothing."""
    frame = tuple(int(length > 1) for length in keys.shape)
    cells, tree = algorithm(keys, frame, neighbour_steps(keys.shape, connectivity), workers)
    inside = tuple(slice(side, side + n) for side, n in zip(frame, keys.shape, strict=True))
    layout = Layout(Tiling.even(keys.shape, (1, 1, 1)).bounds, np.array([1, tree.key.size]))
    node_map = cells[inside].astype(np.uint32)
    return TreeArrays(tree.parent, tree.key.astype(keys.dtype), node_map, layout)


def _shared_faces(tile: Tile) -> tuple[bool, ...]:
    sides = zip(tile.has_previous, tile.following, strict=True)
    return tuple(face for previous, other in sides for face in (previous, other is not None))


def _append_inner_nodes(
    joined: JoinedBorders,
    trees: list[SplitTree],
    bounds: np.ndarray,
    node_map: np.ndarray,
    workers: Workers,
) -> TreeArrays:
    require_countable(joined.parent.size)
    starts = np.cumsum([0, *(tree.inner.key.size for tree in trees)])
    starts += joined.parent.size - starts[-1]

    def renumber(i: int) -> None:
        inner = trees[i].inner
        joined.key[starts[i] : starts[i + 1]] = inner.key
        _renumber(joined.numbers[i], inner.parent, starts[i], joined.parent, bounds[i], node_map)

    workers.map(renumber, range(len(trees)))
    return TreeArrays(joined.parent, joined.key, node_map, Layout(bounds, starts))


@kernel
def _store_nodes(
    cells: np.ndarray, frame: Shape, number: np.ndarray, box: np.ndarray, node_map: np.ndarray
) -> None:
    for z in range(box[0, 1] - box[0, 0]):
        for y in range(box[1, 1] - box[1, 0]):
            source = cells[z + frame[0], y + frame[1], frame[2] :]
            row = box_row(node_map, box, z + box[0, 0], y + box[1, 0])
            for x in range(row.size):
                row[x] = number[at(source[x])]


@kernel
def _renumber(
    shared: np.ndarray,
    inner_parent: np.ndarray,
    first: int,
    parent: np.ndarray,
    box: np.ndarray,
    node_map: np.ndarray,
) -> None:
    number = np.empty(shared.size + inner_parent.size, np.uint32)
    for node in range(shared.size):
        number[node] = shared[node]
    for i in range(inner_parent.size):
        number[at(shared.size + i)] = first + i
        parent[at(first + i)] = number[inner_parent[i]]
    relabel_box(node_map, box, number)
