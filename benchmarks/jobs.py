"""From a file to the result of each task, beside the same job in scikit-image and DIPlib.

Our time includes estimating the size and telling bright from dark, which the peers are told.
All imports are done beforehand.
For holes the peers do a plain area closing, where ours also cuts cracks.
"""

import argparse
from functools import partial
from pathlib import Path

import baselines
import diplib as dip
import numpy as np
import tifffile
from common import medians, print_machine, print_table
from skimage import measure, morphology

import napari_maxtree as mt


def ours(path: Path, task: str, threads: int, kind: str = "auto") -> np.ndarray:
    image = tifffile.imread(path)
    return mt.suggest_recipe(image, task, kind=kind, threads=threads).apply(image, threads=threads)


def scikit_image(path: Path, task: str, size: float) -> np.ndarray:
    image = tifffile.imread(path)
    if task in ("specks", "holes"):
        return (morphology.area_opening if task == "specks" else morphology.area_closing)(
            image, size
        )
    arguments = image.astype(np.float32), (1.0,) * image.ndim, size
    if task == "vessels":
        return measure.label(baselines.top_hat_otsu(*arguments))
    return (baselines.otsu_watershed if task == "nuclei" else baselines.laplacian_peaks)(*arguments)


def diplib(path: Path, task: str, size: float) -> np.ndarray:
    """The steps of `baselines`, each by DIPlib's own function."""
    image = dip.Image(tifffile.imread(path), None)
    if task in ("specks", "holes"):
        result = (dip.AreaOpening if task == "specks" else dip.AreaClosing)(image, None, size, 1)
    elif task == "nuclei":
        mask = dip.FillHoles(dip.OtsuThreshold(dip.Gauss(image, size / 15)))
        distance = dip.EuclideanDistanceTransform(mask, "object")
        result = dip.Watershed(distance, mask, 1, size / 10, 0, {"high first", "labels"})
    elif task == "spots":
        response = -dip.Laplace(image, [size / 2.8])
        peaks = dip.Maxima(response) & (response > 0)
        result = dip.Label(peaks & dip.OtsuThreshold(response, peaks))
    else:
        box = dip.SE(2 * round(1.5 * size) + 1, "rectangular")
        result = dip.Label(dip.OtsuThreshold(dip.Tophat(dip.Gauss(image, min(size / 6, 1)), box)))
    return np.asarray(result)


def compare(task: str, path: Path, threads: int, repeats: int) -> list[str]:
    image = tifffile.imread(path)
    recipe = mt.suggest_recipe(image, task)
    size = recipe.size or int(np.ceil(recipe.criteria["area"][0]))
    results = {}
    works = {
        "ours": partial(ours, path, task, threads),
        "told": partial(ours, path, task, threads, recipe.kind),
        "alone": partial(ours, path, task, 1),
        "scikit-image": partial(scikit_image, path, task, size),
        "DIPlib": partial(diplib, path, task, size),
    }
    works["ours"]()  # which loads the kernels
    time = medians({k: lambda k=k: results.update({k: works[k]()}) for k in works}, repeats, 2)
    if not (task != "specks" or all(np.array_equal(results["ours"], r) for r in results.values())):
        raise SystemExit(f"{task}: the results differ")
    return [
        f"{task} in {path.stem}, {image.size / 1e6:.1f} M",
        *(f"{t:.3f} s" for t in time.values()),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="+", metavar="TASK=TIFF")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    dip.SetNumberOfThreads(arguments.threads)
    print_machine("scikit-image", "diplib")
    jobs = (job.split("=", 1) for job in arguments.jobs)
    rows = (compare(task, Path(path), arguments.threads, arguments.repeats) for task, path in jobs)
    ours_in = "Ours", "Told bright or dark", "On one thread"
    print_table(["From the file", *ours_in, "scikit-image", "DIPlib"], rows)


if __name__ == "__main__":
    main()
