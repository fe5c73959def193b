"""What a structure's strokes alone suggest, before background strokes say where it ends.

Regions join in the order in which ground like the strokes' reaches them. Of these nested shapes,
the guess is the one whose outline leaves that ground most clearly.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .scene import GRAIN, Scene

UNLIKE = 6.0  # in spreads under the strokes: ground further off is no harder to cross
# Against the outline's clarity: the guess's volume, and its surface for that volume.
SIZE_COST, SURFACE_COST = 0.05, 0.5
# With no other stroke to stop it, a guess may fill this share of the image, or a cube of so many
# times its strokes' length. Otherwise one stroke in a muscle or a brain would take all of that.
LARGEST_SHARE, LARGEST = 0.05, 2.2
GRAIN_FLOOR, GRAIN_SPREAD = 0.3, 0.2  # so that even ground does not make all else look rough


class Guess(NamedTuple):
    regions: np.ndarray
    clarity: float  # of its outline, from 0 to 1


def first_guess(
    scene: Scene, own: np.ndarray, others: np.ndarray, step: float, smoothing: sparse.csr_array
) -> Guess:
    """Guess a structure that holds the regions `own`, and none of `others`.

    `step` is the mean difference in level between neighbouring regions under the strokes.
    """
    regions, (one, other) = scene.regions, scene.regions.ends
    unlike = _unlikeness(scene, own, step, smoothing)
    order = np.argsort(
        regions.distances(regions.lengths * (1 + unlike.take(other) ** 2), own), kind="stable"
    )
    ranks = np.empty_like(order)
    ranks[order] = np.arange(order.size)
    outward = np.flatnonzero(ranks.take(one) < ranks.take(other))
    inner, outer, areas = (each.take(outward) for each in (one, other, regions.contacts.data))
    ends = ranks.take(inner), ranks.take(outer)

    def over_outlines(weights: np.ndarray) -> np.ndarray:
        opened, closed = (np.bincount(end, weights, order.size) for end in ends)
        return np.cumsum(opened - closed)

    surfaces = np.maximum(over_outlines(areas), 1e-6)
    rises = unlike.take(outer) - unlike.take(inner)
    clarities = over_outlines(areas * np.tanh(rises / 2)) / surfaces
    log_volumes, ndim = np.log(np.cumsum(regions.sizes[order])), 2 + (len(regions.labels) > 1)
    merits = np.log(np.maximum(clarities, 1e-3)) - SIZE_COST * log_volumes
    merits -= SURFACE_COST * (np.log(surfaces) - log_volumes * (ndim - 1) / ndim)
    stop = ranks[others].min(initial=order.size // 2)
    if not others.size:
        length = np.sqrt(12 * regions.centres[own].var(axis=0).sum()) + regions.side
        most = max(
            (LARGEST * length) ** ndim / scene.spacing.prod(), LARGEST_SHARE * regions.labels.size
        )
        stop = min(stop, np.searchsorted(log_volumes, np.log(most)))
    stop = max(own.size, stop)
    best = own.size - 1 + merits[own.size - 1 : stop].argmax()
    return Guess(order[: best + 1], float(np.clip(clarities[best], 0, 1)))


def _unlikeness(
    scene: Scene, own: np.ndarray, step: float, smoothing: sparse.csr_array
) -> np.ndarray:
    levels = (scene.levels + smoothing @ scene.levels) / 2
    by_level = np.linalg.norm(levels - levels[own].mean(axis=0), axis=1)
    by_level /= np.sqrt(np.mean(by_level[own] ** 2)) + step / 2
    grain, blurring = scene.features[:, GRAIN], scene.regions.blurring
    grain = np.log(grain - grain.min() + GRAIN_FLOOR)
    grain = (grain + blurring @ grain) / 2
    by_grain = (grain - grain[own].mean()) / (grain[own].std() + GRAIN_SPREAD)
    return np.asarray(np.minimum(np.hypot(by_level, by_grain), UNLIKE), np.float32)
