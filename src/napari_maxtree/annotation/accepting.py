"""What accepting the strokes' proposal does to the labels that are there, and parting a label."""

from collections.abc import Collection

import numpy as np
from scipy import ndimage

from ..objects.patch import Patch, Voxels
from .edits import voxels_of


def unsettled(
    labels: np.ndarray, strokes: dict[int, Voxels], current: int, locked: Collection[int]
) -> list[int]:
    """A label that holds its strokes is accepted, and changes only while it is the current one."""
    is_open = {n: n == current or (labels[voxels] != n).any() for n, voxels in strokes.items()}
    return [number for number in strokes if is_open[number] and number not in locked]


def accepted(
    labels: np.ndarray,
    proposal: np.ndarray,
    strokes: dict[int, Voxels],
    current: int,
    locked: Collection[int],
    preserve: bool,
) -> np.ndarray:
    """Return the new labels. A proposal replaces the pieces of its own label that it touches.

    With `preserve`, it takes only from labels that were made from strokes and that it has one in.
    """
    numbers, result = unsettled(labels, strokes, current, locked), labels.copy()
    unlocked = [number for number in strokes if number not in locked]
    for number in numbers:
        if (voxels := voxels_of(labels, [number]))[0].size:
            patch = Patch.of(voxels)
            pieces, proposed = ndimage.label(patch.mask)[0], proposal[patch.box]
            goes = np.isin(pieces, np.unique(pieces[proposed == number])) & patch.mask
            result[patch.box][goes] = (proposed * np.isin(proposed, unlocked))[goes]
    for number in numbers:
        if (voxels := voxels_of(proposal, [number]))[0].size:
            held, drawn_over = labels[voxels], np.intersect1d(labels[strokes[number]], unlocked)
            yielding = [0, number, *drawn_over]
            is_free = np.isin(held, yielding) if preserve else ~np.isin(held, list(locked))
            is_free &= ~_is_leftover(voxels, is_free, strokes[number], labels.shape)
            result[tuple(axis[is_free] for axis in voxels)] = number
    return result


def _is_leftover(
    voxels: Voxels, is_free: np.ndarray, strokes: Voxels, shape: tuple[int, ...]
) -> np.ndarray:
    """A piece that mostly has another label, as after parting, would leave a rim of specks."""
    mask = Patch.of(voxels).mask
    pieces = ndimage.label(mask)[0][mask]
    is_new = 2 * np.bincount(pieces, is_free) > np.bincount(pieces)
    is_drawn = np.isin(np.ravel_multi_index(voxels, shape), np.ravel_multi_index(strokes, shape))
    is_new[pieces[is_drawn & is_free]] = True
    return np.asarray(~is_new[pieces])


def pieces_of(labels: np.ndarray, number: int) -> tuple[Voxels, np.ndarray]:
    """Return a label's voxels, and the connected piece of each, from 0."""
    voxels = voxels_of(labels, [number])
    if not voxels[0].size:
        return voxels, np.zeros(0, int)
    mask = Patch.of(voxels).mask
    return voxels, ndimage.label(mask)[0][mask] - 1
