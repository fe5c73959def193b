"""Where the branches stand in the plot, and which node each of its pixels shows."""

from typing import NamedTuple

import numpy as np

from ...operators.branches import Branches

WIDTH_POWER = 0.25  # of the size, which spans too many orders of magnitude to be shown as it is
GAP = 0.04  # between branches, as a share of the root's width


class Raster(NamedTuple):
    places: np.ndarray  # per row and column
    cover: np.ndarray  # how much of each pixel its branch fills


class Figure:
    """All of a tree's branches, ready to be drawn. Heights are grey levels, made finite."""

    def __init__(self, branches: Branches, kind: str) -> None:
        spine, self.branches, self.sign = branches.spine, branches, 1 if kind == "max" else -1
        levels = spine.level.astype(float)
        finite = levels[np.isfinite(levels)]
        low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
        self.levels = levels.clip(low, high).clip(-1e300, 1e300)
        self.widths = (spine.size / spine.size[0]) ** WIDTH_POWER
        self.span = float(np.ptp(self.levels)) or 1.0
        # Each branch's places, from its base up, with keys by which one search serves them all.
        self._by_branch = np.argsort(spine.branch, kind="stable")
        self._keys = (2 * spine.branch + self.rise(self.levels))[self._by_branch]
        self._starts = np.searchsorted(spine.branch[self._by_branch], np.arange(len(branches) + 1))
        # Where the root ends, and another branch begins. Floats have millions of places between.
        changes = np.flatnonzero(np.diff(spine.branch)) + 1
        self.stretches = np.union1d(changes, range(len(levels))[:2])
        self.floors = self.rise(self.levels[branches.joins])
        self.tops = self.rise(self.levels[self._by_branch[self._starts[1:] - 1]])

    def rise(self, levels: np.ndarray | float) -> np.ndarray:
        """Map levels to the range from 0 at the root to 1 at the top."""
        return np.asarray(self.sign * (levels - self.levels[0]) / self.span)

    def place_at(self, branch: np.ndarray | int, level: np.ndarray | float) -> np.ndarray:
        """Return a branch's component at a threshold, or else its nearest."""
        found = np.searchsorted(self._keys, 2 * branch + self.rise(level).clip(0, 1))
        first, last = self._starts[branch], self._starts[np.add(branch, 1)] - 1
        return self._by_branch[found.clip(first, last)]


class Drawing:
    """The first `count` branches, side by side from 0 to 1, so that no two lines cross."""

    def __init__(self, figure: Figure, count: int) -> None:
        branches, self.figure = figure.branches, figure
        self.count = count = min(count, len(branches))
        self.order = _left_to_right(branches.parents[:count], branches.joins[:count])
        slots = figure.widths[branches.bases[self.order]] + GAP
        self.scale = 1 / slots.sum()
        self.edges = np.r_[0, np.cumsum(slots)] * self.scale
        self.x = np.empty(count)
        self.x[self.order] = (self.edges[:-1] + self.edges[1:]) / 2
        # A branch that is not drawn counts as the place where it joins one that is.
        self._stand_ins = branches.joins.copy()
        for branch in range(count, len(branches)):
            if (parent := branches.parents[branch]) >= count:
                self._stand_ins[branch] = self._stand_ins[parent]

    def drawn(self, places: np.ndarray | int) -> np.ndarray:
        branch = self.figure.branches.spine.branch[places]
        return np.where(branch < self.count, places, self._stand_ins[branch])

    def position(self, place: int) -> tuple[float, float]:
        place = int(self.drawn(place))
        return self.x[self.figure.branches.spine.branch[place]], self.figure.levels[place]

    def whole(self, place: int) -> int:
        """Go down from a place as far as no drawn branch joins."""
        branches, place = self.figure.branches, int(self.drawn(place))
        branch = branches.spine.branch[place]
        joins = branches.joins[1 : self.count][branches.parents[1 : self.count] == branch]
        fork = joins[joins < place].max(initial=0 if branch == 0 else -1)
        if fork < 0:
            return int(branches.bases[branch])
        later = np.flatnonzero(branches.spine.branch[fork + 1 : place + 1] == branch)
        return int(fork) + 1 + int(later[0]) if later.size else place

    def connectors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of the lines by which branches join their parents, in pairs."""
        branches, own = self.figure.branches, np.arange(1, self.count)
        x = np.column_stack([self.x[own], self.x[branches.parents[own]]])
        return x.ravel(), self.figure.levels[branches.joins[own]].repeat(2)

    def raster(self, xs: np.ndarray, levels: np.ndarray) -> Raster:
        """Sample at evenly spaced pixel centres. No branch is thinner or shorter than a pixel."""
        figure, pixel = self.figure, abs(xs[-1] - xs[0]) / (xs.size - 1)
        slots = (np.searchsorted(self.edges, xs) - 1).clip(0, self.count - 1)
        present, columns = np.unique(self.order[slots], return_inverse=True)
        places, rise = figure.place_at(present, levels[:, None]), figure.rise(levels)[:, None]
        slack = abs(rise[-1] - rise[0]) / (levels.size - 1) / 2
        stands = (rise >= figure.floors[present] - slack) & (rise <= figure.tops[present] + slack)
        halves = np.maximum(figure.widths[places] * self.scale / 2 / pixel, 0.7)
        offsets = np.abs(xs - self.x[present][columns]) / pixel
        reach = np.where(stands, halves + 0.5, 0).astype(np.float32)
        cover = reach[:, columns] - offsets.astype(np.float32)
        return Raster(places[:, columns], cover.clip(0, 1))

    def branch_at(self, x: float, level: float, reach: tuple[float, float]) -> int | None:
        """Return the nearest branch that comes within a `reach` across and up."""
        figure, own = self.figure, np.arange(self.count)
        halves = figure.widths[figure.place_at(own, level)] * self.scale / 2
        across = np.maximum(np.abs(x - self.x) - halves, 0) / reach[0]
        rise = figure.rise(level)
        up = np.maximum(figure.floors[own] - rise, rise - figure.tops[own]).clip(0)
        distances = np.hypot(across, up * figure.span / reach[1])
        return int(distances.argmin()) if distances.min() <= 1 else None


def _left_to_right(parents: np.ndarray, joins: np.ndarray) -> np.ndarray:
    """Order the branches. Children go to either side in turn, those that join higher nearer."""
    children: list[list[int]] = [[] for _ in parents]
    for child in np.argsort(-joins[1:], kind="stable") + 1:
        children[parents[child]].append(int(child))
    order, waiting = [], [(0, False)]
    while waiting:
        branch, is_ready = waiting.pop()
        if is_ready:
            order.append(branch)
        else:
            right, left = children[branch][::2], children[branch][1::2]
            waiting += [(b, False) for b in reversed(right)]
            waiting.append((branch, True))
            waiting += [(b, False) for b in left]
    return np.array(order)
