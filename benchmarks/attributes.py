"""What attributes, masks, previews and a first pick cost, in builds of the same image."""

import argparse
import copy

import numpy as np
from common import FORMS_HELP, load, medians, peak_memory, print_machine, print_table, title

import napari_maxtree as mt
from napari_maxtree.attributes import attributes_for
from napari_maxtree.objects.preview import PreviewTree
from napari_maxtree.plugin.document.results.previews import sample_region

USUAL = "area", "contrast", "noncompactness", "outline_quality"


def costs(image: np.ndarray, threads: int) -> dict[str, str]:
    # A copy has the tree's arrays but none of its sums, so each attribute pays for all.
    tree = mt.build_tree(image, threads=threads)

    def first_pick() -> None:
        fresh = copy.copy(tree)
        fresh.component(fresh.pick(np.unravel_index(image.argmax(), image.shape)))

    mask = mt.closing_mask(image, 1)
    works = {
        **{
            f"`{name}`": lambda name=name: copy.copy(tree).attribute(name)
            for name in attributes_for(image.ndim)
        },
        "the first `pick` and `component`": first_pick,
        "a build with `closing_mask`": lambda: mt.build_tree(image, mask=mask, threads=threads),
        "the same on one thread": lambda: mt.build_tree(image, mask=mask, threads=1),
        "the tree for previews": lambda: PreviewTree(tree, sample_region(image.shape)),
    }
    time = medians(works | {"": lambda: mt.build_tree(image, threads=threads)}, repeats=3)
    tree.filter(tree.select(dict.fromkeys(USUAL, (0, None))))
    criteria = dict.fromkeys(USUAL, (0, None))
    peak = peak_memory(image, f"mt.attribute_filter(image, {criteria}, threads={threads})")[0]
    return {
        "one build": f"{time['']:.2f} s",
        **{name: f"{time[name] / time['']:.2f}" for name in works},
        "bytes per voxel with four attributes: held": f"{tree.nbytes / image.size:.1f}",
        "the same at the peak": f"{peak:.1f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="*", help=FORMS_HELP)
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    specs = arguments.images or ["phantom", "phantom:float"]
    columns = [costs(load(spec), arguments.threads) for spec in specs]
    print_machine()
    rows = ([name, *(column.get(name, "") for column in columns)] for name in columns[0])
    print_table(["In builds", *map(title, specs)], rows)


if __name__ == "__main__":
    main()
