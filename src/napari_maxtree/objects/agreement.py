"""How well labels agree with a few objects that the user has drawn, from 0 to 1."""

from collections.abc import Callable

import numpy as np

from .patch import Patch

Score = Callable[[np.ndarray], float]
Scorer = Callable[[list[Patch], tuple[int, ...], tuple[float, ...]], Score]  # shape and spacing


def of_whole_objects(drawn: list[Patch], *_: object) -> Score:
    """Score labels by the mean, over the drawn objects, of the best IoU with one label."""

    def overlap(labels: np.ndarray, sizes: np.ndarray, patch: Patch) -> float:
        found, shared = np.unique(labels[patch.box][patch.mask], return_counts=True)
        found, shared = found[found > 0], shared[found > 0]
        return float((shared / (sizes[found] + patch.mask.sum() - shared)).max(initial=0))

    def score(labels: np.ndarray) -> float:
        sizes = np.bincount(labels[labels > 0], minlength=1)
        return float(np.mean([overlap(labels, sizes, patch) for patch in drawn]))

    return score


def of_stretches(drawn: list[Patch], shape: tuple[int, ...], spacing: tuple[float, ...]) -> Score:
    """Score labels by IoU within a vessel's width of each drawn stretch, since vessels go on."""
    from scipy import ndimage  # slow to import

    def beside(patch: Patch) -> Patch:
        padded = np.pad(patch.mask, 1)
        width = 2 * ndimage.distance_transform_edt(padded, spacing)[padded].mean()
        patch = patch.padded(np.ceil(width / np.array(spacing)).astype(int), shape)
        return patch._replace(mask=ndimage.distance_transform_edt(~patch.mask, spacing) <= width)

    def overlap(labels: np.ndarray, patch: Patch, zone: Patch) -> float:
        found, own = (labels[zone.box] > 0) & zone.mask, patch.within(zone.corner, zone.stop).mask
        return float((found & own).sum() / (found | own).sum())

    pairs = [(patch, beside(patch)) for patch in drawn]
    return lambda labels: float(np.mean([overlap(labels, *pair) for pair in pairs]))
