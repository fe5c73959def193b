"""What may come before a build: smoothing, background flattening, and the usual masks.

Lengths are in the units of `spacing`. Results have the image's dtype, so integer images stay on
the engine's fast path. Neighbourhoods are boxes, whose cost does not grow with their size.
"""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import check_image, check_kind, check_length, check_spacing, check_threads
from .engine.casting import clip_and_cast
from .engine.grid import as_3d
from .engine.machine import require_memory
from .engine.oddities import survey
from .engine.separable import along_each_axis, blur
from .engine.workers import Workers

Spacing = float | Sequence[float] | None

GROW, SHRINK = True, False  # what a pass does to the structures of interest


def smooth(
    image: ArrayLike,
    sigma: float,
    *,
    spacing: Spacing = None,
    threads: int | None = None,
    cancel: threading.Event | None = None,
) -> np.ndarray:
    """Blur with a Gaussian of standard deviation `sigma`. Integers are rounded to the nearest.

    NaN and infinite voxels keep their value and do not spread.
    """
    sigma = check_length("sigma", sigma)
    pixels, sides = _load(image, spacing)
    if not sigma:
        return pixels.copy()
    narrow = pixels.dtype.itemsize <= (4 if pixels.dtype.kind == "f" else 2)
    work = pixels.astype(np.float32 if narrow else np.float64)

    sigmas = [sigma / side for side in sides]
    with Workers(check_threads(threads), cancel=cancel) as workers:
        if pixels.dtype.kind != "f":
            blur(work, sigmas, workers)
            rounded = as_3d(np.rint(work, out=work))
            return clip_and_cast(rounded, pixels.min(), pixels.max(), workers).reshape(pixels.shape)
        missing = ~np.isfinite(work)
        work[missing] = 0
        if work.dtype == np.float64:
            work.clip(-1e307, 1e307, out=work)  # SciPy adds pairs before it weighs them
        blur(work, sigmas, workers)
        if missing.any():
            weight = (~missing).astype(work.dtype)
            blur(weight, sigmas, workers)
            np.divide(work, weight, out=work, where=~missing)
            work[missing] = pixels[missing]
    return work.astype(pixels.dtype, copy=False)


def flatten_background(
    image: ArrayLike,
    radius: float,
    *,
    kind: str = "max",
    spacing: Spacing = None,
    threads: int | None = None,
    cancel: threading.Event | None = None,
) -> np.ndarray:
    """Subtract everything wider than ``2 * radius``: a top-hat.

    The background ends at the image's lowest finite level, or its highest for ``kind="min"``,
    so the result stays within the image's range.
    """
    pixels, _ = _load(image, spacing)
    background = _morphology(pixels, radius, (SHRINK, GROW), kind, spacing, threads, cancel)
    if not radius:
        return background
    if pixels.dtype == bool:
        return (
            (pixels ^ background) | pixels.all()
            if kind == "max"
            else (pixels == background) & pixels.any()
        )
    finite = pixels[np.isfinite(pixels)] if pixels.dtype.kind == "f" else pixels
    base = (finite.min() if kind == "max" else finite.max()) if finite.size else 0
    if pixels.dtype.kind != "f":
        return pixels - background + base  # whatever wraps around on the way wraps back
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.isfinite(pixels), pixels - background + base, pixels)


def _mask_maker(name: str, passes: tuple[bool, ...], summary: str) -> Callable[..., np.ndarray]:
    def make_mask(
        image: ArrayLike,
        radius: float,
        *,
        kind: str = "max",
        spacing: Spacing = None,
        threads: int | None = None,
        cancel: threading.Event | None = None,
    ) -> np.ndarray:
        mask = _morphology(image, radius, passes, kind, spacing, threads, cancel)
        # True in a mask means connected, which for dark structures is where the image is False.
        return ~mask if mask.dtype == bool and kind == "min" else mask

    make_mask.__name__ = make_mask.__qualname__ = name
    make_mask.__doc__ = (
        f"{summary}\n\nPass the result to `build_tree` as `mask`, with the same `kind`."
    )
    return make_mask


closing_mask = _mask_maker(
    "closing_mask", (GROW, SHRINK), "Make a mask that bridges gaps of up to ``2 * radius``."
)
dilation_mask = _mask_maker(
    "dilation_mask", (GROW,), "Make a mask that joins all that is within ``2 * radius``."
)
opening_mask = _mask_maker(
    "opening_mask", (SHRINK, GROW), "Make a mask that cuts links no wider than ``2 * radius``."
)


def _load(image: ArrayLike, spacing: Spacing) -> tuple[np.ndarray, tuple[float, ...]]:
    source = check_image(image)
    sides = check_spacing(spacing, len(source.shape))
    needed = math.prod(source.shape) * (4 + 4 * source.dtype.itemsize)
    require_memory(needed, "Preparing this image", "Crop or downsample the image.")
    return np.asarray(source, source.dtype.newbyteorder("=")), sides


def _morphology(
    image: ArrayLike,
    radius: float,
    passes: tuple[bool, ...],
    kind: str,
    spacing: Spacing,
    threads: int | None,
    cancel: threading.Event | None,
) -> np.ndarray:
    from scipy import ndimage  # slow to import

    radius, bright = check_length("radius", radius), check_kind(kind) == "max"
    pixels, sides = _load(image, spacing)
    reach = [int(min(radius / s + 1e-9, n)) for s, n in zip(sides, pixels.shape, strict=True)]
    if radius and not any(reach):
        raise ValueError(
            f"radius must be 0 or reach a neighbouring voxel, {min(sides):g} away; got {radius:g}."
        )
    with Workers(check_threads(threads), cancel=cancel) as workers:
        work, restore = _exact_in_doubles(pixels, bright, workers)
        for grows in passes:
            extreme = ndimage.maximum_filter1d if grows == bright else ndimage.minimum_filter1d

            def apply(axis: int, lines: np.ndarray, extreme: Any = extreme) -> None:
                if reach[axis]:
                    extreme(lines, 2 * reach[axis] + 1, axis, output=lines)

            along_each_axis(work, apply, workers)
    return restore(work)


def _exact_in_doubles(
    pixels: np.ndarray, bright: bool, workers: Workers
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """Copy into a form that SciPy, which filters doubles, orders right; also give the way back."""
    if pixels.dtype.kind in "iu" and max(-int(pixels.min()), int(pixels.max())) > 2**53:
        levels, ranks = np.unique(pixels, return_inverse=True)
        return ranks.reshape(pixels.shape), levels.__getitem__
    if pixels.dtype.kind != "f":
        return pixels.copy(), lambda work: work
    lowest, highest, _, _ = survey(as_3d(pixels), workers)
    work = pixels.astype(np.promote_types(pixels.dtype, np.float32))
    missing = np.isnan(work)
    work[missing] = lowest if bright else highest
    return work, lambda work: np.where(missing, pixels, work.astype(pixels.dtype))
