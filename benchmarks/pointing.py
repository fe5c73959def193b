"""Criteria from clicks on whole labelled sets, and what an answer costs.

A simulated user makes three clicks to keep and three to remove, and then three times one of each
where the result is wrong. The score is the filtered image's Dice at its best threshold.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from common import load, median, print_machine, print_table, seconds, title
from labelled_sets import Example, examples
from scipy import ndimage
from sklearn.metrics import precision_recall_curve

import napari_maxtree as mt

CLICKS = 3, 1, 1, 1


def best_dice(height: np.ndarray, truth: np.ndarray) -> float:
    precision, recall, _ = precision_recall_curve(truth.ravel(), height.ravel())
    return float((2 * precision * recall / (precision + recall + 1e-12)).max())


def clicks(where: np.ndarray, raw: np.ndarray, count: int, rng: np.random.Generator) -> list:
    """Each is on the most striking of a few voxels."""
    glances = rng.choice(np.argwhere(where), (count, 10))
    return [voxels[raw[tuple(voxels.T)].argmax()] for voxels in glances]


def scores(example: Example, is_dark: bool) -> tuple[float, float]:
    truth, spacing, rng = example.truth > 0, example.spacing, np.random.default_rng(0)

    image, sign = mt.smooth(example.image, min(spacing), spacing=spacing), -1.0 if is_dark else 1.0
    tree = mt.build_tree(image, kind="min" if is_dark else "max", spacing=spacing)
    raw = height = sign * image
    keep, remove, outside = [], [], ~ndimage.binary_dilation(truth, iterations=2)
    for count in CLICKS:
        is_lost = height <= np.median(height[truth]) if keep else True
        keep += clicks(truth & is_lost, raw, count, rng)
        is_left = height >= np.quantile(height[outside], 1 - truth.mean())
        remove += clicks(outside & is_left, height, count, rng)
        criteria = tree.criteria_for(keep=keep, remove=remove)
        height = sign * tree.filter(tree.select(criteria), "subtractive")
    return best_dice(raw, truth), best_dice(height, truth)


def cost(spec: str) -> list[str]:
    tree, rng = mt.build_tree(image := load(spec)), np.random.default_rng(0)
    keep, remove = rng.choice(np.argwhere(image > np.percentile(image, 99)), (2, 6))
    mt.build_tree(image[..., :8]).criteria_for(keep=np.zeros(image.ndim))  # loads the kernels
    first = seconds(lambda: tree.criteria_for(keep=keep, remove=remove))
    later = median(lambda: tree.criteria_for(keep=keep, remove=remove))
    criteria = tree.criteria_for(keep=keep, remove=remove)
    step = median(lambda: tree.filter(tree.select(criteria), "subtractive"))
    held = f"{tree.nbytes / image.size:.0f}"
    return [title(spec), f"{first:.1f} s", f"{1e3 * later:.0f} ms", f"{later / step:.1f}", held]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", type=Path)
    parser.add_argument("--dark", nargs="*", default=[], help="the sets whose objects are dark")
    parser.add_argument("--volumes", nargs="*", default=[], help="on which answers are timed")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mt.InseparableWarning)
    print_machine()
    rows = []
    for folder in arguments.sets:
        found = np.array([scores(each, folder.name in arguments.dark) for each in examples(folder)])
        rows.append([folder.name, *(f"{x:.2f}" for x in (*found.mean(axis=0), found[:, 1].min()))])
    print_table(["Set", "Unfiltered", "After 12 clicks", "Worst image"], rows)
    header = ["Image", "First answer", "Later ones", "In exact refilters", "Bytes per voxel held"]
    print_table(header, map(cost, arguments.volumes))


if __name__ == "__main__":
    main()
