"""One order of axes for an image, however it is stored, since some steps go by rows or planes."""

import numpy as np

SAMPLE_VOXELS = 1 << 15


def axes_by_geometry(shape: tuple[int, ...], spacing: np.ndarray) -> list[int]:
    """Order the axes from coarsest to finest, and equally fine ones from shortest to longest."""
    return sorted(range(len(shape)), key=lambda axis: _rank(shape, spacing, axis))


def upright_axes(image: np.ndarray, spacing: np.ndarray) -> list[int]:
    """Order the axes as `axes_by_geometry` does, with ties from roughest to smoothest."""
    ranks = [_rank(image.shape, spacing, axis) for axis in range(image.ndim)]
    ties = [_roughness(image, i) if ranks.count(rank) > 1 else 0 for i, rank in enumerate(ranks)]
    return sorted(range(image.ndim), key=lambda axis: (ranks[axis], -ties[axis]))


def upright(image: np.ndarray, spacing: np.ndarray) -> tuple[np.ndarray, list[int]]:
    axes = upright_axes(image, spacing)
    return np.ascontiguousarray(image.transpose(axes)), axes


def _rank(shape: tuple[int, ...], spacing: np.ndarray, axis: int) -> tuple[float, int]:
    return -round(float(spacing[axis] / min(spacing)), 4), shape[axis]


def _roughness(image: np.ndarray, axis: int) -> float:
    step = max(1, round((image.size / SAMPLE_VOXELS) ** (1 / max(1, image.ndim - 1))))
    lines = np.moveaxis(image, axis, -1)[(slice(step // 2, None, step),) * (image.ndim - 1)]
    with np.errstate(all="ignore"):
        steps = abs(np.diff(lines.astype(float)))
        return float(steps[np.isfinite(steps)].sum())
