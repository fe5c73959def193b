"""Fit a task's few settings to objects that the user has drawn."""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..objects.measuring.runs import check_labels
from ..objects.methods import METHODS
from ..objects.patch import Patch, connected, patches_of
from ..objects.regions import diameters
from ..objects.working_grid import WorkingGrid
from ..recipe import Recipe, settings_of
from ..recipe.run import Run
from ..runtime.calibrated import unit_of, with_spacing
from ..runtime.checks import check_hooks, check_image, check_same_shape, check_spacing
from ..runtime.colours import White, check_white
from ..runtime.registry import require_choice
from ..runtime.stage_cache import StageCache
from ..runtime.workers import Progress, Workers
from . import TASKS, grey_for, suggest_recipe
from .definition import AUTO, resized, tidy

SIZE_FACTORS = 0.7, 0.85, 1.2, 1.4
VALUES = {
    "outline": (-1, -0.8, -0.65, -0.5, -0.35, -0.2, 0, 0.2, 0.45, 0.7, 1),
    "splitting": (-1, -0.5, 0, 0.5, 1),
    "sensitivity": (-0.5, 0, 0.3, 0.6, 1),
}
ROUNDS = 2
# A few examples say little about all the other objects, so a setting leaves its default only for
# this much agreement per example and unit. The size's unit is a factor of e.
RELUCTANCE = {"size": 0.25, "outline": 0.02, "splitting": 0.1, "sensitivity": 0.15}


class Fit(NamedTuple):
    recipe: Recipe
    examples: int
    before: float  # the mean intersection over union of the task's own recipe
    after: float

    def summary(self) -> str:
        examples = "1 example" if self.examples == 1 else f"{self.examples:,} examples"
        overlap = f"The result overlaps your {examples} by {self.after:.0%} (IoU)"
        if self.after > self.before:
            return f"{overlap}; without fitting, by {self.before:.0%}."
        return f"{overlap}, as it did before. To teach it more, draw objects that it gets wrong."


def fit_recipe(
    image: ArrayLike,
    examples: ArrayLike,
    task: str,
    *,
    kind: str = AUTO,
    spacing: float | Sequence[float] | None = None,
    unit: str | None = None,
    channel: str | None = None,
    white: float | Sequence[float] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Recipe:
    """Return the task's recipe that best reproduces a few objects.

    Parameters
    ----------
    examples
        A label image in which some objects, or stretches of vessel, are drawn whole. The rest is
        unknown, not background. In a bool image, each connected piece is one.
    task : {"nuclei", "spots", "vessels", "cells"}
    kind, spacing, unit, channel, white, threads
        As for `suggest_recipe`.
    progress, cancel
        As for `build_tree`.

    Returns
    -------
    Recipe

    Examples
    --------
    >>> y, x = np.indices((60, 90))
    >>> discs = 100 * (np.hypot(y - 30, x % 30 - 15) < 9)
    >>> first = (discs > 0) & (x < 30)
    >>> int(fit_recipe(discs, first, "nuclei").apply(discs).max())
    3
    """
    unit = unit_of(image, unit)
    image, spacing = with_spacing(image, spacing, channel)
    examples = with_spacing(examples, None)[0]
    glass = None if white is None else check_white("white", white)
    return fit(
        image,
        examples,
        task,
        kind=kind,
        spacing=spacing,
        unit=unit,
        channel=channel,
        white=glass,
        threads=threads,
        progress=progress,
        cancel=cancel,
    ).recipe


def fit(
    image: ArrayLike,
    examples: ArrayLike,
    task: str,
    *,
    kind: str,
    spacing: float | Sequence[float] | None,
    threads: int | None,
    unit: str | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    channel: str | None = None,
    white: White | None = None,
) -> Fit:
    method = METHODS[require_choice("a task that can be fitted", task, METHODS)]
    check_hooks(progress, cancel)
    image, channel, kind = grey_for(TASKS[task], image, spacing, channel, white, kind)
    shape = tuple(check_image(image).shape)
    drawn = _drawn_objects(np.asarray(check_same_shape("examples", examples, shape)))
    start = suggest_recipe(
        image,
        task,
        kind=kind,
        spacing=spacing,
        unit=unit,
        channel=channel,
        white=white,
        threads=threads,
    )
    pixels, sides = np.asarray(image), check_spacing(spacing, len(shape))
    score, stages = method.scorer(drawn, shape, sides), StageCache()
    scores: dict[str, float] = {}
    sizes = [start.size * factor for factor in SIZE_FACTORS]
    if method.size_from_examples:  # the estimate may be of something else altogether
        grid = WorkingGrid.of(shape, sides)
        sizes.append(float(np.median(diameters(np.array([p.mask.sum() for p in drawn]), grid))))
    sizes = [tidy(max(size, min(sides) * 1.01), 3) for size in sizes] + [start.size]
    controls = [name for name in VALUES if name in TASKS[task].controls]
    trials = [(name, VALUES.get(name, sizes)) for name in ("size", *controls)] * ROUNDS

    def agreement(recipe: Recipe) -> float:
        if repr(recipe) not in scores:
            settings = settings_of(recipe, threads=threads)
            run = Run(lambda: pixels, sides, *settings, cancel=cancel, stages=stages)
            scores[repr(recipe)] = score(run.labels)
        return scores[repr(recipe)]

    def merit(recipe: Recipe) -> float:
        moves = {name: abs(getattr(recipe, name) - getattr(start, name)) for name in controls}
        moves["size"] = abs(math.log(recipe.size / start.size))
        reluctance = sum(RELUCTANCE[name] * move for name, move in moves.items())
        return agreement(recipe) - reluctance / (len(drawn) + 2)

    best, done, total = start, 0, sum(len(values) for _, values in trials)
    with Workers(1, progress, cancel) as workers:
        for name, values in trials:
            for value in values:
                tuning: dict[str, Any] = {each: getattr(best, each) for each in controls}
                if name == "size":
                    base = start if value == start.size else resized(start, value, sides)
                else:
                    base, tuning[name] = best, value
                best = max(best, replace(base, **tuning), key=merit)
                done += 1
                workers.report(done / total)
    return Fit(best, len(drawn), agreement(start), agreement(best))


def _drawn_objects(examples: np.ndarray) -> list[Patch]:
    labels = connected(examples) if examples.dtype == bool else check_labels("examples", examples)
    if not labels.any():
        raise ValueError("there are no examples: draw or pick a few objects in the labels first.")
    return list(patches_of(labels).values())
