"""The cells task against scikit-image's `h_minima` and `watershed`, and its peak memory."""

import argparse
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
from baselines import minima_watershed, smoothed_walls, watershed_from_minima
from common import load, medians, peak_memory, print_machine, print_table, title
from labelled_sets import Example, examples

import napari_maxtree as mt
from napari_maxtree.recipe import settings_of
from napari_maxtree.recipe.run import Run
from napari_maxtree.runtime.stage_cache import StageCache


def against_peer(example: Example, kind: str) -> list[str]:
    """Both smooth by the same σ. For a step, the peer keeps its smoothed image."""
    image, spacing = example.image, example.spacing
    suggest = partial(mt.suggest_recipe, image, "cells", kind=kind, spacing=spacing)
    recipe, stages, positions = suggest(), StageCache(), cycle([-0.2, 0.2])
    bright = image.astype(np.float32) * (1 if kind == "max" else -1)

    def step() -> np.ndarray:
        settings = settings_of(replace(recipe, splitting=next(positions)))
        return Run(lambda: image, spacing, *settings, stages=stages).labels

    step()
    time = medians(
        {
            "apply": partial(recipe.apply, image, spacing=spacing),
            "estimate": suggest,
            "step": step,
            "peer": partial(minima_watershed, bright, spacing, recipe.size),
            "peer's step": partial(
                watershed_from_minima, smoothed_walls(bright, spacing, recipe.size)
            ),
        },
        in_a_row=2,
    )
    pairs = (
        (time["apply"], time["peer"]),
        (time["apply"] + time["estimate"], time["peer"]),
        (time["step"], time["peer's step"]),
    )
    return [f"{1000 * ours:.0f} ms, {theirs / ours:.1f}×" for ours, theirs in pairs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folders", nargs="+", type=Path, help="labelled sets; the first image counts"
    )
    parser.add_argument("--dark", nargs="*", default=[], metavar="SET", help="of dark cells")
    parser.add_argument("--volume", default="phantom", help="on which memory is measured")
    arguments = parser.parse_args()
    print_machine("scikit-image")
    rows = (
        [
            each.name,
            *against_peer(next(examples(each)), "min" if each.name in arguments.dark else "max"),
        ]
        for each in arguments.folders
    )
    print_table(["Set", "Finding cells", "With estimating their size", "A step of Touching"], rows)
    volume = load(arguments.volume)
    rows = (
        [size or "estimated", f"{peak_memory(volume, work)[0]:.1f}"]
        for size in (None, 20)
        for work in [f"mt.suggest_recipe(image, 'cells', kind='min', size={size}).apply(image)"]
    )
    print_table([f"Size on {title(arguments.volume)}", "Peak bytes per voxel"], rows)


if __name__ == "__main__":
    main()
