"""The objects stage as a Dask graph."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dask.task_spec import List, Task, TaskRef

from ..build import BuildSettings
from ..objects.blemishes import Blemishes, TileBlemishes, Wanted, announce, has_spikes
from ..objects.heights import as_heights
from ..objects.large.blocks import Blocking, InBlocks, number_objects
from ..objects.large.packed import Packed
from ..objects.large.survey import TileSurvey, survey_boxes
from ..objects.levels import Tuning
from ..objects.method import check_size
from ..objects.methods import vessels
from ..objects.settings import FilterSettings
from ..objects.working_grid import WorkingGrid
from ..runtime.grid import Box, Tiling, grown, within
from ..runtime.workers import Workers
from .blocks import ChunkSource
from .graph import ChunkedRun, filter_graph, packed_graph, prepared
from .graph_builder import Graph, inline
from .volume import PackedVolume, tiling_of

Reader = Callable[[Box], Task]
StartReader = Callable[[TaskRef], Reader]  # whose reads wait for that task
Seen = tuple[TaskRef, TaskRef | None]  # the survey, and the blemishes


def stage_graph(graph: Graph, run: ChunkedRun) -> PackedVolume:
    image, build, filtering, spacing, chunks, *_ = run
    method = filtering.method
    if not isinstance(method, InBlocks | vessels.Networks):
        raise ValueError(f"finding {filtering.objects} needs the whole image in memory.")
    shape, graph = tuple(image.shape), graph.stage()
    grid = WorkingGrid.of(shape, spacing)
    flat = None if grid.shape == shape else shape.index(1)
    check_size(filtering.size, grid.spacing)

    def reader(blocks: ChunkSource, start: TaskRef | None = None) -> Reader:
        read = blocks.reader(start)
        if flat is None:
            return read
        return lambda box: inline(np.squeeze, read((*box[:flat], slice(0, 1), *box[flat:])), flat)

    def with_blemishes(graph: Graph, join: Callable[..., Blemishes] = Blemishes.join) -> ChunkedRun:
        read = reader(ChunkSource(graph.stage(), image, chunks, spacing))
        look = partial(_alone, TileBlemishes.of)
        wanted = Wanted(build.kind, has_spikes(filtering.size, spacing))
        tiles = [
            graph.add("tile-blemishes", (i,), partial(look, box, wanted), read(box))
            for i, box in enumerate(survey_boxes(grid.shape) if filtering.mend else ())
        ]
        return run._replace(blemishes=graph.add("blemishes", (0,), join, List(*tiles)))

    mended, is_vessels = with_blemishes(graph, _announced), isinstance(method, vessels.Networks)
    before = source = prepared(graph, mended)
    if filtering.bounds:
        plain = FilterSettings(criteria=filtering.bounds, rule=filtering.rule)
        if is_vessels:  # which are mostly flat once enhanced, and so small enough to keep
            filtered: Any = packed_graph(graph, mended._replace(filtering=plain))
        else:
            filtered = filter_graph(with_blemishes(own := Graph())._replace(filtering=plain), own)
        source = ChunkSource(graph, filtered, chunks, spacing)
    if isinstance(method, vessels.Networks):
        seen = _survey(graph, reader(before), grid, sampling=True), mended.blemishes
        on_axes = tuple(axis for i, axis in enumerate(chunks) if i != flat)
        on_grid = run._replace(spacing=tuple(grid.spacing), chunks=on_axes)
        volume = _vessels(graph, seen, partial(reader, source), on_grid, grid)
    else:
        blocking = Blocking(method.local, filtering.size, build.kind, grid)
        seen = _survey(graph, reader(source), grid, len(blocking.blocks) > 1), mended.blemishes
        volume = _in_blocks(graph, seen, partial(reader, source), blocking, filtering.tuning)
    if flat is None:
        return volume
    cuts = volume.tiling.cuts
    return replace(volume, tiling=Tiling((*cuts[:flat], (0, 1), *cuts[flat:])))


def _announced(tiles: list[TileBlemishes]) -> Blemishes:
    announce((blemishes := Blemishes.join(tiles)).summary())
    return blemishes


def _survey(graph: Graph, read: Reader, grid: WorkingGrid, sampling: bool) -> TaskRef:
    tiles = [
        graph.add("survey", (i,), partial(TileSurvey.of, box, sampling), read(box))
        for i, box in enumerate(survey_boxes(grid.shape))
    ]
    return graph.reduce("surveyed", TileSurvey.join, tiles)


def _in_blocks(
    graph: Graph, seen: Seen, reader: StartReader, blocking: Blocking, tuning: Tuning
) -> PackedVolume:
    held = graph.hold(blocking)
    levels = graph.add("levels", (0,), partial(_alone, Blocking.levels), held, *seen, tuning)
    read, pieces, objects = reader(levels), [], []
    for i, block in enumerate(blocking.blocks):
        shrunk = [
            graph.add(
                "shrink", (i, j), partial(_alone, Blocking.shrink), held, part, levels, read(box)
            )
            for j, (part, box) in enumerate(blocking.parts(block))
        ]
        given = held, block, levels, tuning, List(*shrunk)
        found = graph.add("find", (i,), partial(_alone, Blocking.find), *given)
        pieces.append(graph.item("found", (i,), found, 0))
        objects.append(graph.item("seen", (i,), found, 1))
    tables = graph.add("numbers", (0,), number_objects, List(*objects))
    volume = PackedVolume(graph, blocking.tiling, np.dtype(np.uint32), pieces)
    return volume.relabelled(lambda i: graph.item("table", (i,), tables, i), np.uint32)


def _alone(work: Callable[..., Any], *arguments: Any) -> Any:
    """Call ``work(*arguments, workers)`` on one thread, since Dask runs tasks in parallel."""
    with Workers(1) as workers:
        return work(*arguments, workers)


def _vessels(
    graph: Graph, seen: Seen, reader: StartReader, run: ChunkedRun, grid: WorkingGrid
) -> PackedVolume:
    build, filtering, spacing, chunks = run.build, run.filtering, run.spacing, run.chunks
    size, tiling = filtering.size, tiling_of(chunks)
    find_levels = partial(vessels.VesselLevels.of, kind=build.kind, grid=grid, size=size)
    levels = graph.add("levels", (0,), find_levels, *seen)
    read, pieces = reader(levels), []
    for i, own in enumerate(tiling.boxes):
        box = grown(own, vessels.margin_for(grid, size), grid.shape)
        grade = partial(_grade, build.kind, grid, filtering, own, box)
        pieces.append(graph.add("grade", (i,), grade, levels, read(box)))
    grades = PackedVolume(graph, tiling, np.dtype(np.uint8), pieces)
    joined = BuildSettings(connectivity=len(spacing), threads=1)
    networks = FilterSettings(criteria=vessels.network_criteria(grid, size), output="labels")
    return packed_graph(graph, ChunkedRun(grades, joined, networks, spacing, chunks))


def _grade(
    kind: str,
    grid: WorkingGrid,
    filtering: FilterSettings,
    own: Box,
    box: Box,
    levels: Any,
    window: Any,
) -> Packed:
    with Workers(1) as workers:
        heights = as_heights(window, kind, workers, levels.span)
        finder = vessels.VesselFinder(heights, box, levels, grid, filtering.size, workers)
        return Packed.of(finder.grades(filtering.tuning, workers)[within(own, box)])
