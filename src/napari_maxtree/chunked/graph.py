"""The Dask graph: three passes over the chunks, with a hierarchy of merges before the last."""

import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.task_spec import List, TaskRef

from ..attributes import ATTRIBUTES
from ..build import BuildSettings
from ..engine.arrays import require_countable
from ..objects.large.packed import Packed
from ..objects.settings import FilterSettings
from ..operators.rules import RULES
from ..operators.selection import check_criteria
from ..preparation.steps import LevelRange
from ..runtime.checks import check_connectivity, check_kind, check_same_shape
from .blocks import ChunkSource, Position
from .chunk import Chunk, border_of_chunk, filter_chunk, first_planes, pack_chunk
from .graph_builder import Graph, after
from .limits import require_room_to_merge
from .piece import ChunkSettings, hand_down, merge
from .sizing import UNKNOWN_CHUNKS
from .volume import PackedVolume, tiling_of

RULES_IN_CHUNKS = "direct", "subtractive", "min"
FOLLOWING = list(itertools.product((0, 1), repeat=3))[1:]


class ChunkedRun(NamedTuple):
    image: Any
    build: BuildSettings
    filtering: FilterSettings
    spacing: tuple[float, ...]
    chunks: tuple[tuple[int, ...], ...]
    mask: Any = None
    blemishes: TaskRef | None = None


def own_chunks(image: Any, chunks: Any) -> tuple[tuple[int, ...], ...]:
    if any(math.isnan(length) for length in image.shape):
        raise ValueError(UNKNOWN_CHUNKS)
    return tuple(
        tuple(filter(None, axis)) for axis in da.core.normalize_chunks(chunks, image.shape)
    )


def _checked(run: ChunkedRun) -> ChunkSettings:
    image, build, filtering, spacing, _, mask, _ = run
    ndim = len(image.shape)
    criteria = check_criteria(filtering.criteria, ndim)
    rules = [] if filtering.output == "labels" else [RULES.require(filtering.rule).name]
    for argument, names, possible in (
        ("attribute", criteria, [name for name, entry in ATTRIBUTES.items() if entry.accumulates]),
        ("rule", rules, RULES_IN_CHUNKS),
    ):
        for name in names:
            if name not in possible:
                raise ValueError(
                    f"the {argument} {name!r} needs the whole image in memory. "
                    f"In chunks, these work: {', '.join(possible)}."
                )
    if math.prod(image.shape) * max(image.shape) >= 2**63:
        raise ValueError(f"image is too large for exact sums of positions: shape {image.shape}.")
    check_kind(build.kind)
    build.check_engine()
    build = replace(build, connectivity=check_connectivity(build.connectivity, ndim))
    shape = (1,) * (3 - ndim) + tuple(image.shape)
    masked = mask is not None or build.mask is not None
    return ChunkSettings(shape, spacing, build, replace(filtering, criteria=criteria), masked)


def prepared(graph: Graph, run: ChunkedRun) -> ChunkSource:
    blocks = ChunkSource(graph.stage(), run.image, run.chunks, run.spacing, blemishes=run.blemishes)
    for step in run.build.image_steps():
        blocks = blocks.then(step)
    return blocks


def filter_graph(run: ChunkedRun, graph: Graph | None = None) -> da.Array:
    graph = graph or Graph()
    _three_passes(graph, run, filter_chunk)
    dtype = run.image.dtype.newbyteorder("=")
    if run.filtering.output == "residue" and dtype.kind == "i":
        dtype = np.dtype(f"u{dtype.itemsize}")
    return da.Array(graph.tasks, graph.name("attribute-filter"), run.chunks, dtype)


def packed_graph(graph: Graph, run: ChunkedRun) -> PackedVolume:
    """Add a filter whose result later passes read. Labels are numbered in scan order."""
    graph = graph.stage()
    pieces = _three_passes(graph, run, pack_chunk)
    volume = PackedVolume(graph, tiling_of(run.chunks), run.image.dtype.newbyteorder("="), pieces)
    if run.filtering.output != "labels":
        return volume
    names = [graph.add("names", (i,), Packed.labels, piece) for i, piece in enumerate(pieces)]
    table = graph.add("numbers", (0,), _numbered, graph.reduce("all-names", _distinct, names))
    return volume.relabelled(lambda _: table, np.uint32)


def _distinct(names: list[np.ndarray]) -> np.ndarray:
    return np.unique(np.concatenate(names))


def _numbered(names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    require_countable(names.size)
    return names, np.arange(1, names.size + 1, dtype=np.uint32)


def _three_passes(graph: Graph, run: ChunkedRun, finish: Callable[..., Any]) -> list[TaskRef]:
    image, build, chunks, mask = run.image, run.build, run.chunks, run.mask
    settings, inputs = _checked(run), [prepared(graph, run)]
    if mask is not None:
        mask = check_same_shape("mask", mask, tuple(image.shape))
        inputs.append(ChunkSource(graph, mask, chunks, settings.spacing))
    elif mask_step := build.mask_step():
        inputs.append(inputs[0].then(mask_step))
    require_room_to_merge(image, mask, build)

    planes, levels = _survey(graph, inputs)
    starts = tiling_of(((1,),) * (3 - len(chunks)) + chunks).cuts

    def arguments(start: TaskRef) -> dict[Position, tuple[Any, ...]]:
        passes, result = [blocks.read(start) for blocks in inputs], {}
        for position in passes[0]:
            around = [(step, tuple(map(operator.add, position, step))) for step in FOLLOWING]
            layers = [
                List(read[position], List(*(List(s, own[p]) for s, p in around if p in own)))
                for read, own in zip(passes, planes, strict=True)
            ]
            chunk = Chunk(settings, position, tuple(map(operator.getitem, starts, position)))
            result[position] = chunk, levels, List(*layers)
        return result

    borders = {
        position: graph.add("border", position, border_of_chunk, *given)
        for position, given in arguments(levels).items()
    }
    outcomes = _merge_and_hand_down(graph, settings, borders)
    decided = graph.add("decided", (0,), after, None, *outcomes.values())
    return [
        graph.add("attribute-filter", position[-len(chunks) :], finish, *given, outcomes[position])
        for position, given in arguments(decided).items()
    ]


def _survey(
    graph: Graph, inputs: list[ChunkSource]
) -> tuple[list[dict[Position, TaskRef]], TaskRef]:
    """Return each input's first planes, and the image's range once all have been read."""
    planes, ranges = [], []
    for i, blocks in enumerate(inputs):
        found = {p: graph.add("survey", (i, *p), _look, b) for p, b in blocks.read().items()}
        planes.append({p: graph.item("planes", (i, *p), both, 0) for p, both in found.items()})
        ranges.append([graph.item("ends", (i, *p), both, 1) for p, both in found.items()])
    joined = graph.add("joined", (0,), LevelRange.join, List(*ranges[0]))
    return planes, graph.add("surveyed", (0,), after, joined, *ranges[-1])


def _look(block: np.ndarray) -> tuple[list[np.ndarray], LevelRange]:
    return first_planes(block), LevelRange.of(block)


def _merge_and_hand_down(
    graph: Graph, settings: ChunkSettings, borders: dict[Position, TaskRef], depth: int = 0
) -> dict[Position, TaskRef]:
    """Merge border trees eight at a time up to the whole, and return the outcome of each."""
    groups = defaultdict(list)
    for position in borders:
        groups[tuple(i // 2 for i in position)].append(position)
    merged = {
        g: graph.add("merge", (depth, *g), merge, settings, *(borders[p] for p in parts))
        for g, parts in groups.items()
    }
    given = {}
    if len(groups) > 1:
        still_open = operator.attrgetter("border")
        above = {g: graph.add("open", (depth, *g), still_open, merged[g]) for g in groups}
        given = _merge_and_hand_down(graph, settings, above, depth + 1)
    outcomes: dict[Position, TaskRef] = {}
    for g, parts in groups.items():
        handed = graph.add("outcomes", (depth, *g), hand_down, settings, merged[g], given.get(g))
        outcomes |= {p: graph.item("outcome", (depth, *p), handed, i) for i, p in enumerate(parts)}
    return outcomes
