"""The sizes, shapes and contacts of labelled regions, as sums that add up when regions merge."""

import math
from typing import NamedTuple

import numpy as np

from ..attributes.shape import UNIT_BALL
from ..runtime.grid import as_3d
from ..runtime.jit import kernel
from .working_grid import WorkingGrid

# The columns of `region_sums`: voxels, then z, y, x, then their products, then grey values.
COUNT, GREY = 0, 10
_PRODUCTS = np.array([[4, 7, 8], [7, 5, 9], [8, 9, 6]])


def region_sums(labels: np.ndarray, count: int) -> np.ndarray:
    """Return a row for each label up to `count`. Row 0 and the column `GREY` are left at 0."""
    sums = np.zeros((count + 1, GREY + 1))
    _add_voxels(as_3d(labels), sums)
    return sums


@kernel
def _add_voxels(labels: np.ndarray, sums: np.ndarray) -> None:
    for z in range(labels.shape[0]):
        for y in range(labels.shape[1]):
            for x in range(labels.shape[2]):
                label = labels[z, y, x]
                if label:
                    terms = 1, z, y, x, z * z, y * y, x * x, z * y, z * x, y * x
                    for column in range(GREY):
                        sums[label, column] += terms[column]


def diameters(voxels: np.ndarray, grid: WorkingGrid) -> np.ndarray:
    """Return the diameters of balls of so many voxels; of discs, in a stack too thin for those."""
    ndim, size = len(grid.shape), voxels * grid.spacing.prod()
    ball = 2 * (size / UNIT_BALL[ndim]) ** (1 / ndim)
    return ball if ndim == 2 else np.maximum(ball, 2 * np.sqrt(size / grid.extent.min() / np.pi))


def ovalness(sums: np.ndarray, spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return by what share the ellipsoid of equal moments is larger, and its length over width."""
    ndim, count = len(spacing), np.maximum(sums[:, COUNT], 1)
    centre = sums[:, 4 - ndim : 4] / count[:, None]
    spread = sums[:, _PRODUCTS[-ndim:, -ndim:]] / count[:, None, None] + np.eye(ndim) / 12
    spread -= centre[:, :, None] * centre[:, None]
    variances = np.linalg.eigvalsh(spread * np.outer(spacing, spacing))
    ellipsoid = UNIT_BALL[ndim] * np.sqrt(((ndim + 2) * variances).prod(axis=1))
    excess = np.maximum(ellipsoid / (count * spacing.prod()) - 1, 0)
    return excess, np.sqrt(variances[:, -1] / variances[:, 0])


class Contacts(NamedTuple):
    """The pairs of regions that touch, each once."""

    first: np.ndarray
    second: np.ndarray
    area: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray, spacing: np.ndarray) -> "Contacts":
        sides: list[tuple[np.ndarray, np.ndarray]] = []
        flat = labels.reshape(-1)
        for axis in range(labels.ndim):
            own = np.moveaxis(labels, axis, 0)
            meet = np.zeros(labels.shape, bool)
            np.not_equal(own[1:], own[:-1], out=np.moveaxis(meet, axis, 0)[:-1])
            places = np.flatnonzero(meet)
            one, other = flat[places + math.prod(labels.shape[axis + 1 :])], flat[places]
            are_regions = (one > 0) & (other > 0)
            sides.append((one[are_regions], other[are_regions]))
        first, second, pair = _distinct_pairs(*map(np.concatenate, zip(*sides, strict=True)))
        by_axis = np.split(pair, np.cumsum([one.size for one, _ in sides[:-1]]))
        faces = np.stack([np.bincount(each, minlength=first.size) for each in by_axis], axis=1)
        # A slanted contact is as large as the norm of its shadows, not as its staircase.
        return cls(first, second, np.linalg.norm(faces * spacing.prod() / spacing, axis=1))

    def relabelled(self, new_label: np.ndarray) -> "Contacts":
        apart = new_label[self.first] != new_label[self.second]
        first, second, area = (column[apart] for column in self)
        first, second, pair = _distinct_pairs(new_label[first], new_label[second])
        return Contacts(first, second, np.bincount(pair, area))


def _distinct_pairs(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, ...]:
    keys = np.minimum(one, other).astype(np.int64) << 32 | np.maximum(one, other)
    distinct, pair = np.unique(keys, return_inverse=True)
    return distinct >> 32, distinct & 0xFFFFFFFF, pair
