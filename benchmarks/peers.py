"""Build and area opening against Higra and DIPlib, in one run, with outputs compared."""

import argparse
import sys
import tempfile

import diplib as dip
import higra as hg
import numpy as np
from common import (
    FORMS_HELP,
    MIN_AREA,
    best_of_each,
    in_new_process,
    load,
    peak_memory,
    print_machine,
    print_table,
    title,
)
from scipy import ndimage

import napari_maxtree as mt

CRITERIA = {"area": (MIN_AREA, None)}

FIRST_RESULT = """
import time
started = time.perf_counter()
import numpy as np, napari_maxtree as mt
mt.attribute_filter(np.arange(4096, dtype="u2").reshape(16, 16, 16) % 97, {"area": (9, None)})
print(time.perf_counter() - started)
"""


def peak_bytes_per_voxel(image: np.ndarray, threads: int) -> float:
    return peak_memory(image, f"mt.build_tree(image, threads={threads})")[0]


def higra_tree(image: np.ndarray) -> tuple:
    neighbours = hg.mask_2_neighbours(ndimage.generate_binary_structure(image.ndim, 1))
    graph = hg.get_nd_regular_implicit_graph(image.shape, neighbours)
    return hg.component_tree_max_tree(graph, image)


def compare(spec: str, threads: int) -> list[str]:
    image, results = load(spec), {}
    works = {
        "build": lambda: results.update(tree=mt.build_tree(image, threads=threads)),
        "opening": lambda: results.update(
            ours=mt.attribute_filter(image, CRITERIA, threads=threads)
        ),
    }
    peers = {
        "higra": lambda: results.update(higra=higra_tree(image)),
        "diplib": lambda: results.update(
            dip=dip.AreaOpening(dip.Image(image, None), None, MIN_AREA, 1)
        ),
    }
    time = best_of_each(works | peers, repeats=2)
    time |= {name: min(time[name], t) for name, t in best_of_each(works).items()}

    tree, (peer, levels), out = results["tree"], results["higra"], np.empty_like(image)
    area = hg.attribute_area(peer)
    refilter = best_of_each(
        {
            "higra": lambda: results.update(
                expected=hg.reconstruct_leaf_data(peer, levels, area < MIN_AREA)
            ),
            "copy": lambda: np.copyto(out, tree.node_map, casting="unsafe"),
            "ours": lambda: tree.filter(tree.select(CRITERIA), out=out),
        },
        repeats=15,
    )
    for name, result in ("ours", results["ours"]), ("refiltered", out), ("DIPlib", results["dip"]):
        if not np.array_equal(result, results["expected"]):
            sys.exit(f"{spec}: the {name} area opening differs from Higra's")
    return [
        f"{title(spec)}, {image.dtype}, {image.size / 1e6:.0f} M",
        f"{time['build']:.3f} s",
        f"{time['higra'] / time['build']:.1f}×",
        f"{time['diplib'] / time['opening']:.1f}×",
        f"{1000 * refilter['ours']:.1f} ms",
        f"{refilter['higra'] / refilter['ours']:.1f}×",
        f"{refilter['ours'] / refilter['copy']:.1f}",
        f"{peak_bytes_per_voxel(image, threads):.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="*", help=FORMS_HELP)
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    dip.SetNumberOfThreads(arguments.threads)
    print_machine("higra", "diplib")
    header = "Image", "Build", "vs Higra", "Opening vs DIPlib", "Refilter", "vs Higra"
    specs = arguments.images or ["phantom:8bit", "phantom", "phantom:float"]
    rows = (compare(spec, arguments.threads) for spec in specs)
    print_table([*header, "Refilter / copy", "Peak bytes per voxel"], rows)
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (in_new_process(FIRST_RESULT, NUMBA_CACHE_DIR=cache)[0] for _ in range(4))
    print(f"\nOutputs are equal. First result: {min(warm):.2f} s cached, {cold:.1f} s not.")


if __name__ == "__main__":
    main()
