"""What the labels alone say: the classes, how thick and large they are, and where they lie."""

import math
from typing import NamedTuple

import numpy as np

from ...objects.learned.model import MOST_CHANNELS, MOST_CLASSES, Model
from ...objects.working_grid import WorkingGrid
from ...runtime.workers import Workers
from .lessons import Lesson, about_image

BACKGROUND = 1  # among strokes
VOXELS_DEEP = 2.5  # the depth that a class keeps on a coarser grid
ENOUGH = {2: 512, 3: 128}  # voxels along an axis, below which an image is not made coarser
# The smallest objects hold this share of the volume. Of their size, less than so much is a speck.
SMALL_OBJECTS, LEAST = 0.02, 0.15
# The parts along an axis, and the correlation of their labels from which position counts. Crops
# around an organ have 0.8, and fundus pictures 0.35.
PLACES, SAME_PLACE = 16, 0.7


class Traits(NamedTuple):
    """What the labels of one lesson show."""

    numbers: np.ndarray
    depth: float = math.inf  # volume over surface, of its thinnest class or of the background
    least: float = math.inf  # volume of an object that is no speck
    map: np.ndarray = np.zeros(0)  # how much of each part of the image is labelled


def untaught_model(
    lessons: list[Lesson], instances: bool, strokes: bool, workers: Workers
) -> Model:
    """Return all of a model but its networks."""
    first, found = lessons[0], []
    if (count := len(first.channels)) > MOST_CHANNELS:
        raise ValueError(
            f"the images have {count} channels, and at most {MOST_CHANNELS} can teach."
        )
    for number, lesson in enumerate(lessons):
        workers.check_cancelled()
        with about_image(number):
            found.append(_look_at(lesson, instances, strokes, workers))
    spacing = np.median([lesson.grid.spacing for lesson in lessons], axis=0)
    volume, ndim = np.median([lesson.grid.extent.prod() for lesson in lessons]), len(spacing)
    depth = min(each.depth for each in found)
    model = Model(
        channels=first.channels,
        channel_axis=-1 if first.channel_axis == len(first.shape) else first.channel_axis,
        spacing=tuple(spacing.tolist()),
        side=float(min(depth / VOXELS_DEEP, volume ** (1 / ndim) / ENOUGH[ndim])),
        classes=_classes(np.unique(np.concatenate([e.numbers for e in found])), instances, strokes),
        instances=instances,
        knows_place=_lie_alike([each.map for each in found]),
        least=float(min(each.least for each in found)) if instances else 0.0,
    )
    for number, lesson in enumerate(lessons):
        with about_image(number):
            model.grid_for(lesson.grid)
    return model


def _look_at(lesson: Lesson, instances: bool, strokes: bool, workers: Workers) -> Traits:
    labels, grid = lesson.read_labels(), lesson.grid
    inside = labels > 0
    numbers, sizes = np.unique(labels[inside], return_counts=True)
    if strokes:  # which show neither how thick nor how large anything is
        return Traits(numbers, depth=0, least=0)
    if not numbers.size:
        return Traits(numbers)
    volumes = np.append(labels.size - sizes.sum(), sizes)
    surfaces = _surfaces(labels, numbers, grid)
    if instances:
        volumes, surfaces = (np.array([each[0], each[1:].sum()]) for each in (volumes, surfaces))
    depth = (volumes[surfaces > 0] / surfaces[surfaces > 0]).min(initial=math.inf)
    sizes.sort()
    least = LEAST * sizes[np.searchsorted(sizes.cumsum(), SMALL_OBJECTS * sizes.sum())]
    places = WorkingGrid((PLACES,) * inside.ndim, grid.extent / PLACES)
    shares = places.shrink(inside.astype(np.float32), workers).ravel()
    return Traits(numbers, depth, least * grid.spacing.prod(), shares)


def _surfaces(labels: np.ndarray, numbers: np.ndarray, grid: WorkingGrid) -> np.ndarray:
    """Return the surface of the background and of each label, divided by a voxel's volume."""
    surfaces = np.zeros(numbers.size + 1)
    for axis, side in enumerate(grid.spacing):
        along = np.moveaxis(labels, axis, 0)
        differs = along[1:] != along[:-1]
        owners = np.searchsorted(numbers, [along[1:][differs], along[:-1][differs]], "right")
        surfaces += np.bincount(owners.ravel(), minlength=surfaces.size) / side
    return surfaces


def _classes(numbers: np.ndarray, instances: bool, strokes: bool) -> tuple[int, ...]:
    if strokes and not (numbers.size > 1 and numbers[0] == BACKGROUND):
        raise ValueError("strokes must have 1 on the background, and 2 or more on a structure.")
    if not numbers.size:
        raise ValueError("all labels are 0, so there is nothing to learn.")
    if instances:
        return (1,)
    classes = (numbers[1:] if strokes else numbers).tolist()
    if len(classes) > MOST_CLASSES:
        raise ValueError(
            f"the labels have {len(classes)} classes, and at most {MOST_CLASSES} can be learned. "
            "If they are separate objects of one kind, give instances=True."
        )
    return tuple(classes)


def _lie_alike(maps: list[np.ndarray]) -> bool:
    """Say whether each lesson's map of labels correlates with the sum of the others'."""
    maps = [each for each in maps if each.size and each.std() > 1e-6]
    if len(maps) < 2:
        return False
    total = np.sum(maps, axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return bool(np.mean([np.corrcoef(own, total - own)[0, 1] for own in maps]) > SAME_PLACE)
