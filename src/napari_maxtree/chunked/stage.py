"""The objects stage as a Dask graph."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dask.task_spec import List, Task, TaskRef

from ..build import BuildSettings
from ..objects.heights import as_heights
from ..objects.large.blocks import Blocking, InBlocks, number_objects
from ..objects.large.packed import Packed
from ..objects.large.survey import Survey, survey_boxes
from ..objects.levels import Tuning
from ..objects.method import check_size
from ..objects.methods import vessels
from ..objects.settings import FilterSettings
from ..objects.working_grid import WorkingGrid
from ..runtime.grid import Box, Tiling, grown, within
from ..runtime.workers import Workers
from .blocks import Blocks
from .graph import ChunkedRun, filter_graph, packed_graph, prepared
from .graph_builder import Graph, inline
from .volume import PackedVolume, tiling_of

Reader = Callable[[Box], Task]
StartReader = Callable[[TaskRef], Reader]  # whose reads wait for that task


def stage_graph(graph: Graph, run: ChunkedRun) -> PackedVolume:
    image, build, filtering, spacing, chunks, _ = run
    method = filtering.method
    if not isinstance(method, InBlocks | vessels.Networks):
        raise ValueError(f"finding {filtering.objects} needs the whole image in memory.")
    shape, graph = tuple(image.shape), graph.stage()
    grid = WorkingGrid.of(shape, spacing)
    flat = None if grid.shape == shape else shape.index(1)
    check_size(filtering.size, grid.spacing)
    before = source = prepared(graph, run)
    if filtering.bounds:
        plain = run._replace(
            filtering=FilterSettings(criteria=filtering.bounds, rule=filtering.rule)
        )
        # Enhanced vessels are mostly flat, and so are small enough to keep.
        is_flat = isinstance(method, vessels.Networks)
        filtered = packed_graph(graph, plain) if is_flat else filter_graph(plain)
        source = Blocks(graph, filtered, chunks, spacing)

    def reader(blocks: Blocks, start: TaskRef | None = None) -> Reader:
        read = blocks.reader(start)
        if flat is None:
            return read
        return lambda box: inline(np.squeeze, read((*box[:flat], slice(0, 1), *box[flat:])), flat)

    if isinstance(method, vessels.Networks):
        survey = _survey(graph, reader(before), grid, build.kind, sampling=False)
        own = tuple(axis for i, axis in enumerate(chunks) if i != flat)
        on_grid = run._replace(spacing=tuple(grid.spacing), chunks=own)
        volume = _vessels(graph, survey, partial(reader, source), on_grid, grid)
    else:
        blocking = Blocking(method.local, filtering.size, build.kind, grid)
        survey = _survey(graph, reader(source), grid, build.kind, len(blocking.blocks) > 1)
        volume = _in_blocks(graph, survey, partial(reader, source), blocking, filtering.tuning)
    if flat is None:
        return volume
    cuts = volume.tiling.cuts
    return replace(volume, tiling=Tiling((*cuts[:flat], (0, 1), *cuts[flat:])))


def _survey(graph: Graph, read: Reader, grid: WorkingGrid, kind: str, sampling: bool) -> TaskRef:
    tiles = [
        graph.add("survey", (i,), partial(Survey.of, box, grid.shape, kind, sampling), read(box))
        for i, box in enumerate(survey_boxes(grid.shape))
    ]
    return graph.reduce("surveyed", Survey.join, tiles)


def _in_blocks(
    graph: Graph, survey: TaskRef, reader: StartReader, blocking: Blocking, tuning: Tuning
) -> PackedVolume:
    held = graph.hold(blocking)
    levels = graph.add("levels", (0,), partial(_alone, Blocking.levels), held, survey, tuning)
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
    """The scheduler has the threads."""
    with Workers(1) as workers:
        return work(*arguments, workers)


def _vessels(
    graph: Graph, survey: TaskRef, reader: StartReader, run: ChunkedRun, grid: WorkingGrid
) -> PackedVolume:
    _, build, filtering, spacing, chunks, _ = run
    size, tiling = filtering.size, tiling_of(chunks)
    levels = graph.add("levels", (0,), partial(_vessel_levels, build.kind, grid, size), survey)
    read, pieces = reader(levels), []
    for i, own in enumerate(tiling.boxes):
        box = grown(own, vessels.margin_for(grid, size), grid.shape)
        grade = partial(_grade, build.kind, grid, filtering, within(own, box))
        pieces.append(graph.add("grade", (i,), grade, levels, read(box)))
    grades = PackedVolume(graph, tiling, np.dtype(np.uint8), pieces)
    on_gaps, on_networks = vessels.network_criteria(grid, size)
    gaps = BuildSettings(kind="min", threads=1), FilterSettings(criteria=on_gaps)
    closed = packed_graph(graph, ChunkedRun(grades, *gaps, spacing, chunks))
    joined = BuildSettings(connectivity=len(spacing), threads=1)
    networks = FilterSettings(criteria=on_networks, output="labels")
    return packed_graph(graph, ChunkedRun(closed, joined, networks, spacing, chunks))


def _vessel_levels(kind: str, grid: WorkingGrid, size: float, survey: Survey) -> Any:
    return vessels.VesselLevels.of(survey.levels, survey.rows(grid.shape), kind, grid, size)


def _grade(
    kind: str, grid: WorkingGrid, filtering: FilterSettings, own: Box, levels: Any, window: Any
) -> Packed:
    with Workers(1) as workers:
        heights = as_heights(window, kind, workers, levels.span)
        finder = vessels.VesselFinder(heights, levels, grid, filtering.size, workers)
        return Packed.of(finder.grades(filtering.tuning, workers)[own])
