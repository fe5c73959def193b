"""What preparation and the tasks cost: against a build, and at ten times the size."""

import argparse
from functools import partial

import numpy as np
from common import (
    FORMS_HELP,
    load,
    medians,
    mirrored,
    peak_memory,
    print_machine,
    print_table,
    seconds,
    title,
)

import napari_maxtree as mt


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
    time = medians(steps)
    build = time.pop("build")
    rows = ([step, f"{taken / build:.2f}"] for step, taken in time.items())
    print_table([f"{name}: one build takes {build:.2f} s", "Builds"], rows)


def at_two_sizes(image: np.ndarray, task: str, spacing: tuple[float, ...]) -> list[str]:
    """The time includes estimating the size."""
    larger = mirrored(image, (*image.shape[:-2], 2 * image.shape[-2], 5 * image.shape[-1]))
    images = {"small": image, "large": larger}
    time = medians({k: partial(run_task, v, task, spacing) for k, v in images.items()}, repeats=3)
    work = f"mt.suggest_recipe(image, {task!r}, spacing={spacing}).apply(image, spacing={spacing})"
    return [
        task,
        *(f"{1e9 * time[k] / v.size:.0f}" for k, v in images.items()),
        *(f"{peak_memory(v, work)[0]:.1f}" for v in images.values()),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volume", nargs="?", default="phantom", help=FORMS_HELP)
    parser.add_argument("--nuclei", default="phantom", help="the image to find nuclei in")
    parser.add_argument("--nuclei-spacing", type=float, nargs="+")
    arguments = parser.parse_args()
    print_machine()
    volume, nuclei = load(arguments.volume), load(arguments.nuclei)
    preparation(volume, title(arguments.volume))
    spacing = tuple(arguments.nuclei_spacing or [1.0] * nuclei.ndim)
    labels = run_task(nuclei, "nuclei", spacing)
    fitting = seconds(
        lambda: mt.fit_recipe(nuclei, labels * (labels <= 5), "nuclei", spacing=spacing)
    )
    print(f"\nFitting to five of its objects takes {fitting:.1f} s.")
    header = "ns per voxel", "At ten times the size", "Peak bytes per voxel", "At ten times"
    rows = (at_two_sizes(nuclei, task, spacing) for task in mt.TASKS)
    print_table([f"Task on {title(arguments.nuclei)}", *header], rows)


if __name__ == "__main__":
    main()
