"""The Dask graph: three passes over the chunks, with a hierarchy of merges before the last.

Each pass reads the input anew. Shared between passes, all of it would stay in memory.
"""

import itertools
import math
import operator
import uuid
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.graph_manipulation import bind
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, TaskRef
from dask.task_spec import Task as Call

from .. import preparation
from ..attributes import ATTRIBUTES
from ..checks import check_connectivity, check_kind, check_same_shape, check_spacing, check_threads
from ..engine.algorithms import ALGORITHMS
from ..operators.rules import RULES
from ..operators.selection import check_criteria
from ..preparation import LevelRange
from ..settings import BuildSettings, FilterSettings
from . import as_dask
from .chunk import Place, border_of_chunk, filter_chunk, first_planes
from .piece import Task, hand_down, merge

RULES_IN_CHUNKS = "direct", "subtractive", "min"
Position = tuple[int, ...]


def _checked(
    image: da.Array, masked: bool, build: BuildSettings, filtering: FilterSettings, spacing: Any
) -> Task:
    if any(math.isnan(length) for length in image.shape):
        raise ValueError("image has chunks of unknown size; call its compute_chunk_sizes() first.")
    criteria = check_criteria(filtering.criteria, image.ndim)
    for argument, names, possible in (
        ("attribute", criteria, [name for name, entry in ATTRIBUTES.items() if entry.accumulates]),
        ("rule", [RULES.require(filtering.rule).name], RULES_IN_CHUNKS),
        ("output", [filtering.output], ("filtered", "residue")),
    ):
        for name in names:
            if name not in possible:
                raise ValueError(
                    f"the {argument} {name!r} needs the whole image in memory. "
                    f"In chunks, these work: {', '.join(possible)}."
                )
    if image.size * max(image.shape) >= 2**63:
        raise ValueError(f"image is too large for exact sums of positions: shape {image.shape}.")
    check_kind(build.kind)
    check_threads(build.threads)
    ALGORITHMS.require(build.algorithm).variant(merge=build.merge, schedule=build.schedule)
    build = replace(build, connectivity=check_connectivity(build.connectivity, image.ndim))
    shape = (1,) * (3 - image.ndim) + image.shape
    return Task(
        shape,
        check_spacing(spacing, image.ndim),
        build,
        replace(filtering, criteria=criteria),
        masked,
    )


class _Steps:
    """A layer of tasks under one name."""

    def __init__(self, name: str, *needs: Any) -> None:
        self.name, self._needs = f"{name}-{uuid.uuid4().hex}", needs
        self._tasks: dict[Any, Call] = {}

    def add(
        self, index: tuple[Any, ...] | None, function: Callable[..., Any], *arguments: Any
    ) -> TaskRef:
        key = self.name if index is None else (self.name, *index)
        self._tasks[key] = Call(key, function, *arguments)
        return TaskRef(key)

    def graph(self) -> HighLevelGraph:
        return HighLevelGraph.from_collections(self.name, self._tasks, dependencies=self._needs)

    def result(self) -> Delayed:
        """Return the task that was added without an index."""
        return Delayed(self.name, self.graph())


def _block(array: da.Array, position: Position) -> TaskRef:
    return TaskRef((array.name, *position[-array.ndim :]))


def _positions(array: da.Array) -> list[Position]:
    return list(np.ndindex((1,) * (3 - array.ndim) + array.numblocks))


def _level_range(steps: _Steps, image: da.Array, *after: TaskRef) -> None:
    ranges = [steps.add(("range", *p), LevelRange.of, _block(image, p)) for p in _positions(image)]
    steps.add(None, _join_ranges, List(*ranges), *after)


def _join_ranges(ranges: list[LevelRange], *_: object) -> LevelRange:
    return LevelRange.join(ranges)


def _nothing(*_: object) -> None:
    """Stand for having waited."""


def _overlapped(image: da.Array, step: preparation.Step, spacing: tuple[float, ...]) -> da.Array:
    """Apply a step of the preparation to chunks with the margin that it reads."""
    levels = None
    if step.needs_levels(image.dtype):
        _level_range(steps := _Steps("levels", image), image)
        levels = steps.result()
        image = bind(image, levels)
    depth = step.margin(spacing, image.shape)
    whole = {axis: -1 for axis, length in enumerate(image.shape) if depth[axis] >= length}
    image = image.rechunk(whole)
    depths = {axis: 0 if axis in whole else margin for axis, margin in enumerate(depth)}
    wider = da.overlap.overlap(image, depths, boundary="none")
    steps = _Steps("prepare", wider, *([] if levels is None else [levels]))
    for p in _positions(wider):
        given = None if levels is None else TaskRef(levels.key)
        steps.add(
            p[-wider.ndim :], partial(step.run, spacing=spacing, threads=1), _block(wider, p), given
        )
    done = da.Array(steps.graph(), steps.name, wider.chunks, image.dtype.newbyteorder("="))
    return da.overlap.trim_internal(done, depths, boundary="none").rechunk(image.chunks)


def filter_graph(
    image: da.Array, mask: Any, build: BuildSettings, filtering: FilterSettings, spacing: Any
) -> da.Array:
    task = _checked(image, mask is not None or build.mask is not None, build, filtering, spacing)
    chunks = tuple(tuple(length for length in axis if length) for axis in image.chunks)
    image = image.rechunk(chunks)
    for step in build.image_steps():
        image = _overlapped(image, step, task.spacing)
    if mask is not None:
        mask = as_dask(check_same_shape("mask", mask, image.shape))
    elif mask_step := build.mask_step():
        mask = _overlapped(image, mask_step, task.spacing)
    inputs = [array.rechunk(chunks) for array in (image, mask) if array is not None]
    positions = _positions(inputs[0])
    starts = [np.cumsum([0, *axis]).tolist() for axis in ((1,),) * (3 - image.ndim) + chunks]

    survey = _Steps("survey", *inputs)
    planes = [
        {p: survey.add(("planes", i, *p), first_planes, _block(a, p)) for p in positions}
        for i, a in enumerate(inputs)
    ]
    waits = [survey.add(("wait", *p), _nothing, *(own[p] for own in planes)) for p in positions]
    _level_range(survey, inputs[0], *waits)
    levels = survey.result()

    def arguments(arrays: list[da.Array], position: Position) -> tuple[Any, ...]:
        around = {
            step: tuple(map(operator.add, position, step))
            for step in itertools.product((0, 1), repeat=3)
        }
        layers = [
            List(
                _block(array, position),
                List(*(List(s, own[p]) for s, p in around.items() if any(s) and p in own)),
            )
            for array, own in zip(arrays, planes, strict=True)
        ]
        place = Place(position, tuple(axis[i] for axis, i in zip(starts, position, strict=True)))
        return task, place, TaskRef(levels.key), List(*layers)

    second = bind(inputs, levels)
    up = _Steps("border", levels, *second)
    borders = {p: up.add(("chunk", *p), border_of_chunk, *arguments(second, p)) for p in positions}
    merges: list[dict[Position, tuple[TaskRef, list[Position]]]] = []
    while not merges or len(borders) > 1:
        groups, depth = defaultdict(list), len(merges)
        for position in borders:
            groups[tuple(i // 2 for i in position)].append(position)
        merges.append(
            {
                g: (up.add(("merge", depth, *g), merge, task, *(borders[p] for p in parts)), parts)
                for g, parts in groups.items()
            }
        )
        borders = {
            g: up.add(("open", depth, *g), operator.attrgetter("border"), merged)
            for g, (merged, _) in merges[-1].items()
        }
    up.add(None, _nothing, *borders.values())
    top = up.result()

    down, outcomes = _Steps("outcome", top), dict[Position, Any]({(0, 0, 0): None})
    for depth, level in reversed(list(enumerate(merges))):
        handed = {
            g: down.add(("all", depth, *g), hand_down, task, merged, outcomes[g])
            for g, (merged, _) in level.items()
        }
        outcomes = {
            p: down.add(("part", depth, *p), operator.getitem, handed[g], i)
            for g, (_, parts) in level.items()
            for i, p in enumerate(parts)
        }
    down.add(None, _nothing, *outcomes.values())
    decided = down.result()
    third = bind(inputs, decided)  # or chunks would be read early, and pile up
    result = _Steps("attribute-filter", levels, decided, *third)
    for p in positions:
        result.add(p[-image.ndim :], filter_chunk, *arguments(third, p), outcomes[p])
    dtype = image.dtype.newbyteorder("=")
    if filtering.output == "residue" and dtype.kind == "i":
        dtype = np.dtype(f"u{dtype.itemsize}")
    return da.Array(result.graph(), result.name, chunks, dtype)
