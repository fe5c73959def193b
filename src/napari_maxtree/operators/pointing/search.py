"""The few bounds that best tell wanted cases from the others.

A case is a voxel or an object. It has weighted parts, and is as bright as those of its parts that
are within all bounds. Bounds are judged by the Dice of the cases that are then brighter than the
best threshold.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...runtime.cpu.bits import highest_bit, lowest_bit
from ...runtime.jit import at, inline, int64, kernel
from ...runtime.workers import Workers
from ..selection import Bounds

BINS = 32
BACKGROUND, WANTED, UNWANTED = range(3)  # the roles of cases
HEARD = 64  # sampled values for each bin, among which its edge is chosen
MOST_CRITERIA = 4
COST = 0.024  # over the number of examples, is the Dice that a bound must gain
WHOLENESS = 0.05  # in Dice, for keeping all brightness of the wanted, and so their faint parts
CLEANNESS = 0.25  # likewise for leaving none of the unwanted, not even below the threshold
STARTS = 3  # a greedy search often needs a first bound that is not the best alone
AS_GOOD = 0.005  # in Dice: a bound lies midway among the values within this of the best


class WeightedCases(NamedTuple):
    role: np.ndarray
    importance: np.ndarray
    first_part: np.ndarray  # of each case, and the number of parts at the end
    weights: np.ndarray  # of the parts
    say: np.ndarray  # each case's weight in placing the bins


def best_bounds(
    cases: WeightedCases,
    candidates: Mapping[str, np.ndarray],
    thresholds: np.ndarray,
    examples: int,
    workers: Workers,
) -> dict[str, Bounds]:
    """Return the best bounds on `candidates`, which maps names to a value for each part."""
    values = [np.nan_to_num(each.astype(float)) for each in candidates.values()]
    search = _Search(cases, values, thresholds, COST / examples)
    unbounded = np.repeat([[0, BINS - 1]], len(candidates), axis=0)
    first = search.scores(unbounded)
    starts = np.argsort(-first.max(axis=2), axis=None, kind="stable")[:STARTS]
    moves = [(*divmod(start, 2), first.reshape(-1, BINS)[start].argmax()) for start in starts]
    summits = workers.map(lambda move: search.climb(unbounded, *move), moves)
    _, ends = max(summits, key=lambda summit: summit[0])
    criteria = {}
    for index, name in enumerate(candidates):
        lower, upper = (search.centre(ends, index, side) for side in (0, 1))
        if (lower, upper) != (None, None):
            criteria[name] = lower, upper
    return criteria


class _Search:
    """A greedy search over `ends`: for each candidate, the first and the last bin that pass."""

    def __init__(
        self,
        cases: WeightedCases,
        candidates: list[np.ndarray],
        thresholds: np.ndarray,
        cost: float,
    ) -> None:
        self._cost = cost
        self._cases, self._candidates, self._thresholds = cases, candidates, thresholds
        voices = np.cumsum(np.repeat(cases.say, np.diff(cases.first_part)))
        heard = np.searchsorted(voices, np.linspace(0, voices[-1], HEARD * BINS, endpoint=False))
        self._cuts = [_cuts_in(np.sort(each[heard])) for each in candidates]
        self._bins = np.column_stack([*map(_bins_of, candidates, self._cuts)])
        self._known: dict[bytes, np.ndarray] = {}

    def scores(self, ends: np.ndarray) -> np.ndarray:
        """Score the move of each candidate's lower and upper end to each bin."""
        if (key := ends.tobytes()) in self._known:
            return self._known[key]
        passing = _passing_after_moves(self._cases, self._bins, ends, self._thresholds)
        dice = _merit(passing, np.bincount(self._cases.role, self._cases.importance, 3) + 1e-300)
        is_set = ends != (0, BINS - 1)
        would_be_set = np.arange(BINS) != np.array([[0], [BINS - 1]])
        change = would_be_set.astype(int) - is_set[..., None]
        dice -= self._cost * (is_set.sum() + change)
        is_used = is_set.any(axis=1)
        dice[~is_used & (is_used.sum() == MOST_CRITERIA)] = -np.inf
        return self._known.setdefault(key, dice)

    def climb(self, ends: np.ndarray, index: int, side: int, to: int) -> tuple[float, np.ndarray]:
        """Make this move, and then the best one for as long as that gains."""
        ends = ends.copy()
        while True:
            ends[index, side] = to
            scores = self.scores(ends)
            if scores.max() <= (now := scores[index, side, to]) + 1e-9:
                return now, ends
            index, side, to = map(int, np.unravel_index(scores.argmax(), scores.shape))

    def centre(self, ends: np.ndarray, index: int, side: int) -> float | None:
        """Move an end to the middle of its good range, and return its bound."""
        if (own := ends[index, side]) == (0, BINS - 1)[side]:
            return None
        scores = self.scores(ends)[index, side]
        is_poor = np.append(scores < scores[own] - AS_GOOD, True)
        is_poor[(0, BINS - 1)[side]] = True  # which is no bound
        first = own + 1 - is_poor[own::-1].tolist().index(True) if is_poor[:own].any() else 0
        last = own + is_poor[own:].argmax() - 1
        ends[index, side] = (first + last) // 2
        values, cuts = self._candidates[index], self._cuts[index]
        lowest, highest = cuts[first - 1 + side], cuts[last - 1 + side]
        below = values[values < lowest]
        return _plain_between(below.max() if below.size else lowest, highest)


def _cuts_in(ordered: np.ndarray) -> np.ndarray:
    """Return the first value of each bin but the lowest, which follows the widest gap nearby."""
    gaps = np.diff(ordered / 2)[HEARD // 2 :][: HEARD * (BINS - 1)].reshape(BINS - 1, HEARD)
    return np.asarray(ordered[HEARD // 2 + 1 + HEARD * np.arange(BINS - 1) + gaps.argmax(axis=1)])


def _plain_between(low: float, high: float) -> float:
    """Return a short number near the middle. Between positive ones, that is by their ratio."""
    middle = math.sqrt(low) * math.sqrt(high) if low > 0 else low / 2 + high / 2
    room = min(middle - low, high - middle)
    return float(round(middle, -math.floor(math.log10(room / 2))) if room > 0 else middle)


@kernel
def _bins_of(values: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    bins = np.zeros(values.size, np.uint8)
    for cut in cuts:
        for part in range(values.size):
            bins[part] += values[part] >= cut
    return bins


@kernel
def _passing_after_moves(
    cases: WeightedCases, bins: np.ndarray, ends: np.ndarray, thresholds: np.ndarray
) -> np.ndarray:
    """As an end moves outwards to each bin, count by role the cases that come and go.

    The last axis is the number of thresholds that they pass.
    """
    moved = np.zeros((len(ends), 2, BINS, 3, thresholds.size + 1))
    by_bin, filled = np.zeros((len(ends), BINS)), np.zeros(len(ends), np.int64)
    for case in range(cases.role.size):
        role, importance = cases.role[case], cases.importance[case]
        _sum_by_bin(cases, case, bins, ends, by_bin, filled)
        for index in range(len(ends)):
            for side in range(2):
                within = -1 << int64(ends[index, 0]) if side else (2 << ends[index, 1]) - 1
                left, brightness, passed = filled[index] & within, 0.0, 0
                while left and passed < thresholds.size:
                    to = int64(lowest_bit(left) if side else highest_bit(left))
                    left, brightness = left ^ 1 << to, brightness + by_bin[index, at(to)]
                    moved[index, side, at(to), role, at(passed)] -= importance
                    while passed < thresholds.size and brightness >= thresholds[at(passed)]:
                        passed += 1
                    moved[index, side, at(to), role, at(passed)] += importance
            filled[index] = 0
    return moved


@kernel
def _merit(moved: np.ndarray, totals: np.ndarray) -> np.ndarray:
    count, thresholds = moved.shape[0], moved.shape[-1] - 1
    merit, most = np.zeros((count, 2, BINS)), max(totals[WANTED], totals[UNWANTED])
    for index in range(count):
        for side in range(2):
            cases = np.zeros((3, thresholds + 1))
            for step in range(BINS):
                to = step if side else BINS - 1 - step
                right, unwanted, background, dice, extra = 0.0, 0.0, 0.0, 0.0, 0.0
                for passed in range(thresholds, 0, -1):
                    for role in range(3):
                        cases[role, passed] += moved[index, side, to, role, passed]
                    right += cases[WANTED, passed]
                    unwanted += cases[UNWANTED, passed]
                    background += cases[BACKGROUND, passed]
                    dice = max(dice, 2 * right / (right + unwanted + background + totals[WANTED]))
                    extra += WHOLENESS * right / totals[WANTED] - CLEANNESS * unwanted / most
                merit[index, side, to] = dice + extra / thresholds
    return merit


@inline
def _sum_by_bin(
    cases: WeightedCases,
    case: int,
    bins: np.ndarray,
    ends: np.ndarray,
    by_bin: np.ndarray,
    filled: np.ndarray,
) -> None:
    """For each candidate, add up the parts that pass all others. `filled` has a bit per bin."""
    for part in range(cases.first_part[case], cases.first_part[case + 1]):
        failures, first, stop = 0, 0, len(ends)
        for index in range(len(ends)):
            if not ends[index, 0] <= bins[at(part), index] <= ends[index, 1]:
                failures, first, stop = failures + 1, index, index + 1
        for index in range(first, stop if failures < 2 else first):
            own = int64(bins[at(part), at(index)])
            before = by_bin[at(index), at(own)] if filled[at(index)] >> own & 1 else 0.0
            by_bin[at(index), at(own)] = before + cases.weights[at(part)]
            filled[at(index)] |= 1 << own
