"""Learning from the first three cases of labelled sets, or the first half, and scoring the others.

Sets whose names begin with "nuclei" or "cells" have separate objects and get a pooled F1. The
others get a mean Dice.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import print_machine, print_table
from labelled_sets import Example, examples, object_f1
from scipy import ndimage, stats
from skimage.feature import multiscale_basic_features
from skimage.segmentation import find_boundaries, watershed
from sklearn.ensemble import RandomForestClassifier
from strokes import dice, draw

import napari_maxtree as mt
from napari_maxtree.recipe import settings_of
from napari_maxtree.recipe.run import Run
from napari_maxtree.tasks.learning import SAMPLES

LESSONS = 3
GOOD_ENOUGH, MOST_STROKES = 0.88, 60
Apply = Callable[[Example], np.ndarray]


def learned(lessons: list[Example], instances: bool) -> mt.Recipe:
    return mt.learn_recipe(
        [each.image for each in lessons],
        [each.truth if instances else each.truth > 0 for each in lessons],
        spacing=[each.spacing for each in lessons],
        channel_axis=-1 if lessons[0].has_colours else None,
        instances=instances,
    )


def ours(lessons: list[Example], instances: bool) -> Apply:
    recipe = learned(lessons, instances)
    return lambda example: recipe.apply(example.image, spacing=example.spacing)


def filter_bank(example: Example) -> np.ndarray:
    image, spacing = example.image.astype("f4"), example.spacing
    image = (image - image.mean()) / image.std()
    parts = image if len(spacing) == 3 and spacing[0] > 2 * spacing[-1] else [image]
    options = {"sigma_min": 0.7, "sigma_max": 11.2, "num_sigma": 5}
    axis = -1 if example.has_colours else None
    banks = [multiscale_basic_features(part, channel_axis=axis, **options) for part in parts]
    return np.reshape(banks, (example.truth.size, -1))


def forest(lessons: list[Example], instances: bool) -> Apply:
    """The baseline, as in ilastik and Labkit. It has all cores, and as many samples as one round.

    Separate objects have a class for their rims, and grow from what is left.
    """
    rng, rows, classes = np.random.default_rng(0), [], []
    for each in lessons:
        wanted = (each.truth > 0) * (1 + (instances & ~find_boundaries(each.truth, 2)))
        chosen = rng.permutation(wanted.size)[: SAMPLES // len(lessons)]
        rows.append(filter_bank(each)[chosen])
        classes.append(wanted.ravel()[chosen])
    trees = RandomForestClassifier(50, n_jobs=-1, random_state=0)
    trees.fit(np.concatenate(rows), np.concatenate(classes))

    def apply(example: Example) -> np.ndarray:
        sigmas = 0.7 * min(example.spacing) / np.array(example.spacing)
        shares = trees.predict_proba(filter_bank(example)).T.reshape(-1, *example.truth.shape)
        outside, core = (ndimage.gaussian_filter(shares[i], sigmas) for i in (0, -1))
        if not instances:
            return outside < 0.5
        found = watershed(-core, ndimage.label(core > 0.5)[0], mask=outside < 0.5)
        return found * (np.bincount(found.ravel()) > 30)[found]

    return apply


def score(found: list[np.ndarray], cases: list[Example], instances: bool) -> float:
    pairs = zip(found, cases, strict=True)
    if not instances:
        return np.mean([dice(labels > 0, case.truth > 0) for labels, case in pairs])
    matched, objects = np.sum([object_f1(*pair) for pair in pairs], axis=0)
    return matched / objects


def divided(folder: Path) -> tuple[list[Example], list[Example], bool]:
    cases = [replace(each, scored=None) for each in examples(folder, in_colour=True)]
    count = min(LESSONS, len(cases) // 2)
    return cases[:count], cases[count:], folder.name.startswith(("nuclei", "cells"))


def accuracy(folder: Path) -> list[str]:
    lessons, cases, instances = divided(folder)
    recipe, found, doubts = learned(lessons, instances), [], []
    for case in cases:
        colours = dict(zip(recipe.model.channels, np.moveaxis(case.image, -1, 0), strict=False))
        run = Run(case.image.view, case.spacing, *settings_of(recipe), load_channel=colours.get)
        found.append(run.labels)
        doubts.append(run.doubt)
    each = [score([labels], [case], instances) for labels, case in zip(found, cases, strict=True)]
    return [
        f"{folder.name} ({len(lessons)} + {len(cases)})",
        f"{score(found, cases, instances):.3f}",
        f"{min(each):.2f}",
        f"{stats.spearmanr(doubts, each).statistic:.2f}" if len(cases) > 2 else "",
    ]


def beside_forest(folder: Path) -> Iterator[str]:
    lessons, cases, instances = divided(folder)
    ours(lessons[:1], instances)(cases[0])  # which loads the kernels
    yield folder.name
    totals = []
    for learn in ours, forest:
        started = time.perf_counter()
        apply = learn(lessons, instances)
        middle = time.perf_counter()
        found = [apply(case) for case in cases]
        totals.append(time.perf_counter() - started)
        yield f"{score(found, cases, instances):.3f}"
        yield f"{middle - started:.1f} + {totals[-1] - (middle - started):.1f} s"
    yield f"{totals[1] / totals[0]:.1f}×"


def finish(case: Example, start: np.ndarray, rng: np.random.Generator) -> tuple[int, np.ndarray]:
    """Draw in the larger kind of error until the outline is good. Return the strokes' count and it.

    The strokes add up, as they do in the dock until their result is accepted.
    """
    truth, segmenter = case.truth > 0, mt.Segmenter(case.image, spacing=case.spacing)
    found, strokes, drawn = start, np.zeros(truth.shape, np.uint8), 0
    while dice(found, truth) < GOOD_ENOUGH and drawn < MOST_STROKES:
        missed, extra = truth & ~found, found & ~truth
        draw(strokes, *((missed, 2) if missed.sum() >= extra.sum() else (extra, 1)), rng)
        found, drawn = segmenter.segment(strokes, start=start + 1) == 2, drawn + 1
    return drawn, found


def in_turn(folder: Path, seed: int) -> np.ndarray:
    """Each case is proposed by all before it, with the flaws that their strokes have left.

    Return for each the strokes from nothing, those from its proposal, and the proposal's Dice.
    """
    finished, rows = [], []
    for number, case in enumerate(examples(folder)):
        rng = np.random.default_rng([seed, number])
        afresh, found = finish(case, np.zeros(case.truth.shape, bool), rng)
        if number >= LESSONS:
            proposal = ours(finished, False)(case) > 0
            drawn, found = finish(case, proposal, rng)
            rows.append([afresh, drawn, dice(proposal, case.truth > 0)])
        finished.append(replace(case, truth=found))
    return np.array(rows)


def stroke_counts(folder: Path, seeds: int) -> Iterator[list[str]]:
    def summary(name: str, rows: np.ndarray) -> list[str]:
        afresh, drawn, good = rows.mean(axis=0)
        return [name, f"{afresh:.1f}", f"{drawn:.1f}", f"{drawn / afresh:.2f}", f"{good:.3f}"]

    runs = []
    for seed in range(seeds):
        runs.append(in_turn(folder, seed))
        yield summary(str(seed), runs[-1])
    yield summary("All", np.concatenate(runs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="labelled sets")
    parser.add_argument("--forest", action="store_true", help="time it beside the baseline")
    parser.add_argument("--strokes", action="store_true", help="finish one set's cases in turn")
    parser.add_argument("--seeds", type=int, default=5, help="runs of those strokes")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mt.NoObjectsWarning)
    if arguments.strokes:
        header = ["Run", "Strokes a case, from nothing", "From proposals", "Share", "Their Dice"]
        print_table(header, stroke_counts(arguments.folders[0], arguments.seeds))
    elif arguments.forest:
        print_machine("scikit-learn")
        header = ["Set", "Ours", "Learn + apply", "Forest", "Learn + apply", "Faster"]
        print_table(header, map(beside_forest, arguments.folders))
    else:
        header = ["Set (taught + scored)", "Dice or F1", "Worst case", "Doubt against score"]
        print_table(header, map(accuracy, arguments.folders))


if __name__ == "__main__":
    main()
