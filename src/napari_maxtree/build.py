"""`build_tree`: check the arguments, run the engine, hand back a `Tree`."""

import math
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import check_connectivity, check_hooks, check_image, check_integer, check_spacing
from .engine.algorithms import ALGORITHMS
from .engine.construction import build_memory, construct
from .engine.machine import require_memory
from .engine.registry import require_choice
from .engine.workers import Progress, Workers
from .tree import BuildReport, Tree

KINDS = ("max", "min")


def build_tree(
    image: ArrayLike,
    *,
    kind: str = "max",
    connectivity: int = 1,
    algorithm: str = "auto",
    threads: int | None = None,
    spacing: float | Sequence[float] | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Tree:
    """Build the max-tree or min-tree of an image.

    Parameters
    ----------
    image
        1 to 3 dimensions of bool, integers or floats. It is never written. NaN counts as the
        lowest other level (the highest, in a min-tree).
    kind
        ``"max"`` for bright structures, ``"min"`` for dark ones.
    connectivity
        From 1 to ``image.ndim`` as in scikit-image, or the number of neighbours.
    algorithm
        One of `ALGORITHMS`. All give the same tree.
    threads
        For the build and all later work on the tree. Default: the cores this process may use.
    spacing
        A voxel's side along each axis. Attributes are in these units.
    progress
        Called on the calling thread with the fraction done, which ends at 1.
    cancel
        Set this event, from any thread, to stop the build.

    Raises
    ------
    MemoryError
        Before any work, if the build would not fit in memory.
    CancelledError
        If `cancel` was set.

    Examples
    --------
    >>> tree = build_tree(np.array([0, 5, 0, 3, 3, 3, 0]))
    >>> tree.filter(tree.select({"area": (2, None)}))
    array([0, 0, 0, 3, 3, 3, 0])
    """
    started = time.perf_counter()
    source = check_image(image)
    shape = tuple(source.shape)
    require_choice("kind", kind, KINDS)
    connectivity = check_connectivity(connectivity, len(shape))
    method = ALGORITHMS.require(algorithm)
    sides = check_spacing(spacing, len(shape))
    check_hooks(progress, cancel)
    if threads is not None:
        threads = check_integer("threads", threads, 1)
    require_build_memory(source)

    with Workers(threads, progress, cancel) as workers:
        arrays, oddities = construct(np.asarray(source), kind, connectivity, method, workers)
    seconds = time.perf_counter() - started
    serial = seconds - workers.parallel_seconds
    report = BuildReport("flood", workers.threads, seconds, serial, workers.phase_seconds)
    return Tree(arrays, oddities, kind, connectivity, sides, report)


def require_build_memory(image: Any) -> None:
    """Refuse an image whose tree would not fit, before anything is loaded or copied."""
    shape = tuple(image.shape)
    to_load = 0 if isinstance(image, np.ndarray) else math.prod(shape) * image.dtype.itemsize
    require_memory(
        build_memory(shape, image.dtype) + to_load,
        f"The tree of this {'x'.join(map(str, shape))} {image.dtype} image",
        "Crop or downsample the image, or convert it to 8 or 16 bits.",
    )
