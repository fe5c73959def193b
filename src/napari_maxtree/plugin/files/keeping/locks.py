"""Keeping napari's own brush, eraser and bucket off locked labels."""

from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils.notifications import show_info


def restore_locked(layer: Labels, step: list[Any], locked: list[int]) -> None:
    """Take back what a step did to them, as part of that step, so that redo spares them too."""
    restored = []
    for voxels, before, after in map(_as_voxels, step):
        wrong = (np.isin(before, locked) | np.isin(after, locked)) & (layer.data[voxels] == after)
        if wrong.any():
            restored.append((tuple(axis[wrong] for axis in voxels), after[wrong], before[wrong]))
    for voxels, _, before in reversed(restored):
        layer.data[voxels] = before
    if restored:
        step.extend(reversed(restored))
        layer.refresh(extent=False)
        show_info("Locked labels stay as they are.")


def _as_voxels(part: Any) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
    """napari records a change by its voxels, or by a box and perhaps a mask within that."""
    if len(part) == 3:
        voxels, before, after = part
    else:
        box, mask, before, after = part
        within = np.nonzero(np.ones(before.shape, bool) if mask is None else mask)
        voxels = tuple(axis + (own.start or 0) for axis, own in zip(within, box, strict=True))
    return voxels, np.ravel(before), np.broadcast_to(after, np.size(before))
