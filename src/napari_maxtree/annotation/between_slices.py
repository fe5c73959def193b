"""`fill_between_slices`: whole labels from a few of their planes.

Pieces that face each other across a gap are moved onto each other while their signed distances
are blended (Raya and Udupa 1990). A piece that faces none ends in a cap.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..objects.measuring.runs import check_labels
from ..runtime.calibrated import with_spacing
from ..runtime.checks import check_integer, check_spacing

DRIFT = 0.15  # how far apart two pieces of one structure may lie, per length of the gap
CAP = 0.65  # the share of the gap over which a piece ends; nothing says where it does
LONGEST_CAP = 4.0  # in the piece's radii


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
        The axis across the planes. By default each label has its own: the one along which it is
        mostly one voxel thick. A label that is solid along all axes then stays as it is.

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
    for number, voxels in ndimage.value_indices(drawn, ignore_value=0).items():
        across = _thin_axis(drawn, voxels) if axis is None else axis % drawn.ndim
        if across is None:
            continue
        planes, best, target = (np.moveaxis(each, across, 0) for each in (drawn, depths, filled))
        own = np.append(sides[across], np.delete(sides, across))
        for low, high in itertools.pairwise(np.unique(voxels[across]).tolist()):
            masks = (planes[low] == number, planes[high] == number) if high > low + 1 else None
            for step, box, depth in _between(*masks, high - low, own) if masks else ():
                wins = (depth >= 0) & (depth > best[low + step][box])  # where labels meet
                best[low + step][box][wins], target[low + step][box][wins] = depth[wins], number
    return filled


def _thin_axis(labels: np.ndarray, voxels: tuple[np.ndarray, ...]) -> int | None:
    number, shares = labels[voxels][0], []
    for axis, places in enumerate(voxels):
        further = (
            *voxels[:axis],
            np.minimum(places + 1, labels.shape[axis] - 1),
            *voxels[axis + 1 :],
        )
        is_top = (labels[further] != number) | (further[axis] == places)
        has_gaps = np.unique(places).size <= np.ptp(places)
        shares.append(is_top.mean() * has_gaps)
    return int(np.argmax(shares)) if max(shares) >= 0.5 else None


def _depth(mask: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return the distance from the outline, which is negative outside."""
    if mask.all():
        return np.full(mask.shape, sides.max() * max(mask.shape))
    inside, outside = (ndimage.distance_transform_edt(each, sides) for each in (mask, ~mask))
    return np.where(mask, inside - sides.min() / 2, sides.min() / 2 - outside)


def _between(
    first: np.ndarray, last: np.ndarray, steps: int, spacing: np.ndarray
) -> Iterator[tuple[int, tuple[slice, ...], np.ndarray]]:
    """Yield each step of the gap, with a box and the depth in it, for each structure."""
    gap, sides = steps * spacing[0], spacing[1:]
    for box, masks in _facing(first, last, gap, sides):
        areas = np.array([mask.sum() for mask in masks])
        present = [mask if mask.any() else masks[1 - i] for i, mask in enumerate(masks)]
        depths = [_depth(mask, sides) for mask in present]
        way = np.subtract(*(ndimage.center_of_mass(mask) for mask in present[::-1]))
        # Pieces that overlap have changed their shape more than their place.
        way *= np.sqrt(1 - (masks[0] & masks[1]).sum() / max(1, areas.min()))
        for step in range(1, steps):
            share = step / steps
            moved = [
                ndimage.shift(depth, way * (share - end), order=1, mode="nearest")
                for end, depth in enumerate(depths)
            ]
            depth = (1 - share) * moved[0] + share * moved[1]
            if areas.all():
                # Blended distances give a cone, and blended areas a paraboloid.
                area = (areas @ (1 - share, share) + (depth > 0).sum()) / 2
            else:
                height = min(CAP * gap, LONGEST_CAP * depths[0].max())
                area = areas.sum() * (1 - (gap * (share if areas[0] else 1 - share) / height) ** 2)
            if (count := min(round(area), depth.size)) > 0:
                yield step, box, depth - np.partition(depth, -count, axis=None)[-count]


def _facing(
    first: np.ndarray, last: np.ndarray, gap: float, sides: np.ndarray
) -> Iterator[tuple[tuple[slice, ...], list[np.ndarray]]]:
    """Yield the pieces of two planes in groups: those that overlap, or else are nearest."""
    from scipy import sparse  # slow to import

    (own, count), (other, more) = (
        ndimage.label(each, np.ones((3,) * each.ndim)) for each in (first, last)
    )
    other[last] += count
    links = [np.array([own[first & last], other[first & last]])]
    is_linked = np.isin(np.arange(count + more + 1), links[0])
    for pieces, theirs in (own, other), (other, own):
        is_free = (theirs > 0) & ~is_linked[theirs]
        lone = [n for n in np.unique(pieces[pieces > 0]) if not is_linked[n]]
        if lone and is_free.any():
            distance, nearest = ndimage.distance_transform_edt(~is_free, sides, return_indices=True)
            reach = (
                np.inf if count == more == 1 else DRIFT * gap
            )  # one on each side is one structure
            for number, place in zip(
                lone, ndimage.minimum_position(distance, pieces, lone), strict=True
            ):
                if distance[place] <= reach:
                    links.append(
                        np.array([[number], [theirs[tuple(nearest[(slice(None), *place)])]]])
                    )
    ends = np.hstack(links)
    graph = sparse.coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (is_linked.size,) * 2)
    groups = sparse.csgraph.connected_components(graph, directed=False)[1]
    both = groups[np.stack([own, other])]  # in which the background, linked to nothing, stays 0
    for group, (_, *tight) in enumerate(ndimage.find_objects(both), 1):
        box = tuple(
            slice(max(0, s.start - (room := 2 + (s.stop - s.start) // 4)), s.stop + room)
            for s in tight
        )
        yield box, [plane[box] == group for plane in both]
