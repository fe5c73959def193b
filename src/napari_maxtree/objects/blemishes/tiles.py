"""The blemishes of one tile."""

from typing import NamedTuple

import numpy as np

from ...runtime.grid import Box, overlap, shape_of, within
from ...runtime.workers import Workers
from ..heights import quantiles, sample_rows
from ..large.packed import Packed, unpack
from ..levels import quiet_deviation
from ..orientation import upright_axes
from ..patch import placed
from .padding import Padding, bounding_box, find_padding, with_lettering
from .spikes import lone_voxels

SAMPLE_VOXELS = 1 << 15
FEWEST_LEVELS = 8  # with no more it is a mask or a drawing, in which all is flat and sharp


class Wanted(NamedTuple):
    """What to look for."""

    kind: str | None  # of the objects, if that is known
    spikes: bool = True
    lettering: bool = False  # which is not certain, so it is ignored only in estimates


class TileBlemishes(NamedTuple):
    box: Box
    spikes: np.ndarray  # coordinates in the whole image, a row for each axis
    spike_fills: np.ndarray
    padding: Packed | None  # a number for each region, and 0 in the specimen
    fills: np.ndarray  # per number
    levels: tuple[float, ...]  # of the regions, from number 1 on
    bounds: Box | None  # of its specimen, if it has any
    only_level: float | None  # if it has no other

    @classmethod
    @np.errstate(invalid="ignore", over="ignore")  # infinite levels then simply match no rule
    def of(cls, box: Box, wanted: Wanted, pixels: np.ndarray, workers: Workers) -> "TileBlemishes":
        image = np.ascontiguousarray(pixels, _workable(pixels.dtype))
        rows = sample_rows(image.transpose(upright_axes(image, np.ones(image.ndim))), SAMPLE_VOXELS)
        noise = _noise(rows)
        least = noise if image.dtype.kind == "f" else max(noise, 1)  # rounding makes steps of 1
        regions, spikes, around = [], np.zeros(0, int), np.zeros(0)
        if is_photographed := _is_photographed(rows):
            found = find_padding(image, least, wanted.kind, workers)
            found = with_lettering(image, found) if wanted.lettering else found
            regions = [region for region in found if np.isfinite(region.fill)]
        numbers = _numbered(regions, image.shape) if regions else None
        fills = np.array([0, *(region.fill for region in regions)])
        if is_photographed and wanted.spikes:
            filled = image if numbers is None else _filled(image, numbers, fills)
            spikes, around = lone_voxels(filled, noise, workers)
        places = np.array(np.unravel_index(spikes, image.shape))
        places += np.array([part.start for part in box])[:, None]
        is_constant = not noise and image.min() == image.max()
        return cls(
            box=box,
            spikes=places,
            spike_fills=_as_levels(around, pixels.dtype),
            padding=None if numbers is None else Packed.of(numbers),
            fills=_as_levels(fills, pixels.dtype),
            levels=tuple(region.level for region in regions),
            bounds=box if numbers is None else _bounds(numbers == 0, box),
            only_level=float(image.flat[0]) if is_constant else None,
        )

    def numbers(self, box: Box) -> tuple[Box, np.ndarray] | None:
        """Return where in a box this tile lies, and its regions' numbers there."""
        met = overlap(box, self.box)
        if self.padding is None or 0 in shape_of(met):
            return None
        return within(met, box), unpack(met, [self.box], [self.padding])

    def mend(self, pixels: np.ndarray, box: Box) -> None:
        places = self.spikes - np.array([part.start for part in box])[:, None]
        inside = ((places >= 0) & (places < np.array(pixels.shape)[:, None])).all(axis=0)
        pixels[tuple(places[:, inside])] = self.spike_fills[inside]
        if met := self.numbers(box):
            np.copyto(pixels[met[0]], self.fills[met[1]], "unsafe", met[1] > 0)


def _numbered(regions: list[Padding], shape: tuple[int, ...]) -> np.ndarray:
    numbers = np.zeros(shape, np.uint32)
    for number, region in reversed(list(enumerate(regions, 1))):
        numbers[region.box][region.mask] = number
    return numbers


def _filled(image: np.ndarray, numbers: np.ndarray, fills: np.ndarray) -> np.ndarray:
    return np.where(numbers, _as_levels(fills, image.dtype)[numbers], image)


def _bounds(specimen: np.ndarray, box: Box) -> Box | None:
    inner = bounding_box(specimen)
    return None if inner is None else placed(inner, box)


def _workable(dtype: np.dtype) -> np.dtype:
    """Return one of the few dtypes that the kernels are compiled for."""
    own = dtype.newbyteorder("=")
    if own in (np.uint8, np.uint16, np.int16, np.float32):
        return own
    return np.dtype(np.float32 if own.itemsize <= 2 else np.float64)


def _as_levels(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return (values if dtype.kind == "f" else np.rint(values)).astype(dtype.newbyteorder("="))


def _noise(rows: np.ndarray) -> float:
    finite = rows[np.isfinite(rows)]
    if not finite.size:
        return 0.0
    background = quantiles(finite, 0.5)[0]
    rows = np.nan_to_num(rows.astype(float) - background, posinf=0, neginf=0)
    return float(np.nan_to_num(quiet_deviation(rows, 1, without_edges=False)))


def _is_photographed(rows: np.ndarray) -> bool:
    """Say whether rows have noise: levels that differ from both neighbours, unlike at edges."""
    changes = rows[:, 1:] != rows[:, :-1]
    both, either = (changes[:, 1:] & changes[:, :-1]), (changes[:, 1:] | changes[:, :-1])
    is_noisy = 10 * np.count_nonzero(both) > np.count_nonzero(either)
    return bool(is_noisy and np.unique(rows[:, 1:-1][both]).size > FEWEST_LEVELS)
