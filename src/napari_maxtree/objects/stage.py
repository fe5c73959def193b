"""The objects stage: from an image to labels that need not be nodes of its tree."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..preparation.steps import LevelRange
from ..runtime.workers import Workers
from .heights import as_heights, sample_rows
from .holes import fill_holes
from .large.blocks import FINDERS, WHOLE_VOXELS, BlockFinder, Blocking
from .levels import Tuning
from .vessels import VesselFinder, VesselLevels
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
    voxels = math.prod(shape)
    if method in FINDERS and len(shape) > 1:
        grid = FINDERS[method].grid_for(WorkingGrid(shape, np.array(spacing)), size)
        working = math.prod(grid.shape)
        if working > WHOLE_VOXELS:  # the labels grow beside one block's work
            return BYTES_PER_VOXEL * WHOLE_VOXELS + 10 * voxels
        return max(BYTES_PER_VOXEL * working, 10 * voxels)
    return BYTES_PER_VOXEL * voxels


class _WholeFinder:
    """Finds nuclei or spots in one block, and keeps its work for the next tuning."""

    def __init__(self, image: np.ndarray, blocking: Blocking, workers: Workers) -> None:
        self._grid, self._shape = blocking.grid, image.shape
        self._finder = FINDERS[blocking.method](
            lambda: as_heights(image, blocking.kind, workers), self._grid, blocking.size, workers
        )

    def find(self, tuning: Tuning, workers: Workers) -> np.ndarray:
        outlines = self._finder.outlines(tuning, workers)
        if outlines is None:
            return np.zeros(self._shape, np.uint32)
        labels = self._grid.paint(*outlines, self._shape, workers)
        del outlines
        return fill_holes(labels, workers) if self._finder.is_solid else labels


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
    if method in FINDERS:
        blocking = Blocking(method, size, kind, grid)
        is_whole = len(blocking.blocks) == 1
        return _WholeFinder(image, blocking, workers) if is_whole else BlockFinder(image, blocking)
    grid.require_room()
    before = unfiltered().reshape(image.shape)
    levels = VesselLevels.of(LevelRange.of(before), sample_rows(before), kind, grid, size)
    return VesselFinder(as_heights(image, kind, workers, levels.span), levels, grid, size, workers)
