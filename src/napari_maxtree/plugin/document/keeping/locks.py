"""Keeping napari's own brush, eraser and bucket off locked labels."""

from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils.notifications import show_info

from ...napari_hooks import painted_voxels


def restore_locked(layer: Labels, step: list[Any], locked: list[int]) -> None:
    """Revert an undo step's changes to locked labels, within that step, so redo spares them."""
    restored = []
    for voxels, before, after in map(painted_voxels, step):
        wrong = (np.isin(before, locked) | np.isin(after, locked)) & (layer.data[voxels] == after)
        if wrong.any():
            restored.append((tuple(axis[wrong] for axis in voxels), after[wrong], before[wrong]))
    for voxels, _, before in reversed(restored):
        layer.data[voxels] = before
    if restored:
        step.extend(reversed(restored))
        layer.refresh(extent=False)
        show_info("Locked labels stay as they are.")
