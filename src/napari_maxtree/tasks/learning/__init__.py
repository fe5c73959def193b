"""From finished cases, or from strokes, to a recipe."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...objects.learned.finder import memory_for
from ...objects.learned.model import LEARNED, MOST_ROUNDS, Model
from ...objects.learned.opinion import Opinion
from ...recipe import Recipe
from ...runtime import checks
from ...runtime.machine import require_memory
from ...runtime.workers import Progress, Workers
from .lessons import Lesson, lessons_of
from .sampling import UNMARKED, noise_for, samples_of, targets_of
from .survey import untaught_model
from .training import Samples, train

SAMPLES = 120_000  # for each round, from all lessons together
KEPT_BYTES = 1 << 30  # of lessons that stay in memory between rounds; the rest are read again


def learn_recipe(
    images: Sequence[Any],
    labels: Sequence[Any],
    *,
    spacing: Any = None,
    channel_axis: int | None = None,
    instances: bool = False,
    strokes: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Recipe:
    """Learn from labelled images how to label others like them.

    The same images and labels always give the same recipe. It holds none of their voxels.

    Parameters
    ----------
    images
        A list of arrays, or of what `read` returns, with 2 or 3 axes of space. All are grey, or in
        colour, or have the same channels.
    labels
        One for each image, in the shape of its space. They are finished: 0 is the background,
        which may be all of an image. Each other number is a class, and comes back the same.
    spacing
        A list with a voxel's sides for each image, or one set of sides for all. Cases have theirs.
    channel_axis
        The axis of the arrays' channels. A last one of length 3 has red, green and blue.
    instances
        The numbers are separate objects of one kind, such as nuclei, and not classes.
    strokes
        The labels are strokes, as for `Segmenter`: 0 is unmarked, 1 the background, and each higher
        number a structure. Structures keep their numbers, and the recipe's background is 0.
    threads, progress, cancel
        As for `build_tree`. The threads never change the result.

    Returns
    -------
    Recipe
        Its `apply` takes an image that is laid out like these, and gives labels.

    References
    ----------
    Tu and Bai, "Auto-context and its application to high-level vision tasks and 3D brain image
    segmentation", 2010.

    Examples
    --------
    >>> labels = np.zeros((40, 40), int)
    >>> labels[5:20, 10:30] = 7
    >>> image = labels + np.random.default_rng(0).normal(0, 1, labels.shape)
    >>> found = learn_recipe([image], [labels]).apply(image[::-1])
    >>> int(found[28, 20]), int(found[10, 20])
    (7, 0)
    """
    checks.check_flag("instances", instances)
    checks.check_flag("strokes", strokes)
    checks.check_hooks(progress, cancel)
    lessons = lessons_of(images, labels, spacing, channel_axis)
    with Workers(checks.check_threads(threads), progress, cancel) as workers:
        model = untaught_model(lessons, instances, strokes, workers)
        needed = max(memory_for(model, lesson.grid) for lesson in lessons)
        require_memory(needed, "Learning from these images", "Crop them.")
        model = _taught(model, lessons, strokes, workers)
    ndim, unit = len(lessons[0].shape), lessons[0].unit
    return Recipe(objects=LEARNED, model=model, output="labels", dimensions=ndim, unit=unit)


def _taught(model: Model, lessons: list[Lesson], strokes: bool, workers: Workers) -> Model:
    rng, rounds = np.random.default_rng(0), MOST_ROUNDS
    costs = np.cumsum([memory_for(model, lesson.grid) for lesson in lessons])
    kept: dict[int, tuple[Opinion, np.ndarray]] = {}
    for done in range(rounds):
        parts, labelled = [], 0
        for number, lesson in enumerate(lessons):
            opinion, targets = kept.get(number) or _open(lesson, model, strokes, workers)
            opinion.advance(model, workers, goes_on=True)
            parts.append(samples_of(opinion, targets, SAMPLES // len(lessons), model, rng, workers))
            inside = int(np.count_nonzero((targets > 0) & (targets != UNMARKED)))
            labelled += min(inside, targets.size - inside)
            if costs[number] < KEPT_BYTES:
                kept[number] = opinion, targets
            del opinion, targets
            workers.report((done + (number + 1) / (len(lessons) + 1)) / rounds)
        samples = Samples(*map(np.concatenate, zip(*parts, strict=True)))
        del parts
        if not samples.targets.size:  # it is sure of every voxel
            break
        noise = noise_for(model, model.grid_for(lessons[0].grid), max(labelled, 1))
        network = train(samples, model.outputs, noise, rng, workers)
        model = replace(model, networks=(*model.networks, network))
    workers.report(1.0)
    return model


def _open(
    lesson: Lesson, model: Model, strokes: bool, workers: Workers
) -> tuple[Opinion, np.ndarray]:
    opinion = Opinion(model, lesson.read_channels(model.channels), lesson.grid, workers)
    return opinion, targets_of(lesson.read_labels(), model, opinion.grid, strokes, workers)
