"""Small pictures whose objects are known."""

import numpy as np
from scipy import ndimage
from skimage.color import rgb_from_hed


def ellipsoid(shape, centre, radii, spacing=1):
    offsets = (np.moveaxis(np.indices(shape), 0, -1) * spacing - centre) / radii
    return np.linalg.norm(offsets, axis=-1) <= 1


def imaged(brightness, blur=0.7, noise=0.03, seed=0):
    """Blur a scene whose objects have a brightness of about 1, and add an offset and noise."""
    scene = ndimage.gaussian_filter(np.asarray(brightness, float), blur)
    scene += np.random.default_rng(seed).normal(0, noise, scene.shape)
    return (1000 * scene + 2000).astype(np.uint16)


def gaussian_spots(shape, centres, heights, sigma):
    grid = np.moveaxis(np.indices(shape), 0, -1)
    return sum(
        height * np.exp(-np.square((grid - centre) / sigma).sum(axis=-1) / 2)
        for centre, height in zip(centres, heights, strict=True)
    )


def tube(shape, start, stop, radius):
    offsets, along = np.moveaxis(np.indices(shape), 0, -1) - start, np.subtract(stop, start)
    share = np.clip(offsets @ along / (along @ along), 0, 1)
    return np.linalg.norm(offsets - share[..., None] * along, axis=-1) <= radius


def slide(haematoxylin, eosin=0, dab=0):
    """Shine light through these optical densities."""
    amounts = np.stack(np.broadcast_arrays(haematoxylin, eosin, dab), axis=-1)
    light = 250 * 10 ** -(amounts @ rgb_from_hed)
    return (
        np.rint(light + np.random.default_rng(0).normal(0, 2, light.shape))
        .clip(0, 255)
        .astype("u1")
    )


def iou(one, other):
    return (one & other).sum() / (one | other).sum()


def best_iou(labels, mask):
    return max(
        (iou(labels == label, mask) for label in np.unique(labels[mask]) if label), default=0
    )
