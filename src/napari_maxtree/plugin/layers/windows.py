"""The range of values from black to white."""

from typing import Any

import numpy as np

Window = tuple[float, float]
# In Hounsfield units, from the usual widths and levels.
CT_WINDOWS: dict[str, Window] = {
    "Soft tissue": (-160, 240),
    "Liver": (-15, 135),
    "Lung": (-1350, 150),
    "Bone": (-500, 1300),
    "Brain": (0, 80),
}
AIR, AIR_SHARE = (-1100, -900), 0.01  # with that much of it, a scan opens as a CT
FAT = -100  # an image that goes down to it is offered the windows of CT
SHOWN = 0.005, 0.999  # of the voxels that are not padding
SAMPLE = 1 << 18


def sample_of(array: Any) -> np.ndarray:
    """Return some of the finite values: of an array that is not in memory, from three planes."""
    if isinstance(array, np.ndarray):
        sample = array.flat[np.random.default_rng(0).integers(0, array.size, SAMPLE)]
    else:
        box = [slice(max(0, length // 2 - 512), length // 2 + 512) for length in array.shape[-2:]]
        planes = {tuple(length * i // 4 for length in array.shape[:-2]) for i in (1, 2, 3)}
        sample = np.array([np.asarray(array[(*plane, *box)]) for plane in planes])  # one may be air
    return np.asarray(sample[np.isfinite(sample)], float)


def whole_range(sample: np.ndarray) -> Window | None:
    varies = sample.size and sample.min() < sample.max()
    return (float(sample.min()), float(sample.max())) if varies else None


def robust_window(sample: np.ndarray) -> Window | None:
    own = sample[sample > sample.min(initial=np.inf)]
    ends = np.quantile(own, SHOWN) if own.size else own
    return whole_range(ends) or whole_range(sample)


def first_window(sample: np.ndarray) -> Window | None:
    """Return the window for soft tissue if the values look like a CT's, and else a robust one."""
    has_air = sample.size and np.mean((AIR[0] < sample) & (sample < AIR[1])) > AIR_SHARE
    is_ct = has_air and np.mean(sample < AIR[0]) < 0.5 and np.mean(np.abs(sample) < 200) > AIR_SHARE
    return CT_WINDOWS["Soft tissue"] if is_ct else robust_window(sample)
