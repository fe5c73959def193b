"""Measuring a label image box by box: the sums of each box's objects, and how they add up."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...attributes.accumulators.boundaries import smooth_crossings
from ...operators.painting import as_bits
from ...runtime.grid import Box, as_3d
from ...runtime.jit import at, kernel
from ...runtime.workers import Workers
from .columns import CENTRE, COUNT, LEVELS, PARTS, SHAPE, SURFACE
from .compartments import compartment_means, compartment_sums
from .geometry import Columns, ShapeSums, geometry
from .intensity import centre_weights, centres, intensities
from .measured import Measured, count_points
from .runs import START, STOP, ObjectRuns, Y, Z
from .surface import surface_of_pairs

REGION = "region"


class PartSettings(NamedTuple):
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    surface: bool = False
    centres: str | None = None  # the kind of spots


class LevelSums(NamedTuple):
    total: np.ndarray
    squares: np.ndarray  # about the mean
    lowest: np.ndarray
    highest: np.ndarray


class Part(NamedTuple):
    """The sums over each object in one box or several. Positions are in the whole image."""

    labels: np.ndarray
    shapes: ShapeSums
    levels: dict[str, LevelSums]
    tallies: dict[tuple[str, str], np.ndarray]  # what simply adds up, by group and name
    weights: np.ndarray | None  # as `centre_weights` gives them


def measure_box(
    wanted: PartSettings,
    box: Box,
    framed: np.ndarray,
    images: Mapping[str, np.ndarray],
    points: Mapping[str, np.ndarray],
    region: np.ndarray | None,
    nuclei: np.ndarray | None,
) -> Part:
    """Sum up the objects in a box. `framed` has its labels with one more voxel on every side."""
    workers, corner = Workers(1), np.array([0, 0, *(part.start for part in box)][-3:])
    objects = ObjectRuns.of(np.ascontiguousarray(framed[(slice(1, -1),) * len(box)]), workers)
    count, ends, moments = ShapeSums.of(objects, workers)
    moments[0] = (_position_sums(count, moments) + corner * count[:, None]) / count[:, None]
    levels, tallies, weights = {}, {}, None
    for name, image in images.items():
        own = intensities(objects, np.asarray(image), workers)
        extremes = own["min_intensity"], own["max_intensity"]
        levels[name] = LevelSums(own["sum_intensity"], own["std_intensity"] ** 2 * count, *extremes)
    if nuclei is not None:
        ends_here = [(p.start == 0, p.stop == n) for p, n in zip(box, wanted.shape, strict=True)]
        seen = framed[tuple(slice(int(first), -int(last) or None) for first, last in ends_here)]
        repeated = np.pad(seen, np.array(ends_here, int), "edge")
        for name, image in images.items():
            tallies[PARTS, name] = compartment_sums(
                objects, repeated, np.asarray(nuclei), np.asarray(image), workers
            )
    if wanted.centres:
        faintest = _faintest(levels[""], wanted.centres)
        weights = centre_weights(objects, np.asarray(images[""]), faintest, workers)
        with np.errstate(invalid="ignore"):
            weights[:, :3] += corner * weights[:, 3:]
    if wanted.surface:
        steps, frame = smooth_crossings(wanted.spacing).steps, int(len(box) == 3)
        pairs = tallies[SURFACE, ""] = np.zeros((count.size, len(steps)), np.int64)
        _count_pairs(objects.runs, objects.first, steps, as_bits(as_3d(framed)), frame, pairs)
    for name, places in points.items():
        tallies[COUNT, name] = count_points(objects, np.floor(places + 0.5) - corner[-len(box) :])
    if region is not None:
        inside = intensities(objects, np.asarray(region) != 0, workers)
        tallies[REGION, ""] = inside["sum_intensity"]
    return Part(objects.labels, ShapeSums(count, ends + corner, moments), levels, tallies, weights)


def _position_sums(count: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Recover the sums of coordinates from centroids. They are integers, so rounding is exact."""
    return np.rint(moments[0] * count[:, None])


def _faintest(sums: LevelSums, kind: str) -> np.ndarray:
    return sums.lowest if kind == "max" else sums.highest


@np.errstate(invalid="ignore", over="ignore")
def join_parts(wanted: PartSettings, parts: Sequence[Part]) -> Part:
    every = np.concatenate([part.labels for part in parts])
    order = np.argsort(every, kind="stable")
    labels, starts, owner = np.unique(every[order], return_index=True, return_inverse=True)

    def rows(arrays: Any, axis: int = 0) -> np.ndarray:
        return np.concatenate(list(arrays), axis).take(order, axis)

    def total(values: np.ndarray, how: np.ufunc = np.add) -> np.ndarray:
        return how.reduceat(values, starts) if starts.size else values

    sizes, boxes = (rows(part.shapes[i] for part in parts) for i in (0, 1))
    count, own = total(sizes), rows((part.shapes.moments for part in parts), axis=1)
    centroids = total(_position_sums(sizes, own)) / count[:, None]
    offsets = own[0] - centroids[owner]
    squares = total(own[1] + sizes[:, None] * offsets**2)
    cross = total(own[2] + sizes[:, None] * offsets * np.roll(offsets, -1, axis=1))
    box = np.stack([total(boxes[:, 0], np.minimum), total(boxes[:, 1], np.maximum)], axis=1)
    levels, weights = {}, None
    for name in parts[0].levels:
        sums = LevelSums(*(rows(part.levels[name][i] for part in parts) for i in range(4)))
        apart = sums.total / sizes - (total(sums.total) / count)[owner]
        ends = total(sums.lowest, np.minimum), total(sums.highest, np.maximum)
        levels[name] = LevelSums(total(sums.total), total(sums.squares + sizes * apart**2), *ends)
        if wanted.centres and not name:  # a part's weights were taken from its own faintest
            base = _faintest(levels[name], wanted.centres)[owner]
            more = sizes * np.abs(_faintest(sums, wanted.centres).astype(float) - base)
            added = more[:, None] * np.column_stack([own[0], np.ones(sizes.size)])
            weights = total(rows(part.weights for part in parts) + added)
    tallies = {key: total(rows(part.tallies[key] for part in parts)) for key in parts[0].tallies}
    shapes = ShapeSums(count, box, np.stack([centroids, squares, cross]))
    return Part(labels, shapes, levels, tallies, weights)


class Joined(Measured):
    """The columns that the sums of all boxes give."""

    def __init__(self, wanted: PartSettings, whole: Part) -> None:
        nothing, count, spacing = np.empty(0, np.int64), whole.shapes.size, wanted.spacing
        super().__init__(ObjectRuns(wanted.shape, whole.labels, nothing, nothing), spacing, 1)
        found = self._columns = {(SHAPE, ""): geometry(whole.shapes, wanted.shape, spacing)}
        for name, sums in whole.levels.items():
            found[LEVELS, name] = {
                "mean_intensity": sums.total / count,
                "sum_intensity": sums.total,
                "min_intensity": sums.lowest,
                "max_intensity": sums.highest,
                "std_intensity": np.sqrt(sums.squares / count),
            }
        for (group, name), tally in whole.tallies.items():
            if group == SURFACE:
                found[group, name] = surface_of_pairs(tally, spacing, count)
            elif group == PARTS:
                found[group, name] = compartment_means(tally)
            else:
                found[group, name] = {"count": tally, "mean_intensity": tally / count}
        if whole.weights is not None:
            found[CENTRE, ""] = centres(whole.weights, self.centroids(), spacing)

    def _cached(self, key: tuple[str, str], *_: Any) -> Columns:
        return self._columns[key]


@kernel
def _count_pairs(
    runs: np.ndarray,
    first: np.ndarray,
    steps: np.ndarray,
    framed: np.ndarray,
    frame_z: int,
    pairs: np.ndarray,
) -> None:
    for index in range(len(pairs)):
        for i in range(first[index], first[index + 1]):
            z, y, start = runs[i, Z] + frame_z, runs[i, Y] + 1, runs[i, START] + 1
            label = framed[z, y, start]
            for k in range(len(steps)):
                row, same = framed[z + steps[k, Z], y + steps[k, Y], start + steps[k, 2] :], 0
                for x in range(runs[i, STOP] - runs[i, START]):
                    same += row[at(x)] == label
                pairs[index, k] += same
