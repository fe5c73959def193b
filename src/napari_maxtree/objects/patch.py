"""A set of voxels as a small mask with its place in the image."""

from typing import NamedTuple

import numpy as np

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

    @property
    def stop(self) -> np.ndarray:
        return self.corner + self.mask.shape

    @property
    def box(self) -> tuple[slice, ...]:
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
        from scipy import ndimage  # slow to import

        patch = self.union(Patch.of(tuple(points.T)))
        parts, count = ndimage.label(patch.mask, np.ones((3,) * patch.mask.ndim))
        kept = np.zeros(count + 1, bool)
        kept[parts[tuple((points - patch.corner).T)]] = True
        return Patch(patch.corner, kept[parts])

    def filled(self) -> "Patch":
        return self._replace(mask=fill_holes(self.mask.astype(np.uint32), Workers(1)) > 0)
