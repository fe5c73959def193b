"""Threads, connectivity, size and hard inputs: our builds against one another, in one run."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import (
    FORMS_HELP,
    load,
    medians,
    mirrored,
    print_machine,
    print_table,
    seconds,
    title,
)
from peers import peak_bytes_per_voxel

import napari_maxtree as mt

HARD_SHAPE = (128, 256, 256)


def share_holding_the_gil(image: np.ndarray, duration: int = 12, rate: int = 500) -> float:
    """Sample builds with py-spy: Python between kernels runs on one core at a time, too."""
    with tempfile.TemporaryDirectory() as folder:
        options = f"--gil --nonblocking --format raw --rate {rate} --duration {duration}".split()
        samples = Path(folder, "samples")
        spy = shutil.which("py-spy", path=Path(sys.executable).parent) or "py-spy"
        command = [spy, "record", *options, "--pid", str(os.getpid()), "--output", samples]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as sampler:
            while sampler.poll() is None:
                mt.build_tree(image, threads=1)
        if sampler.returncode:
            raise SystemExit("py-spy could not attach; on most systems it needs root")
        held = sum(int(line.split()[-1]) for line in samples.read_text().splitlines())
    return held / (rate * duration)


def phases(images: dict[str, np.ndarray], threads: int) -> None:
    reports, rows = {}, []
    for name, image in images.items():
        runs = []
        works = {
            "one": lambda image=image, runs=runs: runs.append(
                mt.build_tree(image, threads=1).report
            ),
            "all": partial(mt.build_tree, image, threads=threads),
            "full": partial(mt.build_tree, image, threads=threads, connectivity=image.ndim),
        }
        time = medians(works, repeats=9)
        report = reports[name] = sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]
        outside, python = report.serial_seconds / report.seconds, share_holding_the_gil(image)
        serial = outside + python  # a little too much, as some time counts in both
        predicted = (f"{1 / (serial + (1 - serial) / cores):.1f}×" for cores in (8, 32))
        ratios = f"{time['one'] / time['all']:.2f}×", f"{time['full'] / time['all']:.2f}"
        rows.append([name, *ratios, f"{outside:.1%} + {python:.1%}", *predicted])
    header = f"{threads} threads vs 1", "26 / 6 neighbours", "Serial: steps + Python"
    print_table(["Image", *header, "Predicted, 8 cores", "Predicted, 32 cores"], rows)
    names = list(next(iter(reports.values())).phase_seconds)
    print_table(
        ["Seconds on 1 thread", *names],
        ([name, *(f"{r.phase_seconds[p]:.3f}" for p in names)] for name, r in reports.items()),
    )


def hard_inputs(dtype: np.dtype) -> Iterator[tuple[str, np.ndarray]]:
    rng, size = np.random.default_rng(0), int(np.prod(HARD_SHAPE))
    top = np.iinfo(dtype).max if dtype.kind in "iu" else 1
    z, y, x = np.indices(HARD_SHAPE, sparse=True)
    turn = np.arctan2(y - 127.5, x - 127.5) / (2 * np.pi)
    wall, path = np.modf(np.hypot(y - 127.5, x - 127.5) / 4 + turn + 1)
    shares = {
        "white noise": rng.random(HARD_SHAPE),
        "constant": np.ones(HARD_SHAPE),
        "checkerboard": (z + y + x) % 2,
        "ramp": np.linspace(0, 1, size).reshape(HARD_SHAPE),
        "spiral": (wall < 0.5) * (path - turn + z / 128) / 50,
    }
    for name, share in shares.items():
        yield name, (share * top).astype(dtype)
    if dtype == np.float32:
        yield "all distinct", rng.permutation(size).reshape(HARD_SHAPE).astype(dtype)


def hard(images: dict[str, np.ndarray], threads: int) -> None:
    columns = {}
    for name, image in images.items():
        inputs = {"real": image, **dict(hard_inputs(image.dtype))}
        time = medians(
            {k: partial(mt.build_tree, v, threads=threads) for k, v in inputs.items()}, 3
        )
        columns[name] = {
            k: time[k] / v.size / (time["real"] / image.size) for k, v in inputs.items()
        }
    names = list(max(columns.values(), key=len))[1:]
    rows = ([k, *(f"{c[k]:.2f}" if k in c else "" for c in columns.values())] for k in names)
    print_table(["Time per voxel, relative to", *columns], rows)


def larger(image: np.ndarray, threads: int) -> None:
    inputs = {
        "as given": image,
        "mirrored": mirrored(image, (5 * len(image) // 2, *(2 * n for n in image.shape[1:]))),
    }
    time = medians({k: partial(mt.build_tree, v, threads=threads) for k, v in inputs.items()}, 3)
    print_table(
        ["Size", "ns per voxel", "Peak bytes per voxel"],
        (
            [
                f"{k}, {v.size / 1e6:.0f} M",
                f"{1e9 * time[k] / v.size:.1f}",
                f"{peak_bytes_per_voxel(v, threads):.1f}",
            ]
            for k, v in inputs.items()
        ),
    )


def stepping(image: np.ndarray, threads: int) -> None:
    """Move the least area over its whole range, in steps of 1% of a logarithmic slider."""
    tree = mt.build_tree(mirrored(image, (512, 512, 512)), threads=threads)
    live, rows = tree.refilter(), []
    steps = [{"area": (area, None)} for area in np.geomspace(1, 512**3, 101)]
    for name in "every step a full pass", "after `prepare`":
        sweeps = [[seconds(partial(live.update, each)) for each in steps][1:] for _ in range(4)]
        times = sweeps[1:]  # the first loads the kernels
        rows.append([name, *(f"{1000 * t:.1f} ms" for t in np.percentile(times, [50, 95]))])
        live.prepare("area")
    for criteria in steps[30:33]:
        result = live.update(criteria)
    if not np.array_equal(result, tree.filter(tree.select(criteria))):
        raise SystemExit("the updated image differs from a fresh one")
    print_table(["A slider step on 512³", "Median", "95th percentile"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "volume", nargs="?", default="phantom", help=f"a 12-bit volume; {FORMS_HELP}"
    )
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--only", choices=["phases", "hard", "larger", "stepping"])
    arguments = parser.parse_args()
    specs = [arguments.volume + form for form in (":8bit", "", ":float")]
    images, image = {title(spec): load(spec) for spec in specs}, load(arguments.volume)
    print_machine()
    for part, argument in (phases, images), (hard, images), (larger, image), (stepping, image):
        if arguments.only in (None, part.__name__):
            part(argument, arguments.threads)


if __name__ == "__main__":
    main()
