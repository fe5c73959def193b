"""Measuring labels chunk by chunk, and keeping whole objects by that."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef

from ..objects.large.packed import Packed
from ..objects.measuring.columns import (
    CENTRE,
    COUNT,
    LEVELS,
    NEED_WHOLE_OBJECTS,
    PARTS,
    SURFACE,
    parse,
)
from ..objects.measuring.keeping import Keeping, Region, filled
from ..objects.measuring.measured import NO_INPUTS, LazyInput, MeasureInputs, aligned, as_points
from ..objects.measuring.parts import Joined, PartSettings, join_parts, measure_box
from ..objects.measuring.runs import check_labels
from .blocks import ChunkSource
from .graph import own_chunks
from .graph_builder import Graph, after, inline
from .volume import PackedVolume, tiling_of

ChunkLengths = tuple[tuple[int, ...], ...]


def packed_labels(graph: Graph, argument: str, labels: Any, chunks: ChunkLengths) -> PackedVolume:
    graph, dtype = graph.stage(), check_labels("", np.zeros(1, labels.dtype)).dtype
    reads = ChunkSource(graph, labels, chunks, (1.0,) * len(chunks)).read().values()
    pieces = [
        graph.add("pack", (i,), partial(_pack, argument), read) for i, read in enumerate(reads)
    ]
    return PackedVolume(graph, tiling_of(chunks), dtype, pieces)


def _pack(argument: str, block: np.ndarray) -> Packed:
    return Packed.of(check_labels(argument, block))


def measured(
    volume: PackedVolume,
    chunks: ChunkLengths,
    spacing: tuple[float, ...],
    columns: Iterable[str],
    inputs: MeasureInputs,
    region: Region = None,
) -> TaskRef:
    """Add the tasks that give a `Joined` with these columns."""
    graph, shape = volume.graph.stage(), volume.shape
    needs = {(parse(name).column.group, parse(name).of): inputs.source_of(name) for name in columns}
    has_centres = (CENTRE, "") in needs
    wanted = PartSettings(
        shape, spacing, (SURFACE, "") in needs, inputs.kind if has_centres else None
    )
    ready = when_ready(graph, volume)

    def reader(argument: str, source: LazyInput) -> Any:
        return ChunkSource(graph, aligned(argument, source, shape), chunks, spacing).reader(ready)

    images = {
        name: reader(f"image {name!r}" if name else "image", source)
        for (group, name), source in needs.items()
        if group in (LEVELS, PARTS, CENTRE)
    }
    has_parts = any(group == PARTS for group, _ in needs)
    nuclei = reader("nuclei", inputs.nuclei) if has_parts and inputs.nuclei else lambda _: None
    points = {
        name: _points(graph, source.load(), name, chunks)
        for (group, name), source in needs.items()
        if group == COUNT
    }
    if isinstance(region, str):
        if inputs.region is None:
            raise ValueError("objects are kept inside a region image, and none was given.")
        inside = reader("region", inputs.region)
    else:

        def inside(box: Any) -> Any:
            if not isinstance(region, tuple):
                return None
            return inline(partial(filled, region, box, spacing))

    parts = [
        graph.add(
            "measure",
            (i,),
            partial(measure_box, wanted, box),
            volume.window(tuple(slice(part.start - 1, part.stop + 1) for part in box)),
            _mapping({name: read(box) for name, read in images.items()}),
            _mapping(points),
            inside(box),
            nuclei(box),
        )
        for i, box in enumerate(tiling_of(chunks).boxes)
    ]
    whole = graph.reduce("sums", partial(join_parts, wanted), parts)
    return graph.add("measured", (0,), partial(Joined, wanted), whole)


def when_ready(graph: Graph, volume: PackedVolume) -> TaskRef:
    """Return a task that ends with the volume. Reads wait for it, or would pile up in memory."""
    packed = (graph.add("packed", (i,), after, None, each) for i, each in enumerate(volume.pieces))
    return graph.add("ready", (0,), after, None, *packed)


def _mapping(calls: Mapping[str, Any]) -> Task:
    return inline(dict, List(*(List(*item) for item in calls.items())))


def _points(graph: Graph, counted: Any, name: str, chunks: ChunkLengths) -> TaskRef:
    argument = f"count {name!r}" if name else "count"
    points = as_points(counted, argument, tuple(map(sum, chunks)))
    if points is not None:
        return graph.hold(points)
    others = packed_labels(graph, argument, counted, chunks)
    sizes = measured(others, chunks, (1.0,) * len(chunks), [], NO_INPUTS)
    return graph.add("centroids", (name,), Joined.centroids, sizes)


def measure_graph(
    labels: Any,
    chunks: Any,
    spacing: tuple[float, ...],
    columns: Iterable[str],
    inputs: MeasureInputs,
) -> Delayed:
    graph, chunks = Graph(), own_chunks(labels, chunks)
    volume = packed_labels(graph, "labels", labels, chunks)
    return Delayed(measured(volume, chunks, spacing, columns, inputs).key, graph.tasks)


def kept(
    volume: PackedVolume,
    chunks: ChunkLengths,
    spacing: tuple[float, ...],
    keeping: Keeping,
    inputs: MeasureInputs,
    renumber: bool,
) -> PackedVolume:
    for name in keeping.bounds:
        if parse(name).column.group in NEED_WHOLE_OBJECTS:
            raise ValueError(f"the column {name!r} needs each object whole, so not in chunks.")
    objects = measured(volume, chunks, spacing, keeping.bounds, inputs, keeping.region)
    # The columns are there by then, so only the inputs' names travel.
    nothing = LazyInput(type(None))
    images, counted = dict.fromkeys(inputs.images, nothing), dict.fromkeys(inputs.counted, nothing)
    names = MeasureInputs(images, counted, region=nothing, kind=inputs.kind, nuclei=nothing)
    table = volume.graph.stage().add(
        "kept", (0,), partial(_choose, keeping, names, renumber), objects
    )
    return volume.relabelled(lambda _: table, volume.dtype)


def _choose(
    keeping: Keeping, inputs: MeasureInputs, renumber: bool, objects: Joined
) -> tuple[np.ndarray, np.ndarray]:
    labels, chosen = objects.column("label"), keeping.chosen(objects, inputs)
    return labels, (np.cumsum(chosen, dtype=labels.dtype) if renumber else labels) * chosen
