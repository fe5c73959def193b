"""Grey levels as unsigned keys that ascend from the root to the peaks, and back.

Kernels see only uint16 and uint32 keys, so neither the dtype nor the kind of tree is compiled in.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..runtime.grid import Box, Tiling
from ..runtime.level_grid import grid_step
from ..runtime.workers import Workers
from .sorted_runs import rank_sorted_runs

GRID_FROM_VOXELS = 1 << 16  # fewer are sorted as quickly as they are counted


@dataclass(frozen=True)
class Encoding:
    """A reversible map from the levels of a dtype to keys of at least 16 bits."""

    dtype: np.dtype  # in native byte order
    kind: str
    nan_level: Any = None  # what NaN counts as; None if there is no NaN

    @cached_property
    def key_dtype(self) -> np.dtype:
        return np.dtype(f"u{max(2, self.dtype.itemsize)}")

    @cached_property
    def _widened(self) -> np.dtype:
        return np.dtype(f"{self.dtype.kind.replace('b', 'u')}{self.key_dtype.itemsize}")

    @cached_property
    def _sign_bit(self) -> int:
        return 1 << (8 * self.key_dtype.itemsize - 1)

    @cached_property
    def _flipped_bits(self) -> int:
        sign = self._sign_bit if self.dtype.kind in "if" else 0
        return sign if self.kind == "max" else sign ^ (2 * self._sign_bit - 1)

    def _mirror_negatives(self, bits: np.ndarray) -> None:
        """Turn sign and magnitude into two's complement, or back. Both zeros become 0."""
        signed = bits.view(f"i{bits.itemsize}")
        sign = signed >> (8 * bits.itemsize - 1)
        signed ^= sign & (self._sign_bit - 1)
        signed -= sign

    def encode(self, values: np.ndarray) -> np.ndarray:
        copy = values.astype(self._widened, order="C")
        keys = copy.view(self.key_dtype)
        if self.dtype.kind == "f":
            if self.nan_level is not None:
                copy[np.isnan(copy)] = self.nan_level
            self._mirror_negatives(keys)
        if self._flipped_bits:
            keys ^= self._flipped_bits
        return keys

    def decode(self, keys: np.ndarray) -> np.ndarray:
        bits = keys.astype(self.key_dtype) ^ self._flipped_bits
        if self.dtype.kind == "f":
            self._mirror_negatives(bits)
        return bits.view(self._widened).astype(self.dtype, copy=False)


@dataclass(frozen=True)
class GridEncoding(Encoding):
    """For wide levels that lie whole steps above the lowest: 16-bit keys that count the steps."""

    lowest: Any = None
    step: Any = 1

    @cached_property
    def key_dtype(self) -> np.dtype:
        return np.dtype(np.uint16)

    def _steps(self, values: np.ndarray) -> np.ndarray:
        if self.dtype.kind != "f":  # whatever wraps around is right once it is unsigned
            return (values - self.lowest).view(f"u{self.dtype.itemsize}") // self.step
        steps: np.ndarray = values * (1 / self.step)
        steps -= self.lowest * (1 / self.step)
        return steps

    def encode(self, values: np.ndarray) -> np.ndarray:
        if self.nan_level is not None:
            values = np.where(np.isnan(values), self.nan_level, values)
        keys = self._steps(values).astype(np.uint16, order="C")
        return keys if self.kind == "max" else np.invert(keys, out=keys)

    def decode(self, keys: np.ndarray) -> np.ndarray:
        steps = keys if self.kind == "max" else ~keys
        levels: np.ndarray = steps.astype(self.dtype) * self.step + self.lowest
        return levels

    def holds(self, values: np.ndarray) -> bool:
        if self.dtype.kind != "f":
            return self.step == 1 or not (values & (self.step - 1)).any()
        # Scaled back, since a tiny level may vanish on the way.
        whole = np.rint(values * (1 / self.step)) * self.step
        return bool(((whole == values) | np.isnan(values)).all())


def narrowest_encoding(
    images: Sequence[np.ndarray], plain: Encoding, lowest: Any, highest: Any, workers: Workers
) -> Encoding:
    """Find out whether levels need only 16 bits, as after rounding or a cast from integers."""
    if plain.dtype.itemsize <= 2 or images[0].size < GRID_FROM_VOXELS:
        return plain
    if not (np.isfinite([lowest, highest]).all() and lowest < highest):
        return plain
    if not 2.0**-100 < (step := grid_step(lowest, highest)) < 2.0**100:
        return plain
    grid = GridEncoding(plain.dtype, plain.kind, plain.nan_level, lowest, step)
    blocks = [image[tile.own] for image in images for tile in Tiling.cubes(image.shape).tiles]
    # In a chunk, the lowest level may be another chunk's.
    is_likely = grid.holds(np.array([lowest])) and grid.holds(blocks[len(blocks) // 2])
    return grid if is_likely and all(workers.map(grid.holds, blocks)) else plain


class KeyedImages:
    """An image, and perhaps its mask, read box by box as uint16 or uint32 keys."""

    def __init__(self, images: Sequence[np.ndarray], encoding: Encoding, workers: Workers) -> None:
        self.shape = images[0].shape
        self.has_mask = len(images) > 1
        self.dtype = np.dtype(np.uint16 if encoding.key_dtype == np.uint16 else np.uint32)
        self.level_bits = 8 * encoding.dtype.itemsize
        self._encoding = encoding
        self._images = images
        self._wide_keys: np.ndarray | None = None
        if encoding.key_dtype == np.uint64:
            self._images, self._wide_keys = _rank_wide_levels(images, encoding, workers)

    @property
    def is_deep(self) -> bool:
        """Say whether there may be more levels than 16 bits can count."""
        return self.dtype == np.uint32 and (
            self._wide_keys is None or self._wide_keys.size > 1 << 16
        )

    def image(self, box: Box) -> np.ndarray:
        return self._read(self._images[0][box])

    def connecting(self, box: Box) -> np.ndarray:
        """Read the keys that decide what is connected: the mask's, or else the image's."""
        return self._read(self._images[-1][box])

    def _read(self, block: np.ndarray) -> np.ndarray:
        return self._encoding.encode(block) if self._wide_keys is None else block.copy()

    def levels(self, keys: np.ndarray, workers: Workers) -> np.ndarray:
        """Turn keys back into the image's levels: in place, if they have the same size."""
        dtype = self._encoding.dtype
        levels = keys.view(dtype) if keys.itemsize == dtype.itemsize else np.empty(keys.size, dtype)

        def decode(span: slice) -> None:
            piece = keys[span] if self._wide_keys is None else self._wide_keys[keys[span]]
            levels[span] = self._encoding.decode(piece)

        workers.over_range(decode, keys.size)
        return levels


def _rank_wide_levels(
    images: Sequence[np.ndarray], encoding: Encoding, workers: Workers
) -> tuple[list[np.ndarray], np.ndarray]:
    """Replace 64-bit levels by their uint32 ranks. Also return the key of each rank."""
    ranked = [np.empty(image.shape, np.uint32) for image in images]
    boxes = Tiling.cubes(images[0].shape).boxes
    blocks = [
        (image[box], out[box]) for image, out in zip(images, ranked, strict=True) for box in boxes
    ]

    def rank_block(block: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        levels, out = block
        distinct, inverse = np.unique(encoding.encode(levels), return_inverse=True)
        out[...] = inverse.reshape(out.shape)
        return distinct

    runs = workers.map(rank_block, blocks)
    starts = np.cumsum([0, *map(len, runs)])
    values = np.concatenate(runs)
    del runs
    ranking = rank_sorted_runs(values, starts, workers)
    del values

    def widen_ranks(i: int) -> None:
        out = blocks[i][1]
        out[...] = ranking.ranks[starts[i] : starts[i + 1]][out]

    workers.map(widen_ranks, range(len(blocks)))
    return ranked, np.concatenate(ranking.bands)
