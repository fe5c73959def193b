"""What may be done to a labelled image without changing what there is to find in it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from labelled_sets import Example
from scipy import ndimage
from skimage.segmentation import expand_labels, find_boundaries

LUMEN = 0.6  # of the image's width


def _flipped(example: Example) -> Example:
    image, truth, scored = example.image, example.truth, example.scored
    truth = np.subtract(image.shape, 1) - truth if example.has_points else np.flip(truth)
    scored = None if scored is None else np.flip(scored)
    return replace(example, image=np.flip(image), truth=truth, scored=scored)


def _enlarged(example: Example) -> Example:
    """Interpolate to twice the voxels along each axis, and keep the spacing as it was."""

    def doubled(array: np.ndarray, order: int = 0) -> np.ndarray:
        return ndimage.zoom(array, 2, order=order, mode="nearest", grid_mode=True)

    truth = 2 * example.truth + 0.5 if example.has_points else doubled(example.truth)
    scored = None if example.scored is None else doubled(example.scored)
    image, tolerance = doubled(example.image, 1), 2 * example.tolerance
    return replace(example, image=image, truth=truth, scored=scored, tolerance=tolerance)


def _turned(example: Example) -> Example:
    """ZYX becomes XYZ, as in a NIfTI file."""
    truth = example.truth[:, ::-1] if example.has_points else example.truth.T
    scored = None if example.scored is None else example.scored.T
    image, spacing = np.ascontiguousarray(example.image.T), example.spacing[::-1]
    return replace(example, image=image, spacing=spacing, truth=truth, scored=scored)


def _blemished(example: Example) -> Example:
    """Add 20 hot pixels, a bead ten times as bright as all else, a scale bar, and black padding.

    The bead and the bar lie as far from the true objects as they can.
    """
    image, rng = example.image.astype(np.float32), np.random.default_rng(0)
    (height, width), low, high = image.shape[-2:], float(image.min()), float(image.max())
    taken = np.zeros(image.shape, bool) if example.has_points else example.truth > 0
    if example.has_points:
        taken[tuple(example.truth.astype(int).clip(0, np.subtract(image.shape, 1)).T)] = True
    crowding = taken.reshape(-1, height, width).mean(axis=0)

    def free_place(*sides: int) -> tuple[slice, ...]:
        load = ndimage.uniform_filter(crowding, np.add(sides, 4), mode="constant", cval=1)
        centre = np.unravel_index(load.argmin(), load.shape)
        box = tuple(slice(c - n // 2, c - n // 2 + n) for c, n in zip(centre, sides, strict=True))
        crowding[box] = 1
        return box

    bead = np.zeros(image.shape, np.float32)
    bead[(*(n // 2 for n in image.shape[:-2]), *(s.start + 6 for s in free_place(13, 13)))] = 1
    bead = ndimage.gaussian_filter(bead, 1.5 * example.spacing[-1] / np.array(example.spacing))
    image += 10 * (high - low) * bead / bead.max()
    bar = ..., *free_place(4, max(20, width // 5))
    image[bar] = full = low + 16 * (high - low)
    image.flat[rng.choice(image.size, 20)] = full
    margins = [(0, 0)] * (image.ndim - 2) + [(0, height // 8), (0, width // 4)]
    truth = example.truth if example.has_points else np.pad(example.truth, margins)
    if not example.has_points:
        truth[bar] = 0
    scored = None if example.scored is None else np.pad(example.scored, margins)
    image = np.pad(image if example.image.dtype.kind == "f" else np.rint(image), margins)
    return replace(example, image=image, truth=truth, scored=scored)


def _objects(example: Example) -> np.ndarray:
    """Return the truth as labels. Each point becomes a small disc."""
    if not example.has_points:
        return example.truth
    labels = np.zeros(example.image.shape, np.uint32)
    places = np.rint(example.truth).astype(int).clip(0, np.subtract(labels.shape, 1))
    labels[tuple(places.T)] = np.arange(1, len(places) + 1)
    return expand_labels(labels, 1.5)


def _blurred(mask: np.ndarray, example: Example, pixels: float = 1) -> np.ndarray:
    sigmas = pixels * example.spacing[-1] / np.array(example.spacing)
    return ndimage.gaussian_filter(mask.astype(np.float32), sigmas)


def _like(example: Example, image: np.ndarray) -> np.ndarray:
    dtype = example.image.dtype
    if dtype.kind == "f":
        return image.astype(dtype)
    return np.rint(image).clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)


def _lumen(example: Example) -> np.ndarray:
    """Mark a disc in the middle of each plane, less the objects that its edge would cut."""
    height, width = example.image.shape[-2:]
    y, x = np.ogrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j]
    disc, objects = np.broadcast_to(np.hypot(y, x) < LUMEN, example.image.shape), _objects(example)
    if len(np.unique(objects)) <= 2:  # a network is simply cut
        return disc
    spared = np.isin(objects, objects[~disc]) & (objects > 0)
    return disc & (_blurred(spared, example, 3) < 0.005)


def _round(example: Example, lumen: np.ndarray, left_out: np.ndarray) -> Example:
    """Take what a lumen touches out of the truth, and score nothing that is `left_out`."""
    objects = _objects(example).astype(np.intp)
    if len(np.unique(objects)) <= 2:
        truth = example.truth * ~lumen
    else:
        stays = np.bincount(objects.ravel(), lumen.ravel()) == 0
        truth = example.truth[stays[1:]] if example.has_points else example.truth * stays[objects]
        left_out = left_out | (~stays[objects] & (objects > 0) & ~lumen)
    scored = ~left_out if example.scored is None else example.scored & ~left_out
    return replace(example, truth=truth, scored=scored)


def _with_lumen(example: Example) -> Example:
    """Empty the middle. It takes the level of the emptiest hundredth, with the image's noise."""
    image, lumen = example.image.astype(np.float32), _lumen(example)
    empty = np.quantile(image, 0.99 if example.is_lit else 0.01)
    noise = np.median(abs(np.diff(image)))
    inside = np.random.default_rng(0).normal(empty, noise, image.shape)
    image += _blurred(lumen, example) * (inside - image)
    return replace(_round(example, lumen, np.zeros_like(lumen)), image=_like(example, image))


def _round_the_lumen(example: Example) -> Example:
    """Leave the image as it is, and score only what a lumen would leave."""
    lumen = _lumen(example)
    return _round(example, lumen, lumen)


def _stained(example: Example) -> np.ndarray:
    objects = _objects(example)
    return find_boundaries(objects) if example.has_membranes else objects > 0


def _saturated(example: Example) -> Example:
    """Clip the most stained tenth of the objects or membranes, short of the background's levels."""
    image, stained = example.image, _stained(example)
    ground = ~ndimage.binary_dilation(stained, iterations=2)
    ground &= True if example.scored is None else example.scored
    if example.is_lit:
        level = min(np.quantile(image[stained], 0.1), np.quantile(image[ground], 0.01))
        return replace(example, image=_like(example, np.maximum(image, level)))
    level = max(np.quantile(image[stained], 0.9), np.quantile(image[ground], 0.99))
    return replace(example, image=_like(example, np.minimum(image, level)))


def _with_hot_object(example: Example) -> Example:
    """Stain one object, or a stretch of a network or a membrane, ten times beyond all else."""
    image, objects = example.image.astype(np.float32), _objects(example)
    stained = _stained(example)
    voxel = np.argwhere(stained)[np.random.default_rng(0).integers(stained.sum())]
    hot = objects == objects[tuple(voxel)]
    if example.has_membranes or len(np.unique(objects)) <= 2:
        near = tuple(slice(max(0, place - 8), place + 8) for place in voxel)
        hot = np.zeros(image.shape, bool)
        hot[near] = stained[near]
    heat = _blurred(hot, example)
    if example.is_lit:  # nothing is darker than black
        return replace(example, image=_like(example, image * (1 - heat / heat.max())))
    return replace(example, image=image + 10 * np.ptp(image) * heat / heat.max())


VARIANTS: dict[str, Callable[[Example], Example]] = {
    "flipped": _flipped,
    "gain and offset": lambda e: replace(e, image=e.image.astype(np.int32) * 7 + 1000),
    "float, 0 to 1": lambda e: replace(e, image=(e.image / e.image.max()).astype(np.float32)),
    "enlarged": _enlarged,
    "axes reversed": _turned,
    "blemished": _blemished,
    "saturated": _saturated,
    "hot object": _with_hot_object,
    "lumen": _with_lumen,
    "its control": _round_the_lumen,
}
