"""Small pictures whose objects are known."""

import numpy as np
import tifffile
from scipy import ndimage
from skimage.color import rgb_from_hed

from napari_maxtree.plugin.samples import tissue_phantom


def squared_distance(shape, centre, radii, spacing=1):
    each = (np.broadcast_to(values, len(shape)) for values in (centre, radii, spacing))
    axes = zip(np.indices(shape, sparse=True), *each, strict=True)
    return sum(((axis * side - middle) / radius) ** 2 for axis, middle, radius, side in axes)


def ellipsoid(shape, centre, radii, spacing=1):
    return np.sqrt(squared_distance(shape, centre, radii, spacing)) <= 1


def imaged(brightness, blur=0.7, noise=0.03, seed=0):
    """Blur a scene whose objects have a brightness of about 1, and add an offset and noise."""
    scene = ndimage.gaussian_filter(np.asarray(brightness, float), blur)
    scene += np.random.default_rng(seed).normal(0, noise, scene.shape)
    return (1000 * scene + 2000).astype(np.uint16)


def gaussian_spots(shape, centres, heights, sigma):
    return sum(
        height * np.exp(-squared_distance(shape, centre, sigma) / 2)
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


def three_channels(path):
    """Write nuclei with specks, membranes and spots. Return how many spots each true cell has."""
    membranes, nuclei, cells = tissue_phantom((150, 190))
    rng, spots = np.random.default_rng(0), np.zeros(cells.shape)
    is_deep = ndimage.minimum_filter(cells, 9) == ndimage.maximum_filter(cells, 9)
    spots[4::9, 4::9] = 900 * (rng.random(spots[4::9, 4::9].shape) < 0.6)
    spots *= is_deep & (cells > 0)
    nuclei[tuple(rng.integers(0, 150, (2, 30)))] = 400
    stained = rng.poisson(10 + ndimage.gaussian_filter(spots, 1.1)).astype(np.uint16)
    about = {"axes": "CYX", "Channel": {"Name": ["DAPI", "actin", "FISH"]}}
    about |= {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite(path, np.stack([nuclei, membranes, stained]), ome=True, metadata=about)
    return np.bincount(cells[spots > 0], minlength=cells.max() + 1)[1:]
