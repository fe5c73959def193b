"""What lies around the field of view: blank margins, and the dark rim of a lens or a well."""

from collections.abc import Iterator

import numpy as np

from ..heights import quantiles
from .scan import STEP

FILLED = 0.25  # of the first line after a margin; objects that peter out leave less
OWN = 0.95  # the share of the field that must be less like an object than its surround is
COVERED = 0.75  # of a side
EDGE, STEEP = 2, 0.4  # within so many voxels each way, a rim falls by this share of its height
SAMPLE_VOXELS = 1 << 12


def blank_margins(image: np.ndarray) -> np.ndarray | None:
    """Mark the whole rows, columns and planes of one level that the picture begins after."""
    box = [slice(0, length) for length in image.shape]
    for axis in range(image.ndim):
        along, ends = np.moveaxis(image, axis, 0), []
        for lines in along, along[::-1]:
            level = lines.flat[0]
            blank = next((i for i, line in enumerate(lines) if (line != level).any()), 0)
            ends.append(blank if blank and (lines[blank] != level).mean() > FILLED else 0)
        box[axis] = slice(ends[0], len(along) - ends[1])
    if image[tuple(box)].size in (0, image.size):
        return None
    outside = np.ones(image.shape, bool)
    outside[tuple(box)] = False
    return outside


def rim(image: np.ndarray, noise: float, kind: str) -> np.ndarray | None:
    """Mark a surround that outdoes the objects and ends in a steep edge, unlike uneven light."""
    from scipy import ndimage  # slow to import

    sign = 1 if kind == "max" else -1
    field = sign * _finite(image[tuple(slice(n // 4, n - n // 4) for n in image.shape)])
    middle, highest = quantiles(field, 0.5, OWN)
    sides = np.array([quantiles(sign * _finite(face), 1 - COVERED)[0] for face in _faces(image)])
    least = highest + STEP * noise
    if not (sides.reshape(-1, 2) > least).all(axis=1).any():  # it lies on two opposite sides
        return None
    surround = sides[sides > least].min()
    level = (highest + surround) / 2
    parts = ndimage.label(sign * image.astype(np.float32) > level)[0]
    at_sides = np.zeros(parts.max() + 1, bool)
    for face in _faces(parts):
        at_sides |= np.bincount(face.ravel(), minlength=at_sides.size) > face.size / 2
    at_sides[0] = False
    outside = at_sides[parts]
    wider = ndimage.maximum_filter(outside, 2 * EDGE + 1)
    beyond, within = wider & ~outside, outside & ~ndimage.minimum_filter(outside, 2 * EDGE + 1)
    if not (beyond.any() and within.any()):
        return None
    fall = sign * (np.median(image[within].astype(float)) - np.median(image[beyond].astype(float)))
    return np.asarray(wider) if fall > STEEP * (surround - middle) else None


def _faces(image: np.ndarray) -> Iterator[np.ndarray]:
    return (np.moveaxis(image, axis, 0)[end] for axis in range(image.ndim) for end in (0, -1))


def _finite(part: np.ndarray) -> np.ndarray:
    step = max(1, round((part.size / SAMPLE_VOXELS) ** (1 / part.ndim)))
    values = part[(slice(None, None, step),) * part.ndim].astype(np.float32)
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
