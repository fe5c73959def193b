"""The objects stage: from an image to labels that need not be nodes of its tree."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..runtime.workers import Workers
from . import nuclei, spots
from .heights import as_heights, level_span, sample_rows
from .nuclei import NucleusFinder
from .spots import SpotFinder
from .tuning import Tuning
from .vessels import VesselFinder
from .working_grid import BYTES_PER_VOXEL, WorkingGrid

METHODS = "nuclei", "spots", "vessels"
GIVEN_LABELS = "labels"  # in place of a method: the input is a label image


class Finder(Protocol):
    def find(self, tuning: Tuning, workers: Workers) -> np.ndarray: ...


def without_flat_axis(
    image: np.ndarray, spacing: tuple[float, ...]
) -> tuple[np.ndarray, WorkingGrid]:
    """A stack of one image is that image."""
    if image.ndim < 2:
        raise ValueError(f"objects are found in 2D and 3D images; got shape {image.shape}.")
    if image.ndim == 3 and 1 in image.shape:
        axis = image.shape.index(1)
        image, spacing = image.squeeze(axis), spacing[:axis] + spacing[axis + 1 :]
    return image, WorkingGrid(image.shape, np.array(spacing))


def check_size(size: float, spacing: tuple[float, ...]) -> None:
    if size < min(spacing):
        raise ValueError(f"size must be at least a voxel, {min(spacing):g}; got {size:g}.")


def stage_memory(
    method: str, size: float, shape: tuple[int, ...], spacing: tuple[float, ...]
) -> int:
    """Estimate the peak in bytes, with the labels."""
    full = WorkingGrid(shape, np.array(spacing))
    across = {"nuclei": nuclei.VOXELS_ACROSS[max(2, len(shape))], "spots": spots.VOXELS_ACROSS}
    grid = full.coarsened(size / across[method]) if method in across else full
    return max(BYTES_PER_VOXEL * math.prod(grid.shape), 10 * math.prod(shape))


def make_finder(
    method: str,
    size: float,
    image: np.ndarray,
    unfiltered: Callable[[], np.ndarray],
    kind: str,
    spacing: tuple[float, ...],
    workers: Workers,
) -> Finder:
    """Do the part of the work that no `Tuning` changes."""
    image, grid = without_flat_axis(image, spacing)
    check_size(size, spacing)
    if method != "vessels":
        finder = NucleusFinder if method == "nuclei" else SpotFinder
        return finder(lambda: as_heights(image, kind, workers), grid, size, workers)
    before = unfiltered().reshape(image.shape)
    if before.dtype.kind == "f" and np.isinf(before).any():
        raise ValueError("vessels cannot be levelled beside infinite values. Replace those by NaN.")
    span = level_span(before, kind)
    levels = abs(span[1] - span[0])
    # Rounding alone moves an integer image by a level, unless it is a mask.
    step = 1 / levels if before.dtype.kind != "f" and levels > 1 else 0.0
    sample = as_heights(sample_rows(before), kind, workers, span)
    return VesselFinder(as_heights(image, kind, workers, span), sample, step, grid, size, workers)
