"""A set of voxels as a small mask with its place in the image."""

from typing import NamedTuple

import numpy as np

from ..runtime.grid import Box
from ..runtime.workers import Workers
from .holes import fill_holes

Point = tuple[int, ...]
Voxels = tuple[np.ndarray, ...]


class Patch(NamedTuple):
    corner: np.ndarray
    mask: np.ndarray

    @classmethod
    def of(cls, voxels: Voxels) -> "Patch":
        corner = np.array([axis.min() for axis in voxels])
        mask = np.zeros([axis.max() + 1 for axis in voxels] - corner, bool)
        mask[tuple(axis - first for axis, first in zip(voxels, corner, strict=True))] = True
        return cls(corner, mask)

    @classmethod
    def of_points(cls, points: np.ndarray | Point) -> "Patch":
        """Make the patch of one point, or of an array with a row for each."""
        return cls.of(tuple(np.atleast_2d(points).T))

    @property
    def stop(self) -> np.ndarray:
        return self.corner + self.mask.shape

    @property
    def box(self) -> Box:
        return tuple(map(slice, self.corner, self.stop))

    def voxels(self) -> Voxels:
        return tuple(
            axis + first for axis, first in zip(self.mask.nonzero(), self.corner, strict=True)
        )

    def holds(self, point: np.ndarray | tuple[int, ...]) -> bool:
        inside = point - self.corner
        return bool(((inside >= 0) & (inside < self.mask.shape)).all() and self.mask[tuple(inside)])

    def within(self, start: np.ndarray, stop: np.ndarray) -> "Patch":
        """Move the window, which drops what lies outside the new one."""
        mask = np.zeros(stop - start, bool)
        first, last = np.maximum(start, self.corner), np.minimum(stop, self.stop)
        if (first < last).all():
            part = self.mask[tuple(map(slice, first - self.corner, last - self.corner))]
            mask[tuple(map(slice, first - start, last - start))] = part
        return Patch(start, mask)

    def padded(self, margin: np.ndarray | int, shape: tuple[int, ...]) -> "Patch":
        return self.within(
            np.maximum(self.corner - margin, 0), np.minimum(self.stop + margin, shape)
        )

    def union(self, other: "Patch") -> "Patch":
        window = np.minimum(self.corner, other.corner), np.maximum(self.stop, other.stop)
        return Patch(window[0], self.within(*window).mask | other.within(*window).mask)

    def around(self, points: np.ndarray) -> "Patch":
        """Keep the connected parts that hold these points, and the points in any case."""
        patch = self.union(Patch.of_points(points))
        parts = connected(patch.mask)
        kept = np.zeros(parts.max() + 1, bool)
        kept[parts[tuple((points - patch.corner).T)]] = True
        return Patch(patch.corner, kept[parts])

    def filled(self) -> "Patch":
        return self._replace(mask=fill_holes(self.mask.astype(np.uint32), Workers(1)) > 0)


def placed(box: Box, outer: Box) -> Box:
    """Return where a box of the array that `outer` cut out lies in the image."""
    pairs = zip(box, outer, strict=True)
    return tuple(slice(part.start + cut.start, part.stop + cut.start) for part, cut in pairs)


def patches_of(labels: np.ndarray) -> dict[int, Patch]:
    """Return each label's voxels, in rising order of the numbers."""
    flat = np.flatnonzero(labels)
    values = labels.reshape(-1)[flat]
    order = np.argsort(values, kind="stable")
    numbers, starts = np.unique(values[order], return_index=True)
    groups = zip(numbers.tolist(), np.split(flat[order], starts[1:]), strict=False)
    return {number: Patch.of(np.unravel_index(own, labels.shape)) for number, own in groups}


def connected(mask: np.ndarray) -> np.ndarray:
    """Label the pieces of a mask. Voxels that share only a corner hold together."""
    from scipy import ndimage  # slow to import

    return np.asarray(ndimage.label(mask, np.ones((3,) * mask.ndim))[0])
