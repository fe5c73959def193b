"""The grey channels of a colour image, whose last axis is RGB or RGBA."""

import math
from typing import Any

import numpy as np

PRIMARIES = "red", "green", "blue"
NUCLEAR_STAIN = "haematoxylin"
STAINS = NUCLEAR_STAIN, "eosin", "dab"
CHANNELS = "luminance", *PRIMARIES, *STAINS
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)  # ITU-R BT.709

WHITES = 1, 255, 1023, 4095, 16383, 65535  # of floats, and of 8 to 16 bits
OVERSHOOT = 1.5  # of white, as interpolation may leave it
DARKEST = 1 / 255  # of white: less light is noise, which a logarithm would blow up
SAMPLE_SIDE, SAMPLE_STEPS = 1024, 128
# Shares of white. A slide has red and blue light nearly everywhere, and fluorescence in few places.
LIT, LEAST_LIT = 0.2, 0.6
# Haematoxylin lets this many times more blue pass than red or green, in this share of the picture.
BLUISH, LEAST_BLUISH = 1.1, 0.002


def to_grey(colours: Any, channel: str) -> Any:
    """A stain is an optical density, in float32. A Dask array stays lazy."""
    if channel in PRIMARIES:
        return colours[..., PRIMARIES.index(channel)]
    if channel in STAINS:
        return _density(colours, channel)
    grey: Any = sum(colours[..., i] * weight for i, weight in enumerate(_LUMINANCE))
    return (grey if colours.dtype.kind == "f" else np.rint(grey)).astype(colours.dtype)


def has_colours(shape: tuple[int, ...], ndim: int | None) -> bool:
    """`ndim` is the number of space axes, if that is known."""
    return (len(shape) == ndim + 1 if ndim else len(shape) > 2) and shape[-1] in (3, 4)


def grey_dtype(dtype: Any, channel: str | None) -> np.dtype:
    return np.dtype(np.float32 if channel in STAINS else dtype)


def is_stained(colours: Any) -> bool:
    """Say whether this is a brightfield picture with haematoxylin in it."""
    sample = _sample(colours, math.inf if isinstance(colours, np.ndarray) else SAMPLE_SIDE)
    red, green, blue = sample.T / _white(sample)
    bluish = blue > BLUISH * np.maximum(red, green) + 2 * DARKEST
    is_lit = np.minimum(red, blue) > LIT
    return bool(sample.size and is_lit.mean() > LEAST_LIT and bluish.mean() > LEAST_BLUISH)


def _density(colours: Any, stain: str) -> Any:
    """Ruifrok and Johnston's deconvolution. A matrix product could differ between chunks."""
    from skimage.color import hed_from_rgb  # slow to import

    white = np.float32(255 if colours.dtype == np.uint8 else _white(_sample(colours)))
    density: Any = 0
    for i, weight in enumerate(hed_from_rgb[:, STAINS.index(stain)].astype(np.float32)):
        light = np.maximum(colours[..., i].astype(np.float32) / white, np.float32(DARKEST))
        density = density - weight * np.log10(light)
    return np.maximum(density, np.float32(0))


def _sample(colours: Any, most: float = SAMPLE_SIDE) -> np.ndarray:
    """Return finite colours from around the centre, which is little to read in a stored image."""
    shape = colours.shape[:-1]
    sides = [1] * (len(shape) - 2) + [int(min(length, most)) for length in shape[-2:]]
    box = (slice((n - side) // 2, (n + side) // 2) for n, side in zip(shape, sides, strict=True))
    steps = (slice(None, None, math.ceil(side / SAMPLE_STEPS) or 1) for side in sides)
    sample = np.asarray(colours[(*box, slice(3))])[tuple(steps)].reshape(-1, 3).astype(float)
    return sample[np.isfinite(sample).all(axis=1)]


def _white(sample: np.ndarray) -> float:
    """A dtype does not tell it: cameras put 12 bits in 16, and floats may run to 255."""
    top = float(np.quantile(sample, 0.9)) if sample.size else 0.0
    return next((white for white in WHITES if top <= OVERSHOOT * white), top)
