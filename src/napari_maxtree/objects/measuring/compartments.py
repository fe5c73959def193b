"""A cell's intensity in its nucleus, on its membrane, and in the rest of it."""

import numpy as np

from ...runtime.workers import Workers
from .geometry import Columns
from .intensity import intensities
from .runs import ObjectRuns

NAMES = "nucleus_intensity", "cytoplasm_intensity", "membrane_intensity"


def compartment_sums(
    objects: ObjectRuns, framed: np.ndarray, nuclei: np.ndarray, image: np.ndarray, workers: Workers
) -> np.ndarray:
    """Return for each object and compartment the sum of its levels, and its voxels.

    `framed` has the labels with one more voxel on every side. The image's edge is no membrane, so
    there the frame repeats them.
    """
    inner = (slice(1, -1),) * framed.ndim
    in_nucleus, on_rim = nuclei != 0, np.zeros(image.shape, bool)
    for axis in range(framed.ndim):
        for side in slice(None, -2), slice(2, None):
            on_rim |= framed[(*inner[:axis], side, *inner[axis + 1 :])] != framed[inner]
    sums = [
        intensities(objects, values, workers)["sum_intensity"]
        for part in (in_nucleus, ~(in_nucleus | on_rim), on_rim & ~in_nucleus)
        for values in (np.where(part, image, image.dtype.type(0)), part)
    ]
    return np.column_stack(sums)


def compartment_means(sums: np.ndarray) -> Columns:
    """Turn `compartment_sums` into columns of means. A compartment without voxels has NaN."""
    with np.errstate(invalid="ignore"):
        return dict(zip(NAMES, (sums[:, ::2] / sums[:, 1::2]).T, strict=True))
