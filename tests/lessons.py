"""Small labelled images to learn from."""

from functools import cache

import numpy as np
import tifffile
from scipy import ndimage

import napari_maxtree as mt

DISC, BAR = 3, 300


def shapes(seed):
    """Return an image with two discs and a bar, which are equally bright, and its labels."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((64, 72))
    labels, rows = np.zeros(y.shape, np.uint16), rng.permutation([11, 32, 53])
    for row in rows[:2]:
        labels[np.hypot(y - row, x - rng.uniform(10, 62)) < rng.uniform(6, 8)] = DISC
    labels[(abs(y - rows[2]) < 2) & (abs(x - rng.uniform(26, 46)) < 22)] = BAR
    image = 30 + 100 * ndimage.gaussian_filter(1.0 * (labels > 0), 0.7) + rng.normal(0, 6, y.shape)
    return image.clip(0).astype(np.uint8), labels


def stained(seed):
    """Return three channels, and labels for what is bright in the first and not in the second."""
    (wanted, labels), (other, decoys) = shapes(seed), shapes(seed + 50)
    channels = np.maximum(wanted, other), other, np.full_like(other, 9)
    return np.stack(channels), ((labels > 0) & (decoys == 0)).astype(np.uint8)


def write_channels(path, channels, names, side=0.5):
    sides = {"PhysicalSizeX": side, "PhysicalSizeY": side}
    metadata = {"axes": "CYX", "Channel": {"Name": [*names]}, **sides}
    tifffile.imwrite(path, channels, ome=True, photometric="minisblack", metadata=metadata)
    return mt.read(path)


@cache
def grey_recipe():
    return mt.learn_recipe(*zip(*map(shapes, range(3)), strict=True))


@cache
def colour_recipe():
    images, labels = zip(*map(stained, range(3)), strict=True)
    return mt.learn_recipe([np.moveaxis(each, 0, -1) for each in images], labels, channel_axis=-1)


def named_recipe(folder):
    """The second lesson has its channels in another order."""
    (first, labels), (second, others) = stained(0), stained(1)
    cases = (
        write_channels(folder / "first.ome.tif", first, "ABC"),
        write_channels(folder / "second.ome.tif", second[::-1], "CBA"),
    )
    recipe = mt.learn_recipe(cases, [labels, others])
    assert not any("data" in vars(case) for case in cases)
    return recipe


def dice(one, other):
    return 2 * np.count_nonzero(one & other) / (np.count_nonzero(one) + np.count_nonzero(other))
