"""The work on one chunk: its tree is built once for its border, and again to be filtered."""

from typing import Any, NamedTuple

import numpy as np

from ..attributes import Components, Store
from ..engine.algorithms import ALGORITHMS, resolve
from ..engine.construction import build_keyed
from ..engine.levels import Encoding, KeyedImages, narrowest_encoding
from ..engine.merging.border import find_ports
from ..engine.oddities import survey
from ..objects.large.packed import Packed
from ..operators.painting import NodeImage
from ..operators.rules import residue
from ..preparation.steps import LevelRange
from ..runtime.casting import clip_and_cast
from ..runtime.grid import as_3d
from ..runtime.workers import Workers
from .piece import BorderTree, ChunkSettings, Decided, NodeResults, decide, order_keys

Offset = tuple[int, ...]  # 0 or 1 along each of three axes


class Chunk(NamedTuple):
    settings: ChunkSettings
    position: tuple[int, ...]  # in the grid of chunks
    start: tuple[int, ...]  # in voxels


Layers = list[Any]  # the image and perhaps the mask, each as a block and the following planes


def first_planes(block: np.ndarray) -> list[np.ndarray]:
    """Copy what the chunks before this one overlap."""
    return [as_3d(block).take([0], axis) for axis in range(3)]


def _extended(
    block: np.ndarray, following: dict[Offset, list[np.ndarray]], chunk: Chunk
) -> np.ndarray:
    """Add the next chunks' first planes, and repeat this one's own where a chunk comes before."""
    block = as_3d(block)
    after = np.max([(0, 0, 0), *following], axis=0)
    whole = np.pad(
        block, [(int(p > 0), a) for p, a in zip(chunk.position, after, strict=True)], "empty"
    )
    inner = whole[tuple(slice(int(p > 0), None) for p in chunk.position)]
    for step, planes in following.items():
        target = tuple(
            slice(n, None) if s else slice(n) for s, n in zip(step, block.shape, strict=True)
        )
        inner[target] = planes[step.index(1)][tuple(slice(s or None) for s in step)]
    for axis, position in enumerate(chunk.position):
        if position:
            np.moveaxis(whole, axis, 0)[0] = np.moveaxis(whole, axis, 0)[1]
    return whole


def _decide_chunk(
    chunk: Chunk, levels: LevelRange, layers: Layers, workers: Workers
) -> tuple[Decided, BorderTree, tuple[slice, ...]]:
    settings = chunk.settings
    images = [_extended(block, dict(following), chunk) for block, following in layers]
    before = [int(position > 0) for position in chunk.position]
    own = tuple(slice(b, b + n) for b, n in zip(before, as_3d(layers[0][0]).shape, strict=True))
    root, top = levels.root_and_top(settings.build.kind)
    if settings.masked:
        # The added planes stand for the mask alone: they join the chunks, and count for nothing.
        mask = clip_and_cast(images[1], root, top, workers)
        image, images = images[0], [mask.copy(), mask]
        images[0][own] = image[own]
    dtype, build = images[0].dtype.newbyteorder("="), settings.build
    plain = Encoding(dtype, build.kind, root if levels.has_nan else None)
    encoding = narrowest_encoding(images, plain, *levels.root_and_top("max"), workers)
    source = KeyedImages(images, encoding, workers)
    algorithm = resolve(ALGORITHMS[build.algorithm], source)
    variant = algorithm.variant(merge=build.merge, schedule=build.schedule)
    tree = build_keyed(source, build.connectivity, algorithm, variant, workers)

    shared = [
        face
        for axis, part in enumerate(own)
        for face in (part.start > 0, part.stop < source.shape[axis])
    ]
    keys = order_keys(tree.level, build.kind)
    nodes, starts = find_ports(tree.node_map.view(np.int32), (0, 0, 0), keys, tuple(shared))
    ports = {}
    for face in np.flatnonzero(shared).tolist():
        after = tuple(p + (face == 2 * axis + 1) for axis, p in enumerate(chunk.position))
        ports[face // 2, after] = nodes[starts[face] : starts[face + 1]]
    ends = np.array([[part.start, part.stop] for part in own])
    bounds = tree.layout.bounds.clip(ends[:, :1], ends[:, 1:])
    bounds[(bounds[..., 0] == bounds[..., 1]).any(axis=1)] = 0
    tree = tree._replace(layout=tree.layout._replace(bounds=bounds))
    origin = tuple(start - b for start, b in zip(chunk.start, before, strict=True))
    return *decide(tree, ports, settings, workers, origin), own


def border_of_chunk(chunk: Chunk, levels: LevelRange, layers: Layers) -> BorderTree:
    with Workers(chunk.settings.build.threads or 1) as workers:
        return _decide_chunk(chunk, levels, layers, workers)[1]


def filter_chunk(
    chunk: Chunk, levels: LevelRange, layers: Layers, given: NodeResults
) -> np.ndarray:
    """Return a chunk of the result. For labels, each object has its name, not yet its number."""
    block, settings, output = layers[0][0], chunk.settings, chunk.settings.filtering.output
    with Workers(settings.build.threads or 1) as workers:
        decided, _, own = _decide_chunk(chunk, levels, layers, workers)
        tree, rule = decided.tree, "" if output == "labels" else settings.filtering.rule
        values = decided.resolve(given, rule, workers).level
        nodes = np.ascontiguousarray(tree.node_map[own])
        if output == "labels":
            return NodeImage(nodes, values, workers.threads).compute()
        values = values.astype(tree.level.dtype)
        if output == "residue":
            components = Components(tree, settings.build.kind, settings.spacing, Store(), workers)
            values = residue(components, values)
        oddities = survey(as_3d(block), workers).oddities if block.dtype.kind == "f" else None
    return NodeImage(nodes, values, workers.threads, oddities).compute().reshape(block.shape)


def pack_chunk(chunk: Chunk, levels: LevelRange, layers: Layers, given: NodeResults) -> Packed:
    return Packed.of(filter_chunk(chunk, levels, layers, given))
