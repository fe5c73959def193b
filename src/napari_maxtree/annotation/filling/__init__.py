"""`fill_between_slices`: whole labels from a few of their planes.

Each label's drawn pieces are found, those that face each other across a gap are matched, and each
match is blended. A piece that matches none ends in a cap.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...objects.measuring.runs import check_labels
from ...objects.patch import Patch, patches_of
from ...runtime.calibrated import with_spacing
from ...runtime.checks import check_integer, check_spacing
from .blending import Section, blended, capped
from .faces import gaps_of
from .matching import structures


def fill_between_slices(
    labels: ArrayLike, *, spacing: float | Sequence[float] | None = None, axis: int | None = None
) -> np.ndarray:
    """Fill each label between the planes in which it is drawn. No drawn voxel changes.

    Parameters
    ----------
    labels
        Whole numbers in 2 or 3 dimensions, of which 0 is empty.
    spacing
        A voxel's sides.
    axis
        The axis across the planes. By default each label is filled across the planes in which it
        has flat pieces. A label that is solid along all axes then stays as it is.

    Returns
    -------
    numpy.ndarray
        New labels, of the same shape and dtype.

    References
    ----------
    Raya and Udupa, "Shape-based interpolation of multidimensional objects", 1990.

    Examples
    --------
    >>> labels = np.zeros((5, 9, 9), int)
    >>> labels[0, 1:4, 1:4] = labels[4, 3:6, 3:6] = 7
    >>> fill_between_slices(labels)[:, 3, 3].tolist()
    [7, 7, 7, 7, 7]
    """
    labels, spacing = with_spacing(labels, spacing)
    drawn = check_labels("labels", labels)
    if drawn.ndim < 2:
        raise ValueError(f"labels must have 2 or 3 dimensions; got shape {drawn.shape}.")
    if axis is not None and not -drawn.ndim <= check_integer("axis", axis) < drawn.ndim:
        raise ValueError(f"axis {axis} is not an axis of the shape {drawn.shape}.")
    sides, filled = np.array(check_spacing(spacing, drawn.ndim)), np.array(labels)
    depths = np.where(drawn != 0, np.float32(np.inf), np.float32(-np.inf))
    for number, patch in patches_of(drawn).items():
        for across, (plane, box, depth) in _sections(patch, axis, sides, drawn.shape):
            index: tuple[Any, ...] = (*box[:across], plane, *box[across:])
            wins = (depth >= 0) & (depth > depths[index])  # where labels meet, the deeper one
            depths[index][wins], filled[index][wins] = depth[wins], number
    return filled


def _sections(
    patch: Patch, axis: int | None, spacing: np.ndarray, shape: tuple[int, ...]
) -> Iterator[tuple[int, Section]]:
    gaps = gaps_of(patch, None if axis is None else axis % len(shape))
    for across, own in itertools.groupby(gaps, lambda gap: gap.axis):
        step, sides = spacing[across], np.delete(spacing, across)
        for lower, upper, steps in structures(own, step, sides):
            if lower and upper:
                sections = blended(lower, upper, sides, tuple(np.delete(shape, across)))
            elif steps and (face := [*lower, *upper][0]).is_drawn:
                sections = capped(face, steps if lower else -steps, step, sides)
            else:
                continue
            yield from ((across, each) for each in sections)
