"""Rounding wide levels to 16 bits, in the image's own units and dtype."""

from typing import Any

import numpy as np

from ..runtime.level_grid import MOST_STEPS, grid_step
from ..runtime.workers import Workers


def round_levels(pixels: np.ndarray, lowest: Any, highest: Any, workers: Workers) -> np.ndarray:
    """Round to multiples of a power of two, given the finite range of the whole image."""
    step = grid_step(lowest, highest, MOST_STEPS - 1)  # rounding may widen the range by a step
    source, out = pixels.reshape(-1), np.empty(pixels.size, pixels.dtype)

    def round_integers(span: slice) -> None:
        half = int(step) // 2
        out[span] = (source[span].clip(None, np.iinfo(out.dtype).max - half) + half) // step * step

    def round_floats(span: slice) -> None:
        part = source[span]
        with np.errstate(over="ignore", invalid="ignore"):
            rounded = (np.rint(part / np.float64(step)) * step + 0.0).astype(out.dtype)
        # Next to the largest float there is no multiple to round up to.
        out[span] = np.where(np.isfinite(rounded), rounded, part)

    workers.over_range(
        round_floats if out.dtype.kind == "f" else round_integers, out.size, step=1 << 16
    )
    return out.reshape(pixels.shape)
