"""The command on a mirrored volume, from Zarr to Zarr, against the same filter in memory."""

import argparse
import math
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import psutil
import zarr
from common import FORMS_HELP, MIN_AREA, load, median, mirrored, print_machine, print_table, title
from dask.callbacks import Callback
from zarr.codecs import BloscCodec

import napari_maxtree as mt
from napari_maxtree.chunked.piece import BorderTree

CRITERIA = {"num_pixels": (MIN_AREA, None)}
SHAPES = (256, 896, 960), (512, 2048, 2048)
SIDE = 128  # of a stored chunk
CHECKED = 400  # rows and columns of a result that are compared with the filter in memory


def write_mirrored(image: np.ndarray, shape: tuple[int, ...], path: Path) -> None:
    compressor = BloscCodec(cname="lz4", shuffle="bitshuffle")
    array = zarr.create_array(
        path,
        shape=shape,
        dtype=image.dtype,
        chunks=(SIDE,) * 3,
        compressors=compressor,
        overwrite=True,
    )
    planes = mirrored(np.arange(len(image)), shape[:1])
    for start in range(0, shape[0], SIDE):
        slab = image[planes[start : start + SIDE]]
        array[start : start + SIDE] = mirrored(slab, (len(slab), *shape[1:]))


def watch(command: list[Any]) -> tuple[float, int]:
    """Return a command's seconds, and the peak of the memory of all its processes together."""
    started, peak = time.perf_counter(), 0
    with psutil.Popen(list(map(str, command))) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = process, *process.children(recursive=True)
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
    if process.returncode:
        raise SystemExit("the command failed")
    return time.perf_counter() - started, peak


def zarr_to_zarr(image: np.ndarray, shape: tuple[int, ...], threads: int) -> list[str]:
    def in_memory() -> float:
        return median(lambda: mt.attribute_filter(image, CRITERIA, threads=threads)) / image.size

    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "in.zarr"), Path(folder, "out.zarr")
        write_mirrored(image, shape, source)
        program = Path(sys.executable).with_name("napari-maxtree")
        flags = f"--axes ZYX --keep num_pixels={MIN_AREA}: --chunks 256 --threads {threads} --quiet"
        before = in_memory()
        seconds, peak = watch([program, "filter", source, result, *flags.split()])
        reference = min(before, in_memory())
        # Whether a component has so many voxels is settled within as many steps.
        corner = zarr.open_array(source)[:, : CHECKED + MIN_AREA, : CHECKED + MIN_AREA]
        expected = mt.attribute_filter(corner, CRITERIA)[:, :CHECKED, :CHECKED]
        if not np.array_equal(zarr.open_array(result / "0")[:, :CHECKED, :CHECKED], expected):
            raise SystemExit("the result differs from the one in memory")
    voxels = math.prod(shape)
    return [
        f"{'×'.join(map(str, shape))}, {voxels / 1e9:.2f} G",
        f"{seconds:.0f} s",
        f"{1e9 * seconds / voxels:.0f}",
        f"{seconds / voxels / reference:.1f}",
        f"{peak / 1e9:.2f} GB",
    ]


def border_trees(image: np.ndarray) -> Iterator[str]:
    """Report the largest border tree of a chunk of 64³, and of the groups that merging makes."""
    largest: dict[int, tuple[int, int]] = defaultdict(lambda: (0, 0))

    def note(key: Any, result: object, *_: object) -> None:
        if isinstance(result, BorderTree):
            sums = [rows for rows, _ in result.sums.values()]
            arrays = result.parent, result.level, *sums, *result.ports.values()
            depth = 0 if key[0].startswith("border") else key[1] + 1
            size = result.parent.size, sum(array.nbytes for array in arrays)
            largest[depth] = max(largest[depth], size)

    # Of 3×3×3 groups of 256³, the middle one has neighbours on all sides.
    volume = da.from_array(mirrored(image, (576, 576, 576)), 64, name=False)
    with Callback(posttask=note):
        mt.attribute_filter(volume, CRITERIA, threads=1)[0, 0, 0].compute(optimize_graph=False)
    return (f"{largest[i][0]:,} nodes, {largest[i][1] / 1e6:.2f} MB" for i in range(3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volume", nargs="?", default="phantom", help=FORMS_HELP)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--only", choices=["tenth", "borders"])
    arguments = parser.parse_args()
    print_machine("dask", "zarr")
    if arguments.only != "borders":
        image, shapes = load(arguments.volume), SHAPES[: 1 if arguments.only else 2]
        print_table(
            ["Voxels", "Time", "ns per voxel", "Times that in memory", "Peak memory"],
            (zarr_to_zarr(image, shape, arguments.threads) for shape in shapes),
        )
    if arguments.only != "tenth":
        specs = arguments.volume, f"{arguments.volume}:float"
        rows = ([title(spec), *border_trees(load(spec))] for spec in specs)
        print_table(["Largest border tree", "64³", "128³", "256³"], rows)


if __name__ == "__main__":
    main()
