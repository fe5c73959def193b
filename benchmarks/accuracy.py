"""Agreement with public labels: vessels in a fundus photograph, and one click per nucleus."""

import argparse
from collections.abc import Iterator

import numpy as np
from common import load, print_table
from scipy import ndimage
from skimage import filters

import napari_maxtree as mt

VESSEL_CRITERIA = {"noncompactness": (0.5, None), "area": (200, None)}


def best_dice(response: np.ndarray, truth: np.ndarray) -> str:
    """Give each method its best threshold, out of all."""
    _, ranks = np.unique(response.ravel(), return_inverse=True)
    chosen, hits = (np.bincount(ranks, weights)[::-1].cumsum() for weights in (None, truth.ravel()))
    return f"{(2 * hits / (chosen + truth.sum())).max():.3f}"


def vessels(image: np.ndarray, truth: np.ndarray) -> Iterator[tuple[str, str]]:
    for dtype in np.uint8, np.float32:
        flat = mt.flatten_background(mt.smooth(image.astype(dtype), 2), 17, kind="min")
        kept = mt.attribute_filter(flat, VESSEL_CRITERIA, "subtractive", kind="min")
        yield f"smooth 2, flatten 17, as {dtype.__name__}", best_dice(-flat.astype(float), truth)
        yield (
            f"the same, then {VESSEL_CRITERIA}, subtractive",
            best_dice(-kept.astype(float), truth),
        )
    for sigmas in (2, 4, 6), (3, 5, 7):
        yield f"Sato, σ {sigmas}", best_dice(filters.sato(image, sigmas), truth)
        yield f"Sato, σ {sigmas}, after the top-hat", best_dice(filters.sato(flat, sigmas), truth)


def nuclei(image: np.ndarray, truth: np.ndarray) -> Iterator[tuple[str, str]]:
    masks = [truth == label for label in np.unique(truth)[1:]]
    clicks = [tuple(np.rint(np.argwhere(mask).mean(axis=0)).astype(int)) for mask in masks]

    def mean_iou(found: list[tuple[np.ndarray, ...]]) -> str:
        both = np.array([mask[voxels].sum() for mask, voxels in zip(masks, found, strict=True)])
        sizes = [mask.sum() + voxels[0].size for mask, voxels in zip(masks, found, strict=True)]
        return f"{np.mean(both / (sizes - both)):.3f}"

    for sigma in 1, 0:
        tree = mt.build_tree(mt.smooth(image, sigma))
        yield f"pick, smooth {sigma}", mean_iou([tree.component(tree.pick(at)) for at in clicks])
    task = mt.TASKS["nuclei"]
    smoothed = mt.smooth(image, 1)
    segmentations = {
        f'the task "{task.title}"': mt.suggest_recipe(image, "nuclei").apply(image),
        "Otsu and connected components, smooth 1": ndimage.label(
            smoothed > filters.threshold_otsu(smoothed)
        )[0],
    }
    for name, labels in segmentations.items():
        yield name, mean_iou([np.nonzero((labels == labels[at]) & (labels > 0)) for at in clicks])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vessels", nargs=2, metavar=("IMAGE", "MASK"), help="dark vessels")
    parser.add_argument("--nuclei", nargs=2, metavar=("IMAGE", "LABELS"), help="bright nuclei")
    arguments = parser.parse_args()
    if not (arguments.vessels or arguments.nuclei):
        parser.error("give --vessels, --nuclei or both")
    if arguments.vessels:
        image, mask = map(load, arguments.vessels)
        print_table(["Vessels", "Dice at the best threshold"], vessels(image, mask > 0))
    if arguments.nuclei:
        print_table(["Nuclei", "Mean IoU"], nuclei(*map(load, arguments.nuclei)))


if __name__ == "__main__":
    main()
