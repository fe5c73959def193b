"""Labels and their pieces as small masks, in a time that does not depend on their numbers."""

import numpy as np
from scipy import ndimage

from ..objects.patch import Patch, Voxels


def patches_of(labels: np.ndarray) -> dict[int, Patch]:
    """Return each label's voxels, in rising order of the numbers."""
    flat = np.flatnonzero(labels)
    values = labels.reshape(-1)[flat]
    order = np.argsort(values, kind="stable")
    numbers, starts = np.unique(values[order], return_index=True)
    groups = zip(numbers.tolist(), np.split(flat[order], starts[1:]), strict=False)
    return {number: Patch.of(np.unravel_index(own, labels.shape)) for number, own in groups}


def connected(mask: np.ndarray) -> np.ndarray:
    """Number the pieces of a mask. Voxels that share only a corner hold together."""
    return np.asarray(ndimage.label(mask, np.ones((3,) * mask.ndim))[0])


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
    """Return a type of labels as it is, or a wider one if it cannot hold a number."""
    if number <= np.iinfo(dtype).max:
        return dtype
    wider = np.promote_types(dtype, np.min_scalar_type(number))
    if wider.kind not in "iu":
        raise ValueError(
            "There is no number left for a new label, since these labels can hold none above "
            f"{np.iinfo(dtype).max:,}. Number them anew, as scikit-image's relabel_sequential does."
        )
    return wider
