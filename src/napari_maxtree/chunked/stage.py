"""The objects stage as a Dask graph."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dask.task_spec import List, Task, TaskRef

from ..build import BuildSettings
from ..objects.filtering import FilterSettings
from ..objects.heights import as_heights
from ..objects.large.blocks import Blocking, number_objects
from ..objects.large.packed import Packed
from ..objects.large.survey import Survey, survey_boxes
from ..objects.levels import Tuning
from ..objects.stage import check_size, without_flat_axis
from ..objects.vessels import VesselFinder, VesselLevels, margin_for, network_criteria
from ..objects.working_grid import WorkingGrid
from ..runtime.grid import Box, Tiling, grown, within
from ..runtime.workers import Workers
from .blocks import Blocks
from .graph import filter_graph, packed_graph, prepared
from .graph_builder import Graph, inline
from .volume import PackedVolume, tiling_of

Reader = Callable[[Box], Task]


def stage_graph(
    graph: Graph,
    image: Any,
    mask: Any,
    build: BuildSettings,
    filtering: FilterSettings,
    spacing: tuple[float, ...],
    chunks: tuple[tuple[int, ...], ...],
) -> PackedVolume:
    assert filtering.objects
    shape, graph = tuple(image.shape), graph.stage()
    grid = without_flat_axis(np.broadcast_to(0, shape), spacing)[1]
    flat = None if grid.shape == shape else shape.index(1)
    check_size(filtering.size, tuple(grid.spacing))
    before = source = prepared(graph, image, build, spacing, chunks)
    if filtering.bounds:
        plain = (
            image,
            mask,
            build,
            FilterSettings(filtering.bounds, filtering.rule),
            spacing,
            chunks,
        )
        # Enhanced vessels are mostly flat, and so are small enough to keep.
        is_flat = filtering.objects == "vessels"
        filtered = packed_graph(graph, *plain) if is_flat else filter_graph(*plain)
        source = Blocks(graph, filtered, chunks, spacing)

    def reader(blocks: Blocks, start: TaskRef | None = None) -> Reader:
        read = blocks.reader(start)
        if flat is None:
            return read
        return lambda box: inline(np.squeeze, read((*box[:flat], slice(0, 1), *box[flat:])), flat)

    if filtering.objects == "vessels":
        survey = _survey(graph, reader(before), grid, build.kind, sampling=False)
        own = tuple(axis for i, axis in enumerate(chunks) if i != flat)
        volume = _vessels(graph, survey, partial(reader, source), build, filtering, grid, own)
    else:
        blocking = Blocking(filtering.objects, filtering.size, build.kind, grid)
        survey = _survey(graph, reader(source), grid, build.kind, len(blocking.blocks) > 1)
        volume = _in_blocks(graph, survey, partial(reader, source), blocking, filtering.tuning)
    cuts = volume.tiling.cuts
    return (
        volume
        if flat is None
        else replace(volume, tiling=Tiling((*cuts[:flat], (0, 1), *cuts[flat:])))
    )


def _survey(graph: Graph, read: Reader, grid: WorkingGrid, kind: str, sampling: bool) -> TaskRef:
    tiles = [
        graph.add("survey", (i,), partial(Survey.of, box, grid.shape, kind, sampling), read(box))
        for i, box in enumerate(survey_boxes(grid.shape))
    ]
    return graph.reduce("surveyed", Survey.join, tiles)


def _in_blocks(
    graph: Graph,
    survey: TaskRef,
    reader: Callable[[TaskRef], Reader],
    blocking: Blocking,
    tuning: Tuning,
) -> PackedVolume:
    held = graph.hold(blocking)
    levels = graph.add("levels", (0,), partial(_alone, Blocking.levels), held, survey, tuning)
    read, pieces, sightings = reader(levels), [], []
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
        sightings.append(graph.item("seen", (i,), found, 1))
    tables = graph.add("numbers", (0,), number_objects, List(*sightings))
    volume = PackedVolume(graph, blocking.tiling, np.dtype(np.uint32), pieces)
    return volume.relabelled(lambda i: graph.item("table", (i,), tables, i), np.uint32)


def _alone(work: Callable[..., Any], *arguments: Any) -> Any:
    """The scheduler has the threads."""
    with Workers(1) as workers:
        return work(*arguments, workers)


def _vessels(
    graph: Graph,
    survey: TaskRef,
    reader: Callable[[TaskRef], Reader],
    build: BuildSettings,
    filtering: FilterSettings,
    grid: WorkingGrid,
    chunks: tuple[tuple[int, ...], ...],
) -> PackedVolume:
    size, tiling, spacing = filtering.size, tiling_of(chunks), tuple(grid.spacing)
    levels = graph.add("levels", (0,), partial(_vessel_levels, build.kind, grid, size), survey)
    read, pieces = reader(levels), []
    for i, own in enumerate(tiling.boxes):
        box = grown(own, margin_for(grid, size), grid.shape)
        grade = partial(_grade, build.kind, grid, size, filtering.tuning, within(own, box))
        pieces.append(graph.add("grade", (i,), grade, levels, read(box)))
    grades = PackedVolume(graph, tiling, np.dtype(np.uint8), pieces)
    on_gaps, on_networks = network_criteria(grid, size)
    gaps = BuildSettings("min", threads=1), FilterSettings(on_gaps)
    networks = (
        BuildSettings("max", len(spacing), threads=1),
        FilterSettings(on_networks, output="labels"),
    )
    closed = packed_graph(graph, grades, None, *gaps, spacing, chunks)
    return packed_graph(graph, closed, None, *networks, spacing, chunks)


def _vessel_levels(kind: str, grid: WorkingGrid, size: float, survey: Survey) -> VesselLevels:
    return VesselLevels.of(survey.levels, survey.rows(grid.shape), kind, grid, size)


def _grade(
    kind: str,
    grid: WorkingGrid,
    size: float,
    tuning: Tuning,
    own: Box,
    levels: VesselLevels,
    window: np.ndarray,
) -> Packed:
    with Workers(1) as workers:
        heights = as_heights(window, kind, workers, levels.span)
        return Packed.of(
            VesselFinder(heights, levels, grid, size, workers).grades(tuning, workers)[own]
        )
