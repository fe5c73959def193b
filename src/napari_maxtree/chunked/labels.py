"""A recipe's labels as a Dask array."""

import operator
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ..objects.large.packed import Packed
from ..objects.measuring.measured import LazyInput, MeasureInputs
from ..objects.methods import GIVEN_LABELS
from ..objects.seeding import Points, Seeding, check_seeds
from ..runtime.grid import Box
from ..runtime.workers import Workers
from .blocks import ChunkSource
from .graph import ChunkedRun, packed_graph
from .graph_builder import Graph, inline
from .measuring import kept, packed_labels, when_ready
from .stage import stage_graph
from .volume import PackedVolume


def labels_graph(run: ChunkedRun, inputs: MeasureInputs) -> da.Array:
    image, _, filtering, spacing, chunks, *_ = run
    if are_given := filtering.objects == GIVEN_LABELS:
        volume = packed_labels(Graph(), "labels", image, chunks)
    else:
        volume = (stage_graph if filtering.objects else packed_graph)(Graph(), run)
        inputs = inputs._replace(images={"": LazyInput.of(image), **inputs.images})
    if seeds := filtering.takes_seeds and inputs.seeds:
        volume = _seeded(volume, run, seeds.load())
    if filtering.keeping.is_choosy:
        renumber = not (are_given or seeds)
        volume = kept(volume, chunks, spacing, filtering.keeping, inputs, renumber)
    labels = volume.as_dask(chunks)
    return labels.astype(image.dtype.newbyteorder("=")) if are_given else labels


def _seeded(cells: PackedVolume, run: ChunkedRun, seeds: Any) -> PackedVolume:
    graph, filtering, seeds = cells.graph.stage(), run.filtering, check_seeds(seeds, cells.shape)
    seeding = Seeding(cells.shape, run.spacing, run.build.kind, filtering.size, filtering.growth)
    ready = when_ready(graph, cells)
    image = ChunkSource(graph, run.image, run.chunks, run.spacing).reader(ready)
    if isinstance(seeds, Points):
        nuclei: Any = partial(inline, operator.getitem, graph.hold(seeds))
    else:
        nuclei = ChunkSource(graph, seeds, run.chunks, run.spacing).reader(ready)
    pieces = []
    for i, tile in enumerate(seeding.tiling.boxes):
        windows = (read(seeding.window(tile)) for read in (cells.window, nuclei, image))
        pieces.append(graph.add("seeded", (i,), partial(_seed_tile, seeding, tile), *windows))
    return PackedVolume(graph, seeding.tiling, cells.dtype, pieces)


def _seed_tile(seeding: Seeding, tile: Box, cells: Any, seeds: Any, image: Any) -> Packed:
    return Packed.of(seeding.tile(tile, cells, seeds, np.asarray(image), Workers(1)))
