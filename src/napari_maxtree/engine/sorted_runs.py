"""Rank the values of many sorted runs in parallel, by cutting all runs at the same values."""

from typing import NamedTuple

import numpy as np

from ..runtime.cpu.radix import HALF, sort_by_high_half
from ..runtime.jit import kernel
from ..runtime.workers import Workers
from .arrays import require_countable

BAND_SIZE = 1 << 15
MAX_BANDS = 2048


class Ranking(NamedTuple):
    ranks: np.ndarray  # per value, its position among all distinct values
    bands: list[np.ndarray]  # the distinct values, ascending, in pieces
    starts: np.ndarray  # the rank at which each piece starts, then the total


def rank_sorted_runs(values: np.ndarray, run_starts: np.ndarray, workers: Workers) -> Ranking:
    """Rank uint64 `values` that ascend from each of `run_starts` to the next."""
    count = min(MAX_BANDS, 1 + values.size // BAND_SIZE)
    sample = np.sort(values[:: max(1, values.size // (16 * count))])
    splitters = sample[np.arange(1, count) * sample.size // count]
    cuts = np.empty((count + 1, run_starts.size - 1), np.int64)
    workers.over_range(
        lambda runs: _cut(values, run_starts, splitters, runs.start, runs.stop, cuts),
        run_starts.size - 1,
        step=16,
    )
    ranks = np.empty(values.size, np.uint32)

    def rank_band(band: int) -> np.ndarray:
        gathered = _gather(values, cuts[band], cuts[band + 1])
        return _rank(gathered, _order(gathered), cuts[band], cuts[band + 1], ranks)

    bands = workers.map(rank_band, range(count))
    starts = np.cumsum([0, *map(len, bands)])
    require_countable(int(starts[-1]))
    workers.map(lambda i: _shift(ranks, cuts[i], cuts[i + 1], starts[i]), range(1, count))
    return Ranking(ranks, bands, starts)


def _order(values: np.ndarray) -> np.ndarray:
    """Argsort, by the lower halves and then by the upper."""
    lower = np.uint64(0xFFFFFFFF)
    packed, spare = values << HALF, np.arange(values.size, dtype=np.uint64)
    packed |= spare
    sort_by_high_half(packed, spare)
    packed &= lower
    packed |= values.take(packed.view(np.intp)) & ~lower
    sort_by_high_half(packed, spare)
    packed &= lower
    return packed.view(np.intp)


@kernel
def _cut(
    values: np.ndarray,
    run_starts: np.ndarray,
    splitters: np.ndarray,
    first: int,
    last: int,
    cuts: np.ndarray,
) -> None:
    for run in range(first, last):
        position, stop = run_starts[run], run_starts[run + 1]
        cuts[0, run], cuts[-1, run] = position, stop
        for band in range(splitters.size):
            while position < stop and values[position] < splitters[band]:
                position += 1
            cuts[band + 1, run] = position


@kernel
def _gather(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    size = 0
    for run in range(starts.size):
        size += stops[run] - starts[run]
    gathered = np.empty(size, np.uint64)
    size = 0
    for run in range(starts.size):
        for i in range(starts[run], stops[run]):
            gathered[size] = values[i]
            size += 1
    return gathered


@kernel
def _rank(
    gathered: np.ndarray, order: np.ndarray, starts: np.ndarray, stops: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Write each value's rank within its band to `out`, and return the distinct values."""
    distinct = np.empty(gathered.size, np.uint64)
    ranks = np.empty(gathered.size, np.uint32)
    rank = -1
    for i in range(order.size):
        value = gathered[order[i]]
        rank += i == 0 or value != gathered[order[i - 1]]
        distinct[rank] = value
        ranks[order[i]] = rank
    taken = 0
    for run in range(starts.size):
        for i in range(starts[run], stops[run]):
            out[i] = ranks[taken]
            taken += 1
    return distinct[: rank + 1].copy()


@kernel
def _shift(ranks: np.ndarray, starts: np.ndarray, stops: np.ndarray, offset: int) -> None:
    for run in range(starts.size):
        for i in range(starts[run], stops[run]):
            ranks[i] += offset
