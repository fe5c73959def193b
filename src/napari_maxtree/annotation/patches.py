"""The connected pieces of a label, and the dtype that a new label needs."""

import numpy as np
from scipy import ndimage

from ..objects.patch import Patch, Voxels, connected


def pieces_of(patch: Patch) -> list[Patch]:
    pieces = connected(patch.mask)
    return [
        Patch(patch.corner + [side.start for side in box], pieces[box] == number)
        for number, box in enumerate(ndimage.find_objects(pieces), 1)
    ]


def pieces_by_size(voxels: Voxels) -> tuple[Voxels, np.ndarray]:
    """Return voxels, given in the array's order, with the piece of each: 0 for the largest."""
    if not voxels[0].size:
        return voxels, np.zeros(0, int)
    mask = Patch.of(voxels).mask
    pieces = connected(mask)[mask] - 1
    return voxels, np.argsort(np.argsort(-np.bincount(pieces), kind="stable"))[pieces]


def dtype_for(dtype: np.dtype, number: int) -> np.dtype:
    """Return `dtype`, or a wider integer type if it cannot hold `number`."""
    if number <= np.iinfo(dtype).max:
        return dtype
    wider = np.promote_types(dtype, np.min_scalar_type(number))
    if wider.kind not in "iu":
        raise ValueError(
            "There is no number left for a new label, since these labels can hold none above "
            f"{np.iinfo(dtype).max:,}. Number them anew, as scikit-image's relabel_sequential does."
        )
    return wider
