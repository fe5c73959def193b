"""Padding, missing tiles and burnt-in marks: regions of one level, with edges that have no blur.

A saturated object and a clipped background are flat as well, but their edges are blurred.
"""

import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..heights import quantiles
from .scan import EVERY, SHARP, STEP

MOST_LEVELS = 3  # that are looked into
STRAIGHT = 0.3  # of a mark's outline lies in long runs; a disc of radius 30 has 0.07
CONVEX = 1.1  # stretches of a turned or round picture in each row; a masked organ has more
BACKGROUND = {"max": 0.25, "min": 0.75}  # the rank of its level, among those along an outline
MOSTLY_BACKGROUND = 0.4  # a field's median lies this far up its range at most; an object's, half


def flat_regions(
    image: np.ndarray, rows: np.ndarray, edges: np.ndarray, noise: float, kind: str
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield for each level its numbered regions, and per number the level around, or else NaN."""
    from scipy import ndimage  # slow to import

    corners = list(itertools.product(*((0, n - 1) for n in image.shape)))
    slanted = {image[corner] for corner in corners if _is_flat_at(image, corner)}
    slanted = {level for level in slanted if _frames_a_field(rows, level, noise, kind)}
    straight = {
        level
        for level, runs in Counter(image.flat[edges].tolist()).most_common(MOST_LEVELS)
        if not _is_ragged_background(rows, level, EVERY * runs / image.size, kind)
    }
    for level in sorted(slanted | straight):
        regions, count = ndimage.label(image == level)
        owner, axis, near, far = _outlines(image, regions)
        is_sharp = _is_sharp(near - level, far - level, noise)
        faces, sharp = (
            np.bincount(owner * image.ndim + axis, weights, (count + 1) * image.ndim)
            for weights in (None, is_sharp)
        )
        # Along a coarse axis alone, any object ends at once.
        is_cut = np.array((2 * sharp >= faces).reshape(count + 1, -1).all(axis=1))
        in_runs = EVERY * np.bincount(regions.flat[edges], minlength=count + 1)
        is_foreign = in_runs > STRAIGHT * faces.reshape(count + 1, -1).sum(axis=1)
        is_foreign[[regions[corner] for corner in corners]] |= level in slanted
        is_foreign[0] = is_cut[0] = False
        if (is_foreign & is_cut).any():  # and then so is the lettering beside a scale bar
            yield (
                regions,
                np.where(is_cut, _ranked(owner, near, count + 1, BACKGROUND[kind]), np.nan),
            )


def levels_around(image: np.ndarray, regions: np.ndarray, share: float) -> np.ndarray:
    owner, _, near, _ = _outlines(image, regions)
    return _ranked(owner, near, int(regions.max()) + 1, share)


def _is_ragged_background(rows: np.ndarray, level: float, in_runs: float, kind: str) -> bool:
    """Tell that from sample rows, since numbering its regions takes as long as a whole task."""
    own = rows == level
    beyond = rows < level if kind == "max" else rows > level
    return bool(not beyond.any() and in_runs < STRAIGHT * (own[:, 1:] != own[:, :-1]).mean())


def _is_flat_at(image: np.ndarray, corner: tuple[int, ...]) -> bool:
    block = image[tuple(slice(max(0, place - 3), place + 4) for place in corner)]
    return bool((block == image[corner]).all())


def _is_sharp(near: np.ndarray, far: np.ndarray, noise: float) -> np.ndarray:
    return np.asarray(abs(near) > np.maximum(STEP * noise, SHARP * abs(far) - 2 * noise))


def _frames_a_field(rows: np.ndarray, level: float, noise: float, kind: str) -> bool:
    """Tell what is left of a turned or round picture from the background of masked objects."""
    content = (rows != level) & np.isfinite(rows)
    row, start = np.nonzero(content[:, 1:-1] > content[:, :-2])
    near, far = (rows[row, start + step].astype(float) - level for step in (1, 2))
    if not row.size or _is_sharp(near, far, noise).mean() < 0.5:
        return False
    shares = (0, 0.5, 0.999) if kind == "max" else (1, 0.5, 0.001)
    lowest, middle, high = quantiles(rows[content], *shares)
    if (level > middle) == (kind == "max"):
        return True
    is_convex = row.size < CONVEX * content.any(axis=1).sum()
    return bool(is_convex and abs(middle - lowest) < MOSTLY_BACKGROUND * abs(high - lowest))


def _outlines(image: np.ndarray, regions: np.ndarray) -> list[np.ndarray]:
    """List the regions' faces: whose each is, its axis, and the two levels beyond it."""
    faces, inside = [], regions > 0
    for axis, length in enumerate(image.shape):
        along = np.moveaxis(inside, axis, 0)
        first, *others = np.nonzero(along[1:] != along[:-1])
        out = np.where(along[(first, *others)], 1, -1)
        own, levels = first + (out < 0), np.moveaxis(image, axis, 0)
        beyond = (levels[((own + n * out).clip(0, length - 1), *others)] for n in (1, 2))
        owner = np.moveaxis(regions, axis, 0)[(own, *others)].astype(np.intp)
        faces.append((owner, np.full(owner.size, axis), *(each.astype(float) for each in beyond)))
    return list(map(np.concatenate, zip(*faces, strict=True)))


def _ranked(owner: np.ndarray, levels: np.ndarray, count: int, share: float) -> np.ndarray:
    order, sizes = np.lexsort((levels, owner)), np.bincount(owner, minlength=count)
    places = np.cumsum(sizes) - sizes + np.rint(share * (sizes - 1)).astype(int)
    return np.append(levels[order], np.nan)[np.where(sizes, places, -1)]
