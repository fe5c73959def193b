"""The blemishes of one tile."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...runtime.grid import Box, overlap, shape_of, within
from ...runtime.workers import Workers
from ..heights import quantiles, sample_rows
from ..large.packed import Packed, unpack
from ..levels import quiet_deviation
from ..orientation import upright_axes
from .ceiling import Summits
from .flats import BACKGROUND, flat_regions, levels_around
from .scan import Signs
from .spikes import lone_voxels
from .surround import blank_margins, rim

F = TypeVar("F", bound=Callable[..., Any])

SAMPLE_VOXELS = 1 << 15
GRAIN = 4  # voxels
FEWEST_LEVELS = 8  # with no more it is a mask or a drawing, in which all is flat and sharp


def _quietly(work: F) -> F:
    """Infinite levels then simply match no rule."""
    return np.errstate(invalid="ignore", over="ignore")(work)


class _Foreign:
    """Numbers the regions of a tile that are not specimen. The first to claim a voxel has it."""

    def __init__(self, image: np.ndarray) -> None:
        self._image, self.fills, self.levels = image, [0.0], set[float]()
        self.numbers: np.ndarray | None = None

    def add(self, regions: np.ndarray, beside: np.ndarray) -> None:
        """Take those of the numbered `regions` that have a level `beside` them."""
        taken = np.isfinite(beside)
        own = ((len(self.fills) - 1 + taken.cumsum()) * taken).astype(np.uint32)[regions]
        self.numbers = own if self.numbers is None else np.where(self.numbers, self.numbers, own)
        self.fills += beside[taken].tolist()
        self.levels.add(float(self._image.flat[own.argmax()]))

    def add_around(self, outside: np.ndarray | None, share: float) -> None:
        if outside is not None:
            regions = outside.view(np.uint8)
            self.add(regions, levels_around(self.filled(), regions, share))

    def bounds(self, box: Box) -> Box | None:
        if self.numbers is None:
            return box
        inside, ends = self.numbers == 0, []
        for axis, part in enumerate(box):
            held = part.start + np.flatnonzero(inside.any(tuple({*range(inside.ndim)} - {axis})))
            if not held.size:
                return None
            ends.append(slice(int(held[0]), int(held[-1]) + 1))
        return tuple(ends)

    def filled(self) -> np.ndarray:
        if self.numbers is None:
            return self._image
        fills = as_levels(np.array(self.fills), self._image.dtype)
        return np.where(self.numbers, fills[self.numbers], self._image)


class TileBlemishes(NamedTuple):
    box: Box
    spikes: np.ndarray  # coordinates in the whole image, a row for each axis
    spike_fills: np.ndarray
    foreign: Packed | None  # a number for each region, and 0 in the specimen
    fills: np.ndarray  # per number
    levels: frozenset[float]  # that the flat regions have
    bounds: Box | None  # of its specimen, if it has any
    summits: Summits
    only_level: float | None  # if it has no other

    @classmethod
    @_quietly
    def of(
        cls, box: Box, kind: str, mends_spikes: bool, pixels: np.ndarray, workers: Workers
    ) -> "TileBlemishes":
        image = np.ascontiguousarray(pixels, _workable(pixels.dtype))
        axes = upright_axes(image, np.ones(image.ndim))
        rows = sample_rows(image.transpose(axes), SAMPLE_VOXELS)
        background, noise, grainy = _background_and_noise(rows)
        signs = Signs.of(image, noise, workers) if _is_photographed(rows) else None
        foreign = _Foreign(image)

        def look() -> tuple[np.ndarray, np.ndarray]:
            if signs:
                for regions, beside in flat_regions(image, rows, signs.edges, noise, kind):
                    foreign.add(regions, beside)
                foreign.add_around(blank_margins(image), BACKGROUND[kind])
                foreign.add_around(rim(foreign.filled(), noise, kind), 0.5)
            tried = signs.spikes if signs and mends_spikes else np.zeros(0, int)
            return lone_voxels(foreign.filled(), tried, noise)

        # Most images have nothing to mend, so their summits need not wait.
        (spikes, around), summits = workers.together(
            _quietly(look), _quietly(partial(Summits.of, image, background, grainy, kind))
        )
        places = np.array(np.unravel_index(spikes, image.shape))
        places += np.array([part.start for part in box])[:, None]
        is_constant = not noise and image.min() == image.max()
        tile = cls(
            box,
            places,
            as_levels(around, pixels.dtype),
            None if foreign.numbers is None else Packed.of(foreign.numbers),
            as_levels(np.array(foreign.fills), pixels.dtype),
            frozenset(foreign.levels),
            foreign.bounds(box),
            summits,
            float(image.flat[0]) if is_constant else None,
        )
        if not (tile.foreign or spikes.size):
            return tile
        tile.mend(mended := image.copy(), box)
        background = _background_and_noise(sample_rows(mended.transpose(axes), SAMPLE_VOXELS))[0]
        return tile._replace(summits=Summits.of(mended, background, grainy, kind))

    def numbers(self, box: Box) -> tuple[Box, np.ndarray] | None:
        """Return where in a box this tile lies, and its regions' numbers there."""
        met = overlap(box, self.box)
        if self.foreign is None or 0 in shape_of(met):
            return None
        return within(met, box), unpack(met, [self.box], [self.foreign])

    def mend(self, pixels: np.ndarray, box: Box) -> None:
        places = self.spikes - np.array([part.start for part in box])[:, None]
        inside = ((places >= 0) & (places < np.array(pixels.shape)[:, None])).all(axis=0)
        pixels[tuple(places[:, inside])] = self.spike_fills[inside]
        if met := self.numbers(box):
            np.copyto(pixels[met[0]], self.fills[met[1]], "unsafe", met[1] > 0)


def _workable(dtype: np.dtype) -> np.dtype:
    """Other dtypes are rare, and each would be compiled for."""
    own = dtype.newbyteorder("=")
    if own in (np.uint8, np.uint16, np.int16, np.float32):
        return own
    return np.dtype(np.float32 if own.itemsize <= 2 else np.float64)


def as_levels(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return (values if dtype.kind == "f" else np.rint(values)).astype(dtype.newbyteorder("="))


def _background_and_noise(rows: np.ndarray) -> tuple[float, float, float]:
    """Return the noise between neighbours, and over a distance that spans any grain."""
    finite = rows[np.isfinite(rows)]
    if not finite.size:
        return 0.0, 0.0, 0.0
    background = quantiles(finite, 0.5)[0]
    with np.errstate(all="ignore"):
        rows = np.nan_to_num(rows.astype(float) - background, posinf=0, neginf=0)
        near, far = np.nan_to_num([quiet_deviation(rows, lag, False) for lag in (1, GRAIN)])
    return background, float(near), float(max(near, far))


def _is_photographed(rows: np.ndarray) -> bool:
    """Noise makes a level differ from both its neighbours, and a drawing's edge from only one."""
    changes = rows[:, 1:] != rows[:, :-1]
    both, either = (changes[:, 1:] & changes[:, :-1]), (changes[:, 1:] | changes[:, :-1])
    is_noisy = 10 * np.count_nonzero(both) > np.count_nonzero(either)
    return bool(is_noisy and np.unique(rows[:, 1:-1][both]).size > FEWEST_LEVELS)
