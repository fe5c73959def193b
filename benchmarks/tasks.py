"""What preparation and the tasks cost: against a build, against scikit-image, and in memory."""

import argparse
from functools import partial

import numpy as np
from baselines import otsu_watershed
from common import (
    FORMS_HELP,
    best_of_each,
    load,
    peak_memory,
    print_machine,
    print_table,
    seconds,
    title,
)

import napari_maxtree as mt

FINDERS = "nuclei", "spots", "vessels"


def run_task(image: np.ndarray, task: str, spacing: tuple[float, ...]) -> np.ndarray:
    return mt.suggest_recipe(image, task, spacing=spacing).apply(image, spacing=spacing)


def preparation(image: np.ndarray, name: str) -> None:
    steps = {
        "build": partial(mt.build_tree, image),
        **{f"`smooth`, σ {s}": partial(mt.smooth, image, s) for s in (1, 2)},
        **{
            f"`flatten_background`, radius {r}": partial(mt.flatten_background, image, r)
            for r in (4, 20)
        },
        **{
            f"`{make.__name__}`, radius 2": partial(make, image, 2)
            for make in (mt.closing_mask, mt.dilation_mask, mt.opening_mask)
        },
    }
    time = best_of_each(steps)
    build = time.pop("build")
    rows = ([step, f"{taken / build:.2f}"] for step, taken in time.items())
    print_table([f"{name}: one build takes {build:.2f} s", "Builds"], rows)


def against_scikit_image(image: np.ndarray, name: str, spacing: tuple[float, ...]) -> None:
    size = mt.suggest_recipe(image, "nuclei", spacing=spacing).size
    ours, theirs = best_of_each(
        {
            "ours": partial(run_task, image, "nuclei", spacing),
            "theirs": partial(otsu_watershed, image, spacing, size),
        }
    ).values()
    header = "Image", "Nuclei task, with its size estimate", "Otsu and watershed", "Ratio"
    print_table(header, [[name, f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.1f}×"]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volume", nargs="?", default="phantom", help=FORMS_HELP)
    parser.add_argument("--volume-spacing", type=float, nargs="+")
    parser.add_argument("--nuclei", default="phantom", help="the image to find nuclei in")
    parser.add_argument("--nuclei-spacing", type=float, nargs="+")
    arguments = parser.parse_args()
    print_machine("scikit-image")
    volume, nuclei = load(arguments.volume), load(arguments.nuclei)
    preparation(volume, title(arguments.volume))
    spacing = tuple(arguments.nuclei_spacing or [1.0] * nuclei.ndim)
    against_scikit_image(nuclei, title(arguments.nuclei), spacing)
    labels = run_task(nuclei, "nuclei", spacing)
    fitting = seconds(
        lambda: mt.fit_recipe(nuclei, labels * (labels <= 5), "nuclei", spacing=spacing)
    )
    print(f"\nFitting to five of its objects takes {fitting:.1f} s.")
    sides = f"spacing={arguments.volume_spacing}"
    work = f"mt.suggest_recipe(image, {{!r}}, {sides}).apply(image, {sides})"
    rows = (
        [task, f"{taken:.1f} s", f"{peak:.1f}"]
        for task in FINDERS
        for peak, taken in [peak_memory(volume, work.format(task))]
    )
    print_table([f"Task on {title(arguments.volume)}", "Time", "Peak bytes per voxel"], rows)


if __name__ == "__main__":
    main()
