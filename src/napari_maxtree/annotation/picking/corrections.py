"""Changes to an outline that follow both its shape and the image under it."""

import numpy as np

from ...objects.patch import Patch
from ...objects.regions import diameters
from ...objects.seeds import Peaks
from ...objects.working_grid import WorkingGrid
from ...operators.picking import GROWTH_PER_STEP
from ...preparation.boxes import box_extreme
from ...runtime.workers import Workers

# A click near the outline says that it is off there, and by less all round. It moves GAIN times the
# click's distance, of which ALL_ROUND everywhere and the rest within SPAN radii of the click.
GAIN, ALL_ROUND, SPAN = 1.6, 0.1, 0.68
NEARBY = 1.25  # radii, or gaps, around a click within which it adds to an object
GREY_WEIGHT = 0.5  # radii of distance that the object's whole contrast counts for
NEAR, DEEP = 0.5, 0.55  # of the radius, and of a lobe's depth: beyond, a click means another part


class Corrector:
    def __init__(self, heights: np.ndarray, grid: WorkingGrid, is_field: bool) -> None:
        """With `is_field`, objects are small and alike, so a click also moves all the outline."""
        self._all_round = ALL_ROUND if is_field else 0.0
        self._heights, self._grid, self._workers = heights, grid, Workers(1)

    def _radius(self, patch: Patch) -> float:
        return float(diameters(np.array(patch.mask.sum()), self._grid)) / 2

    def _padded(self, patch: Patch, length: float) -> Patch:
        return patch.padded(np.array(self._grid.reach(length)) + 1, self._grid.shape)

    def _distance(self, to_outside_of: np.ndarray) -> np.ndarray:
        from scipy import ndimage  # slow to import

        if to_outside_of.all():
            return np.full(to_outside_of.shape, self._grid.extent.max())
        return np.asarray(ndimage.distance_transform_edt(to_outside_of, self._grid.spacing))

    def _grey(self, patch: Patch) -> np.ndarray:
        """Return the smoothed heights in the patch's box, in units of the object's contrast."""
        grey = self._grid.blur(self._heights[patch.box], 0.1 * self._radius(patch), self._workers)
        inside = grey[patch.mask]
        around = np.median(grey[~patch.mask]) if not patch.mask.all() else inside.min()
        return grey / max(abs(inside.mean() - around), 2 * inside.std(), 1e-9)

    def _offsets(self, patch: Patch, point: np.ndarray) -> np.ndarray:
        """Return each voxel's squared distance from a point."""
        axes = zip(np.ogrid[patch.box], point, self._grid.spacing, strict=True)
        return np.asarray(sum(((axis - centre) * side) ** 2 for axis, centre, side in axes))

    def is_near(self, patch: Patch, point: np.ndarray) -> bool:
        gap = np.sqrt(self._offsets(patch, point)[patch.mask].min())
        return bool(gap <= max(NEAR * self._radius(patch), 1.5 * self._grid.spacing.min()))

    def joined(self, patch: Patch, more: Patch, points: np.ndarray) -> Patch:
        """Add the voxels of `more` that lie within about a radius of the points, or of the gap."""
        is_near = np.zeros(more.mask.shape, bool)
        for point in points:
            gap = np.sqrt(self._offsets(patch, point)[patch.mask].min())
            is_near |= self._offsets(more, point) <= (NEARBY * max(self._radius(patch), gap)) ** 2
        return patch.union(more._replace(mask=more.mask & is_near))

    def standing(self, patch: Patch, point: np.ndarray) -> tuple[float, bool]:
        """Return an object's contrast to its rim in deviations, and if a point is above half."""
        patch = self._padded(patch, self._grid.spacing.min())
        grey, within = self._heights[patch.box], patch.mask.view(np.uint8)
        rim = box_extreme(within, [2] * within.ndim, np.maximum, self._workers) > within
        if not rim.any():
            return 0.0, True
        inside, around = (
            np.quantile(grey[each][:: 1 + each.size // 50_000], [0.16, 0.5, 0.84])
            for each in (patch.mask, rim)
        )
        deviation = (np.ptp(inside) + np.ptp(around)) / 4 + 1e-6
        is_above = 2 * self._heights[tuple(point)] >= inside[1] + around[1]
        return (inside[1] - around[1]) / deviation, bool(is_above)

    def move_outline(self, patch: Patch, point: np.ndarray) -> Patch:
        """Move the outline past a point near it, outwards or inwards."""
        radius, outwards = self._radius(patch), not patch.holds(point)
        patch = patch.within(np.minimum(patch.corner, point), np.maximum(patch.stop, point + 1))
        patch = self._padded(patch, radius / 2)
        at, side = tuple(point - patch.corner), ~patch.mask if outwards else patch.mask
        distance, grey = self._distance(side), self._grey(patch) * (1 if outwards else -1)
        nearness = np.exp(-self._offsets(patch, point) / (2 * (SPAN * radius) ** 2))
        reach = GAIN * distance[at] * (self._all_round + (1 - self._all_round) * nearness)
        moved = side & (distance + GREY_WEIGHT * radius * (grey[at] - grey) <= reach)
        return patch._replace(mask=patch.mask ^ (moved & (distance <= 1.5 * reach)))

    def exclude(self, patch: Patch, kept: np.ndarray, point: np.ndarray) -> Patch:
        """Cut off the lobe that a point lies deep in, or else move the outline past it."""
        patch = self._padded(patch, 0)
        depth, part = self._part_of(patch, kept, point)
        if depth[tuple(point - patch.corner)] >= DEEP * depth[part].max():
            return patch._replace(mask=patch.mask & ~part)
        return self.move_outline(patch, point)

    def without(self, patch: Patch, point: np.ndarray) -> Patch:
        """Exclude a point from an object that has no clicks. Its deepest other part stays."""
        padded = self._padded(patch, 0)
        depth = self._distance(padded.mask)
        depth *= self._offsets(padded, point) > depth[tuple(point - padded.corner)] ** 2
        if not depth.any():
            return patch._replace(mask=np.zeros_like(patch.mask))
        kept = padded.corner + np.unravel_index(depth.argmax(), depth.shape)
        return self.exclude(patch, kept[None], point)

    def part(self, patch: Patch, kept: np.ndarray, point: np.ndarray) -> Patch:
        """Return the side of `point`, when the patch is cut between it and the `kept` points."""
        patch = self._padded(patch, 0)
        return patch._replace(mask=self._part_of(patch, kept, point)[1])

    def _part_of(
        self, patch: Patch, kept: np.ndarray, point: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each voxel's depth, and `point`'s side of a cut at the narrowest, dimmest neck."""
        depth = self._distance(patch.mask)
        strength = (depth / depth.max() + self._grey(patch)).astype(np.float32)
        strength[~patch.mask] = strength[patch.mask].min() - 0.01
        clicks = np.vstack([point, kept]) - patch.corner
        tops = np.array([_climb(strength, click) for click in clicks])
        if tops[0] not in tops[1:]:
            part = Peaks(strength, tops, tops, tops).basins(patch.mask, self._workers) == 1
            part &= patch.mask
            if part[tuple(clicks.T)].tolist() == [True] + [False] * len(kept):
                return depth, part
        # With neither a neck nor a dip between the clicks, the cut runs midway.
        others = np.min([self._offsets(patch, other) for other in kept], axis=0)
        return depth, patch.mask & (self._offsets(patch, point) < others)

    def snapped(self, patch: Patch, labels: np.ndarray) -> Patch:
        """Move a rounded outline back to the sharp edge beside it, but not into other `labels`."""
        patch = self._padded(patch, 0)
        grey, within = self._heights[patch.box], patch.mask.view(np.uint8)
        near, core = (
            box_extreme(within, [1] * within.ndim, extreme, self._workers) > 0
            for extreme in (np.maximum, np.minimum)
        )
        free = near & (patch.mask | (labels[patch.box] == 0))
        edge = (np.median(grey[patch.mask]) + grey[near].min()) / 2
        return patch._replace(mask=core | (free & (grey >= edge)))

    def resized(self, patch: Patch, steps: int) -> Patch:
        """Grow or shrink, each step by about a quarter of the voxels, brightest first."""
        radius, outwards = self._radius(patch), steps > 0
        longest = radius * (GROWTH_PER_STEP ** (min(steps, 99) / 2) - 1)
        longest += steps * self._grid.spacing.min()
        patch = self._padded(patch, max(longest, radius / 2))
        grey = self._grey(patch)
        side = ~patch.mask if outwards else patch.mask
        order = self._distance(side) - GREY_WEIGHT * radius * grey * (1 if outwards else -1)
        ranks, start = np.sort(order[side]), int(patch.mask.sum())
        moved = 0
        for _ in range(min(abs(steps), 99)):
            size = start + (moved if outwards else -moved)
            wanted = moved + size * (GROWTH_PER_STEP - 1) / (1 if outwards else GROWTH_PER_STEP)
            if ranks.size:  # voxels that tie go together
                last = ranks[min(int(wanted), ranks.size - 1)]
                moved = int(np.searchsorted(ranks, last, "right"))
        if not moved:
            return patch
        return patch._replace(mask=patch.mask ^ (side & (order <= ranks[moved - 1])))


def _climb(landscape: np.ndarray, voxel: np.ndarray) -> int:
    """Walk uphill, and return the flat index of the top."""
    while True:
        corner = np.maximum(voxel - 1, 0)
        around = landscape[tuple(map(slice, corner, voxel + 2))]
        if around.max() <= landscape[tuple(voxel)]:
            return int(np.ravel_multi_index(tuple(voxel), landscape.shape))
        voxel = corner + np.unravel_index(around.argmax(), around.shape)
