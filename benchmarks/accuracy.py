"""Agreement of the tasks with whole labelled sets, beside a baseline.

A folder's name starts with its task: nuclei, cells, vessels or spots. The task is told only that,
whether objects are dark, and the spacing. labelled_sets.py gives the layout.
"""

import argparse
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import annotation
import baselines
import imageio.v3 as iio
import numpy as np
from common import print_table
from labelled_sets import Example, Score, cell_f1, dice, examples, object_f1, point_f1
from skimage.color import rgb2hed
from skimage.segmentation import find_boundaries
from variants import VARIANTS

import napari_maxtree as mt

WIDE = 0.0  # the outline for sets whose labellers drew the glow too


class Protocol(NamedTuple):
    measure: str
    score: Callable[[np.ndarray, Example], Score]
    pooled: bool
    baseline: Callable[[np.ndarray, tuple[float, ...], float], np.ndarray]

    def total(self, scores: list[Score]) -> float:
        hits, counts = np.array(scores, float).T
        return hits.sum() / counts.sum() if self.pooled else np.mean(hits / counts)


PROTOCOLS = {
    "nuclei": Protocol("F1 at IoU 0.5, pooled", object_f1, True, baselines.otsu_watershed),
    "cells": Protocol("F1 at IoU 0.5, pooled", cell_f1, True, baselines.minima_watershed),
    "vessels": Protocol("mean Dice", dice, False, baselines.top_hat_otsu),
    "spots": Protocol("mean F1 within 3 px", point_f1, False, baselines.laplacian_peaks),
}


def run_task(
    example: Example, task: str, kind: str, outline: float | None = None
) -> tuple[np.ndarray, float]:
    recipe = mt.suggest_recipe(example.image, task, kind=kind, spacing=example.spacing)
    recipe = recipe if outline is None else replace(recipe, outline=outline)
    return recipe.apply(example.image, spacing=example.spacing), recipe.size


def in_grey(example: Example) -> Example:
    """The baseline is given the haematoxylin that the task takes by itself."""
    return (
        replace(example, image=rgb2hed(example.image)[..., 0]) if example.has_colours else example
    )


def kind_is_told(example: Example, task: str, kind: str) -> int:
    """Count whether `kind="auto"` is right for the image, and for its negative."""
    suggest = partial(mt.suggest_recipe, task=task, kind="auto", spacing=example.spacing)
    negative = example.image.max() - example.image
    return (suggest(example.image).kind == kind) + (suggest(negative).kind != kind)


def overlay(example: Example, labels: np.ndarray) -> np.ndarray:
    """Draw the truth in green and our outlines in magenta, on the plane with the most truth."""
    image, truth = example.image, example.truth
    if example.has_points:
        truth = np.zeros(image.shape, np.uint8)
        truth[tuple(np.rint(example.truth).astype(int).clip(0, np.subtract(image.shape, 1)).T)] = 1
    if image.ndim == 3:
        plane = (truth > 0).sum(axis=(1, 2)).argmax()
        image, truth, labels = image[plane], truth[plane], labels[plane]
    zoom = max(1, 1200 // max(image.shape))
    image, truth, labels = (a.repeat(zoom, 0).repeat(zoom, 1) for a in (image, truth, labels))
    low, high = np.percentile(image, [0.1, 99.8])
    grey = 255 * np.clip((image - low) / ((high - low) or 1), 0, 1) ** 0.7
    picture = np.dstack([grey.astype(np.uint8)] * 3)
    picture[find_boundaries(truth)] = 0, 220, 0
    picture[find_boundaries(labels, mode="inner")] = 255, 0, 255
    return picture


def evaluate(folder: Path, arguments: argparse.Namespace) -> Iterator[str]:
    task = folder.name.partition("_")[0]
    protocol, kind = PROTOCOLS[task], "min" if folder.name in arguments.dark else "max"
    all_examples, ours, theirs = list(examples(folder, task == "nuclei", kind)), {}, []
    outline = WIDE if folder.name in arguments.wide else None

    def total(images: Iterable[Example], outline: float | None) -> str:
        scores = [protocol.score(run_task(each, task, kind, outline)[0], each) for each in images]
        return f"{protocol.total(scores):.3f}"

    for example in all_examples:
        labels, size = run_task(example, task, kind, outline)
        hits, count = ours[example.name] = protocol.score(labels, example)
        example = in_grey(example)
        bright = example.image.astype(np.float32) * (1 if kind == "max" else -1)
        theirs.append(protocol.score(protocol.baseline(bright, example.spacing, size), example))
        if arguments.overlays:
            name = f"{folder.name} {hits / count:.2f} {example.name}.png"  # the worst sort first
            iio.imwrite(arguments.overlays / name, overlay(example, labels))
    yield from (f"{folder.name} ({len(ours)})", protocol.measure)
    own = f"{protocol.total(list(ours.values())):.3f}"
    yield from (own, "") if outline is None else (total(all_examples, None), own)
    yield f"{protocol.total(theirs):.3f}"
    yield f"{min(hits / count for hits, count in ours.values()):.2f}"
    told = [kind_is_told(in_grey(example), task, kind) for example in all_examples]
    yield f"{sum(told)} of {2 * len(told)}"
    for vary in VARIANTS.values() if arguments.variants else ():
        yield total((example.varied(vary) for example in all_examples), outline)


def annotate(folder: Path, arguments: argparse.Namespace) -> Iterator[str]:
    kind = "min" if folder.name in arguments.dark else "max"
    images = [in_grey(example) for example in examples(folder, in_colour=True)]
    overlaps = np.array([each for image in images for each in annotation.clicks(image, kind)])
    yield f"{folder.name} ({len(overlaps)})"
    baseline = [each for image in images for each in annotation.tree_picks(image, kind)]
    yield f"{np.mean(baseline):.3f}"
    yield from (f"{mean:.3f}" for mean in overlaps.mean(axis=0))
    yield f"{np.mean(overlaps[:, -1] < 0.5):.0%}"
    if folder.name.startswith("nuclei"):
        scores = [annotation.fitted(image, kind) for image in images]
        yield f"{PROTOCOLS['nuclei'].total(scores):.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="labelled sets, or folders of them")
    parser.add_argument("--dark", nargs="*", default=[], metavar="SET", help="of dark objects")
    parser.add_argument("--wide", nargs="*", default=[], metavar="SET", help="that was drawn wide")
    parser.add_argument("--overlays", type=Path, metavar="FOLDER", help="write a picture per image")
    parser.add_argument("--variants", action="store_true", help=f"also: {', '.join(VARIANTS)}")
    parser.add_argument("--clicks", action="store_true", help="score picking and fitting instead")
    arguments = parser.parse_args()
    logging.disable()  # each blemished image would say what was left out
    known = ("nuclei", "lesions") if arguments.clicks else PROTOCOLS
    sets = [
        folder
        for given in arguments.folders
        for folder in (given, *sorted(given.iterdir()))
        if folder.is_dir() and folder.name.partition("_")[0] in known
    ]
    if not sets:
        parser.error(f"no folder's name starts with {', '.join(known)}")
    if arguments.clicks:
        header = "Set (objects)", "`Tree.pick`", "1 click", "2 clicks", "3 clicks", "Then under 0.5"
        print_table([*header, "F1, fitted to 5"], (annotate(folder, arguments) for folder in sets))
        return
    if arguments.overlays:
        arguments.overlays.mkdir(parents=True, exist_ok=True)
    header = "Set (images)", "Measure", "True size", "Wide", "Baseline", "Worst", "`auto` is right"
    rows = (evaluate(folder, arguments) for folder in sets)
    print_table([*header, *(VARIANTS if arguments.variants else ())], rows)


if __name__ == "__main__":
    main()
