"""The construction algorithms against each other, as a table or the papers' plots."""

import argparse
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
from common import FORMS_HELP, load, mirrored, print_machine, print_table, title

import napari_maxtree as mt
from napari_maxtree.runtime import grid

CHOICES = {
    name: {"algorithm": name}
    for name, entry in mt.ALGORITHMS.items()
    if not entry.why_unavailable()
}
CHOICES["lines, blocks"] = {"algorithm": "lines", "schedule": "blocks"}
CHOICES["flood, connect"] = {"algorithm": "flood", "merge": "connect"}
PATIENCE = 1.5e-6  # seconds per voxel, after which a quadratic build is cancelled


def time_all(image: np.ndarray, names: list[str], threads: int, repeats: int) -> dict[str, float]:
    """Time each choice, taking turns; NaN if it was given up. All must find as many nodes."""
    times, nodes = {name: [] for name in names}, set()
    for name in names:
        mt.build_tree(
            image[tuple(slice(n // 2, n // 2 + 4) for n in image.shape)], **CHOICES[name]
        )  # compile
    for name in names * repeats:
        if np.isnan(times[name]).any():
            continue
        cancel = threading.Event()
        timer = threading.Timer(1 + PATIENCE * image.size, cancel.set)
        timer.start()
        try:
            tree = mt.build_tree(image, threads=threads, cancel=cancel, **CHOICES[name])
            times[name].append(tree.report.seconds)
            nodes.add(tree.num_nodes)
        except mt.CancelledError:
            times[name].append(np.nan)
        timer.cancel()
    if len(nodes) > 1:
        raise SystemExit(f"the algorithms disagree on the number of nodes: {nodes}")
    return {name: float(np.median(runs)) for name, runs in times.items()}


def table(specs: list[str], threads: int) -> Iterator[list[str]]:
    for spec in specs:
        auto, *others = time_all(load(spec), list(CHOICES), threads, repeats=3).values()
        yield [title(spec), *("gave up" if np.isnan(t) else f"{t / auto:.1f}" for t in others)]


def with_depth(image: np.ndarray, bits: int) -> np.ndarray:
    """Shift 8-bit levels up and fill the new bits at random, as Carlinet and Géraud do."""
    if bits <= 8:
        return (image / (image.max() + 1.0) * 2**bits).astype(np.uint8)
    low = np.random.default_rng(0).integers(0, 2 ** (bits - 8), image.shape, np.uint32)
    return (image.astype(np.uint32) << (bits - 8) | low).astype(np.min_scalar_type(2**bits - 1))


def plots(spec: str, threads: int, path: Path) -> None:
    volume, names = load(f"{spec}:8bit"), list(CHOICES)[1:]

    def cube(side: int) -> np.ndarray:
        centre = tuple(slice(max(0, (n - side) // 2), (n + side) // 2) for n in volume.shape)
        return mirrored(volume[centre], (side,) * 3)

    def per_voxel(image: np.ndarray, count: int = threads, only: list[str] = names) -> dict:
        return {k: 1e9 * t / image.size for k, t in time_all(image, only, count, 3).items()}

    def by_tile(voxels: int) -> dict:
        with mock.patch.multiple(grid, TILE_VOXELS=voxels, SMALLEST_TILE=voxels):
            return per_voxel(cube(128), only=names[:7])

    panels: dict[str, tuple[list[int], Callable[[int], dict]]] = {
        "voxels (8 bits)": (
            [2**12, 2**15, 2**18, 2**21, 2**24],
            lambda n: per_voxel(cube(round(n ** (1 / 3)))),
        ),
        "bit depth (128³)": (
            [1, 4, 8, 12, 16, 20, 24, 32],
            lambda bits: per_voxel(with_depth(cube(128), bits)),
        ),
        "threads (128³, 8 bits)": ([1, 2, 4, 8], lambda count: per_voxel(cube(128), count)),
        "voxels per tile (128³, 8 bits)": ([2**12, 2**14, 2**16, 2**18, 2**21], by_tile),
    }
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), sharey=True, layout="constrained")
    for plot, (label, (steps, measure)) in zip(axes.flat, panels.items(), strict=True):
        points = [measure(step) for step in steps]
        for name in points[0]:
            plot.plot(steps, [point[name] for point in points], "o-", label=name, markersize=4)
        plot.set(xlabel=label, yscale="log", xscale="log" if steps[-1] > 99 else "linear")
        plot.grid(which="both", alpha=0.25)
    figure.supylabel("nanoseconds per voxel (a line ends where the build was given up)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="*", help=FORMS_HELP)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--plots", type=Path, help="draw the comparisons on the first volume here")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mt.SlowBuildWarning)
    specs = arguments.images or ["phantom:8bit", "phantom", "phantom:float"]
    print_machine()
    if arguments.plots:
        plots(specs[0], arguments.threads, arguments.plots)
    else:
        print_table(["Time over `auto`'s", *list(CHOICES)[1:]], table(specs, arguments.threads))


if __name__ == "__main__":
    main()
