"""Decide which touching pieces are one object.

Pieces are merged pairwise into a hierarchy, and the cut through it that looks most like separate
ovals is taken. So three wedges become one disc, though no two of them look better together.
"""

import numpy as np

from .regions import COUNT, Contacts, diameters, ovalness
from .working_grid import WorkingGrid

# Costs per voxel: of an outline that is no oval, and of an oval longer than USUAL_ELONGATION.
RAGGED, LONG, USUAL_ELONGATION = 3.0, {2: 0.15, 3: 0.45}, 1.65
# What speaks for a merge: a contact as wide as the smaller piece. A dip narrows it.
NECK, BIAS = 0.6, -0.32


def merge_pieces(
    sums: np.ndarray, contacts: Contacts, grid: WorkingGrid, reluctance: float
) -> np.ndarray:
    """Return for each piece the lowest piece of its object."""
    sums, cost = sums.copy(), _shape_cost(sums, grid)
    group = chosen = np.arange(len(sums))
    seams = np.zeros(len(sums))  # what the contacts inside a group cost if they are ignored
    while contacts.first.size:
        first, second = contacts.first, contacts.second
        union = sums[first] + sums[second]
        affinity, whole = _affinity(sums, contacts, grid) - reluctance, _shape_cost(union, grid)
        gain = affinity + (cost[first] + cost[second] - whole) / union[:, COUNT]
        pairs = _mutually_best(contacts, gain, len(sums))
        first, second = first[pairs], second[pairs]
        smaller = np.minimum(sums[first, COUNT], sums[second, COUNT])
        seams[first] += seams[second] - 2 * smaller * affinity[pairs]
        together, apart = whole[pairs] + seams[first], cost[first] + cost[second]
        cost[first], sums[first] = np.minimum(together, apart), union[pairs]
        new_label = np.arange(len(sums))
        new_label[second] = first
        group, contacts = new_label[group], contacts.relabelled(new_label)
        chosen = np.where(np.isin(group, first[together < apart]), group, chosen)
    return chosen


def _shape_cost(sums: np.ndarray, grid: WorkingGrid) -> np.ndarray:
    excess, elongation = ovalness(sums, grid.spacing)
    too_long = np.maximum(np.log(elongation / USUAL_ELONGATION), 0)
    # The excess grows with the square of a dent's depth.
    return sums[:, COUNT] * (RAGGED * np.sqrt(excess) + LONG[len(grid.shape)] * too_long)


def _affinity(sums: np.ndarray, contacts: Contacts, grid: WorkingGrid) -> np.ndarray:
    smaller = np.minimum(sums[contacts.first, COUNT], sums[contacts.second, COUNT])
    width = contacts.area
    if len(grid.shape) == 3:
        width = np.maximum(2 * np.sqrt(width / np.pi), width / grid.extent.min())
    return np.asarray(NECK * width / diameters(smaller, grid) + BIAS)


def _mutually_best(contacts: Contacts, gain: np.ndarray, regions: int) -> np.ndarray:
    """List the contacts that both their regions prefer to any other. No region is in two."""
    rank, best = np.argsort(np.argsort(gain, kind="stable")), np.zeros(regions, np.intp)
    for side in contacts.first, contacts.second:
        np.maximum.at(best, side, rank)
    preferred = (rank == best[contacts.first]) & (rank == best[contacts.second])
    return np.flatnonzero(preferred)
