"""Correcting one structure near a stroke that disagrees with it.

The structure teaches a forest what it looks like. A minimum cut then picks the regions that change
sides: it pays for going against their looks and far from the stroke, and for an outline that runs
where the image has no edge. So a leak goes up to the true edge behind it, and an island goes whole.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from ...objects.patch import Patch, Voxels
from ...runtime.grid import Box
from ...runtime.workers import Workers
from .cuts import cheapest_set
from .deciding import Marked, forest_logs
from .outlines import box_around, guided_inside
from .scene import Scene

TAUGHT, TREES = 1000, 12  # training regions from each side of the outline, and the forest's size
STROKE_WEIGHT = 0.1  # the total weight of the strokes' regions, where that of the others is 1
# A short stroke near the outline means a small error. Its range is this many times its spread, or
# its way to the outline. Each range of distance costs 1 in log odds, up to REACH, where it ends.
RANGE, REACH = 2.4, 3
LONGEST_CUT = 1.5  # depths: with more range, having no outline at all can be the cheapest
# An outline costs as much as a layer TENSION ranges thick where the image is even, and EDGE of
# that more anywhere. Ranges count up to DEEPEST depths here, or a thin structure would go whole.
TENSION, EDGE, DEEPEST = 1.3, 0.3, 0.8
REFUND_ODDS = 4  # log odds: the scale on which a wrong-looking old outline's cost is refunded
FORCED = 1e9


@dataclass(frozen=True, eq=False)
class StrokeCorrection:
    """Corrects the structure `mask`, given the voxels that strokes mark as in and as out of it."""

    scene: Scene
    mask: np.ndarray
    strokes_in: Voxels
    strokes_out: Voxels
    workers: Workers

    @cached_property
    def _is_inside(self) -> np.ndarray:
        shares = self.scene.regions.mean_of(self.mask)
        return np.asarray(shares >= min(0.5, shares.max()))

    @cached_property
    def _is_outline(self) -> np.ndarray:
        one, other = self.scene.regions.ends
        return np.asarray(self._is_inside[one] != self._is_inside[other])

    @cached_property
    def _from_outline(self) -> np.ndarray:
        regions = self.scene.regions
        return regions.distances(regions.lengths, regions.ends[0][self._is_outline])

    @cached_property
    def depth(self) -> float:
        """The depth of the structure's thickest place, in the regions' sides."""
        depths = self._from_outline[self._is_inside]
        return float(depths[np.isfinite(depths)].max(initial=0)) + 1

    def _regions_of(self, voxels: Voxels) -> np.ndarray:
        return np.unique(self.scene.regions.labels[voxels])

    @cached_property
    def _odds(self) -> np.ndarray:
        """The log odds that each region is like the structure. Those near errors teach less."""
        regions, is_inside, marks = self.scene.regions, self._is_inside, []
        outer, inner = self._regions_of(self.strokes_out), self._regions_of(self.strokes_in)
        wrong = np.append(outer[is_inside[outer]], inner[~is_inside[inner]])
        trust = 1.001 - np.exp(-np.square(regions.distances(regions.lengths, wrong) / self.depth))
        is_around = ~is_inside * np.exp(-self._from_outline / self.depth)
        lots = np.random.default_rng(0).random(len(regions))
        for drawn, chances in (outer, trust * is_around), (inner, trust * is_inside):
            rows = np.flatnonzero(lots * chances.sum() < TAUGHT * chances)
            each = 1 / max(1, rows.size), STROKE_WEIGHT / max(1, drawn.size)
            marks.append(Marked(np.append(rows, drawn), np.repeat(each, [rows.size, drawn.size])))
        logs = forest_logs(self.scene.features, marks, self.workers, TREES)
        return np.asarray(logs[:, 1] - logs[:, 0])

    @cached_property
    def _outline_costs(self) -> np.ndarray:
        """The cost of an outline along each contact, for a stroke whose range is one side."""
        regions, steps = self.scene.regions, self.scene.steps
        usual = np.median(steps[self._is_outline]) + 1e-4 if self._is_outline.any() else 1
        evenness = np.exp(-np.square(steps / usual))
        return np.asarray(TENSION * regions.side * regions.contacts.data * (EDGE + evenness))

    def learn(self) -> None:
        """Train the forest on all threads, before the strokes are cut on one thread each."""
        _ = self._odds, self._outline_costs

    def doubt(self) -> np.ndarray:
        """Return for each region how much it looks as if it were on the wrong side."""
        against = np.where(self._is_inside, -self._odds, self._odds).clip(0)
        return np.asarray(self.scene.regions.sizes * against * (self._from_outline < self.depth))

    def flipped(self, stroke: Voxels, is_free: Callable[[Box], np.ndarray]) -> Patch:
        """Return the free voxels that a stroke adds, or removes if it lies in the structure."""
        scene, grows = self.scene, not self.mask[stroke].any()
        flips = self._cut(self._regions_of(stroke), grows)
        box = box_around(scene, flips, np.column_stack(stroke))
        margins = np.where(flips | (self._is_inside == grows), 1, -1)
        is_near = flips | (scene.regions.contacts @ flips.astype(np.float32) > 0)
        mask = guided_inside(scene, margins, box, self.workers) & is_near[scene.regions.labels[box]]
        mask &= is_free(box) & (self.mask[box] != grows)
        corner = np.array([side.start for side in box])
        drawn = tuple(axis - first for axis, first in zip(stroke, corner, strict=True))
        mask[drawn] = True
        pieces = ndimage.label(mask)[0]
        return Patch(corner, np.isin(pieces, np.unique(pieces[drawn])))

    def _cut(self, drawn: np.ndarray, grows: bool) -> np.ndarray:
        """Mark the regions that change sides."""
        regions, is_behind = self.scene.regions, self._is_inside == grows
        inwards = min(self._from_outline[drawn].max() + 1, self.depth)
        span = RANGE * (max(regions.spread(drawn), inwards) + 0.5)
        span = span if grows else min(span, LONGEST_CUT * self.depth)
        distances = regions.distances(regions.lengths, drawn) / span
        is_open = ~is_behind & (distances < REACH)
        is_open[self._regions_of(self.strokes_out if grows else self.strokes_in)] = False
        is_open[drawn] = True
        chosen = np.flatnonzero(is_open)
        outlines = regions.graph(self._outline_costs)[chosen] * min(span, DEEPEST * self.depth)
        looks = self._odds[chosen] * (1 if grows else -1)
        costs = regions.sizes[chosen] * (distances[chosen] - looks)
        costs += outlines @ (~is_open & ~is_behind)
        costs -= outlines @ (~is_open & is_behind) * special.expit((looks + 1) / REFUND_ODDS)
        costs[np.isin(chosen, drawn)] = -FORCED
        flips = np.zeros(len(regions), bool)
        flips[chosen] = cheapest_set(outlines[:, chosen], costs)
        return flips
