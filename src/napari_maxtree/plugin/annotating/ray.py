"""Which voxel the user sees at the cursor in the 3D view."""

from typing import NamedTuple

import numpy as np
from napari.layers import Image


class Look(NamedTuple):
    """How a layer is drawn: a snapshot for use in the background."""

    rendering: str
    limits: tuple[float, float]
    iso_threshold: float
    attenuation: float

    @classmethod
    def of(cls, layer: Image) -> "Look":
        low, high = layer.contrast_limits
        return cls(str(layer.rendering), (low, high), layer.iso_threshold, layer.attenuation)


def voxels_along(point: np.ndarray, direction: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """List the voxels that a line crosses, front to back, as an array of shape (voxels, ndim)."""
    step = direction / (2 * np.abs(direction).max())
    axis = np.abs(step).argmax()
    ends = (np.array([-1, shape[axis]]) - point[axis]) / step[axis]
    voxels = np.floor(point + np.arange(ends.min(), ends.max())[:, None] * step + 0.5)
    return voxels[((voxels >= 0) & (voxels < shape)).all(axis=1)].astype(np.intp)


def seen_sample(values: np.ndarray, look: Look, kind: str) -> int | None:
    """Return the position of the sample along a ray that decides its pixel."""
    low, high = look.limits
    shade = np.clip((values.astype(float) - low) / ((high - low) or 1), 0, 1)
    if look.rendering == "iso":
        hits = np.flatnonzero(values > look.iso_threshold)
        if not hits.size:
            return None
        return _climb(values.astype(float), int(hits[0])) if kind == "max" else int(hits[0])
    dark = look.rendering == "minip" or kind == "min"
    shade = np.nan_to_num(1 - shade if dark else shade)
    if look.rendering == "attenuated_mip":
        shade *= np.exp(-look.attenuation * np.cumsum(shade) / 2)  # two samples a voxel
    elif look.rendering == "translucent":
        shade = np.minimum(shade, shade.max() / 2)  # what is in front hides the rest
    # Of equally bright ones, the nearest is taken.
    return (
        _climb(values.astype(float) * (-1 if dark else 1), int(shade.argmax()))
        if shade.any()
        else None
    )


def _climb(heights: np.ndarray, start: int) -> int:
    """Go on from an object's near side to its first crest, which says more of it than its edge."""
    falls = np.flatnonzero(~(np.diff(heights[start:]) >= 0))
    rise = heights[start : start + falls[0] + 1] if falls.size else heights[start:]
    return start + int(rise.argmax())
