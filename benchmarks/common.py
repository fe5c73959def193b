"""Inputs, timing and tables for the benchmarks."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
import tifffile
from scipy import ndimage

import napari_maxtree as mt

MIN_AREA = 500
PEAK_MEMORY = """
import sys, time, warnings, numpy as np, psutil, napari_maxtree as mt
warnings.simplefilter("ignore")
image = np.load(sys.argv[1])
exec(sys.argv[3])
work = eval("lambda image: " + sys.argv[2])
work(image[tuple(slice(n // 2, n // 2 + 40) for n in image.shape)].copy())  # load the kernels
before, started = psutil.Process().memory_info().rss, time.perf_counter()
work(image)
if sys.platform == "linux":  # ru_maxrss would start from the parent's
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
elif sys.platform == "win32":
    peak = psutil.Process().memory_info().peak_wset
else:
    import resource
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print((peak - before) / image.size, time.perf_counter() - started)
"""


def load(spec: str) -> np.ndarray:
    """Read ``FILE``, or make ``phantom``; then apply each ``:form`` that follows."""
    name, *forms = spec.split(":") if not Path(spec).exists() else [spec]
    if name == "phantom":
        from napari_maxtree.plugin.samples import vessel_phantom

        image = vessel_phantom((96, 256, 256))
    else:
        is_tiff = Path(name).suffix.lower() in (".tif", ".tiff")
        image = tifffile.imread(name) if is_tiff else iio.imread(name)
    for form in forms:
        image = FORMS[form](image)
    return np.ascontiguousarray(image)


FORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "8bit": lambda image: (image >> max(0, int(image.max()).bit_length() - 8)).astype(np.uint8),
    "float": lambda image: ndimage.gaussian_filter(image.astype(np.float32), 0.7),
    "rounded": lambda image: mt.Recipe(rounded=True).apply(image),
    "slab": lambda image: image[max(0, len(image) // 2 - 24) :][:48],
    "line": np.ravel,
    "flip": lambda image: np.flip(image).T,
    "crop": lambda image: image[tuple(slice(n // 7, n - n // 11) for n in image.shape)],
}
FORMS_HELP = f"image files; FILE:FORM is a variant of one, with the forms {', '.join(FORMS)}"


def mirrored(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Bring an image to `shape` by mirroring it, or cropping."""
    more = [(0, max(0, new - old)) for new, old in zip(shape, image.shape, strict=True)]
    return np.ascontiguousarray(np.pad(image, more, "symmetric")[tuple(map(slice, shape))])


def title(spec: str) -> str:
    name, *forms = spec.split(":")
    return " ".join([Path(name).stem, *forms])


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def medians(
    works: dict[Any, Callable[[], object]], repeats: int = 5, in_a_row: int = 1
) -> dict[Any, float]:
    """Run all equally often and in turn, so that a slow spell of the machine falls on all alike.

    Where one takes far longer than another, give each several runs `in_a_row`. Otherwise the short
    one would always start on an idle second core, and on memory that the system has taken back.
    """
    times = {name: [] for name in works}
    for _ in range(repeats):
        for name, work in works.items():
            times[name] += [seconds(work) for _ in range(in_a_row)]
    return {name: float(np.median(runs)) for name, runs in times.items()}


def median(work: Callable[[], object], repeats: int = 5) -> float:
    return medians({"": work}, repeats)[""]


def in_new_process(code: str, *arguments: object, **environment: str) -> list[float]:
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return list(map(float, subprocess.check_output(command, env=os.environ | environment).split()))


@contextmanager
def nothing_compiled() -> Iterator[dict[str, str]]:
    """Yield the environment for a copy of the package, since kernels beside it would be found."""
    with tempfile.TemporaryDirectory() as folder:
        package, kernels = Path(mt.__file__).parent, shutil.ignore_patterns("*.nbc")
        shutil.copytree(package, Path(folder, package.name), ignore=kernels)
        yield {"PYTHONPATH": folder, "NUMBA_CACHE_DIR": folder, "NAPARI_MAXTREE_DATA": folder}


def peak_memory(image: np.ndarray, work: str, setup: str = "") -> list[float]:
    """Return the bytes per voxel and the seconds that an expression on `image` takes."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "image.npy"), image)
        return in_new_process(PEAK_MEMORY, path, work, setup)


def print_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Print Markdown, each row as soon as it is measured."""
    names = list(header)
    print("\n| " + " | ".join(names) + " |\n|" + "---|" * len(names), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def print_machine(*packages: str) -> None:
    info = Path("/proc/cpuinfo")
    lines: Iterator[str] = iter(info.read_text().splitlines() if info.exists() else [])
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    versions = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", *packages))
    print(f"{next(names, platform.processor())}, {os.cpu_count()} cores; {versions}")
