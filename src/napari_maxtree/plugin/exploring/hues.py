"""Hues for the tree and the image.

napari draws no colour volumes. So a voxel holds its brightness and its hue in one number, with the
brightness first, which lets a maximum projection show the brightest voxel in its own hue.
"""

import colorsys

import numpy as np
from napari.utils.colormaps import Colormap, ensure_colormap

from .drawing import Drawing

HUES, SHADES = 16, 64
_PLAIN = [(0.8, 0.8, 0.8)]
# Steps of nearly half a turn keep neighbours far apart.
_WHEEL = [(0.08 + 7 * i / (HUES - 1)) % 1 for i in range(HUES - 1)]
DISTINCT = np.array(_PLAIN + [colorsys.hsv_to_rgb(hue, 0.7, 1) for hue in _WHEEL])
_RAMP = ensure_colormap("turbo").map(np.linspace(0.1, 0.92, HUES - 1))[:, :3]
ORDERED = np.vstack([_PLAIN, _RAMP])


def colormap_of(palette: np.ndarray) -> Colormap:
    colours = (np.linspace(0, 1, SHADES)[:, None, None] * palette).reshape(-1, 3)
    name = "max-tree branches" if palette is DISTINCT else "max-tree attribute"
    return Colormap(
        colours, name=name, controls=np.linspace(0, 1, len(colours) + 1), interpolation="zero"
    )


def coded(brightness: np.ndarray) -> np.ndarray:
    """Return the numbers to which hues are added."""
    return np.rint(np.nan_to_num(brightness) * (SHADES - 1)).astype(np.uint16) * np.uint16(HUES)


def nth(number: np.ndarray | int) -> np.ndarray:
    return np.asarray(1 + number % (HUES - 1), np.uint8)


def by_branch(drawing: Drawing) -> np.ndarray:
    """Return a hue per place. A branch keeps its hue however many are drawn.

    What holds most branches is their common ground, and is grey.
    """
    branches, firsts = drawing.figure.branches, drawing.figure.stretches
    spine, bases = branches.spine, np.sort(branches.bases[: drawing.count])
    held = np.searchsorted(bases, spine.end[firsts]) - np.searchsorted(bases, firsts, "right")
    own = nth(spine.branch[firsts]) * (2 * held < drawing.count)
    own[0] = 0
    own = own[np.searchsorted(firsts, drawing.drawn(firsts), "right") - 1]
    return own.repeat(np.diff(firsts, append=spine.node.size))
