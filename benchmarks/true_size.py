"""The volume that a task finds in blurred, noisy phantoms, as a share of the true one."""

import itertools

import numpy as np
from common import print_table
from scipy import ndimage

import napari_maxtree as mt

SPACINGS = (1, 1), (1, 1, 1), (2, 1, 1)
BLURS, CONTRASTS, NOISE = (0.7, 1, 1.5, 2), (5, 15, 60), 10
# The radii of each task's shapes, and the largest blur as a share of the radius.
SHAPES = {"nuclei": ((4, 6, 9, 14), 1 / 4), "vessels": ((2, 3, 4, 7), 1 / 2)}


def shapes(task: str, radius: int, blur: float, spacing: tuple[int, ...]) -> np.ndarray:
    """Return the share of each voxel that lies in a lattice of balls, or of slanted tubes."""
    ndim, are_balls = len(spacing), task == "nuclei"
    cell = int(2 * radius + 8 * blur + 6) if are_balls else int(8 * radius + 8 * blur)
    cell += cell % 2
    finer = 2 if ndim == 3 else 4
    plane = [cell * finer] * 2 if are_balls else [2 * cell, max(100, 25 * radius)]
    extent = [cell] * (ndim - 2) + plane
    centres = [(np.arange(length * finer, dtype="f4") + 0.5) / finer for length in extent]
    axes = np.meshgrid(*centres, indexing="ij", sparse=True)
    if are_balls:
        places = [axis + 0.23 * (i + 1) for i, axis in enumerate(axes)]
    else:
        places = [axis + 0.23 + 0.04 * (axes[-1] - extent[-1] / 2) for axis in axes[:-1]]
    inside = (sum((place % cell - cell / 2) ** 2 for place in places) <= radius**2).astype("f4")
    for i, side in enumerate(spacing):
        blocks = inside.reshape(*inside.shape[:i], -1, finer * side, *inside.shape[i + 1 :])
        inside = blocks.mean(i + 1)
    return inside


def found_shares(task: str, radius: int, most_blur: float) -> list[float]:
    shares, blurs = [], [blur for blur in BLURS if blur <= most_blur * radius]
    for blur, spacing in itertools.product(blurs, SPACINGS):
        truth = shapes(task, radius, blur, spacing)
        blurred = ndimage.gaussian_filter(truth, np.divide(blur, spacing), mode="nearest")
        noise = np.random.default_rng(0).normal(200, NOISE, truth.shape)
        for contrast in CONTRASTS:
            image = np.rint(NOISE * contrast * blurred + noise).astype(np.uint16)
            labels = mt.suggest_recipe(image, task, spacing=spacing).apply(image, spacing=spacing)
            shares.append(np.count_nonzero(labels) / truth.sum())
    return shares


def main() -> None:
    rows = []
    for task, (radii, most_blur) in SHAPES.items():
        for radius in radii:
            shares = found_shares(task, radius, most_blur)
            figures = [f"{share:.2f}" for share in np.quantile(shares, [0, 0.5, 1])]
            rows.append([task, str(radius), str(len(shares)), *figures])
    print_table(["Task", "Radius", "Phantoms", "Least", "Median", "Most"], rows)


if __name__ == "__main__":
    main()
