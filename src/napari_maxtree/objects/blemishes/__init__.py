"""What in an image is certainly not specimen, and the image as it would be without that.

It is looked for in fixed tiles, so the result cannot depend on how the image is stored.
"""

import logging
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...runtime.grid import Box, overlap, shape_of, whole
from ...runtime.workers import Workers
from ..large.packed import Packed
from ..large.survey import survey_boxes
from .tiles import TileBlemishes, Wanted

__all__ = ["LEFT_OUT", "Blemishes", "TileBlemishes", "Wanted", "announce", "has_spikes"]

LEFT_OUT = "no objects were looked for in {}. To change that, give --no-mend or mend=False"


class Blemishes(NamedTuple):
    tiles: Sequence[TileBlemishes] = ()  # those that have any
    bounds: Box | None = None  # of the specimen, if padding lies around it

    @classmethod
    def of(cls, image: np.ndarray, wanted: Wanted, workers: Workers) -> "Blemishes":
        boxes = survey_boxes(image.shape)
        return cls.join([TileBlemishes.of(box, wanted, image[box], workers) for box in boxes])

    @classmethod
    def join(cls, tiles: Sequence[TileBlemishes]) -> "Blemishes":
        found = [tile for tile in tiles if tile.padding or tile.spike_fills.size]
        fills = {
            level: tile.fills[[0, number]]
            for tile in found
            for number, level in enumerate(tile.levels, 1)
        }
        for tile in tiles:  # in the midst of padding there is no edge to go by
            if tile.only_level in fills:
                one_run = Packed(np.array([math.prod(shape_of(tile.box))]), np.ones(1, np.uint32))
                found.append(tile._replace(padding=one_run, fills=fills[tile.only_level]))
        filled = [t.bounds for t in tiles if t.bounds and t.only_level not in fills]
        ends = ([(part.start, part.stop) for part in axis] for axis in zip(*filled, strict=True))
        bounds = tuple(slice(int(np.min(each)), int(np.max(each))) for each in ends)
        return cls(found, bounds or None)

    def summary(self) -> str:
        """Name them in a few words, or return an empty string if there are none."""
        spikes = sum(tile.spike_fills.size for tile in self.tiles)
        runs = [tile.padding for tile in self.tiles if tile.padding]
        padded = sum(int(np.diff(each.ends, prepend=0)[each.values > 0].sum()) for each in runs)
        parts = []
        if spikes:
            parts.append(f"{spikes:,} hot or dead {'pixel' if spikes == 1 else 'pixels'}")
        if padded:
            parts.append(f"{padded:,} pixels of padding or a scale bar")
        return " and ".join(parts)

    def mended(self, pixels: Any, box: Box | None = None) -> np.ndarray:
        """Return `pixels`, which are a `box` of the image or all of it, with blemishes filled."""
        if not self.tiles:
            return np.asarray(pixels)
        pixels = np.array(pixels, pixels.dtype.newbyteorder("="), order="C")
        for tile in self.tiles:
            tile.mend(pixels, box or whole(pixels.shape))
        return np.asarray(pixels)

    def clear(self, found: np.ndarray, box: Box | None = None) -> np.ndarray:
        """Set to 0, in place, what was found where there is no specimen."""
        for tile in self.tiles:
            if met := tile.numbers(box or whole(found.shape)):
                found[met[0]][met[1] > 0] = 0
        return found

    def specimen_in(self, box: Box) -> Box:
        """Cut a box down to where there is specimen at all. It may then be empty."""
        return overlap(box, self.bounds or box)


def announce(summary: str) -> None:
    """Log what was left out, for scripts. Unless logging is set up, this goes to stderr."""
    if summary:
        logging.getLogger("napari_maxtree").warning(LEFT_OUT.format(summary))


def has_spikes(size: float | None, spacing: Sequence[float]) -> bool:
    """Say whether lone voxels count as blemishes: not if objects as small are looked for."""
    return size is None or size >= 2 * min(spacing)
