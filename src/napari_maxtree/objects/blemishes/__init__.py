"""What in an image is not specimen, and the image as it would be without that.

It is looked for in fixed tiles, so the result cannot depend on how the image is stored.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...runtime.grid import Box, overlap, shape_of, whole
from ...runtime.workers import Workers
from ..large.packed import Packed
from ..large.survey import survey_boxes
from .ceiling import ceiling_of
from .tiles import TileBlemishes, as_levels


class Blemishes(NamedTuple):
    tiles: Sequence[TileBlemishes] = ()  # those that have any
    ceiling: float | None = None
    kind: str = "max"
    bounds: Box | None = None  # of the specimen, if padding lies around it

    @classmethod
    def of(cls, image: np.ndarray, kind: str, workers: Workers, spikes: bool = True) -> "Blemishes":
        tiles = survey_boxes(image.shape)
        return cls.join(kind, [TileBlemishes.of(t, kind, spikes, image[t], workers) for t in tiles])

    @classmethod
    def join(cls, kind: str, tiles: Sequence[TileBlemishes]) -> "Blemishes":
        found = [tile for tile in tiles if tile.foreign or tile.spike_fills.size]
        fills = {level: tile.fills[[0, -1]] for tile in found for level in tile.levels}
        for tile in tiles:  # in the midst of padding there is no edge to go by
            if tile.only_level in fills:
                one_run = Packed(np.array([math.prod(shape_of(tile.box))]), np.ones(1, np.uint32))
                found.append(tile._replace(foreign=one_run, fills=fills[tile.only_level]))
        filled = [t.bounds for t in tiles if t.bounds and t.only_level not in fills]
        ends = ([(part.start, part.stop) for part in axis] for axis in zip(*filled, strict=True))
        bounds = tuple(slice(int(np.min(each)), int(np.max(each))) for each in ends)
        return cls(found, ceiling_of([tile.summits for tile in tiles], kind), kind, bounds or None)

    @property
    def exist(self) -> bool:
        return bool(self.tiles) or self.ceiling is not None

    def mended(self, pixels: Any, box: Box | None = None) -> np.ndarray:
        """Return a `box` of the image, by default all, with what lies around each blemish in it."""
        if not self.exist:
            return np.asarray(pixels)
        pixels = np.array(pixels, pixels.dtype.newbyteorder("="), order="C")
        for tile in self.tiles:
            tile.mend(pixels, box or whole(pixels.shape))
        if self.ceiling is not None:
            limit = as_levels(np.array(self.ceiling), pixels.dtype)
            (np.minimum if self.kind == "max" else np.maximum)(pixels, limit, out=pixels)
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

    def share(self, box: Box) -> float:
        """Return how much of a box is not specimen."""
        if 0 in shape_of(box):
            return 0.0
        met = filter(None, (tile.numbers(box) for tile in self.tiles))
        return sum(int(np.count_nonzero(numbers)) for _, numbers in met) / math.prod(shape_of(box))


def has_spikes(size: float | None, spacing: Sequence[float]) -> bool:
    """A lone voxel is a blemish, unless objects as small are looked for."""
    return size is None or size >= 2 * min(spacing)
