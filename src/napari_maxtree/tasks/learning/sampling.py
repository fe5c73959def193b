"""The voxels of a lesson that a round learns from, varied as other images would be."""

import numpy as np

from ...objects.learned.features import FINEST
from ...objects.learned.model import CORE, RIM, Model
from ...objects.learned.opinion import Opinion
from ...objects.working_grid import WorkingGrid
from ...preparation.boxes import box_extreme
from ...runtime.workers import Workers
from .training import Samples

UNMARKED = 127  # in place of a target, between strokes
EDGE = 2  # voxels to either side of an outline
MOST_REPEATS = 8  # of a voxel among the samples
EVENNESS = 0.75  # 1 would weigh the samples as their voxels occur, and miss more of what is rare
GAIN, OFFSET = 0.25, 0.2  # how much contrast and level vary, in their logarithm and deviations
ANYWHERE = 0.1  # of the samples get a wrong place, so that no place rules a structure out
# In deviations of a feature: the noise if only one blur fitted into the labels, its limits at the
# finest scale and at any, and the noise on a voxel's place.
NOISE, FINEST_NOISE, MOST_NOISE, PLACE_NOISE = 30.0, 0.5, 4.0, 0.3


def targets_of(
    labels: np.ndarray, model: Model, grid: WorkingGrid, strokes: bool, workers: Workers
) -> np.ndarray:
    """Return the right output for each voxel of the grid."""
    labels = grid.nearest(labels)
    if model.instances and strokes:  # which show no rims, so objects that touch stay joined
        return np.array([UNMARKED, 0, CORE], np.uint8)[np.minimum(labels, 2)]
    if model.instances:
        is_rim = _is_near_edge(labels, grid, workers)
        return (labels > 0) * np.where(is_rim, np.uint8(RIM), np.uint8(CORE))
    targets = np.searchsorted(model.classes, labels, "right").astype(np.uint8)
    return np.where(labels == 0, np.uint8(UNMARKED), targets) if strokes else targets


def _is_near_edge(labels: np.ndarray, grid: WorkingGrid, workers: Workers) -> np.ndarray:
    reach = grid.reach(EDGE * grid.spacing.min())
    least, most = (box_extreme(labels, reach, each, workers) for each in (np.minimum, np.maximum))
    return np.asarray(least != most)


def samples_of(
    opinion: Opinion,
    targets: np.ndarray,
    count: int,
    model: Model,
    rng: np.random.Generator,
    workers: Workers,
) -> Samples:
    """Draw about `count` open voxels: half uniformly, half evenly by class and edge or inside."""
    groups = (2 * targets + _is_near_edge(targets, opinion.grid, workers)).ravel()
    groups[~opinion.open_voxels(workers).ravel()] = 2 * UNMARKED
    spans = [slice(start, start + (1 << 20)) for start in range(0, groups.size, 1 << 20)]
    sizes = np.sum([np.bincount(groups[span], minlength=256) for span in spans], axis=0)
    sizes[2 * UNMARKED :] = 0
    rates, present = np.zeros(sizes.size, np.float32), np.flatnonzero(sizes)
    rates[present] = count / 2 * (1 / max(sizes.sum(), 1) + 1 / (present.size * sizes[present]))
    rates.clip(0, MOST_REPEATS, rates)

    def draw(span: slice) -> np.ndarray:
        times = rates[groups[span]]
        times = (times + rng.random(times.size, np.float32)).astype(np.intp)
        return span.start + np.repeat(np.arange(times.size), times)

    places = np.concatenate([*map(draw, spans)])
    places = places[groups[places] < 2 * UNMARKED]
    rows = opinion.describe(places)
    _vary(rows, model, rng)
    weights = (rates.max() / rates[groups[places]]) ** EVENNESS
    return Samples(rows, targets.ravel()[places], weights * (places.size / (weights.sum() or 1)))


def _vary(rows: np.ndarray, model: Model, rng: np.random.Generator) -> None:
    """Give each sample another brightness and contrast, partly the same in all channels."""

    def normal(deviation: float, columns: int = 1) -> np.ndarray:
        return deviation * rng.standard_normal((len(rows), columns), np.float32)

    gain, offset, first = normal(GAIN), normal(OFFSET), 0
    *channels, texture = model.scales(0)
    for scales in *channels, texture:
        own = rows[:, first : first + len(scales) * model.width]
        own *= np.exp(gain + normal(GAIN / 2))
        if scales is not texture:
            own[:, :: model.width] += offset + normal(OFFSET / 2)
        first += own.shape[1]
    if model.knows_place:
        places = rows[:, -len(model.spacing) :]
        is_moved = rng.random(len(rows)) < ANYWHERE
        places[is_moved] = rng.random(places[is_moved].shape)


def noise_for(model: Model, grid: WorkingGrid, labelled: int) -> np.ndarray:
    """Return how much noise each feature gets in the next round's training.

    Few independent values of a wide blur fit into the `labelled` voxels. Without noise, they would
    be learned by heart.
    """
    number, side = len(model.networks), grid.spacing.min()
    scales = np.concatenate(model.scales(number))
    voxels = np.maximum(FINEST * side * 2.0 ** scales[:, None] / grid.spacing, 0.5).prod(axis=1)
    most = np.minimum(FINEST_NOISE * 2.0**scales, MOST_NOISE)
    noise = np.minimum(NOISE * np.sqrt(voxels / labelled), most).repeat(model.width)
    return np.append(noise, np.full(model.inputs(number) - noise.size, PLACE_NOISE))
