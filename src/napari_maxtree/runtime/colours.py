"""The grey channels of a colour image, whose last axis is RGB or RGBA."""

import math
import numbers
from typing import Any

import numpy as np

PRIMARIES = "red", "green", "blue"
NUCLEAR_STAIN = "haematoxylin"
STAINS = NUCLEAR_STAIN, "eosin", "dab"
CHANNELS = "luminance", *PRIMARIES, *STAINS
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)  # ITU-R BT.709

White = tuple[float, ...]  # the red, green and blue of empty glass


def check_white(name: str, white: Any) -> White:
    levels = [white] * 3 if isinstance(white, numbers.Real) else white
    is_triple = isinstance(levels, list | tuple | np.ndarray) and np.shape(levels) == (3,)
    if not (is_triple and all(map(_is_level, levels))):
        raise ValueError(
            f"{name} must be a level above 0, or one each for red, green and blue; got {white!r}."
        )
    return tuple(map(float, levels))


def _is_level(value: Any) -> bool:
    return isinstance(value, numbers.Real) and 0 < float(value) < math.inf


def white_of_bits(bits: int | None) -> White | None:
    return (2.0**bits - 1,) * 3 if bits else None


def white_of_dtype(dtype: Any) -> float:
    """Return the default white level. Integers of over 16 bits are taken to hold 8-bit values."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "iu":
        return 1.0
    return float(np.iinfo(dtype).max) if dtype.itemsize <= 2 else 255.0


def to_grey(colours: Any, channel: str, white: White | None = None) -> Any:
    """Return one of `CHANNELS`; a stain as optical density in float32. A Dask array stays lazy."""
    if channel in PRIMARIES:
        return colours[..., PRIMARIES.index(channel)]
    if channel in STAINS:
        return _density(colours, channel, white)
    grey: Any = sum(colours[..., i] * weight for i, weight in enumerate(_LUMINANCE))
    return (grey if colours.dtype.kind == "f" else np.rint(grey)).astype(colours.dtype)


def has_colours(shape: tuple[int, ...], ndim: int | None) -> bool:
    """Say whether a channel can be taken. `ndim` is the number of space axes, if that is known."""
    return (len(shape) == ndim + 1 if ndim else len(shape) > 2) and shape[-1] in (3, 4)


def is_picture(shape: tuple[int, ...], dtype: Any, ndim: int | None) -> bool:
    """Say whether an array is in colour, where nobody has said so.

    Three short axes, or signed integers as in CT, are rather a volume.
    """
    if ndim or len(shape) != 3:
        return has_colours(shape, ndim)
    return has_colours(shape, None) and min(shape[:2]) > 4 and np.dtype(dtype).kind in "uf"


def grey_dtype(dtype: Any, channel: str | None) -> np.dtype:
    return np.dtype(np.float32 if channel in STAINS else dtype)


def _density(colours: Any, stain: str, white: White | None) -> Any:
    """Return a stain's optical density, by Ruifrok and Johnston's colour deconvolution.

    Channels are summed one by one, since a matrix product could round differently between chunks.
    Unless `white` is given or the dtype is uint8, white is a guess and densities may be off by a
    constant, so they are not clipped at 0.
    """
    from skimage.color import hed_from_rgb  # slow to import

    is_known = white is not None or colours.dtype == np.uint8
    darkest = np.float32(1 / 255 if is_known else 1 / 65535)  # a logarithm blows up noise
    levels = np.array(white or [white_of_dtype(colours.dtype)] * 3, np.float32)
    density: Any = 0
    for i, weight in enumerate(hed_from_rgb[:, STAINS.index(stain)].astype(np.float32)):
        light = np.maximum(colours[..., i].astype(np.float32) / levels[i], darkest)
        density = density - weight * np.log10(light)
    return np.maximum(density, np.float32(0)) if is_known else density
