"""`measure` against scikit-image's `regionprops_table`, on the objects of the nuclei task."""

import argparse
from functools import partial

import numpy as np
from common import FORMS_HELP, load, medians, print_machine, print_table, title
from skimage.measure import regionprops_table

import napari_maxtree as mt

# What both give. Ours also has the surface area, which scikit-image lacks in 3D.
USUAL = {
    **{name: name for name in ("label", "area", "axis_major_length", "axis_minor_length")},
    **{f"intensity_{each}": f"{each}_intensity" for each in ("mean", "min", "max", "std")},
}


def row(spec: str) -> list[str]:
    image = load(spec)
    labels = mt.suggest_recipe(image, "nuclei").apply(image)
    theirs = partial(regionprops_table, labels, image, [*USUAL, "centroid", "bbox"])
    table = mt.measure(labels, image)
    for name, values in theirs().items():
        np.testing.assert_allclose(table[USUAL.get(name, name)], values, rtol=1e-6, atol=1e-6)
    ours = {threads: partial(mt.measure, labels, image, threads=threads) for threads in (None, 1)}
    both, one, peer = medians({**ours, "peer": theirs}).values()
    times = (f"{1000 * taken:.1f} ms" for taken in (both, peer))
    return [f"{title(spec)} ({len(table)})", *times, f"{peer / both:.1f}×", f"{peer / one:.1f}×"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="*", default=["phantom"], help=FORMS_HELP)
    print_machine("scikit-image")
    header = "Image (objects)", "`measure`", "`regionprops_table`", "Ratio", "On one thread"
    print_table(header, map(row, parser.parse_args().images))


if __name__ == "__main__":
    main()
