"""A stable radix sort. NumPy's vector sort is as fast on most processors, but ten times slower on
AMD's Zen 4, where it would be most of a build of floats."""

import numpy as np

from ..jit import at, kernel

HALF, LOWER = np.uint64(32), np.uint64(0xFFFFFFFF)
MOST_BITS = 11  # of a digit; more buckets than that no longer stay in the cache
RADIX_FROM = 1 << 10  # items


def sort_by_high_half(packed: np.ndarray, spare: np.ndarray | None = None) -> None:
    """Sort uint64 in place by their upper 32 bits, stably. `spare` is a buffer of their size."""
    if (ordered := sorted_by_high_half(packed, spare)) is not packed:
        packed[:] = ordered


def sorted_by_high_half(packed: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
    """Return them sorted, in `packed`, `spare` or a new array. Both may be overwritten."""
    if packed.size < RADIX_FROM:
        return packed[np.argsort(packed >> HALF, kind="stable")]
    lowest, highest = int(packed.min() >> HALF), int(packed.max() >> HALF)
    bits = (highest - lowest).bit_length()
    passes = -(-bits // MOST_BITS)
    width = -(-bits // max(1, passes))
    source, target = packed, np.empty_like(packed) if spare is None else spare
    for i in range(passes):
        _sort_by_digit(source, lowest, i * width, np.zeros(1 << width, np.uint64), target)
        source, target = target, source
    return source


@kernel
def _sort_by_digit(
    source: np.ndarray, lowest: int, shift: int, places: np.ndarray, target: np.ndarray
) -> None:
    base, mask, place = np.uint64(lowest), at(places.size - 1), at(0)
    for i in range(source.size):
        places[((source[i] >> HALF) - base) >> at(shift) & mask] += at(1)
    for digit in range(places.size):
        places[digit], place = place, place + places[digit]
    for i in range(source.size):
        bucket = ((source[i] >> HALF) - base) >> at(shift) & mask
        target[places[bucket]] = source[i]
        places[bucket] += at(1)
