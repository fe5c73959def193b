"""Counting and measuring nuclei in a mirrored volume, from Zarr to Zarr, against that in memory."""

import argparse
import math
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from chunks import watch, write_mirrored
from common import FORMS_HELP, load, median, mirrored, print_machine, print_table

import napari_maxtree as mt
from napari_maxtree.objects.large import blocks

SHAPES = (240, 640, 704), (480, 1472, 1472)
IN_MEMORY = 120, 512, 640


def zarr_to_zarr(
    image: np.ndarray, shape: tuple[int, ...], spacing: tuple[float, ...], threads: int
) -> list[str]:
    small = mirrored(image, IN_MEMORY)

    def in_memory() -> None:
        options = {"spacing": spacing, "threads": threads}
        mt.measure(recipe.apply(small, **options), small, **options)

    # The reference is told the size, and the command is not.
    recipe = mt.suggest_recipe(image, "nuclei", spacing=spacing)
    with tempfile.TemporaryDirectory() as folder:
        source, table = Path(folder, "in.zarr"), Path(folder, "table.csv")
        program = Path(sys.executable).with_name("napari-maxtree")
        flags = f"--axes ZYX --task nuclei --chunks 256 --threads {threads} --overwrite --quiet"
        command = [program, "filter", source, Path(folder, "out.zarr"), "--table", table]
        command += [*flags.split(), "--spacing", ",".join(map(str, spacing))]
        write_mirrored(image, image.shape, source)
        watch(command)  # which compiles the kernels
        write_mirrored(image, shape, source)
        before = median(in_memory)
        seconds, peak = watch(command)
        reference, count = (before + median(in_memory)) / 2 / small.size, len(pd.read_csv(table))
    voxels = math.prod(shape)
    return [
        f"{'×'.join(map(str, shape))}, {voxels / 1e9:.2f} G",
        f"{count:,}",
        f"{seconds:.0f} s",
        f"{1e9 * seconds / voxels:.0f}",
        f"{seconds / voxels / reference:.1f}",
        f"{peak / 1e9:.2f} GB",
    ]


def seams(image: np.ndarray, spacing: tuple[float, ...]) -> str:
    """Compare many small blocks with one, on a volume that allows both."""
    volume = mirrored(image, IN_MEMORY)
    recipe = mt.suggest_recipe(image, "nuclei", spacing=spacing)
    whole = recipe.apply(volume, spacing=spacing)
    with mock.patch.multiple(blocks, WHOLE_VOXELS=0, BLOCK_VOXELS=1 << 18):
        parted = recipe.apply(volume, spacing=spacing)
    pairs, shared = np.unique(whole.astype(np.uint32) << 16 | parted, return_counts=True)
    one, other = pairs >> 16, pairs & 0xFFFF
    union = np.bincount(whole.ravel())[one] + np.bincount(parted.ravel())[other] - shared
    alike = np.count_nonzero((shared > 0.9 * union) & (one > 0))
    counts = f"One block finds {whole.max()} nuclei, and many {parted.max()}"
    return f"{counts}; {alike} agree to an IoU over 0.9."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volume", nargs="?", default="phantom", help=FORMS_HELP)
    parser.add_argument("--spacing", type=float, nargs=3, default=(1.0, 1.0, 1.0))
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    image, spacing = load(arguments.volume), tuple(arguments.spacing)
    print_machine("dask", "zarr")
    print(seams(image, spacing))
    print_table(
        ["Voxels", "Nuclei", "Time", "ns per voxel", "Times that in memory", "Peak memory"],
        (zarr_to_zarr(image, shape, spacing, arguments.threads) for shape in SHAPES),
    )


if __name__ == "__main__":
    main()
