"""Building and refiltering against Higra and DIPlib, in one run, with outputs compared."""

import argparse
import sys
from functools import partial

import diplib as dip
import higra as hg
import numpy as np
from common import (
    FORMS_HELP,
    MIN_AREA,
    in_new_process,
    load,
    medians,
    nothing_compiled,
    peak_memory,
    print_machine,
    print_table,
    title,
)
from scipy import ndimage

import napari_maxtree as mt

CRITERIA = {"area": (MIN_AREA, None)}
AREAS = 3, 100, 10_000
OTHER_REFILTERS = {
    "area ≤ 1000": ({"area": (None, 1000)}, "subtractive"),
    "contrast": ({"contrast": (0.02, None)}, "direct"),  # as a share of the image's range
    "shape, subtractive": ({"noncompactness": (1, None)}, "subtractive"),
    "shape, max": ({"noncompactness": (1, None)}, "max"),
    "shape, viterbi": ({"noncompactness": (1, None)}, "viterbi"),
}
FIRST_RESULT = """
import time
started = time.perf_counter()
import numpy as np, napari_maxtree as mt
image = np.random.default_rng(0).integers(0, 4096, (64, 128, 128), np.uint16)
mt.attribute_filter(image, {"area": (9, None)})
print(time.perf_counter() - started)
"""


def peak_bytes_per_voxel(image: np.ndarray, threads: int) -> float:
    return peak_memory(image, f"mt.build_tree(image, threads={threads})")[0]


def higra_tree(image: np.ndarray) -> tuple:
    neighbours = hg.mask_2_neighbours(ndimage.generate_binary_structure(image.ndim, 1))
    graph = hg.get_nd_regular_implicit_graph(image.shape, neighbours)
    return hg.component_tree_max_tree(graph, image)


def compare(spec: str, threads: int, repeats: int) -> tuple[list[str], list[str]]:
    image, results = load(spec), {}
    mt.attribute_filter(image, CRITERIA)  # which loads the kernels
    time = medians(
        {
            "higra": lambda: results.update(higra=higra_tree(image)),
            "diplib": lambda: results.update(
                dip=dip.AreaOpening(dip.Image(image, None), None, MIN_AREA, 1)
            ),
            "alone": lambda: mt.build_tree(image, threads=1),
            "build": lambda: results.update(tree=mt.build_tree(image, threads=threads)),
            "opening": lambda: results.update(
                ours=mt.attribute_filter(image, CRITERIA, threads=threads)
            ),
        },
        repeats=1,
        in_a_row=repeats,
    )
    peer, levels = results["higra"]
    expected = hg.reconstruct_leaf_data(peer, levels, hg.attribute_area(peer) < MIN_AREA)
    if not all(np.array_equal(results[name], expected) for name in ("ours", "dip")):
        sys.exit(f"{spec}: the area openings differ")
    building = [
        f"{title(spec)}, {image.dtype}, {image.size / 1e6:.0f} M",
        f"{time['build']:.3f} s",
        f"{time['higra'] / time['build']:.1f}×",
        f"{time['higra'] / time['alone']:.1f}×",
        f"{time['diplib'] / time['opening']:.1f}×",
        f"{peak_bytes_per_voxel(image, threads):.1f}",
    ]
    return building, [title(spec), *refiltering(image, results["tree"], peer, levels)]


def refiltering(image: np.ndarray, tree: mt.Tree, peer: object, levels: np.ndarray) -> list[str]:
    out, area, spread = np.empty_like(image), hg.attribute_area(peer), np.ptp(image.astype(float))

    def higra(least: int) -> np.ndarray:
        return hg.reconstruct_leaf_data(peer, levels, area < least)

    def ours(criteria: dict, rule: str = "direct") -> np.ndarray:
        return tree.filter(tree.select(criteria), rule, out)

    works = {least: partial(ours, {"area": (least, None)}) for least in AREAS}
    if not all(np.array_equal(works[least](), higra(least)) for least in AREAS):
        sys.exit("a refiltered image differs from Higra's")
    for name, (criteria, rule) in OTHER_REFILTERS.items():
        scaled = (
            {"contrast": (criteria["contrast"][0] * spread, None)} if name == "contrast" else {}
        )
        works[name] = partial(ours, criteria | scaled, rule)
        works[name]()  # which computes the attribute
    copy = partial(np.copyto, out, tree.node_map, casting="unsafe")
    time = medians(works | {"copy": copy, "higra": partial(higra, AREAS[1])}, repeats=2, in_a_row=7)
    return [
        f"{1000 * time['copy']:.1f} ms",
        *(f"{time[name] / time['copy']:.1f}" for name in (*works, "higra")),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="*", help=FORMS_HELP)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    dip.SetNumberOfThreads(arguments.threads)
    print_machine("higra", "diplib")
    specs = arguments.images or ["phantom:8bit", "phantom", "phantom:float"]
    rows = [compare(spec, arguments.threads, arguments.repeats) for spec in specs]
    header = "Image", "Build", "vs Higra", "On one thread", "Opening vs DIPlib"
    print_table([*header, "Peak bytes per voxel"], (row[0] for row in rows))
    header = "Refilter, in copies", "One copy", *(f"area ≥ {least}" for least in AREAS)
    print_table([*header, *OTHER_REFILTERS, f"Higra, area ≥ {AREAS[1]}"], (row[1] for row in rows))
    cold, warm = [], []
    for _ in range(arguments.repeats):
        with nothing_compiled() as environment:
            for times in cold, warm:
                times += in_new_process(FIRST_RESULT, **environment)
    print(f"\nFirst result: {np.median(warm):.2f} s cached, {np.median(cold):.1f} s not.")


if __name__ == "__main__":
    main()
