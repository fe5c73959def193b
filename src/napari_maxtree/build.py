"""From an image to a `Tree`: as it is, or prepared first."""

import math
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .engine.algorithms import ALGORITHMS, resolve
from .engine.construction import as_keys, build_keyed, build_memory, has_narrow_levels, warn_if_deep
from .preparation.steps import Preparation
from .runtime.calibrated import with_spacing
from .runtime.checks import (
    KINDS,
    check_connectivity,
    check_flag,
    check_hooks,
    check_image,
    check_kind,
    check_length,
    check_name,
    check_same_shape,
    check_spacing,
    check_threads,
)
from .runtime.colours import CHANNELS, White, check_white
from .runtime.machine import available_memory, require_memory
from .runtime.settings import one_of, setting
from .runtime.workers import Progress, Workers
from .tree import BuildReport, Tree

ENGINE_OPTIONS = "algorithm", "merge", "schedule", "threads"  # which never change a result
MADE_MASKS = "closing", "dilation", "opening"
GIVEN_MASK = "image"


def build_tree(
    image: ArrayLike,
    *,
    kind: str = "max",
    connectivity: int = 1,
    algorithm: str = "auto",
    merge: str | None = None,
    schedule: str | None = None,
    threads: int | None = None,
    mask: ArrayLike | None = None,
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
    merge
        How the algorithms that work on tiles join them: ``"stitch"`` (default) or ``"connect"``.
    schedule
        How ``"lines"`` deals out its lines: ``"queue"`` (default) or ``"blocks"``.
    threads
        For the build and all later work on the tree. Default: the cores this process may use.
    mask
        An image of the same shape that decides what is connected in place of `image`. A grey
        mask is clipped to the image's range and cast to its dtype; a boolean one connects where
        it is true, at every level. See `closing_mask`, `dilation_mask` and `opening_mask`.
    spacing
        A voxel's side along each axis. Attributes are in these units.
    progress
        Called on the calling thread with the fraction done, which ends at 1.
    cancel
        Set this event, from any thread, to stop the build.

    Returns
    -------
    Tree

    Raises
    ------
    MemoryError
        Before any work, if the build would not fit in memory.
    CancelledError
        If `cancel` was set.

    References
    ----------
    Carlinet and Géraud, "A comparative review of component tree computation algorithms", 2014.
    docs/algorithms.md gives each algorithm's paper.

    Examples
    --------
    >>> tree = build_tree(np.array([0, 5, 0, 3, 3, 3, 0]))
    >>> tree.filter(tree.select({"area": (2, None)}))
    array([0, 0, 0, 3, 3, 3, 0])
    """
    started = time.perf_counter()
    image, spacing = with_spacing(image, spacing)
    source = check_image(image)
    shape = tuple(source.shape)
    check_kind(kind)
    connectivity = check_connectivity(connectivity, len(shape))
    method = ALGORITHMS.require(algorithm)
    variant = method.variant(merge=merge, schedule=schedule)
    if reason := method.why_unavailable():
        raise ValueError(f"algorithm {algorithm!r} cannot run here: {reason}. Use 'auto'.")
    sides = check_spacing(spacing, len(shape))
    check_hooks(progress, cancel)
    threads = check_threads(threads)
    if mask is not None:
        mask = check_same_shape("mask", mask, shape)
    to_load = 0 if isinstance(source, np.ndarray) else math.prod(shape) * source.dtype.itemsize
    try:
        require_build_memory(shape, source.dtype, mask is not None, to_load)
    except MemoryError:
        would_fit = build_memory(shape, np.dtype(np.uint16), mask is not None) < available_memory()
        if to_load or not (would_fit and has_narrow_levels(source, Workers(1))):
            raise

    with Workers(threads, progress, cancel) as workers:
        pixels, mask = np.asarray(source), None if mask is None else np.asarray(mask)
        warn_if_deep(pixels, method, variant)
        keyed, oddities = as_keys(pixels, mask, kind, workers)
        method = resolve(method, keyed)
        arrays = build_keyed(keyed, connectivity, method, variant, workers)
    seconds = time.perf_counter() - started
    serial = seconds - workers.parallel_seconds
    report = BuildReport(
        method.name, variant, workers.threads, seconds, serial, workers.phase_seconds
    )
    return Tree(arrays, oddities, kind, connectivity, sides, report)


def require_build_memory(
    shape: tuple[int, ...], dtype: np.dtype, masked: bool, to_load: int
) -> None:
    """Refuse an image whose tree would not fit, before anything is loaded or copied."""
    require_memory(
        build_memory(shape, dtype, masked) + to_load,
        f"The tree of this {'x'.join(map(str, shape))} {dtype} image",
        too_large_advice(dtype),
    )


def too_large_advice(dtype: np.dtype) -> str:
    rounding = ""
    if dtype.itemsize > 2:
        rounding = "Round it to 16 bits, as a recipe's `rounded` and --round do. "
    return (
        f"{rounding}Crop or downsample it, or filter it in chunks. In napari: tune on a region or "
        'a coarser level, then press "Apply to whole volume". In Python: give attribute_filter or '
        "a recipe a Dask or Zarr array. On the command line: write OME-Zarr."
    )


@dataclass(frozen=True, kw_only=True)
class TreeSettings:
    """The fields of `Recipe` that decide the tree."""

    earlier: tuple[Any, ...] = setting(())  # recipes
    channel: str | None = setting(None, check_name)
    white: White | None = setting(None, check_white)
    smooth: float = setting(0.0, check_length)
    flatten: float = setting(0.0, check_length)
    rounded: bool = setting(False, check_flag)
    kind: str = setting("max", one_of(KINDS))
    connectivity: int = setting(1)
    mask: str | None = setting(None, one_of((*MADE_MASKS, GIVEN_MASK)))
    mask_radius: float = setting(0.0, check_length)


@dataclass(frozen=True, kw_only=True)
class BuildSettings(TreeSettings):
    """All that turns an image into a tree. A mask that is given has no name here."""

    algorithm: str = "auto"
    merge: str | None = None
    schedule: str | None = None
    threads: int | None = None

    @property
    def start_channel(self) -> str | None:
        """The channel that leads to this step, through any earlier ones that it works on."""
        return next((step.channel for step in (self, *self.earlier[::-1]) if step.channel), None)

    @property
    def colour(self) -> str | None:
        return self.start_channel if self.start_channel in CHANNELS else None

    @property
    def follows_a_step(self) -> bool:
        """Whether it works on the result of the step before."""
        return bool(self.earlier) and self.channel is None

    @property
    def before_preparing(self) -> object:
        """Equal for all settings that prepare the same grey levels."""
        return self.channel, self.white, self.earlier

    def image_steps(self) -> list[Preparation]:
        steps = Preparation("smooth", self.smooth), Preparation("flatten", self.flatten, self.kind)
        wanted = [step for step in steps if step.length]
        return [*wanted, Preparation("round")] if self.rounded else wanted

    def mask_step(self) -> Preparation | None:
        return None if self.mask is None else Preparation(self.mask, self.mask_radius, self.kind)

    def check_engine(self) -> None:
        ALGORITHMS.require(self.algorithm).variant(merge=self.merge, schedule=self.schedule)
        check_threads(self.threads)

    def build(
        self,
        prepared: Any,
        spacing: tuple[float, ...],
        mask: Any = None,
        progress: Progress | None = None,
        cancel: threading.Event | None = None,
    ) -> Tree:
        """Build the tree of a prepared image. A `mask` given here replaces the named one."""
        if mask is None and (mask_step := self.mask_step()):
            mask = mask_step.run(prepared, None, spacing, self.threads, cancel)
        own = {name: getattr(self, name) for name in ("kind", "connectivity", *ENGINE_OPTIONS)}
        return build_tree(
            prepared, mask=mask, spacing=spacing, progress=progress, cancel=cancel, **own
        )
