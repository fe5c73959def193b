"""The steps of preparation, as data and as functions.

Lengths are in the units of `spacing`. Results have the image's dtype, so integer images stay on
the engine's fast path. Neighbourhoods are boxes, whose cost hardly grows with their size.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.calibrated import with_spacing
from ..runtime.casting import clip_and_cast, extreme_levels
from ..runtime.checks import check_image, check_kind, check_length, check_spacing, check_threads
from ..runtime.grid import as_3d
from ..runtime.machine import require_memory
from ..runtime.workers import Workers
from .boxes import box_extreme
from .gaussian import blur
from .rounding import round_levels

Spacing = float | Sequence[float] | None

GROW, SHRINK = True, False  # what a pass does to the structures of interest
PASSES = {
    "flatten": (SHRINK, GROW),
    "closing": (GROW, SHRINK),
    "dilation": (GROW,),
    "opening": (SHRINK, GROW),
}


class LevelRange(NamedTuple):
    """What a step must know of the whole image, even when it sees only a chunk."""

    ends: np.ndarray  # any infinite levels, then the lowest and highest finite ones, if any
    has_nan: bool

    @classmethod
    def of(cls, pixels: np.ndarray) -> "LevelRange":
        dtype = pixels.dtype.newbyteorder("=")
        ends = np.array([pixels.min(), pixels.max()], dtype)
        if np.isfinite(ends).all():
            return cls(ends, False)
        finite, infinite = pixels[np.isfinite(pixels)], np.unique(pixels[np.isinf(pixels)])
        found = [*infinite, *((finite.min(), finite.max()) if finite.size else ())]
        return cls(np.array(found, dtype), bool(np.isnan(ends).any()))

    @classmethod
    def join(cls, ranges: Sequence["LevelRange"]) -> "LevelRange":
        ends = np.concatenate([each.ends for each in ranges])
        return cls(cls.of(ends).ends if ends.size else ends, any(each.has_nan for each in ranges))

    def root_and_top(self, kind: str, finite: bool = False) -> tuple[Any, Any]:
        ends = self.ends[np.isfinite(self.ends)] if finite else self.ends
        ends = ends if ends.size else np.zeros(1, ends.dtype)
        return (ends.min(), ends.max()) if kind == "max" else (ends.max(), ends.min())


@dataclass(frozen=True)
class Preparation:
    """Smoothing or one of `PASSES`, with its length; or rounding."""

    name: str
    length: float = 0.0
    kind: str = "max"

    def __post_init__(self) -> None:
        check_length("sigma" if self.name == "smooth" else "radius", self.length)
        check_kind(self.kind)

    def needs_levels(self, dtype: np.dtype) -> bool:
        if self.name == "round":
            return dtype.itemsize > 2
        return self.name == "flatten" or (self.name != "smooth" and dtype.kind == "f")

    def bytes_per_voxel(self, dtype: np.dtype) -> int:
        return 2 * dtype.itemsize if self.name == "round" else 4 + 4 * dtype.itemsize

    def _reach(self, spacing: tuple[float, ...], shape: tuple[int, ...]) -> list[int]:
        if self.length and self.length / min(spacing) + 1e-9 < 1:
            raise ValueError(
                f"radius must be 0 or reach a neighbouring voxel, {min(spacing):g} away; "
                f"got {self.length:g}."
            )
        return [int(min(self.length / s + 1e-9, n)) for s, n in zip(spacing, shape, strict=True)]

    def margin(self, spacing: tuple[float, ...], shape: tuple[int, ...]) -> list[int]:
        """Return, per axis, how far a voxel's result depends on others."""
        if self.name not in PASSES:
            return [int(4 * self.length / side + 0.5) for side in spacing]
        return [len(PASSES[self.name]) * reach for reach in self._reach(spacing, shape)]

    def run(
        self,
        image: ArrayLike,
        levels: LevelRange | None = None,
        spacing: Spacing = None,
        threads: int | None = None,
        cancel: threading.Event | None = None,
    ) -> np.ndarray:
        image, spacing = with_spacing(image, spacing)
        source = check_image(image)
        sides = check_spacing(spacing, len(source.shape))
        require_memory(
            math.prod(source.shape) * self.bytes_per_voxel(source.dtype),
            "Preparing this image",
            "Run it in chunks, with Recipe.apply on a Dask array.",
        )
        pixels = np.asarray(source, source.dtype.newbyteorder("="))
        if not self.length and self.name != "round":
            return ~pixels if self._inverts(pixels) else pixels.copy()
        with Workers(check_threads(threads), cancel=cancel) as workers:
            if self.name == "smooth":
                return _smoothed(pixels, [self.length / side for side in sides], workers)
            if levels is None and self.needs_levels(pixels.dtype):
                levels = LevelRange.of(pixels)
            if self.name == "round":
                if levels is None:  # 16 bits or fewer already
                    return pixels
                return round_levels(pixels, *levels.root_and_top("max", finite=True), workers)
            result = self._morphology(pixels, self._reach(sides, pixels.shape), levels, workers)
            if self.name == "flatten":
                assert levels
                base = levels.root_and_top(self.kind, finite=True)[0]
                _subtract_from(pixels.reshape(-1), result.reshape(-1), base, workers)
        return ~result if self._inverts(pixels) else result

    def _inverts(self, pixels: np.ndarray) -> bool:
        """True in a mask means connected, which for dark structures is where the image is False."""
        return pixels.dtype == bool and self.kind == "min" and self.name != "flatten"

    def _morphology(
        self, pixels: np.ndarray, reach: list[int], levels: LevelRange | None, workers: Workers
    ) -> np.ndarray:
        work, missing = pixels, None
        if levels and levels.has_nan:
            missing = np.isnan(pixels)
            work = np.where(missing, levels.root_and_top(self.kind)[0], pixels)
        out = np.empty(pixels.shape, pixels.dtype)
        for grows in PASSES[self.name]:
            extreme = np.maximum if grows == (self.kind == "max") else np.minimum
            work = box_extreme(work, reach, extreme, workers, out)
        if missing is not None:
            out[missing] = pixels[missing]
        return out


def _smoothed(pixels: np.ndarray, sigmas: list[float], workers: Workers) -> np.ndarray:
    if pixels.dtype.kind == "f":
        return _smoothed_floats(pixels, sigmas, workers)
    if pixels.dtype == bool:
        return blur(pixels.view(np.uint8), sigmas, workers, np.uint8).view(bool)
    if pixels.itemsize <= 2:
        return blur(pixels, sigmas, workers, pixels.dtype)
    # As doubles, the largest of these can round to beyond their dtype.
    work = blur(pixels.astype(np.float64), sigmas, workers, np.float64)
    lowest, highest = extreme_levels(pixels.dtype)
    rounded = as_3d(np.rint(work, out=work))
    return clip_and_cast(rounded, lowest, highest, workers).reshape(pixels.shape)


def _smoothed_floats(pixels: np.ndarray, sigmas: list[float], workers: Workers) -> np.ndarray:
    dtype = np.promote_types(pixels.dtype, np.float32)
    work, missing = pixels.astype(dtype, copy=False), ~np.isfinite(pixels)
    if has_missing := missing.any():
        work = np.where(missing, 0, work)
    if dtype == np.float64:
        work = work.clip(-1e307, 1e307)  # pairs are added before they are weighed
    work = blur(work, sigmas, workers, dtype)
    if has_missing:
        lost = blur(missing.astype(dtype), sigmas, workers, dtype)
        np.divide(work, 1 - lost, out=work, where=~missing & (lost < 1))
        work[missing] = pixels[missing]
    with np.errstate(over="ignore"):
        return work.astype(pixels.dtype, copy=False)


def _subtract_from(pixels: np.ndarray, background: np.ndarray, base: Any, workers: Workers) -> None:
    """Replace a flat `background` by the pixels without it, standing on `base`."""

    def subtract(span: slice) -> None:
        own, under = pixels[span], background[span]
        if own.dtype == bool:
            under ^= own ^ base
            return
        with np.errstate(invalid="ignore", over="ignore"):
            np.subtract(own, under, out=under)
            under += base  # whatever wraps around on the way wraps back
        if own.dtype.kind == "f":
            np.copyto(under, own, where=~np.isfinite(own))

    workers.over_range(subtract, pixels.size)


def smooth(
    image: ArrayLike, sigma: float, *, spacing: Spacing = None, threads: int | None = None
) -> np.ndarray:
    """Blur with a Gaussian of standard deviation `sigma`. Integers are rounded to the nearest.

    NaN and infinite voxels keep their value and do not spread.

    Returns
    -------
    numpy.ndarray
        Of the image's shape and dtype.

    Examples
    --------
    >>> smooth([0, 0, 0, 100, 0, 0, 0], 1).tolist()
    [0, 5, 24, 40, 24, 5, 0]
    """
    return Preparation("smooth", sigma).run(image, None, spacing, threads)


def flatten_background(
    image: ArrayLike,
    radius: float,
    *,
    kind: str = "max",
    spacing: Spacing = None,
    threads: int | None = None,
) -> np.ndarray:
    """Subtract everything wider than ``2 * radius``: a top-hat.

    The background ends at the image's lowest finite level, or its highest for ``kind="min"``,
    so the result stays within the image's range.

    Returns
    -------
    numpy.ndarray
        Of the image's shape and dtype.

    Examples
    --------
    >>> flatten_background([0, 0, 0, 4, 4, 4, 9, 4, 4, 4], 1).tolist()
    [0, 0, 0, 0, 0, 0, 5, 0, 0, 0]
    """
    return Preparation("flatten", radius, kind).run(image, None, spacing, threads)


def _mask_maker(
    name: str, summary: str, example: tuple[list[int], list[int]]
) -> Callable[..., np.ndarray]:
    def make_mask(
        image: ArrayLike,
        radius: float,
        *,
        kind: str = "max",
        spacing: Spacing = None,
        threads: int | None = None,
    ) -> np.ndarray:
        return Preparation(name, radius, kind).run(image, None, spacing, threads)

    make_mask.__name__ = make_mask.__qualname__ = f"{name}_mask"
    make_mask.__doc__ = (
        f"{summary}\n\nPass it to `build_tree` as `mask`, with the same `kind`.\n\n"
        "Returns\n-------\nnumpy.ndarray\n    Of the image's shape and dtype.\n\n"
        "References\n----------\n"
        "Ouzounis and Wilkinson, 2007, on the dual-input max-tree.\n\n"
        f"Examples\n--------\n>>> {name}_mask({example[0]}, 1).tolist()\n{example[1]}\n"
    )
    return make_mask


closing_mask = _mask_maker(
    "closing",
    "Make a mask that bridges gaps of up to ``2 * radius``.",
    ([0, 0, 5, 0, 5, 0, 0], [0, 0, 5, 5, 5, 0, 0]),
)
dilation_mask = _mask_maker(
    "dilation",
    "Make a mask that joins all that is within ``2 * radius``.",
    ([0, 0, 5, 0, 0], [0, 5, 5, 5, 0]),
)
opening_mask = _mask_maker(
    "opening",
    "Make a mask that cuts links no wider than ``2 * radius``.",
    ([0, 5, 0, 5, 5, 5, 0], [0, 0, 0, 5, 5, 5, 0]),
)
